//! Functions in the FROM clause: file readers, series and `unnest`.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl};
use datafusion::functions_table::generate_series::GenerateSeriesFunc;
use datafusion::logical_expr::lit;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast, conform};
use lakewire_functions::{Type, Typed, scalar};
use sqlparser::ast::{self, FunctionArg, FunctionArgExpr, Ident, ObjectName, TableAlias};

use super::expr::{function_name, positional};
use super::generator::is_generator;
use super::scope::{Bound, Field, Reach, Scope};
use super::select::members_of;
use super::system::{is_built_in, is_set_returning};
use super::{Binder, plan};
use crate::optimize::Counted;
use crate::parse::ast::position_of;
use crate::parse::{EMBEDDED_QUOTE, OUTER_VIEW, parse_columns};
use crate::read::FileRequest;
use crate::resolve::Request;
use crate::system::functions::returns_records;
use crate::system::relations;

const CLAUSE: &str = "functions in FROM";
/// Functions that give the rows of a system view.
const LISTS: [(&str, &str); 6] = [
    ("pg_show_all_settings", "pg_settings"),
    ("pg_available_extensions", "pg_available_extensions"),
    ("pg_available_extension_versions", "pg_available_extension_versions"),
    ("pg_timezone_names", "pg_timezone_names"),
    ("pg_timezone_abbrevs", "pg_timezone_abbrevs"),
    ("pg_lock_status", "pg_locks"),
];

