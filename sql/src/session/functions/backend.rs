//! Facts of the connection, and signals to other sessions.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::TimestampMicrosecondArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use futures::FutureExt;
use lakewire_catalog::Name;
use lakewire_catalog::access::{Access, SIGNALS_BACKENDS};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::define::Call;
use lakewire_functions::{Type, Typed};

use super::kernel::{each_full_row, integer_of, text};
use super::waiting::waiting;
use crate::environment::Environment;
use crate::session::Backend;

fn instant(micros: i64, ty: Type) -> Result<Typed> {
    let instants = TimestampMicrosecondArray::from(vec![micros]).with_data_type(ty.arrow());
    Ok(Typed::constant(ScalarValue::try_from_array(&instants, 0)?, ty))
}

fn host(address: Option<SocketAddr>, ty: Type) -> Result<Typed> {
    Ok(Typed::constant(text(address.map(|address| address.ip().to_string()).as_deref()), ty))
}

fn port(address: Option<SocketAddr>, ty: Type) -> Result<Typed> {
    Ok(Typed::constant(ScalarValue::Int32(address.map(|address| address.port().into())), ty))
}

pub(super) fn current_query(env: &Environment, _: Call, returns: Type) -> Result<Typed> {
    Ok(Typed::constant(text(Some(&env.backend.statement.lock())), returns))
}

pub(super) fn statement_timestamp(env: &Environment, _: Call, returns: Type) -> Result<Typed> {
    instant(env.backend.activity.lock().statement.as_ref().map_or(env.now, |(_, began)| *began), returns)
}

pub(super) fn start_time(env: &Environment, _: Call, returns: Type) -> Result<Typed> {
    instant(env.engine.registry.started, returns)
}

pub(super) fn client_address(env: &Environment, _: Call, returns: Type) -> Result<Typed> {
    host(env.backend.activity.lock().client, returns)
}

pub(super) fn client_port(env: &Environment, _: Call, returns: Type) -> Result<Typed> {
    port(env.backend.activity.lock().client, returns)
}

pub(super) fn server_address(env: &Environment, _: Call, returns: Type) -> Result<Typed> {
    host(env.backend.activity.lock().server, returns)
}

pub(super) fn server_port(env: &Environment, _: Call, returns: Type) -> Result<Typed> {
    port(env.backend.activity.lock().server, returns)
}

pub(super) fn blocking_pids(env: &Environment, call: Call, returns: Type) -> Result<Typed> {
    let engine = Arc::clone(&env.engine);
    each_full_row(call, returns, move |args| {
        let blockers = i32::try_from(integer_of(&args[0])).map(|process| engine.registry.locks.blockers_of(process));
        let blockers: Vec<_> = blockers.unwrap_or_default().into_iter().map(ScalarValue::from).collect();
        Ok(ScalarValue::List(ScalarValue::new_list_nullable(&blockers, &DataType::Int32)))
    })
}

/// The session that a signal is for. Warns if there is none, and fails if the current user may not send it.
fn target(env: &Environment, access: &Access, process: &ScalarValue, terminates: bool) -> Result<Option<Arc<Backend>>> {
    let process = integer_of(process);
    let Some(backend) = i32::try_from(process).ok().and_then(|process| env.engine.registry.find(process)) else {
        let message = format!("PID {process} is not a PostgreSQL backend process");
        env.effects.warnings.lock().push(Error::new(SqlState::WARNING, message));
        return Ok(None);
    };
    let (rights, user) = (access.rights(&env.identity.current), Name::new(&backend.user));
    let (verb, noun, done) =
        if terminates { ("terminate", "process", "terminated") } else { ("cancel", "query", "canceled") };
    // A user who has no role was let in unchecked, as the administrator.
    let refusal = if !rights.is_superuser && access.role(&user).is_none_or(|role| role.is_superuser) {
        format!("must be a superuser to {verb} superuser {noun}")
    } else if !rights.has_role(&user) && !rights.has_role(&Name::new(SIGNALS_BACKENDS)) {
        format!("must be a member of the role whose {noun} is being {done} or member of pg_signal_backend")
    } else {
        return Ok(Some(backend));
    };
    Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, refusal))
}

pub(super) fn signal(env: &Environment, access: Arc<Access>, call: Call, returns: Type) -> Result<Typed> {
    let (env, terminates) = (env.clone(), call.name == "pg_terminate_backend");
    each_full_row(call, returns, move |args| {
        let backend = target(&env, &access, &args[0], terminates)?;
        match &backend {
            Some(backend) if terminates => backend.canceller.terminated.cancel(),
            Some(backend) => backend.canceller.cancel(),
            None => {}
        }
        Ok(ScalarValue::from(backend.is_some()))
    })
}

/// Gives whether the session has gone within so many milliseconds. Zero does not wait.
pub(super) fn terminate_and_wait(env: &Environment, access: Arc<Access>, call: Call, returns: Type) -> Result<Typed> {
    async fn terminate(backend: Result<Option<Arc<Backend>>>, millis: i64) -> Result<ScalarValue> {
        let negative = |_| Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "\"timeout\" must not be negative");
        let limit = Duration::from_millis(u64::try_from(millis).map_err(negative)?);
        let Some(backend) = backend? else { return Ok(ScalarValue::from(false)) };
        backend.canceller.terminated.cancel();
        let has_gone = limit.is_zero() || tokio::time::timeout(limit, backend.gone.cancelled()).await.is_ok();
        Ok(ScalarValue::from(has_gone))
    }
    let env = env.clone();
    waiting(call, returns, move |args| terminate(target(&env, &access, &args[0], true), integer_of(&args[1])).boxed())
}
