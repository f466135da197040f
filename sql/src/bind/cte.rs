//! `WITH`. A CTE is bound again for each use, so that the optimizer can fit each to its place.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field as ArrowField, Schema};
use datafusion::catalog::TableProvider;
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::datasource::MemTable;
use datafusion::logical_expr::LogicalPlanBuilder;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::common_type;
use lakewire_functions::{Numeric, Type, Typed};
use parking_lot::Mutex;
use sqlparser::ast::{self, SetExpr, SetOperator, With, visit_relations};

use super::measure::Outlet;
use super::scope::{Bound, Field};
use super::set::keeps_duplicates;
use super::{Binder, decorrelate, plan};
use crate::optimize::{SharedRows, is_volatile};
use crate::parse::ast::{Embedded, name_of, position_of, table_name_of};
use crate::resolve::{Request, Source};

pub(super) struct Cte {
    name: Name,
    syntax: ast::Cte,
    may_recurse: bool,
    /// How many enclosing queries it can see.
    depth: usize,
    /// Rows that every use reads: those of a volatile CTE, or of the last round of a recursive one.
    rows: Mutex<Option<Shared>>,
}

/// A name for the plan, the rows, and their columns.
type Shared = (String, Arc<dyn TableProvider>, Vec<Field>);

fn times_mentioned(body: &SetExpr, name: &Name) -> usize {
    let mut count = 0;
    let _ = visit_relations(body, |relation| {
        count += usize::from(
            matches!(relation.0.as_slice(), [only] if only.as_ident().is_some_and(|ident| name.is(&ident.value))),
        );
        ControlFlow::<()>::Continue(())
    });
    count
}

