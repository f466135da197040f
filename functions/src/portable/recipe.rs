//! A kernel is a closure, which cannot be written down. So it remembers the call into this crate that made it, with the
//! types and constants of the arguments. Making that call again, with columns for the other arguments, gives its twin.

use std::cell::RefCell;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{AggregateUDF, Expr, ScalarUDF, WindowUDF, col};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::cast::{self, Coercion};
use crate::operator::{self, Binary, Unary};
use crate::scalar::{self, JsonStep, Pattern};
use crate::{Context, Kernel, Type, Typed, aggregate, generator, plumbing};

/// A public function that may make kernels, with those of its parameters that are not values.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Step {
    Aggregate(String),
    AnyElement { op: Binary, all: bool },
    Binary(Binary),
    Cast(Type, Coercion),
    Comparable,
    Convert { to: Type, style: Option<i64>, is_try: bool },
    Field(String),
    Generator { name: String, is_outer: bool },
    GroupKey,
    JsonMember,
    JsonPath(Vec<JsonStep>),
    MakeArray,
    Marked(String),
    Matches(Pattern, Option<String>),
    NeverEmpty,
    Nullable,
    OnlyRow,
    OrderedSet { name: String, descending: bool },
    Scalar(String),
    SetReturning(String),
    Slice { has_from: bool },
    SortKey,
    Subscript,
    TryCast(Type),
    Unary(Unary),
    Window(String),
    ZipArrays(Vec<String>),
}

struct Recipe {
    step: Step,
    /// With the expression of each that reads no column.
    args: Vec<(Type, Option<Expr>)>,
    cx: Context,
}

/// The call that made a kernel, and how many it had made before.
#[derive(Clone)]
pub(crate) struct Origin {
    recipe: Arc<Recipe>,
    place: usize,
}

thread_local! {
    /// Of the next kernel. Passing it down would give every function in the crate one more parameter.
    static NEXT: RefCell<Option<Origin>> = const { RefCell::new(None) };
}

/// Kernels that are made while it lives belong to its call.
pub(crate) struct Noting {
    outer: Option<Origin>,
}

impl Drop for Noting {
    fn drop(&mut self) {
        NEXT.set(self.outer.take());
    }
}

#[must_use]
pub(crate) fn noting<'a>(step: Step, args: impl IntoIterator<Item = &'a Typed>, cx: &Context) -> Noting {
    let sketch = |arg: &Typed| (arg.ty.clone(), (!arg.expr.any_column_refs()).then(|| arg.expr.clone()));
    let recipe = Arc::new(Recipe { step, args: args.into_iter().map(sketch).collect(), cx: *cx });
    Noting { outer: NEXT.replace(Some(Origin { recipe, place: 0 })) }
}

