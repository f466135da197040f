//! Errors that a query asks for.

use datafusion::arrow::array::{AsArray, new_null_array};
use datafusion::logical_expr::{Case, Expr};
use lakewire_error::{Error, Result, SqlState};

use crate::overload::Param::{Bool, Text};
use crate::overload::{Call, Overload, function};
use crate::{Kernel, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    // It has no value, and so takes the type of the other branches of a `CASE`.
    function("raise_error", &[Text], |call| Ok(Typed::new(failure(call.arg(0)), Type::Unknown))),
    function("assert_true", &[Bool, Text], assert_true).optional(1),
];

/// Fails as soon as it has a row. It is volatile, so that the optimizer neither runs it nor moves it.
fn failure(message: Typed) -> Expr {
    let kernel = Kernel::new("raise_error", Type::Text, |args, rows| {
        if rows == 0 {
            return Ok(new_null_array(&Type::Text.arrow(), 0).into());
        }
        let messages = args[0].to_array(1)?;
        let message = messages.as_string_view().iter().next().flatten();
        Err(Error::new(SqlState::RAISE_EXCEPTION, message.unwrap_or("the query raised an error")))
    });
    kernel.volatile().call(vec![message.expr]).expr
}

fn assert_true(call: Call) -> Result<Typed> {
    let message = call.args.get(1).cloned().unwrap_or_else(|| Typed::text("the condition of assert_true is not true"));
    let holds = (Box::new(call.arg(0).expr), Box::new(Typed::null(Type::Text).expr));
    Ok(Typed::new(Expr::Case(Case::new(None, vec![holds], Some(Box::new(failure(message))))), Type::Text))
}
