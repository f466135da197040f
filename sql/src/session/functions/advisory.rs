//! Locks whose meaning the application chooses.

use datafusion::scalar::ScalarValue;
use futures::FutureExt;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::define::Call;
use lakewire_functions::{Type, Typed};

use super::kernel::{each_full_row, each_row, integer_of, void};
use super::waiting::waiting;
use crate::environment::Environment;
use crate::parse::ast::LockMode;
use crate::session::{Lock, Span, Target};

/// Gives the key its type: one `bigint` or two `integer`s.
fn with_typed_key(mut call: Call) -> Result<Call> {
    if !call.args.iter().all(|arg| arg.ty.is_integer() || [Type::Unknown, Type::OID].contains(&arg.ty)) {
        return Err(call.undefined());
    }
    let ty = if call.args.len() == 1 { Type::Int8 } else { Type::Int4 };
    for arg in &mut call.args {
        *arg = cast(arg.clone(), &ty, Coercion::Explicit, &call.cx)?;
    }
    Ok(call)
}

fn lock_of(env: &Environment, function: &str, args: &[ScalarValue]) -> Lock {
    let (key, is_pair) = match args {
        [high, low] => ((integer_of(high) << 32) | (integer_of(low) & 0xffff_ffff), true),
        _ => (integer_of(&args[0]), false),
    };
    Lock {
        process: env.backend.process,
        target: Target::Advisory { key, is_pair },
        mode: if function.ends_with("_shared") { LockMode::Share } else { LockMode::Exclusive },
        span: if function.contains("_xact_") { Span::Transaction(env.savepoints) } else { Span::Session },
    }
}

pub(super) fn lock(env: &Environment, call: Call, returns: Type) -> Result<Typed> {
    let (env, name) = (env.clone(), call.name);
    waiting(with_typed_key(call)?, returns, move |args| {
        let (env, lock) = (env.clone(), lock_of(&env, name, args));
        async move { env.engine.registry.locks.take(&env, &lock).await.map(|_| void()) }.boxed()
    })
}

pub(super) fn try_lock(env: &Environment, call: Call, returns: Type) -> Result<Typed> {
    let (env, name) = (env.clone(), call.name);
    each_full_row(with_typed_key(call)?, returns, move |args| {
        env.engine.registry.locks.try_take(&env, &lock_of(&env, name, args)).map(ScalarValue::from)
    })
}

pub(super) fn unlock(env: &Environment, call: Call, returns: Type) -> Result<Typed> {
    let (env, name) = (env.clone(), call.name);
    each_full_row(with_typed_key(call)?, returns, move |args| {
        let lock = lock_of(&env, name, args);
        let was_held = env.engine.registry.locks.release_once(&lock);
        if !was_held {
            let message = format!("you don't own a lock of type {}", lock.mode.name());
            env.effects.warnings.lock().push(Error::new(SqlState::WARNING, message));
        }
        Ok(ScalarValue::from(was_held))
    })
}

pub(super) fn unlock_all(env: &Environment, call: Call, returns: Type) -> Result<Typed> {
    let env = env.clone();
    each_row(call, returns, move |_| {
        env.engine.registry.locks.release(env.backend.process, |span| span == Span::Session);
        Ok(void())
    })
}
