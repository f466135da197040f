//! PostgreSQL's types, casts and text forms; PostgreSQL and Spark functions.
//!
//! The binder hands typed expressions to [`cast`], [`operator`], [`scalar`] and [`aggregate`], and gets typed
//! expressions back. Invariant: a [`Typed`] expression evaluates to exactly the Arrow type of its [`Type`], so
//! DataFusion's own coercion never has a choice to make.

pub mod aggregate;
pub mod binary;
pub mod cast;
mod catalog_type;
mod column;
mod context;
mod decimal;
pub mod generator;
mod kernel;
pub mod keywords;
pub mod lambda;
pub mod operator;
mod overload;
pub mod plumbing;
pub mod portable;
pub mod reference;
pub mod scalar;
mod signature;
mod temporal;
pub mod text;
mod typed;
mod types;
mod zone;

pub use catalog_type::{CatalogType, Reg};
pub use context::{ClockUse, Context, Dialect};
pub use kernel::{Kernel, array_function};
pub use signature::{Signature, signatures};
pub use typed::Typed;
pub use types::{Numeric, Type};
pub use zone::Zone;

/// For the functions that need a session or the catalog, and so are defined in another crate.
pub mod define {
    pub use crate::overload::{Call, Param, choose};
    pub use crate::scalar::rows::{Output, Row};
}
