//! PostgreSQL's types, casts and text forms; PostgreSQL and Spark functions.
//!
//! The binder hands typed expressions to [`cast`], [`operator`], [`scalar`] and [`aggregate`], and gets typed
//! expressions back. Invariant: a [`Typed`] expression evaluates to exactly the Arrow type of its [`Type`], so
//! DataFusion's own coercion never has a choice to make.

pub mod aggregate;
pub mod binary;
pub mod cast;
mod column;
mod context;
mod decimal;
mod kernel;
pub mod operator;
mod overload;
pub mod scalar;
mod temporal;
pub mod text;
mod typed;
mod types;
mod zone;

pub use context::{Context, Dialect};
pub use kernel::{Kernel, array_function};
pub use typed::Typed;
pub use types::{Numeric, Type};
pub use zone::Zone;
