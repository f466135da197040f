//! The functions that tell of the session, change it, or reach other sessions.

mod advisory;
mod backend;
mod kernel;
mod waiting;

use std::sync::atomic::Ordering;
use std::time::Duration;

use datafusion::scalar::ScalarValue;
use futures::FutureExt;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::define::Call;
use lakewire_functions::define::Param::{Any, Bool, Float, Int, Interval, Text};
use lakewire_functions::{Type, Typed};

use crate::environment::Environment;
use crate::settings::SERVER_VERSION;
use crate::system::functions::{Function, guarded, of_session};
use kernel::{each_row, is_true, text, text_of, void};
use waiting::waiting;
pub(crate) use waiting::{allow_waits, calls_waiting};

const LOCK: &str = "pg_advisory_lock pg_advisory_lock_shared pg_advisory_xact_lock pg_advisory_xact_lock_shared";
const TRY_LOCK: &str =
    "pg_try_advisory_lock pg_try_advisory_lock_shared pg_try_advisory_xact_lock pg_try_advisory_xact_lock_shared";
const UNLOCK: &str = "pg_advisory_unlock pg_advisory_unlock_shared";

pub(crate) const FUNCTIONS: &[Function] = &[
    of_session("version", &[], "text", |_, _, _| Ok(Typed::text(format!("PostgreSQL {SERVER_VERSION}")))),
    of_session("current_user current_role user getpgusername", &[], "name", |env, _, ty| {
        Ok(Typed::constant(text(Some(&*env.user)), ty))
    }),
    of_session("session_user", &[], "name", |env, _, ty| {
        Ok(Typed::constant(text(Some(env.settings.user.as_str())), ty))
    }),
    of_session("current_database current_catalog", &[], "name", current_database),
    of_session("current_setting", &[Text, Bool], "text", current_setting).optional(1),
    of_session("set_config", &[Text, Text, Bool], "text", set_config).with_effects(),
    of_session("current_query", &[], "text", backend::current_query),
    of_session("statement_timestamp", &[], "timestamptz", backend::statement_timestamp),
    of_session("pg_postmaster_start_time pg_conf_load_time", &[], "timestamptz", backend::start_time),
    of_session("inet_client_addr", &[], "inet", backend::client_address),
    of_session("inet_client_port", &[], "int4", backend::client_port),
    of_session("inet_server_addr", &[], "inet", backend::server_address),
    of_session("inet_server_port", &[], "int4", backend::server_port),
    of_session("pg_is_in_recovery", &[], "bool", |_, _, ty| Ok(Typed::constant(ScalarValue::from(false), ty))),
    // In PostgreSQL too this fails on a primary, so clients ask only under a CASE.
    of_session("pg_is_wal_replay_paused", &[], "bool", |_, call, ty| {
        each_row(call, ty, |_| {
            Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, "recovery is not in progress"))
        })
    }),
    of_session("pg_backend_pid", &[], "int4", |env, _, _| Ok(Typed::int4(env.backend.process))),
    of_session("pg_blocking_pids", &[Int], "_int4", backend::blocking_pids),
    guarded("pg_cancel_backend pg_terminate_backend", &[Int], "bool", backend::signal).with_effects(),
    guarded("pg_terminate_backend", &[Int, Int], "bool", backend::terminate_and_wait).with_effects(),
    of_session("pg_sleep", &[Float], "void", sleep),
    of_session("pg_sleep_for", &[Interval], "void", sleep),
    // As `Int`, a key that is a parameter would be taken for an `integer`.
    of_session(LOCK, &[Any], "void", advisory::lock).with_effects(),
    of_session(LOCK, &[Int, Int], "void", advisory::lock).with_effects(),
    of_session(TRY_LOCK, &[Any], "bool", advisory::try_lock).with_effects(),
    of_session(TRY_LOCK, &[Int, Int], "bool", advisory::try_lock).with_effects(),
    of_session(UNLOCK, &[Any], "bool", advisory::unlock).with_effects(),
    of_session(UNLOCK, &[Int, Int], "bool", advisory::unlock).with_effects(),
    of_session("pg_advisory_unlock_all", &[], "void", advisory::unlock_all).with_effects(),
];

/// Spark calls a schema a database.
fn current_database(env: &Environment, call: Call, returns: Type) -> Result<Typed> {
    let means_schema = call.cx.is_spark() && call.name == "current_database";
    let name =
        if means_schema { env.settings.search_path.first().map(|name| name.as_str()) } else { Some(&*env.database) };
    Ok(Typed::constant(text(name), returns))
}

fn current_setting(env: &Environment, call: Call, returns: Type) -> Result<Typed> {
    let is_constant = !env.effects.may_set.load(Ordering::Relaxed);
    let constants: Option<Vec<_>> = call.args.iter().map(|arg| arg.as_constant().cloned()).collect();
    if let Some(Ok(value)) = constants.filter(|_| is_constant).map(|args| setting(env, &args)) {
        return Ok(Typed::constant(value, returns));
    }
    let env = env.clone();
    each_row(call, returns, move |args| setting(&env, args))
}

fn setting(env: &Environment, args: &[ScalarValue]) -> Result<ScalarValue> {
    let Some(name) = text_of(&args[0]).filter(|_| !args.iter().any(ScalarValue::is_null)) else {
        return Ok(text(None));
    };
    match env.latest_settings().show(name) {
        Ok((_, value)) => Ok(text(Some(&value))),
        Err(_) if args.get(1).is_some_and(is_true) => Ok(text(None)),
        Err(error) => Err(error),
    }
}

fn set_config(env: &Environment, call: Call, returns: Type) -> Result<Typed> {
    env.effects.may_set.store(true, Ordering::Relaxed);
    let env = env.clone();
    each_row(call, returns, move |args| {
        let unnamed = || Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "SET requires parameter name");
        let shown = env.set_config(text_of(&args[0]).ok_or_else(unnamed)?, text_of(&args[1]), is_true(&args[2]))?;
        Ok(text(Some(&shown)))
    })
}

fn sleep(_: &Environment, call: Call, returns: Type) -> Result<Typed> {
    waiting(call, returns, |args| {
        let seconds = match args[0] {
            ScalarValue::Float64(Some(seconds)) => seconds,
            ScalarValue::IntervalMonthDayNano(Some(span)) => {
                (f64::from(span.months) * 30.0 + f64::from(span.days)) * 86_400.0 + span.nanoseconds as f64 / 1e9
            }
            _ => 0.0,
        };
        let time = Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX);
        tokio::time::sleep(time).map(|()| Ok(void())).boxed()
    })
}
