//! Runs a function of DataFusion's or datafusion-spark's under our types.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF};
use datafusion::scalar::ScalarValue;
use lakewire_error::Result;

use crate::overload::Call;
use crate::{Kernel, Type, Typed};

impl Call {
    /// Casts the arguments to the Arrow types that `function` asks for, and its result to that of `returns`.
    ///
    /// The optimizer does not see the function itself, so the library's rewrites of it cannot change the answer.
    pub(super) fn library(self, function: Arc<ScalarUDF>, returns: Type) -> Result<Typed> {
        let given: Vec<_> = self.args.iter().map(|arg| Arc::new(Field::new("", arg.ty.arrow(), true))).collect();
        let arg_fields = fields_with_udf(&given, function.as_ref()).map_err(|_| self.undefined())?;
        let constants: Vec<_> = self.args.iter().map(Typed::as_constant).collect();
        let return_field = function
            .return_field_from_args(ReturnFieldArgs { arg_fields: &arg_fields, scalar_arguments: &constants })
            .map_err(|_| self.undefined())?;
        let config_options = Arc::new(ConfigOptions::default());
        let result_type = returns.arrow();
        let kernel = Kernel::new(self.name, returns, move |args, rows| {
            let all_constant = args.iter().all(|arg| matches!(arg, ColumnarValue::Scalar(_)));
            let args = args.iter().zip(&arg_fields).map(|(arg, field)| arg.cast_to(field.data_type(), None));
            let result = function.invoke_with_args(ScalarFunctionArgs {
                args: args.collect::<Result<_, _>>()?,
                arg_fields: arg_fields.clone(),
                number_rows: if all_constant { 1 } else { rows },
                return_field: Arc::clone(&return_field),
                config_options: Arc::clone(&config_options),
            })?;
            Ok(match result.cast_to(&result_type, None)? {
                ColumnarValue::Array(array) if all_constant => {
                    ColumnarValue::Scalar(ScalarValue::try_from_array(array.as_ref(), 0)?)
                }
                other => other,
            })
        });
        Ok(self.apply(kernel))
    }
}
