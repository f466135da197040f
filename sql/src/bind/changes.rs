//! `table_changes(table, first [, last])`: the rows that a range of versions changed.

use datafusion::functions::core::coalesce;
use datafusion::scalar::ScalarValue;
use lakewire_catalog::Name;
use lakewire_delta::{CHANGE_TYPE, IMPLIED_CHANGE};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{self, Ident};

use super::scope::{Bound, Field, Reach};
use super::{Binder, plan};
use crate::parse::ast::TableName;
use crate::parse::parse_name;
use crate::resolve::{Moment, Request};

const FUNCTION: &str = "table_changes";

impl Binder<'_> {
    pub(super) fn table_changes(&mut self, args: &[&ast::Expr]) -> Result<Bound> {
        let ([table, first] | [table, first, _]) = args else {
            let message = format!("{FUNCTION} takes a table, a first version or time, and optionally a last one");
            return Err(Error::new(SqlState::UNDEFINED_FUNCTION, message));
        };
        let text = self.option_value(table, "table")?;
        let name = if text.contains('/') && !text.ends_with(['`', '"']) {
            TableName(vec![Ident::new("delta"), Ident::with_quote('`', text)])
        } else {
            parse_name(&text, self.cx.dialect)?
        };
        let (first, last) =
            (self.bound_of_range(first)?, args.get(2).map(|last| self.bound_of_range(last)).transpose()?);
        let table = Box::new(self.request_for(&name));
        let rows = self.source(Request::Changes { table, first, last: last.flatten() })?;
        self.require_all_columns(&rows)?;
        let rows = self.read(rows)?;
        let mut values: Vec<_> = rows.fields.iter().filter(|field| field.reach == Reach::Everywhere).collect();

        let implied: Vec<_> = values.extract_if(.., |field| field.name.is(IMPLIED_CHANGE)).collect();
        let value = |field: &Field| match implied.first().filter(|_| field.name.is(CHANGE_TYPE)) {
            Some(implied) => Typed::new(coalesce().call(vec![implied.expr(), field.expr()]), Type::Text),
            None => field.value(),
        };
        let (fields, exprs) = self.fields_for(values.into_iter().map(|field| (field.name.clone(), value(field))));
        let mut bound = Bound::new(plan::project(rows.plan, exprs)?, fields);
        bound.qualify(None, Name::new(FUNCTION), Vec::new());
        Ok(bound)
    }

    /// A number is a version, and anything else a time. None while a parameter has no value yet.
    fn bound_of_range(&mut self, bound: &ast::Expr) -> Result<Option<Moment>> {
        let is_bare_parameter =
            matches!(bound, ast::Expr::Value(value) if matches!(value.value, ast::Value::Placeholder(_)));
        let is_described = is_bare_parameter && matches!(self.parameters, super::Parameters::Types(_));
        let Some(value) = self.constant(bound, is_described.then_some(&Type::Int8), FUNCTION)? else { return Ok(None) };
        if let Some(version) = value.as_integer().or_else(|| value.as_text()?.parse().ok()) {
            return Ok(Some(Moment::Version(version)));
        }
        match self.evaluate(cast(value, &Type::TimestampTz, Coercion::Explicit, &self.cx)?.expr)? {
            ScalarValue::TimestampMicrosecond(Some(micros), _) => Ok(Some(Moment::Timestamp(micros))),
            _ => Err(Error::invalid_parameter(format!("the range of {FUNCTION} must not be null"))),
        }
    }
}
