//! `STREAM(...)` and `cloud_files(...)`: the part of a source that a load has not taken yet.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{self, FunctionArg, FunctionArgExpr, FunctionArgOperator, FunctionArguments, Ident, TableFactor};

use super::expr::{function_name, positional};
use super::scope::{Bound, Field, Reach};
use super::{Binder, plan};
use crate::parse::stream::{STREAM, streamed, streamed_table};
use crate::read::FileTable;
use crate::resolve::{Request, Source};

const SKIP_CHANGES: &str = "skipchangecommits";

/// Where the binder stands.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Streaming {
    /// A stream here gives what is new.
    #[default]
    Allowed,
    /// Inside a view that is not read as a stream, so that its streams give everything.
    Suspended,
}

fn arguments(call: &ast::Function) -> &[FunctionArg] {
    if let FunctionArguments::List(list) = &call.args { &list.args } else { &[] }
}

impl Binder<'_> {
    /// None if the item is no stream.
    pub(super) fn stream(&mut self, factor: &TableFactor) -> Result<Option<Bound>> {
        let TableFactor::Table { args, alias, with_hints, version: None, sample: None, with_ordinality: false, .. } =
            factor
        else {
            return Ok(None);
        };
        let (mut alias, table) = (alias.as_ref(), streamed_table(factor));
        let bound = match (&table, streamed(factor)) {
            (Some(table), _) => {
                if args.is_none() && self.has_table_named_stream()? {
                    return Ok(None);
                }
                alias.take_if(|_| args.is_none());
                let skips = |hint: &ast::Expr| hint.to_string().eq_ignore_ascii_case(SKIP_CHANGES);
                super::query::refuse([(!with_hints.iter().all(skips), "this option of a stream")])?;
                self.named(table, None, Some(!with_hints.is_empty())).map_err(|error| error.at(table.position()))?
            }
            (None, Some(ast::Expr::Function(call))) => match function_name(&call.name)?.0.as_str() {
                "read_files" => self.files("read_files", arguments(call), true)?,
                "cloud_files" => self.cloud_files(arguments(call))?,
                other => return Err(Error::unsupported(format!("a stream of {other}()"))),
            },
            (None, Some(_)) => {
                return Err(Error::unsupported("a stream of anything but a table, a live view or read_files()"));
            }
            (None, None) => return Ok(None),
        };
        self.apply_alias(bound, alias).map(Some)
    }

    fn has_table_named_stream(&mut self) -> Result<bool> {
        let request = self.request_for(&crate::parse::ast::TableName(vec![Ident::new(STREAM)]));
        Ok(self.cte(&Name::new(STREAM))?.is_some()
            || !self.source(request).is_err_and(|error| error.code() == SqlState::UNDEFINED_TABLE))
    }

    /// `cloud_files(path, format, map(option, value, ...))`
    pub(super) fn cloud_files(&mut self, args: &[FunctionArg]) -> Result<Bound> {
        let misused = || Error::syntax("cloud_files takes a path, a format, and options as map('name', 'value', ...)");
        let (path, format, options) = match positional(args)?[..] {
            [path, format] => (path, format, Vec::new()),
            [path, format, ast::Expr::Function(map)] if function_name(&map.name)?.0 == "map" => {
                (path, format, positional(arguments(map))?)
            }
            _ => return Err(misused()),
        };
        let mut named = vec![("path".to_owned(), path), ("format".to_owned(), format)];
        for pair in options.chunks(2) {
            let [name, value] = pair else { return Err(misused()) };
            named.push((self.option_value(name, "option")?, value));
        }
        named.extract_if(2.., |(name, _)| name.eq_ignore_ascii_case("cloudFiles.format")).for_each(drop);
        let argument = |(name, value): (String, &ast::Expr)| FunctionArg::Named {
            name: Ident::new(name),
            arg: FunctionArgExpr::Expr(value.clone()),
            operator: FunctionArgOperator::RightArrow,
        };
        self.files("cloud_files", &named.into_iter().map(argument).collect::<Vec<_>>(), true)
    }

    /// Reads a source. `stream` is None unless it is read as one, and says whether changes are passed over.
    pub(super) fn open(&mut self, request: Request, stream: Option<bool>) -> Result<(Source, Bound)> {
        let stream = stream.filter(|_| self.streaming == Streaming::Allowed && self.env.intake.is_some());
        let source = self.source(match stream {
            Some(skips_changes) => Request::Stream { source: Box::new(request), skips_changes },
            None => request,
        })?;
        let inside = if stream.is_some() { Streaming::Allowed } else { Streaming::Suspended };
        let (outside, streams) = (std::mem::replace(&mut self.streaming, inside), self.found.streams.len());
        let bound = self.read(source.clone());
        self.streaming = outside;
        let mut bound = bound?;
        match &source {
            _ if stream.is_none() => {}
            Source::View(view) if self.found.streams.len() == streams => {
                return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("view \"{}\" reads no stream", view.name))
                    .with_hint("Write STREAM(...) around the table in the view, too."));
            }
            Source::View(_) => {}
            _ => {
                let mark = self.fresh(STREAM);
                bound.plan = plan::extend(bound.plan, vec![Typed::int8(0).expr.alias(&mark)])?;
                self.found.streams.push(mark);
            }
        }
        Ok((source, bound))
    }

    /// A column that the new files lack is NULL.
    pub(super) fn new_files(&mut self, files: FileTable, columns: Vec<(String, Type)>) -> Result<Bound> {
        let Bound { plan: rows, fields: found, order: _ } = self.read(Source::Files(files))?;
        let value = |(name, ty): (String, Type)| {
            let field = found.iter().find(|field| field.reach == Reach::Everywhere && field.name.is(&name));
            (Name::new(&name), field.map_or_else(|| Typed::null(ty), Field::value))
        };
        let (mut fields, exprs) = self.fields_for(columns.into_iter().map(value));
        fields.extend(found.iter().filter(|field| field.reach == Reach::FileName).cloned());
        Ok(Bound::new(plan::extend(rows, exprs)?, fields))
    }
}