impl Origin {
    pub(crate) fn take_next() -> Option<Self> {
        NEXT.with_borrow_mut(|next| {
            let origin = next.clone()?;
            next.as_mut()?.place += 1;
            Some(origin)
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Written {
    step: Step,
    /// A constant is in Arrow's stream format.
    args: Vec<(Type, Option<Vec<u8>>)>,
    cx: Context,
    name: String,
    key: String,
    place: usize,
}

/// The call with its literals, and then with its other constants too, as `from_json` needs for a map of options.
pub(super) fn spellings(kernel: &Kernel) -> Result<Vec<Written>> {
    let Some(Origin { recipe, place }) = &kernel.origin else { return Ok(Vec::new()) };
    let spell = |evaluates: bool| {
        let value = |ty: &Type, expr: &Expr| match expr.as_literal() {
            Some(literal) => literal.to_array().ok(),
            None if evaluates => scalar::constant(&Typed::new(expr.clone(), ty.clone()), "an argument").ok(),
            None => None,
        };
        let args = recipe.args.iter().map(|(ty, expr)| {
            Ok((ty.clone(), expr.as_ref().and_then(|expr| value(ty, expr)).map(write_constant).transpose()?))
        });
        Ok(Written {
            step: recipe.step.clone(),
            args: args.collect::<Result<_>>()?,
            cx: recipe.cx,
            name: kernel.name.clone(),
            key: kernel.key.clone(),
            place: *place,
        })
    };
    let has_formula = recipe.args.iter().flat_map(|(_, expr)| expr).any(|expr| expr.as_literal().is_none());
    [false].into_iter().chain(has_formula.then_some(true)).map(spell).collect()
}

fn write_constant(value: ArrayRef) -> Result<Vec<u8>> {
    let batch = RecordBatch::try_from_iter([("", value)])?;
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema())?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?)
}

fn read_constant(bytes: &[u8]) -> Result<ScalarValue> {
    let batch =
        StreamReader::try_new(bytes, None)?.next().ok_or_else(|| Error::internal("a constant is missing"))??;
    Ok(ScalarValue::try_from_array(batch.column(0), 0)?)
}

impl Written {
    pub(super) fn replay(&self) -> Result<Option<Arc<ScalarUDF>>> {
        let arg = |(place, (ty, constant)): (usize, &(Type, Option<Vec<u8>>))| match constant {
            Some(bytes) => Ok(Typed::constant(read_constant(bytes)?, ty.clone())),
            None => Ok(Typed::new(col(format!("c{place}")), ty.clone())),
        };
        let args = self.args.iter().enumerate().map(arg).collect::<Result<_>>()?;
        let is_wanted = |kernel: &Kernel| {
            (&kernel.name, &kernel.key) == (&self.name, &self.key)
                && kernel.origin.as_ref().is_some_and(|origin| origin.place == self.place)
        };
        let mut found = None;
        for expr in self.step.take(args, &self.cx)? {
            expr.apply(|part| match part {
                Expr::ScalarFunction(call) if call.func.inner().downcast_ref().is_some_and(is_wanted) => {
                    found = Some(Arc::clone(&call.func));
                    Ok(TreeNodeRecursion::Stop)
                }
                _ => Ok(TreeNodeRecursion::Continue),
            })?;
        }
        Ok(found)
    }
}

impl Step {
    fn take(&self, args: Vec<Typed>, cx: &Context) -> Result<Vec<Expr>> {
        let arg = |place: usize| args.get(place).cloned().ok_or_else(|| Error::internal("an argument is missing"));
        let aggregated = |function: Arc<AggregateUDF>, args| Ok(function.call(args));
        let windowed = |function: Arc<WindowUDF>, args| Ok(function.call(args));
        let made = match self {
            Self::Aggregate(name) => aggregate::call(name, args, &aggregated, cx)?,
            Self::AnyElement { op, all } => scalar::any_element(*op, arg(0)?, arg(1)?, *all, cx)?,
            Self::Binary(op) => operator::binary(*op, arg(0)?, arg(1)?, cx)?,
            Self::Cast(to, how) => cast::cast(arg(0)?, to, *how, cx)?,
            Self::Comparable => return operator::comparable(args, cx),
            Self::Convert { to, style, is_try } => cast::convert_with_style(arg(0)?, to, *style, *is_try, cx)?,
            Self::Field(name) => scalar::field(arg(0)?, name)?,
            Self::Generator { name, is_outer } => generator::call(name, args, *is_outer, cx)?.array,
            Self::GroupKey => return Ok(vec![operator::group_key(arg(0)?)]),
            Self::JsonMember => scalar::json_member(arg(0)?, arg(1)?, cx)?,
            Self::JsonPath(steps) => scalar::json_path(arg(0)?, steps.clone(), cx)?,
            Self::MakeArray => scalar::make_array(args, cx)?,
            Self::Marked(key) => generator::marked(arg(0)?, key),
            Self::Matches(kind, escape) => scalar::matches(*kind, arg(0)?, arg(1)?, escape.as_deref(), cx)?,
            Self::NeverEmpty => generator::never_empty(arg(0)?, cx)?,
            Self::Nullable => plumbing::nullable(arg(0)?),
            Self::OnlyRow => plumbing::only_row(arg(0)?, arg(1)?),
            Self::OrderedSet { name, descending } => aggregate::ordered_set(
                name,
                args.iter().skip(1).cloned().collect(),
                arg(0)?,
                *descending,
                &aggregated,
                cx,
            )?,
            Self::Scalar(name) => scalar::call(name, args, cx)?,
            Self::SetReturning(name) => {
                return Ok(scalar::set_returning(name, args, cx)?.into_iter().map(|set| set.expr).collect());
            }
            Self::Slice { has_from: true } => scalar::slice(arg(0)?, arg(1).ok(), arg(2).ok(), cx)?,
            Self::Slice { has_from: false } => scalar::slice(arg(0)?, None, arg(1).ok(), cx)?,
            Self::SortKey => return Ok(vec![operator::sort_key(arg(0)?)]),
            Self::Subscript => scalar::subscript(arg(0)?, arg(1)?, cx)?,
            Self::TryCast(to) => cast::try_cast(arg(0)?, to, cx)?,
            Self::Unary(op) => operator::unary(*op, arg(0)?, cx)?,
            Self::Window(name) => aggregate::window(name, args, &windowed, cx)?,
            Self::ZipArrays(names) => scalar::zip_arrays(names.iter().cloned().zip(args).collect(), cx)?,
        };
        Ok(vec![made.expr])
    }
}
