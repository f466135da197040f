//! `COPY INTO`: a flow that is not stored, so that only the list of its files stays with the table.

use std::sync::Arc;

use lakewire_catalog::{Name, Progress};
use lakewire_error::{Error, Result, SqlState};

use super::super::Job;
use super::super::definition::add_column;
use crate::bind::Binder;
use crate::bind::dml::Loading;
use crate::environment::Environment;
use crate::parse::ast::{Ast, CreateTable, IfExists, name_of};
use crate::parse::copy_into::CopyInto;
use crate::parse::{parse_statement, quote_literal, quote_name};
use crate::pipeline::{Intake, Mode, has_no_columns, refuse_derived};
use crate::table::{Filler, Table};
use crate::{Outcome, Tag};

const FLOW: &str = "copy into";

/// The columns that the files' columns go to in their order, unless they go by name.
fn by_position(copy: &CopyInto, table: &Table) -> Result<Option<Vec<usize>>> {
    let has_no_header = copy.format_options.get("header").is_some_and(|header| header.eq_ignore_ascii_case("false"));
    if !copy.columns.is_empty() {
        return copy.columns.iter().map(|name| table.column(&name_of(name))).collect::<Result<_>>().map(Some);
    }
    let is_given =
        |index: &usize| !matches!(table.filler(*index), Some(Filler::Generated(_) | Filler::Identity { .. }));
    Ok((copy.by_position || (has_no_header && copy.select_list.is_none()))
        .then(|| (0..table.columns.len()).filter(is_given).collect()))
}

impl Job<'_> {
    pub(super) async fn copy_into(&mut self, copy: &CopyInto) -> Result<Outcome> {
        let (table, is_new) = match self.resolver().table(&copy.table).await {
            Err(error) if error.code() == SqlState::UNDEFINED_TABLE => {
                self.create_table(&CreateTable::named(copy.table.clone(), IfExists::Fail)).await?;
                (self.resolver().table(&copy.table).await?, true)
            }
            table => (table?, false),
        };
        refuse_derived(table.relation.as_deref(), "copy into")?;
        let (waits, dialect) = (is_new || has_no_columns(&table), self.parsed.dialect);
        let positions = if waits { None } else { by_position(copy, &table)? };
        let mut options = copy.format_options.clone();
        if let Some(positions) = positions.as_ref().filter(|_| copy.select_list.is_none())
            && let Some(header) = options.get("header")
            && header.eq_ignore_ascii_case("false")
        {
            let columns = positions.iter().map(|index| &table.columns[*index]);
            let columns: Vec<_> =
                columns.map(|column| format!("{} {}", quote_name(column.name.as_str()), column.declared())).collect();
            options.insert("schema".to_owned(), columns.join(", "));
        }
        let options: String = options
            .iter()
            .map(|(key, value)| format!(", {} => {}", quote_name(key), quote_literal(value, dialect)))
            .collect();
        let select_list = copy.select_list.as_deref().unwrap_or("*");
        let sql =
            format!("SELECT {select_list} FROM STREAM(read_files({}{options}))", quote_literal(&copy.path, dialect));
        let parsed = parse_statement(&sql, dialect)?.0;
        let Ast::Query(query) = &parsed.ast else { return Err(Error::internal("a load is no query")) };
        let names: Vec<Name> = match positions {
            Some(positions) => positions.into_iter().map(|index| table.columns[index].name.clone()).collect(),
            None => copy.columns.iter().map(name_of).collect(),
        };
        let rows = |binder: &mut Binder| {
            let mut rows = binder.query(query)?;
            if !names.is_empty() && names.len() != rows.fields.len() {
                let message = format!(
                    "the files have {} columns, and COPY INTO has {} target columns",
                    rows.fields.len(),
                    names.len()
                );
                return Err(Error::new(SqlState::BAD_COPY_FILE_FORMAT, message));
            }
            rows.fields.iter_mut().zip(&names).for_each(|(field, name)| field.name = name.clone());
            Ok(rows)
        };

        let mut progress = self.home(table.relation.as_deref()).progress(&table.snapshot).await?;
        let before = progress.flows.remove(FLOW).filter(|_| !copy.overwrites).unwrap_or_default();
        let mut intake =
            Intake::new(table.location(), before, if copy.forces { Mode::Again } else { Mode::New }, self.progress);
        intake.paths.clone_from(&copy.paths);
        intake.expected = copy.select_list.is_none().then(|| {
            table.columns.iter().filter(|_| !waits).map(|column| (column.name.to_string(), column.ty.clone())).collect()
        });
        intake.needs_files = copy.overwrites || waits;
        let intake = Arc::new(intake);
        let env = Environment { intake: Some(Arc::clone(&intake)), ..self.env.clone() };
        let mut job = self.inner(&env, &parsed, None);
        let look = job.look(rows, table.location()).await;
        if intake.has_listed() && !intake.has_news() && !intake.needs_files {
            job.pass_on_warnings(&mut intake.finish());
            return Ok(Outcome::Done(Tag::counted("COPY", 0)));
        }
        let (columns, mut table) = (look.map_err(Error::without_position)?.columns, table);
        if waits {
            let mut definition = table.definition().clone();
            definition.columns.clear();
            columns
                .iter()
                .try_for_each(|(name, ty)| add_column(&mut definition, name.as_str(), &ty.clone().into(), false))?;
            table = job.rebuild(table.relation.as_ref(), table.location(), definition).await?;
        } else if let Some((name, _)) =
            columns.iter().find(|(name, _)| !copy.merges_schema && table.column(name).is_err())
        {
            return Err(Error::new(
                SqlState::UNDEFINED_COLUMN,
                format!("the files have a column \"{name}\" that table \"{}\" lacks", table.name),
            )
            .with_hint(
                "To add it, give COPY_OPTIONS ('mergeSchema' = 'true'). \
                 For files with no header, give FORMAT_OPTIONS ('header' = 'false').",
            ));
        }
        let loading = Loading {
            operation: "COPY INTO",
            overwrites: copy.overwrites,
            evolves: copy.merges_schema,
            is_declared: true,
        };
        let (written, _) = job.load(&table, rows, loading).await.map_err(Error::without_position)?;
        progress.flows.insert(FLOW.to_owned(), job.settle(&table, &intake).await?);
        self.home(table.relation.as_deref()).advance(&table.snapshot, Progress { refreshed_at: 0, ..progress }).await?;
        Ok(Outcome::Done(Tag::counted("COPY", written)))
    }
}
