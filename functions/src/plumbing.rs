//! Functions that SQL cannot name, and that the binder needs to put a plan together.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use lakewire_error::Error;

use crate::portable::{Step, noting};
use crate::{Context, Kernel, Typed, array_function};

/// Hides from DataFusion that a value is never NULL, where a plan can make it so behind its back.
pub fn nullable(value: Typed) -> Typed {
    let _noting = noting(Step::Nullable, [&value], &Context::PLAIN);
    Kernel::new("nullable", value.ty, |args, _| Ok(args[0].clone())).call(vec![value.expr])
}

/// The value of a subquery's first row, or an error if `count` says that it has more.
pub fn only_row(count: Typed, first: Typed) -> Typed {
    let _noting = noting(Step::OnlyRow, [&count, &first], &Context::PLAIN);
    let check = array_function("only_row", first.ty, |args, _| {
        let is_ambiguous = args[0].as_primitive::<Int64Type>().iter().flatten().any(|count| count > 1);
        if is_ambiguous { Err(Error::subquery_has_many_rows()) } else { Ok(Arc::clone(&args[1])) }
    });
    check.call(vec![count.expr, first.expr])
}
