//! The loop under every arithmetic kernel. A constant operand is never expanded to a column.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, PrimitiveArray, new_null_array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::ArrowPrimitiveType;
use datafusion::logical_expr::ColumnarValue;
use datafusion::scalar::ScalarValue;
use lakewire_error::Result;

use super::Binary;
use crate::{Kernel, Type, Typed};

/// An operator and its operands, cast already.
pub(super) struct Operation {
    pub op: Binary,
    pub left: Typed,
    pub right: Typed,
}

impl Operation {
    /// Applies `compute` to each pair of values where neither is null.
    /// Besides the operator and the types, it may depend on `captured` only.
    pub(super) fn pairwise<L: ArrowPrimitiveType, R: ArrowPrimitiveType, O: ArrowPrimitiveType>(
        self,
        returns: Type,
        captured: impl std::fmt::Debug,
        compute: impl Fn(L::Native, R::Native) -> Result<O::Native> + Send + Sync + 'static,
    ) -> Typed {
        let arrow = returns.arrow();
        let kernel = Kernel::new(self.op.symbol(), returns, move |args, _| {
            let constant = [&args[0], &args[1]].map(|arg| matches!(arg, ColumnarValue::Scalar(_)));
            let (left, right) = (args[0].to_array(1)?, args[1].to_array(1)?);
            let (left, right) = (left.as_primitive::<L>(), right.as_primitive::<R>());
            let (lefts, rights) = (left.values().iter().copied(), right.values().iter().copied());
            let result: PrimitiveArray<O> = match constant {
                [true, false] if left.is_null(0) => {
                    return Ok(ColumnarValue::Array(new_null_array(&arrow, right.len())));
                }
                [false, true] if right.is_null(0) => {
                    return Ok(ColumnarValue::Array(new_null_array(&arrow, left.len())));
                }
                [true, false] => {
                    let a = left.value(0);
                    fill(rights, right.nulls().cloned(), |b| compute(a, b))?
                }
                [false, true] => {
                    let b = right.value(0);
                    fill(lefts, left.nulls().cloned(), |a| compute(a, b))?
                }
                _ => fill(lefts.zip(rights), NullBuffer::union(left.nulls(), right.nulls()), |(a, b)| compute(a, b))?,
            };
            let result = result.with_data_type(arrow.clone());
            Ok(match constant {
                [true, true] => ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?),
                _ => ColumnarValue::Array(Arc::new(result)),
            })
        });
        kernel.keyed(captured).fold(vec![self.left.expr, self.right.expr])
    }
}

/// Has no early exit, so that a computation that cannot fail compiles to a plain loop.
fn fill<T, O: ArrowPrimitiveType>(
    inputs: impl Iterator<Item = T>,
    nulls: Option<NullBuffer>,
    compute: impl Fn(T) -> Result<O::Native>,
) -> Result<PrimitiveArray<O>> {
    let mut failure = None;
    let mut value = |input: T| {
        compute(input).unwrap_or_else(|error| {
            failure.get_or_insert(error);
            O::default_value()
        })
    };
    let values: Vec<O::Native> = match nulls.as_ref().filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => inputs
            .zip(nulls.iter())
            .map(|(input, valid)| if valid { value(input) } else { O::default_value() })
            .collect(),
        None => inputs.map(value).collect(),
    };
    match failure {
        Some(error) => Err(error),
        None => Ok(PrimitiveArray::new(values.into(), nulls)),
    }
}
