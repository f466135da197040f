//! Writes a bound function down, so that another process of the same version can make it again.
//!
//! Whatever is written down is also made again and compared, so a function that cannot travel is found out at once.

mod aggregate;
mod recipe;

use std::sync::{Arc, LazyLock};

use datafusion::execution::SessionStateDefaults;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF, Volatility, WindowUDF};
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::Kernel;
pub(crate) use aggregate::Aggregate;
pub(crate) use recipe::{Origin, Step, noting};

static SCALARS: LazyLock<Vec<Arc<ScalarUDF>>> = LazyLock::new(SessionStateDefaults::default_scalar_functions);
static WINDOWS: LazyLock<Vec<Arc<WindowUDF>>> = LazyLock::new(SessionStateDefaults::default_window_functions);

#[derive(Serialize, Deserialize)]
enum Scalar {
    Library(String),
    Ours(recipe::Written),
}

fn stays(name: &str) -> Error {
    Error::unsupported(format!("running {name} on a worker"))
}

fn to_bytes(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(Error::internal)
}

fn from_bytes<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(Error::internal)
}

/// A volatile function never travels: it may count, or hand out values that must not repeat.
pub fn write_scalar(function: &ScalarUDF) -> Result<Vec<u8>> {
    let candidates = match function.inner().downcast_ref::<Kernel>() {
        _ if function.signature().volatility == Volatility::Volatile => Vec::new(),
        Some(kernel) => recipe::spellings(kernel)?.into_iter().map(Scalar::Ours).collect(),
        None => vec![Scalar::Library(function.name().to_owned())],
    };
    let faithful = candidates.iter().find(|scalar| make_scalar(scalar).is_some_and(|made| *made == *function));
    to_bytes(faithful.ok_or_else(|| stays(function.name()))?)
}

pub fn read_scalar(name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
    make_scalar(&from_bytes(bytes)?).ok_or_else(|| stays(name))
}

fn make_scalar(scalar: &Scalar) -> Option<Arc<ScalarUDF>> {
    match scalar {
        Scalar::Library(name) => SCALARS.iter().find(|known| known.name() == name).cloned(),
        Scalar::Ours(written) => written.replay().ok()?,
    }
}

pub fn write_aggregate(function: &AggregateUDF) -> Result<Vec<u8>> {
    let written = Aggregate::of(function);
    written.make().filter(|made| **made == *function).ok_or_else(|| stays(function.name()))?;
    to_bytes(&written)
}

pub fn read_aggregate(name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
    from_bytes::<Aggregate>(bytes)?.make().ok_or_else(|| stays(name))
}

/// Only DataFusion's own window functions travel, and their name says it all.
pub fn check_window(function: &WindowUDF) -> Result<()> {
    if *read_window(function.name())? == *function { Ok(()) } else { Err(stays(function.name())) }
}

pub fn read_window(name: &str) -> Result<Arc<WindowUDF>> {
    WINDOWS.iter().find(|known| known.name() == name).cloned().ok_or_else(|| stays(name))
}