impl Binder<'_> {
    pub(super) fn table_function(
        &mut self,
        name: &ObjectName,
        args: &[FunctionArg],
        ordinality: bool,
        alias: Option<&TableAlias>,
        left: &[Field],
    ) -> Result<Bound> {
        let is_mark = |part: &ast::ObjectNamePart| {
            part.as_ident().is_some_and(|mark| mark.quote_style == Some(EMBEDDED_QUOTE) && mark.value == OUTER_VIEW)
        };
        let is_outer = name.0.first().is_some_and(is_mark);
        let written = ObjectName(name.0[usize::from(is_outer)..].to_vec());
        let named = function_name(&written);
        let is_list = |name: &str| LISTS.iter().any(|(function, _)| *function == name);
        if !named.as_ref().is_ok_and(|(name, _)| is_built_in(name) || is_list(name))
            && let overloads = self.functions_named(&written)?
            && let Some(function) = overloads.first()
        {
            super::query::refuse([(
                ordinality || is_outer,
                "WITH ORDINALITY or LATERAL VIEW OUTER with a SQL function",
            )])?;
            let rows = self.within(left, |binder| binder.call_table(&overloads, args))?;
            return self.name_rows(rows, &Ident::new(function.name.as_str()), alias);
        }
        let (name, ident) = named?;
        super::query::refuse([(is_outer && !is_generator(&name), "LATERAL VIEW OUTER with this function")])?;
        let bound = match name.as_str() {
            "read_files" | "openrowset" | "table_changes" | "cloud_files" | "list_files" if ordinality => {
                Err(Error::unsupported(format!("{name} WITH ORDINALITY")))
            }
            "read_files" | "openrowset" => {
                self.files(&name, args, false).and_then(|bound| self.apply_alias(bound, alias))
            }
            "cloud_files" => self.cloud_files(args).and_then(|bound| self.apply_alias(bound, alias)),
            "list_files" => self.listed_files(&positional(args)?).and_then(|bound| self.apply_alias(bound, alias)),
            "table_changes" => self.table_changes(&positional(args)?).and_then(|bound| self.apply_alias(bound, alias)),
            _ => self
                .within(left, |binder| binder.function_rows(&name, &positional(args)?, ordinality, is_outer))
                .and_then(|bound| self.name_rows(bound, &ident, alias)),
        };
        bound.map_err(|error| error.at(position_of(&ident)))
    }

    pub(super) fn unnest(
        &mut self,
        arrays: &[ast::Expr],
        ordinality: bool,
        alias: Option<&TableAlias>,
        left: &[Field],
    ) -> Result<Bound> {
        let bound = self.within(left, |binder| {
            let mut sets = Vec::new();
            for array in arrays {
                let array = binder.expr(&Scope::plain(&[], CLAUSE), array)?;
                sets.extend(scalar::set_returning("unnest", vec![array], &binder.cx)?);
            }
            binder.elements("unnest", sets, ordinality)
        })?;
        self.name_rows(bound, &Ident::new("unnest"), alias)
    }

    /// As in PostgreSQL, the alias of a function with one column also names that column.
    fn name_rows(&self, mut bound: Bound, function: &Ident, alias: Option<&TableAlias>) -> Result<Bound> {
        let named = alias.map_or(0, |alias| alias.columns.len());
        if is_generator(&function.value.to_lowercase()) && (1..bound.fields.len()).contains(&named) {
            return Err(Error::new(
                SqlState::INVALID_COLUMN_REFERENCE,
                format!("{named} aliases are given for {} columns", bound.fields.len()),
            ));
        }
        let own_columns = bound.fields.iter().filter(|field| field.name.is(&function.value)).count();
        if let (Some(alias), 1) = (alias, own_columns) {
            bound.fields[0].rename(&alias.name, self.cx.is_spark());
        }
        bound.fields.iter_mut().for_each(|field| field.is_function_result = true);
        bound.qualify(None, Name::new(&function.value), Vec::new());
        self.apply_alias(bound, alias)
    }

    fn function_rows(&mut self, name: &str, args: &[&ast::Expr], ordinality: bool, is_outer: bool) -> Result<Bound> {
        let args = args.iter().map(|arg| self.expr(&Scope::plain(&[], CLAUSE), arg)).collect::<Result<Vec<_>>>()?;
        if is_generator(name) && !ordinality {
            return self.generator_rows(name, args, is_outer);
        }
        let label = match name {
            "range" => "id",
            "explode" => "col",
            _ if name.contains("array_elements") => "value",
            other => other,
        };
        if !ordinality && let Some(series) = self.integer_series(name, label, &args)? {
            return Ok(series);
        }
        let listed = LISTS.iter().find(|(function, _)| *function == name && args.is_empty() && !ordinality);
        if let Some(definition) =
            listed.and_then(|(_, view)| relations::find(&Name::new("pg_catalog"), &Name::new(view)))
        {
            return self.system_relation(definition);
        }
        let value = self.call(name, args)?;
        let set = if is_set_returning(name) { value } else { scalar::make_array(vec![value], &self.cx)? };
        let rows = self.elements(label, vec![set], ordinality)?;
        // `unnest` and `explode` give back the elements that they were given, and those stay whole.
        let gives_records = returns_records(name) || (is_set_returning(name) && !matches!(name, "unnest" | "explode"));
        if gives_records { self.spread(rows) } else { Ok(rows) }
    }

    /// Makes a column of each field of a struct.
    fn spread(&mut self, rows: Bound) -> Result<Bound> {
        let mut values = Vec::new();
        for field in &rows.fields {
            values.extend(members_of(&field.value()).unwrap_or_else(|| Ok(vec![(field.name.clone(), field.value())]))?);
        }
        let (fields, exprs) = self.fields_for(values);
        Ok(Bound::new(plan::project(rows.plan, exprs)?, fields))
    }

    /// A series with constant bounds is streamed, however long it is.
    fn integer_series(&mut self, name: &str, label: &str, args: &[Typed]) -> Result<Option<Bound>> {
        let (first, last, step) =
            match (name, args.iter().map(Typed::as_integer).collect::<Option<Vec<_>>>().as_deref()) {
                ("generate_series", Some(&[first, last])) => (first, last, 1),
                ("generate_series", Some(&[first, last, step])) if step != 0 => (first, last, step),
                ("range", Some(&[end])) => (0, end.saturating_sub(1), 1),
                ("range", Some(&[first, end])) => (first, end.saturating_sub(1), 1),
                ("range", Some(&[first, end, step] | &[first, end, step, _])) if step != 0 => {
                    (first, end.saturating_sub(step.signum()), step)
                }
                _ => return Ok(None),
            };
        let ty = if name == "range" || args.iter().any(|arg| arg.ty == Type::Int8) { Type::Int8 } else { Type::Int4 };
        let series = GenerateSeriesFunc {}
            .call_with_args(TableFunctionArgs::new(&[first, last, step].map(lit), &*self.env.engine.state))?;
        let rows = (i128::from(last) - i128::from(first)) / i128::from(step) + 1;
        let rows = usize::try_from(rows.max(0)).unwrap_or(usize::MAX);
        let (scan, mut columns) = plan::scan(name, Arc::new(Counted { source: series, rows }))?;
        let (fields, exprs) =
            self.fields_for([(Name::new(label), conform(columns.swap_remove(0), &Type::Int8.arrow(), ty))]);
        Ok(Some(Bound::new(plan::project(scan, exprs)?, fields)))
    }

    /// A row for each position in `arrays`.
    fn elements(&mut self, label: &str, arrays: Vec<Typed>, ordinality: bool) -> Result<Bound> {
        let mut sets: Vec<_> = arrays.iter().map(|array| (Name::new(label), array.clone())).collect();
        if ordinality {
            let lengths = arrays
                .into_iter()
                .map(|array| scalar::call("cardinality", vec![array], &self.cx))
                .collect::<Result<_>>()?;
            let bounds = vec![Typed::int8(1), scalar::call("greatest", lengths, &self.cx)?];
            sets.extend(
                scalar::set_returning("generate_series", bounds, &self.cx)?
                    .map(|numbers| (Name::new("ordinality"), numbers)),
            );
        }
        let sets = sets
            .into_iter()
            .map(|(name, set)| Ok((name, super::expr::element_of(set)?)))
            .collect::<Result<Vec<_>>>()?;
        let (fields, mut exprs) = self.fields_for(sets);
        let rows = self.expand_sets(plan::single_row(), &mut exprs)?;
        Ok(Bound::new(plan::project(rows, exprs)?, fields))
    }

    fn listed_files(&mut self, args: &[&ast::Expr]) -> Result<Bound> {
        let path = match args {
            [] => "Files".to_owned(),
            [path] => self.option_value(path, "path")?,
            _ => return Err(Error::new(SqlState::UNDEFINED_FUNCTION, "list_files takes a path")),
        };
        Ok(self.open(Request::Inspect(crate::parse::ast::Inspect::Files(path)), None)?.1)
    }

    pub(super) fn files(&mut self, function: &str, args: &[FunctionArg], is_stream: bool) -> Result<Bound> {
        let (mut path, mut options) = (None, BTreeMap::new());
        for arg in args {
            let (name, value) = match arg {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) if path.is_none() => ("path".to_owned(), value),
                FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), operator: _ } => {
                    (name.value.to_lowercase(), value)
                }
                _ => {
                    return Err(Error::syntax(format!("{function} takes a path, and options such as format => 'csv'")));
                }
            };
            let value = self.option_value(value, &name)?;
            let earlier = if name == "path" { path.replace(value) } else { options.insert(name.clone(), value) };
            if earlier.is_some() {
                return Err(Error::syntax(format!("argument name \"{name}\" used more than once")));
            }
        }
        let path = path.ok_or_else(|| Error::new(SqlState::UNDEFINED_FUNCTION, format!("{function} needs a path")))?;
        let mut columns = options.remove("schema").map(|sql| parse_columns(&sql, self.cx.dialect)).transpose()?;
        let format = options.get("format").map(|format| format.to_lowercase());
        if format.as_deref() == Some("delta") {
            if let Some(option) = options.keys().find(|option| *option != "format") {
                return Err(Error::invalid_parameter(format!("option \"{option}\" does not apply to a Delta table")));
            }
            let (_, table) = self.open(Request::Path(path), is_stream.then_some(false))?;
            return columns.map_or(Ok(table.clone()), |columns| self.pick_columns(table, &columns));
        }
        // Unlike read_files, OPENROWSET takes the first line for data unless it is told otherwise.
        let is_csv =
            format.map_or_else(|| !path.ends_with(".parquet") && !path.contains(".json"), |format| format == "csv");
        if function == "openrowset" && is_csv && !options.contains_key("header") {
            options.entry("header_row".to_owned()).or_insert_with(|| "false".to_owned());
        }
        // With a header row, OPENROWSET's columns are picked by name.
        let by_name = columns
            .take_if(|_| function == "openrowset" && options.get("header_row").is_some_and(|header| header == "true"));
        if let Some(columns) = by_name {
            options.insert("inferschema".to_owned(), "false".to_owned());
            let source = self.source(Request::Files(FileRequest { path, options, columns: None }))?;
            return self.read(source).and_then(|rows| self.pick_columns(rows, &columns));
        }
        Ok(self.open(Request::Files(FileRequest { path, options, columns }), is_stream.then_some(false))?.1)
    }

    pub(super) fn option_value(&mut self, value: &ast::Expr, name: &str) -> Result<String> {
        // Spark scripts double-quote strings, and no column can be meant here.
        if let ast::Expr::Identifier(Ident { value, quote_style: Some('"'), .. }) = value {
            return Ok(value.clone());
        }
        let value = self
            .constant(value, None, CLAUSE)?
            .ok_or_else(|| Error::unsupported("a parameter as the path or an option of a file reader"))?;
        let text = self.evaluate(cast(value, &Type::Text, Coercion::Explicit, &self.cx)?.expr)?;
        text.try_as_str()
            .flatten()
            .map(str::to_owned)
            .ok_or_else(|| Error::invalid_parameter(format!("\"{name}\" must not be null")))
    }

    fn pick_columns(&mut self, table: Bound, columns: &[(String, Type)]) -> Result<Bound> {
        let mut values = Vec::new();
        for (name, ty) in columns {
            let found = table.fields.iter().find(|field| field.reach == Reach::Everywhere && field.name.is(name));
            let found = found.ok_or_else(|| self.unknown_column(&table.fields, &[Ident::new(name)]))?;
            values.push((Name::new(name), cast(found.value(), ty, Coercion::Explicit, &self.cx)?));
        }
        let (fields, exprs) = self.fields_for(values);
        Ok(Bound::new(plan::project(table.plan, exprs)?, fields))
    }
}
