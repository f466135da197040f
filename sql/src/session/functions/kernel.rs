//! Functions that are called once for every row, also when their arguments are constants.

use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::new_empty_array;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::ColumnarValue;
use datafusion::scalar::ScalarValue;
use lakewire_error::Result;
use lakewire_functions::define::Call;
use lakewire_functions::{Kernel, Type, Typed};

/// Each call in a statement gets a number of its own, so that no two are taken for the same.
pub(super) fn call_site() -> u64 {
    static CALL_SITES: AtomicU64 = AtomicU64::new(0);
    CALL_SITES.fetch_add(1, Ordering::Relaxed)
}

pub(super) fn arguments_at(args: &[ColumnarValue], row: usize) -> Result<Vec<ScalarValue>> {
    let value = |arg: &ColumnarValue| match arg {
        ColumnarValue::Scalar(value) => Ok(value.clone()),
        ColumnarValue::Array(values) => ScalarValue::try_from_array(values, row),
    };
    Ok(args.iter().map(value).collect::<Result<_, _>>()?)
}

pub(super) fn column(values: Vec<ScalarValue>, ty: &DataType) -> Result<ColumnarValue> {
    Ok(ColumnarValue::Array(if values.is_empty() { new_empty_array(ty) } else { ScalarValue::iter_to_array(values)? }))
}

pub(super) fn each_row(
    call: Call,
    returns: Type,
    body: impl Fn(&[ScalarValue]) -> Result<ScalarValue> + Send + Sync + 'static,
) -> Result<Typed> {
    let ty = returns.arrow();
    let kernel = Kernel::new(call.name, returns, move |args, rows| {
        column((0..rows).map(|row| body(&arguments_at(args, row)?)).collect::<Result<_>>()?, &ty)
    });
    Ok(kernel.keyed(call_site()).volatile().call(call.args.into_iter().map(|arg| arg.expr).collect()))
}

/// Like `each_row`, but NULL in any argument gives NULL.
pub(super) fn each_full_row(
    call: Call,
    returns: Type,
    body: impl Fn(&[ScalarValue]) -> Result<ScalarValue> + Send + Sync + 'static,
) -> Result<Typed> {
    let null = ScalarValue::try_new_null(&returns.arrow())?;
    each_row(
        call,
        returns,
        move |args| if args.iter().any(ScalarValue::is_null) { Ok(null.clone()) } else { body(args) },
    )
}

pub(super) fn text(value: Option<&str>) -> ScalarValue {
    ScalarValue::Utf8View(value.map(str::to_owned))
}

pub(super) fn void() -> ScalarValue {
    text(Some(""))
}

pub(super) fn text_of(value: &ScalarValue) -> Option<&str> {
    value.try_as_str().flatten()
}

/// Zero for NULL.
pub(super) fn integer_of(value: &ScalarValue) -> i64 {
    match *value {
        ScalarValue::Int32(Some(number)) => number.into(),
        ScalarValue::Int64(Some(number)) => number,
        _ => 0,
    }
}

pub(super) fn is_true(value: &ScalarValue) -> bool {
    matches!(value, ScalarValue::Boolean(Some(true)))
}
