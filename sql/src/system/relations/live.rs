//! The relations that show the session and its neighbours as they are now.

use lakewire_catalog::Name;
use lakewire_catalog::access::READS_ALL_STATS;
use lakewire_functions::Reg;

use super::{Filling, Limits};
use crate::environment::Environment;
use crate::session::{Backend, Target};
use crate::settings::{Kind, Rule, Setting, Settings};
use crate::system::model::{database_oid, role_oid};
use crate::system::{cell, instant, text_array};

pub(super) fn settings(env: &Environment, rows: &mut Filling) {
    let at_start = Settings::new(&env.engine.options, &env.user);
    for setting in Setting::listed() {
        let (value, reset, boot) = (env.settings.value(setting), env.defaults.value(setting), at_start.value(setting));
        let source = match (value == reset, reset == boot) {
            (false, _) => "session",
            (true, false) => "client",
            (true, true) => "default",
        };
        let (choices, is_amount) = match setting.kind {
            Kind::Choice(choices) => (text_array(choices), false),
            kind => (None, kind.base_unit().is_some()),
        };
        let (category, context) = match setting.rule {
            Rule::Fixed => ("Preset Options", "internal"),
            Rule::Honoured | Rule::Only(_) => ("Client Connection Defaults", "user"),
            Rule::Ignored => ("Version and Platform Compatibility", "user"),
        };
        rows.row([
            ("name", cell(setting.name)),
            ("setting", cell(value)),
            ("unit", setting.kind.base_unit().and_then(cell)),
            ("category", cell(category)),
            ("short_desc", cell(setting.description)),
            ("context", cell(context)),
            ("vartype", cell(setting.kind.name())),
            ("source", cell(source)),
            ("min_val", cell(0).filter(|_| is_amount)),
            ("max_val", cell(i32::MAX).filter(|_| is_amount)),
            ("enumvals", choices),
            ("boot_val", cell(boot)),
            ("reset_val", cell(reset)),
            ("pending_restart", cell(false)),
        ]);
    }
}

/// Whether the current user may see what a session does, and where its client is.
fn is_shown(backend: &Backend, limits: Limits<'_>) -> bool {
    limits.is_none_or(|(access, rights)| {
        rights.has_role(&Name::new(READS_ALL_STATS))
            || access.role(&Name::new(&backend.user)).is_some_and(|role| rights.has_role(&role.name))
    })
}

pub(super) fn stat_activity(env: &Environment, limits: Limits<'_>, rows: &mut Filling) {
    let awaited = env.engine.registry.locks.awaited();
    for backend in env.engine.registry.backends() {
        let activity = backend.activity.lock().clone();
        let wait = match awaited.iter().find(|(lock, _)| lock.process == backend.process) {
            Some((lock, _)) => Some(("Lock", lock_type(&lock.target))),
            None => activity.state.starts_with("idle").then_some(("Client", "ClientRead")),
        };
        let (query, began) = activity.statement.unzip();
        rows.row([
            ("datid", cell(database_oid(&backend.database))),
            ("datname", cell(&backend.database)),
            ("pid", cell(backend.process)),
            ("usesysid", cell(role_oid(&backend.user))),
            ("usename", cell(&backend.user)),
            ("application_name", cell(activity.application)),
        ]);
        if !is_shown(&backend, limits) {
            rows.also([("query", cell("<insufficient privilege>"))]);
            continue;
        }
        rows.also([
            ("client_addr", activity.client.and_then(|client| cell(client.ip()))),
            ("client_port", activity.client.and_then(|client| cell(client.port()))),
            ("backend_start", instant(backend.started)),
            ("xact_start", activity.transaction_began.and_then(instant)),
            ("query_start", began.and_then(instant)),
            ("state_change", instant(activity.state_changed)),
            ("wait_event_type", wait.and_then(|(kind, _)| cell(kind))),
            ("wait_event", wait.and_then(|(_, event)| cell(event))),
            ("state", cell(activity.state)),
            ("query", cell(query.unwrap_or_default())),
            ("backend_type", cell("client backend")),
        ]);
    }
}

pub(super) fn stat_ssl(env: &Environment, limits: Limits<'_>, rows: &mut Filling) {
    for backend in env.engine.registry.backends().into_iter().filter(|backend| is_shown(backend, limits)) {
        let (version, cipher) = backend.activity.lock().tls.clone().unzip();
        // Every cipher that rustls has is AES-128, AES-256 or ChaCha20.
        let bits = cipher.as_ref().and_then(|cipher| cell(if cipher.contains("128") { 128 } else { 256 }));
        rows.row([
            ("pid", cell(backend.process)),
            ("ssl", cell(version.is_some())),
            ("version", version),
            ("cipher", cipher),
            ("bits", bits),
        ]);
    }
}

pub(super) fn stat_gssapi(env: &Environment, limits: Limits<'_>, rows: &mut Filling) {
    for backend in env.engine.registry.backends().into_iter().filter(|backend| is_shown(backend, limits)) {
        rows.row([("pid", cell(backend.process)), ("gss_authenticated", cell(false)), ("encrypted", cell(false))]);
    }
}

fn lock_type(target: &Target) -> &'static str {
    match target {
        Target::Advisory { .. } => "advisory",
        Target::Relation { .. } => "relation",
    }
}

pub(super) fn locks(env: &Environment, rows: &mut Filling) {
    let table = &env.engine.registry.locks;
    let held = table.held().into_iter().map(|lock| (lock, None));
    for (lock, waits_since) in held.chain(table.awaited().into_iter().map(|(lock, since)| (lock, Some(since)))) {
        let (relation, [class, object, part]) = match lock.target {
            Target::Relation { oid, .. } => (cell(oid), [None, None, None]),
            Target::Advisory { key, is_pair } => {
                (None, [cell((key >> 32) as u32), cell(key as u32), cell(if is_pair { 2 } else { 1 })])
            }
        };
        rows.row([
            ("locktype", cell(lock_type(&lock.target))),
            ("database", cell(database_oid(&env.database))),
            ("relation", relation),
            ("classid", class),
            ("objid", object),
            ("objsubid", part),
            ("virtualtransaction", cell(format!("{}/0", lock.process))),
            ("pid", cell(lock.process)),
            ("mode", cell(lock.mode.name())),
            ("granted", cell(waits_since.is_none())),
            ("fastpath", cell(false)),
            ("waitstart", waits_since.and_then(instant)),
        ]);
    }
}

pub(super) fn prepared_statements(env: &Environment, rows: &mut Filling) {
    for (name, prepared) in env.backend.prepared.lock().iter().filter(|(name, _)| !name.is_empty()) {
        let types = prepared.description.parameters.iter().map(|ty| Reg::value(ty.oid(), &ty.base_name()));
        rows.row([
            ("name", cell(name)),
            ("statement", cell(&prepared.text)),
            ("prepare_time", instant(prepared.made)),
            ("parameter_types", text_array(types)),
            ("from_sql", cell(prepared.is_from_sql)),
            ("generic_plans", cell(0)),
            ("custom_plans", cell(0)),
        ]);
    }
}

pub(super) fn cursors(env: &Environment, rows: &mut Filling) {
    for cursor in &env.cursors {
        rows.row([
            ("name", cell(&cursor.spec.name)),
            ("statement", cell(&cursor.text)),
            ("is_holdable", cell(cursor.spec.holds)),
            ("is_binary", cell(false)),
            ("is_scrollable", cell(cursor.spec.scrolls)),
            ("creation_time", instant(cursor.made)),
        ]);
    }
}
