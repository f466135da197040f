//! Spark's `try_` arithmetic, which gives NULL where the operator would fail.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, new_null_array};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF};
use lakewire_error::Result;

use crate::cast::IntervalKind;
use crate::{Context, Typed, array_function};

/// Only the outermost function of `value` is forgiven. An operand that fails still ends the statement.
pub(crate) fn forgiving(value: Typed, cx: &Context) -> Typed {
    let kind = IntervalKind::marked_on(&value);
    let Expr::ScalarFunction(mut call) = value.expr else { return value };
    if let Some(kind) = kind {
        return kind.mark(forgiving(Typed::new(call.args.swap_remove(0), value.ty), cx), cx);
    }
    let key = (Arc::clone(&call.func), cx.dialect, cx.zone);
    let attempt = Attempt { function: call.func, returns: value.ty.arrow(), options: Arc::default() };
    let name = format!("try {}", attempt.function.name());
    array_function(name, value.ty, move |args, rows| attempt.run(args, rows)).keyed(key).fold(call.args)
}

struct Attempt {
    function: Arc<ScalarUDF>,
    returns: DataType,
    options: Arc<ConfigOptions>,
}

impl Attempt {
    /// Halves the rows until those that fail stand alone.
    fn run(&self, args: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let field = |ty: &DataType| Arc::new(Field::new("", ty.clone(), true));
        let result = self.function.invoke_with_args(ScalarFunctionArgs {
            args: args.iter().cloned().map(ColumnarValue::Array).collect(),
            arg_fields: args.iter().map(|arg| field(arg.data_type())).collect(),
            number_rows: rows,
            return_field: field(&self.returns),
            config_options: Arc::clone(&self.options),
        });
        match result {
            Ok(values) => Ok(values.into_array(rows)?),
            Err(_) if rows <= 1 => Ok(new_null_array(&self.returns, rows)),
            Err(_) => {
                let part = |start: usize, length: usize| {
                    self.run(&args.iter().map(|arg| arg.slice(start, length)).collect::<Vec<_>>(), length)
                };
                Ok(concat(&[part(0, rows / 2)?.as_ref(), part(rows / 2, rows - rows / 2)?.as_ref()])?)
            }
        }
    }
}