impl Binder<'_> {
    pub(super) fn with<T>(&mut self, with: Option<&With>, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let Some(With { with_token: _, recursive, cte_tables }) = with else { return bind(self) };
        let before = self.ctes.len();
        for syntax in cte_tables {
            let name = name_of(&syntax.alias.name);
            if self.ctes[before..].iter().any(|known| known.name == name) {
                let message = format!("WITH query name \"{name}\" specified more than once");
                return Err(Error::new(SqlState::DUPLICATE_ALIAS, message).at(position_of(&syntax.alias.name)));
            }
            // It runs even if nothing reads it.
            let rows = Mutex::new(self.returned_rows(syntax)?);
            self.ctes.push(Arc::new(Cte {
                name,
                syntax: syntax.clone(),
                may_recurse: *recursive,
                depth: self.outer.len(),
                rows,
            }));
        }
        let bound = bind(self);
        self.ctes.truncate(before);
        bound
    }

    /// The rows of a WITH query that changes data. Binding stops here until the change has been made.
    fn returned_rows(&mut self, syntax: &ast::Cte) -> Result<Option<Shared>> {
        let (SetExpr::Select(select), Some(parsed)) = (&*syntax.query.body, self.origin.parsed.clone()) else {
            return Ok(None);
        };
        let mark = select.from.first().and_then(|item| table_name_of(&item.relation));
        let Some((number, Embedded::Change(dml))) = mark.and_then(|mark| parsed.embedded_at(&mark)) else {
            return Ok(None);
        };
        if self.depth > 1 {
            return Err(Error::unsupported("a WITH query that changes data inside a subquery"));
        }
        let write = self.dml(dml)?;
        let columns = write.returning.clone().unwrap_or_default();
        let Source::Rows(batches) =
            self.source(Request::Returned(number)).inspect_err(|_| self.found.missing_change = Some(write))?
        else {
            return Err(Error::internal("not the rows of a change"));
        };
        let fields = columns
            .into_iter()
            .map(|column| Field::new(Name::new(&column.name), column.ty, self.fresh(&column.name)))
            .collect();
        let fields = self.apply_alias(Bound::new(plan::single_row(), fields), Some(&syntax.alias))?.fields;
        let schema = Arc::new(Schema::new(
            fields.iter().map(|field| ArrowField::new(&field.column, field.ty.arrow(), true)).collect::<Vec<_>>(),
        ));
        let batches = batches
            .iter()
            .map(|batch| RecordBatch::try_new(Arc::clone(&schema), batch.columns().to_vec()))
            .collect::<Result<_, _>>()?;
        Ok(Some((syntax.alias.name.value.clone(), Arc::new(MemTable::try_new(schema, vec![batches])?), fields)))
    }

    pub(super) fn cte(&mut self, name: &Name) -> Result<Option<Bound>> {
        let Some(index) = self.ctes.iter().rposition(|cte| cte.name == *name) else { return Ok(None) };
        let cte = Arc::clone(&self.ctes[index]);
        if cte.rows.lock().is_none() {
            // It sees what was in scope where it is defined, not where it is used.
            let (later, inner) = (self.ctes.split_off(index), self.outer.split_off(cte.depth));
            let bound = self.cte_body(&cte);
            self.ctes.extend(later);
            self.outer.extend(inner);
            let bound = bound?;
            let uses = self
                .origin
                .parsed
                .iter()
                .flat_map(|parsed| &parsed.mentions)
                .filter(|mention| mention.parts() == [name.clone()]);
            if uses.count() < 2 || !is_volatile(&bound.plan)? {
                return Ok(Some(bound));
            }
            if !decorrelate::outer_columns(&bound.plan).is_empty() {
                return Err(Error::unsupported("a correlated WITH query with volatile functions that is used twice"));
            }
            let fields = bound.fields.clone();
            *cte.rows.lock() = Some((name.to_string(), Arc::new(SharedRows::new(bound.into_plan()?)), fields));
        }
        let Some((label, provider, fields)) = cte.rows.lock().clone() else { return Ok(None) };
        if fields.is_empty() {
            return Err(Error::new(
                SqlState::FEATURE_NOT_SUPPORTED,
                format!("WITH query \"{name}\" does not have a RETURNING clause"),
            ));
        }
        let (scan, columns) = plan::scan(&label, provider)?;
        let (renamed, exprs) = self.fields_for(
            fields
                .iter()
                .zip(columns)
                .map(|(field, column)| (field.name.clone(), Typed::new(column, field.ty.clone()))),
        );
        let fields = renamed.into_iter().zip(fields).map(|(new, old)| Field { column: new.column, ..old }).collect();
        Ok(Some(Bound::new(plan::project(scan, exprs)?, fields)))
    }

    fn cte_body(&mut self, cte: &Cte) -> Result<Bound> {
        let query = &cte.syntax.query;
        if !cte.may_recurse || times_mentioned(&query.body, &cte.name) == 0 {
            let bound = self.query_for(query, Outlet::Subquery)?;
            return self.apply_alias(bound, Some(&cte.syntax.alias));
        }
        let invalid = |what: &str| {
            Error::new(SqlState::INVALID_RECURSION, format!("recursive query \"{}\" {what}", cte.name))
                .at(position_of(&cte.syntax.alias.name))
        };
        let SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right } = &*query.body else {
            return Err(invalid("does not have the form non-recursive-term UNION [ALL] recursive-term"));
        };
        if times_mentioned(left, &cte.name) > 0 || times_mentioned(right, &cte.name) > 1 {
            return Err(invalid("must refer to itself once, in its recursive term"));
        }
        if query.order_by.is_some() || query.limit_clause.is_some() || query.fetch.is_some() {
            return Err(Error::unsupported("ORDER BY or LIMIT in a recursive query"));
        }
        self.with(query.with.as_ref(), |binder| binder.recursion(cte, left, right, keeps_duplicates(*set_quantifier)?))
    }

    fn recursion(&mut self, cte: &Cte, first: &SetExpr, step: &SetExpr, all: bool) -> Result<Bound> {
        let first = self.body(first)?;
        let first = self.apply_alias(first, Some(&cte.syntax.alias))?;
        let mut fields: Vec<_> = first
            .fields
            .iter()
            .map(|field| Field { column: self.fresh(field.name.as_str()), origin: None, ..field.clone() })
            .collect();
        for field in &mut fields {
            // The rounds to come may need more digits or characters than the first.
            field.ty = match &field.ty {
                Type::Numeric(_) => Type::Numeric(Numeric::BARE),
                Type::Varchar(_) => Type::Varchar(None),
                other => other.clone(),
            };
        }
        let start = self.conformed(first, &fields)?;
        let start = plan::project(
            start,
            fields.iter().map(|field| plan::nullable(field.expr(), &field.ty).alias(&field.column)).collect(),
        )?;

        let label = self.fresh(cte.name.as_str());
        let previous = Arc::new(CteWorkTable::new(&label, Arc::clone(start.schema().inner())));
        let rows = Mutex::new(Some((label.clone(), previous as _, fields.clone())));
        self.ctes.push(Arc::new(Cte {
            name: cte.name.clone(),
            syntax: cte.syntax.clone(),
            may_recurse: false,
            depth: cte.depth,
            rows,
        }));
        let step = self.body(step);
        self.ctes.pop();
        let step = step?;
        if step.fields.len() != fields.len() {
            return Err(Error::syntax("each UNION query must have the same number of columns"));
        }
        for (index, (wanted, found)) in fields.iter().zip(&step.fields).enumerate() {
            let overall = common_type(&[&wanted.ty, &found.loose_value().ty], "UNION", &self.cx)?;
            if overall.oid() != wanted.ty.oid() && !(overall.is_text() && wanted.ty.is_text()) {
                let (name, own, overall) = (&cte.name, wanted.ty.base_name(), overall.base_name());
                let message = format!(
                    "recursive query \"{name}\" column {} has type {own} in non-recursive term but type {overall} overall",
                    index + 1
                );
                return Err(Error::new(SqlState::DATATYPE_MISMATCH, message)
                    .with_hint("Cast the output of the non-recursive term to the correct type."));
            }
        }
        let step = self.conformed(step, &fields)?;
        Ok(Bound::new(LogicalPlanBuilder::new(start).to_recursive_query(label, step, !all)?.build()?, fields))
    }
}
