//! Functions that wait, without holding a thread.
//!
//! DataFusion runs an asynchronous function only in a projection or a filter, and there for every row, whatever
//! `CASE` stands around it. So such a call is bound as a plain function that refuses to run, and is made asynchronous
//! once the optimizer has left it in a place where that is right.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::async_udf::{AsyncScalarUDF, AsyncScalarUDFImpl};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::scalar::ScalarValue;
use futures::future::BoxFuture;
use lakewire_error::{Error, Result};
use lakewire_functions::define::Call;
use lakewire_functions::{Type, Typed};

use super::kernel::{arguments_at, call_site, column};

type Body = dyn Fn(&[ScalarValue]) -> BoxFuture<'static, Result<ScalarValue>> + Send + Sync;

#[derive(Clone)]
struct Waiting {
    name: &'static str,
    site: u64,
    returns: DataType,
    signature: Signature,
    body: Arc<Body>,
}

/// NULL in any argument gives NULL. The wait ends when its statement is dropped.
pub(super) fn waiting(
    call: Call,
    returns: Type,
    body: impl Fn(&[ScalarValue]) -> BoxFuture<'static, Result<ScalarValue>> + Send + Sync + 'static,
) -> Result<Typed> {
    let function = Waiting {
        name: call.name,
        site: call_site(),
        returns: returns.arrow(),
        signature: Signature::variadic_any(Volatility::Volatile),
        body: Arc::new(body),
    };
    Ok(Typed::new(
        ScalarUDF::new_from_impl(function).call(call.args.into_iter().map(|arg| arg.expr).collect()),
        returns,
    ))
}

pub(crate) fn calls_waiting(expr: &Expr) -> bool {
    let is_call = |expr: &Expr| Ok(matches!(expr, Expr::ScalarFunction(call) if call.func.inner().is::<Waiting>()));
    expr.exists(is_call).unwrap_or(true)
}

/// For a plan that has been optimized.
pub(crate) fn allow_waits(plan: LogicalPlan) -> Result<LogicalPlan> {
    let allowed = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) => node.map_expressions(|expr| expr.transform_down(allow)),
        other => Ok(Transformed::no(other)),
    });
    Ok(allowed?.data)
}

fn allow(mut expr: Expr) -> PlanResult<Transformed<Expr>> {
    if let Expr::ScalarFunction(call) = &mut expr
        && let Some(function) = call.func.inner().downcast_ref::<Waiting>().cloned()
    {
        call.func = Arc::new(AsyncScalarUDF::new(Arc::new(function)).into_scalar_udf());
        return Ok(Transformed::new(expr, true, TreeNodeRecursion::Jump));
    }
    let next = if expr.short_circuits() { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue };
    Ok(Transformed::new(expr, false, next))
}

impl ScalarUDFImpl for Waiting {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> PlanResult<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> PlanResult<ColumnarValue> {
        let error = Error::unsupported(format!("{} in this place", self.name));
        Err(error.with_hint("Call it in a select list, outside any condition.").into())
    }
}

#[async_trait]
impl AsyncScalarUDFImpl for Waiting {
    async fn invoke_async_with_args(&self, call: ScalarFunctionArgs) -> PlanResult<ColumnarValue> {
        let mut results = Vec::new();
        for row in 0..call.number_rows {
            let args = arguments_at(&call.args, row)?;
            let has_null = args.iter().any(ScalarValue::is_null);
            results.push(if has_null { ScalarValue::try_new_null(&self.returns)? } else { (self.body)(&args).await? });
        }
        Ok(column(results, &self.returns)?)
    }
}

impl PartialEq for Waiting {
    fn eq(&self, other: &Self) -> bool {
        self.site == other.site
    }
}

impl Eq for Waiting {}

impl Hash for Waiting {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.site.hash(state);
    }
}

impl fmt::Debug for Waiting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
