//! Chooses the overload of a SQL function that a call means.

use std::sync::Arc;

use lakewire_catalog::{Function, Name};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Typed;
use lakewire_functions::cast::{Coercion, can_cast};

use super::Binder;
use super::function::type_named;

pub(super) type Given = Vec<(Option<Name>, Typed)>;

/// For each parameter its argument, or None for its default. None if the arguments do not fit in number or name.
fn placed(function: &Function, given: &Given) -> Option<Vec<Option<Typed>>> {
    let mut placed = vec![None; function.parameters.len()];
    for (position, (name, value)) in given.iter().enumerate() {
        let at = if name.is_some() { function.parameters.iter().position(|own| own.name == *name)? } else { position };
        placed.get_mut(at)?.replace(value.clone()).is_none().then_some(())?;
    }
    placed
        .iter()
        .zip(&function.parameters)
        .all(|(value, own)| value.is_some() || own.default.is_some())
        .then_some(placed)
}

impl Binder<'_> {
    /// The one that takes the most arguments as they are.
    pub(super) fn best_overload(
        &self,
        overloads: &[Arc<Function>],
        given: &Given,
    ) -> Result<(Arc<Function>, Vec<Option<Typed>>)> {
        let how = if self.cx.is_spark() { Coercion::Assignment } else { Coercion::Implicit };
        let mut fitting = Vec::new();
        for (function, values) in overloads.iter().filter_map(|function| Some((function, placed(function, given)?))) {
            let mut cost = Some(0);
            for (value, parameter) in values.iter().zip(&function.parameters) {
                let (Some(value), ty) = (value, type_named(&parameter.ty)?) else { continue };
                let is_exact = value.ty.or_text().oid() == ty.oid();
                cost = cost
                    .filter(|_| is_exact || can_cast(&value.ty, &ty, how, &self.cx))
                    .map(|cost| cost + usize::from(!is_exact));
            }
            fitting.extend(cost.map(|cost| (cost, Arc::clone(function), values)));
        }
        fitting.sort_by_key(|(cost, ..)| *cost);
        let types: Vec<_> = given.iter().map(|(_, value)| value.ty.base_name()).collect();
        let call =
            format!("function {}({})", overloads.first().map_or("", |first| first.name.as_str()), types.join(", "));
        match fitting.as_slice() {
            [] => Err(Error::new(SqlState::UNDEFINED_FUNCTION, format!("{call} does not exist"))
                .with_hint("DESCRIBE FUNCTION shows what it takes.")),
            [first, second, ..] if first.0 == second.0 => {
                Err(Error::new(SqlState::AMBIGUOUS_FUNCTION, format!("{call} is not unique"))
                    .with_hint("Cast the arguments to the types of one overload."))
            }
            [(_, function, values), ..] => Ok((Arc::clone(function), values.clone())),
        }
    }
}
