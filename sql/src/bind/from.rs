//! The items of a FROM clause: tables, views, files and subqueries.

use std::sync::Arc;

use lakewire_catalog::{Binding, BoundColumn, Name, Relation};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use sqlparser::ast::{NullInclusion, PivotValueSource, TableFactor, TableVersion};

use super::Binder;
use super::measure::Outlet;
use super::query::refuse;
use super::scope::{Bound, Field, Reach};
use crate::parse::ast::{Embedded, TableName, table_name_of};
use crate::resolve::{Moment, Request, Source};
use crate::system::model::relation_oid;

/// A relation's columns as a view knows them: those that it had then, under the names that they had then.
fn as_bound(fields: Vec<Field>, binding: &Binding) -> Result<Vec<Field>> {
    let mut known = Vec::new();
    for column in &binding.columns {
        match fields.iter().find(|field| field.is_listed() && field.name == *column.current_name()) {
            Some(field) => known.push(Field { name: column.name.clone(), ..field.clone() }),
            None if column.is_read => {
                return Err(Error::new(
                    SqlState::UNDEFINED_COLUMN,
                    format!("column \"{}\" no longer exists", column.current_name()),
                ));
            }
            None => {}
        }
    }
    known.extend(
        fields.into_iter().filter(|field| matches!(field.reach, Reach::FileName | Reach::ByName) && !field.is_listed()),
    );
    Ok(known)
}

impl Binder<'_> {
    /// `left` is what a lateral item may refer to.
    pub(super) fn table_factor(&mut self, factor: &TableFactor, left: &[Field]) -> Result<Bound> {
        if let Some(stream) = self.stream(factor)? {
            return Ok(stream);
        }
        match factor {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_hints,
            } => {
                refuse([
                    (sample.is_some() && args.is_some(), "TABLESAMPLE of a function"),
                    // No read takes a lock, or sees what is not committed.
                    (
                        !with_hints.iter().all(|hint| hint.to_string().eq_ignore_ascii_case("nolock"))
                            || !index_hints.is_empty(),
                        "a table hint",
                    ),
                    (
                        !partitions.is_empty() || json_path.is_some() || (args.is_some() && version.is_some()),
                        "this table syntax",
                    ),
                ])?;
                if let Some(args) = args {
                    return self.table_function(name, &args.args, *with_ordinality, alias.as_ref(), left);
                }
                let name = table_name_of(factor)
                    .filter(|_| !with_ordinality)
                    .ok_or_else(|| Error::syntax(format!("invalid table name {name}")))?;
                let bound = self.named(&name, version.as_ref(), None).map_err(|error| error.at(name.position()))?;
                let bound = self.sample(bound, sample.as_ref())?;
                self.apply_alias(bound, alias.as_ref())
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                let mut bound = if *lateral {
                    self.within(left, |binder| binder.query_for(subquery, Outlet::Subquery))?
                } else {
                    self.query_for(subquery, Outlet::Subquery)?
                };
                bound.fields.iter_mut().for_each(|field| (field.table, field.untyped) = (None, None));
                let bound = self.sample(bound, sample.as_ref())?;
                self.apply_alias(bound, alias.as_ref())
            }
            TableFactor::Function { lateral: _, name, args, with_ordinality, alias } => {
                self.table_function(name, args, *with_ordinality, alias.as_ref(), left)
            }
            TableFactor::UNNEST { alias, array_exprs, with_offset: false, with_offset_alias: _, with_ordinality } => {
                self.unnest(array_exprs, *with_ordinality, alias.as_ref(), left)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let bound = self.joined(table_with_joins, left)?;
                self.apply_alias(bound, alias.as_ref())
            }
            TableFactor::Pivot { table, aggregate_functions, value_column, value_source, default_on_null, alias } => {
                let (PivotValueSource::List(values), None) = (value_source, default_on_null) else {
                    return Err(Error::unsupported("PIVOT with ANY, a subquery or a default"));
                };
                let input = self.table_factor(table, left)?;
                self.pivot(input, aggregate_functions, value_column, values)
                    .and_then(|bound| self.apply_alias(bound, alias.as_ref()))
            }
            TableFactor::Unpivot { table, value, name, columns, null_inclusion, alias } => {
                let (input, keeps_nulls) =
                    (self.table_factor(table, left)?, *null_inclusion == Some(NullInclusion::IncludeNulls));
                self.unpivot(input, value, name, columns, keeps_nulls)
                    .and_then(|bound| self.apply_alias(bound, alias.as_ref()))
            }
            other => Err(Error::unsupported(format!("the FROM item {other}"))),
        }
    }

    pub(super) fn request_for(&self, name: &TableName) -> Request {
        match self.origin.parsed.as_ref().and_then(|parsed| parsed.embedded_at(name)) {
            Some((_, Embedded::Inspect(inspect))) => return Request::Inspect(inspect.clone()),
            Some((number, Embedded::Change(_))) => return Request::Returned(number),
            Some((_, Embedded::Validate(schema))) => return Request::Rules(schema.clone()),
            None => {}
        }
        let of_policy =
            || self.origin.policy_reads.iter().find(|(written, _)| *written == name.parts()).map(|(_, id)| id.clone());
        match self.binding_of(name).and_then(|binding| binding.relation.clone()).or_else(of_policy) {
            Some(id) => Request::Bound(id),
            None => Request::Named { name: name.clone(), search_path: self.origin.search_path.clone() },
        }
    }

    fn binding_of(&self, name: &TableName) -> Option<&Binding> {
        let written = name.parts();
        self.origin
            .views
            .last()
            .filter(|_| !self.origin.is_function)?
            .view()?
            .bindings
            .iter()
            .find(|binding| binding.written == written)
    }

    /// `stream` is as in [`Self::open`].
    pub(super) fn named(
        &mut self,
        name: &TableName,
        version: Option<&TableVersion>,
        stream: Option<bool>,
    ) -> Result<Bound> {
        if name.0.len() == 1
            && let Some(bound) = self.cte(&name.last())?
        {
            refuse([
                (version.is_some(), "an earlier version of a WITH query"),
                (stream.is_some(), "a stream of a WITH query"),
            ])?;
            return Ok(bound);
        }
        let mut request = self.request_for(name);
        if matches!(request, Request::Returned(_)) {
            return Err(Error::unsupported(
                "a change of data anywhere but in the WITH clause at the top of a statement",
            ));
        }
        if let Some(moment) = version.map(|version| self.moment(version)).transpose()?.flatten() {
            request = Request::Earlier { table: Box::new(request), moment };
        }
        let (source, mut bound) = self.open(request, stream)?;
        if version.is_some()
            && let Source::Table(then) = &source
            && let Source::Table(now) = self.source(self.request_for(name))?
            && then.definition().columns != now.definition().columns
        {
            self.require_all_columns(&source)?;
        }
        let relation = match &source {
            Source::Table(table) => table.relation.clone(),
            Source::View(view) => Some(Arc::clone(view)),
            _ => None,
        };
        let system_schema = if let Source::System(definition) = &source { Some(definition.schema) } else { None };

        if let Some(relation) = relation.as_deref().filter(|_| version.is_none()) {
            bound.originate(relation_oid(relation));
        }
        if let Some(binding) = self.binding_of(name) {
            bound.fields = as_bound(bound.fields, binding)?;
        } else if self.origin.views.is_empty() && self.origin.calls.is_empty() {
            let own = || bound.fields.iter().filter(|field| field.is_listed());
            let columns =
                own().map(|field| BoundColumn { name: field.name.clone(), renamed_to: None, is_read: false }).collect();
            let binding = Binding {
                written: name.parts(),
                relation: relation.as_ref().map(|relation| relation.id.clone()),
                columns,
            };
            self.found.uses.push((binding, own().map(|field| field.column.clone()).collect()));
        }
        match system_schema {
            Some(schema) => {
                // Each table of the catalog that has the column `oid` has it as its primary key.
                let is_table = bound.fields.iter().any(|field| field.reach == Reach::ByName);
                let key = bound.fields.iter().filter(|field| is_table && field.name.is("oid"));
                let key = key.map(|field| field.column.clone()).collect();
                bound.qualify(Some(Name::new(schema)), name.last(), key)
            }
            None => Self::call_it(&mut bound, name, relation.as_deref()),
        }
        Ok(bound)
    }

    /// Qualifies by the name as it is written, which in a view may be older than the table's.
    pub(super) fn call_it(bound: &mut Bound, name: &TableName, relation: Option<&Relation>) {
        let schema = name.parts().into_iter().rev().nth(1).or_else(|| relation.map(|relation| relation.schema.clone()));
        let primary_key =
            bound.fields.first().and_then(|field| field.table.as_ref()).map(|table| table.primary_key.clone());
        bound.qualify(schema, name.last(), primary_key.unwrap_or_default());
    }

    /// None while a parameter has no value yet.
    pub(crate) fn moment(&mut self, version: &TableVersion) -> Result<Option<Moment>> {
        let (expr, ty, clause) = match version {
            TableVersion::VersionAsOf(expr) => (expr, Type::Int8, "VERSION AS OF"),
            TableVersion::TimestampAsOf(expr) | TableVersion::ForSystemTimeAsOf(expr) => {
                (expr, Type::TimestampTz, "TIMESTAMP AS OF")
            }
            other => return Err(Error::unsupported(other)),
        };
        let Some(value) = self.constant(expr, Some(&ty), clause)? else { return Ok(None) };
        match value.as_constant() {
            Some(datafusion::scalar::ScalarValue::TimestampMicrosecond(Some(micros), _)) => {
                Ok(Some(Moment::Timestamp(*micros)))
            }
            _ => value
                .as_integer()
                .map(|version| Some(Moment::Version(version)))
                .ok_or_else(|| Error::invalid_parameter(format!("{clause} must not be null"))),
        }
    }
}
