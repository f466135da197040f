//! The statements of a pipeline: tables that are defined by queries, their flows, schedules and refreshes.

use lakewire_catalog::{Derived, Expectation, Name, OnViolation};
use lakewire_error::{Error, Result};
use sqlparser::ast::{Ident, Query};
use sqlparser::tokenizer::Token;

use super::ast::{CreateTable, CreateView, Define, IfExists, TableName, name_of, position_at};
use super::changes::ApplyChanges;
use super::copy_into::CopyInto;
use super::cursor::Cursor;
use super::tokens::is_word;

/// The name of an `APPLY CHANGES` that is given none.
const CHANGES_FLOW: &str = "changes";
const UNITS: [(&str, u64); 5] = [("SECOND", 1), ("MINUTE", 60), ("HOUR", 3600), ("DAY", 86_400), ("WEEK", 604_800)];
const TABLES: [(&str, Derived); 5] = [
    ("MATERIALIZED VIEW", Derived::MaterializedView),
    ("LIVE TABLE", Derived::MaterializedView),
    ("STREAMING TABLE", Derived::StreamingTable),
    ("STREAMING LIVE TABLE", Derived::StreamingTable),
    ("INCREMENTAL LIVE TABLE", Derived::StreamingTable),
];
const VIEWS: [&str; 4] = ["LIVE VIEW", "STREAMING LIVE VIEW", "INCREMENTAL LIVE VIEW", "STREAMING VIEW"];

#[derive(Debug)]
pub(crate) enum Pipeline {
    Table(Box<DerivedTable>),
    Flow(Box<Flow>),
    DropFlow {
        name: Name,
        table: TableName,
        if_exists: bool,
    },
    /// In seconds.
    Schedule {
        table: TableName,
        kind: Derived,
        every: Option<u64>,
    },
    /// Without a kind, any table may be named.
    RefreshTables {
        tables: Vec<TableName>,
        kind: Option<Derived>,
        is_full: bool,
    },
    RefreshSchemas {
        schemas: Vec<TableName>,
        is_full: bool,
    },
    CopyInto(Box<CopyInto>),
}

#[derive(Debug)]
pub(crate) struct DerivedTable {
    pub kind: Derived,
    pub table: CreateTable,
    /// `OR REFRESH`: a table that exists keeps its rows and its progress.
    pub refreshes: bool,
}

#[derive(Debug)]
pub(crate) struct Flow {
    pub name: Name,
    pub table: TableName,
    /// It runs once, and again only in a full refresh.
    pub is_once: bool,
    pub action: FlowAction,
}

#[derive(Debug)]
pub(crate) enum FlowAction {
    Append(Box<Query>),
    Apply(Box<ApplyChanges>),
}

impl Cursor<'_> {
    /// None, with nothing read, if another statement comes.
    pub(super) fn pipeline_statement(&mut self) -> Result<Option<Define>> {
        let statement = if self.sees("APPLY CHANGES") || self.sees("AUTO CDC") {
            self.flow(Name::new(CHANGES_FLOW))?
        } else if self.eat_any(&["CREATE FLOW", "CREATE OR REFRESH FLOW", "CREATE OR REPLACE FLOW"]) {
            let name = self.name()?.last();
            self.after("COMMENT", Self::string)?;
            self.expect("AS")?;
            self.flow(name)?
        } else if self.eat("DROP FLOW") {
            let (if_exists, name) = (self.eat("IF EXISTS"), name_of(&self.ident()?));
            self.expect("ON")?;
            Pipeline::DropFlow { name, table: self.name()?, if_exists }
        } else if self.eat("COPY INTO") {
            Pipeline::CopyInto(Box::new(self.copy_into()?))
        } else if self.sees("REFRESH") && !self.is_plain_refresh() {
            self.refresh_derived()?
        } else if self.sees("CREATE") {
            return self.create_derived();
        } else {
            return Ok(None);
        };
        Ok(Some(Define::Pipeline(statement)))
    }

    fn is_plain_refresh(&self) -> bool {
        self.sees("REFRESH TABLE") && !self.significant_tokens().skip(3).any(|token| is_word(token, "FULL"))
    }

    fn create_derived(&mut self) -> Result<Option<Define>> {
        for verb in ["CREATE OR REFRESH", "CREATE OR REPLACE", "CREATE"] {
            // Nothing is private to a pipeline, since a later refresh needs it too.
            for scope in ["", " TEMPORARY", " TEMP", " PRIVATE"] {
                let replaces = verb != "CREATE";
                if VIEWS.iter().any(|view| self.eat(&format!("{verb}{scope} {view}"))) {
                    let (if_exists, name) = (self.if_exists(replaces)?, self.name()?);
                    return Ok(Some(Define::CreateView(CreateView { is_live: true, ..self.view(name, if_exists)? })));
                }
                let Some((_, kind)) = TABLES.into_iter().find(|(table, _)| self.eat(&format!("{verb}{scope} {table}")))
                else {
                    continue;
                };
                let table = self.table_definition(replaces, false)?;
                if table.query.is_none() && kind == Derived::MaterializedView {
                    return Err(self.unexpected().with_hint("A materialized view needs AS and a query."));
                }
                let refreshes = verb.ends_with("REFRESH");
                return Ok(Some(Define::Pipeline(Pipeline::Table(Box::new(DerivedTable { kind, table, refreshes })))));
            }
        }
        Ok(None)
    }

    fn flow(&mut self, name: Name) -> Result<Pipeline> {
        let applies = self.eat_any(&["APPLY CHANGES", "AUTO CDC"]);
        if !applies {
            self.expect("INSERT")?;
        }
        self.refuse("AUTO CDC", &["FROM SNAPSHOT"])?;
        let mut is_once = self.eat("ONCE");
        self.expect("INTO")?;
        is_once |= self.eat("ONCE");
        let table = self.name()?;
        let action = if applies {
            FlowAction::Apply(Box::new(self.apply_changes()?))
        } else {
            self.expect("BY NAME")?;
            FlowAction::Append(self.query()?)
        };
        Ok(Pipeline::Flow(Box::new(Flow { name, table, is_once, action })))
    }

    fn refresh_derived(&mut self) -> Result<Pipeline> {
        self.expect("REFRESH")?;
        if self.eat_any(&["SCHEMA", "DATABASE"]) {
            return Ok(Pipeline::RefreshSchemas { schemas: self.list(Self::name)?, is_full: self.eat("FULL") });
        }
        let kind = self.derived_kind();
        self.refuse("REFRESH", &["FOREIGN", "FUNCTION"])?;
        self.eat("TABLE");
        // No refresh keeps a reader waiting.
        self.eat("CONCURRENTLY");
        let (tables, is_full) = (self.list(Self::name)?, self.eat("FULL"));
        self.eat_any(&["WITH DATA", "SYNC"]);
        self.refuse("REFRESH", &["WITH NO DATA", "ASYNC"])?;
        Ok(Pipeline::RefreshTables { tables, kind, is_full })
    }

    pub(super) fn derived_kind(&mut self) -> Option<Derived> {
        TABLES.into_iter().find(|(words, _)| self.eat(words)).map(|(_, kind)| kind)
    }

    /// What follows the name in `ALTER`, if it is about the schedule.
    pub(super) fn schedule_change(&mut self, table: &TableName, kind: Derived) -> Result<Option<Pipeline>> {
        let every = if self.eat_any(&["ADD SCHEDULE", "ALTER SCHEDULE"]) {
            Some(self.schedule()?)
        } else if self.eat("DROP SCHEDULE") {
            None
        } else {
            return Ok(None);
        };
        Ok(Some(Pipeline::Schedule { table: table.clone(), kind, every }))
    }

    /// What follows `SCHEDULE`, in seconds.
    pub(super) fn schedule(&mut self) -> Result<u64> {
        self.eat("REFRESH");
        self.refuse("SCHEDULE", &["CRON"])
            .map_err(|error| error.with_hint("Use SCHEDULE EVERY, or let cron call lakewire run -c 'REFRESH ...'."))?;
        self.expect("EVERY")?;
        let (place, count) = (position_at(self.here()), self.integer()?);
        let unit = UNITS.into_iter().find(|(unit, _)| self.eat(unit) || self.eat(&format!("{unit}S")));
        let (_, seconds) = unit.ok_or_else(|| self.unexpected())?;
        let count = u32::try_from(count).ok().filter(|count| *count > 0);
        let count =
            count.ok_or_else(|| Error::invalid_parameter("the period of a schedule is out of range").at(place))?;
        Ok(u64::from(count) * seconds)
    }

    /// Adds one to `known`, if one comes next.
    pub(super) fn expectation(&mut self, known: &mut Vec<Expectation>) -> Result<bool> {
        if !self.sees("CONSTRAINT") || !is_word(self.peek_nth(2), "EXPECT") || *self.peek_nth(3) != Token::LParen {
            return Ok(false);
        }
        self.next();
        let name: Ident = self.ident()?;
        if known.iter().any(|other| other.name == name_of(&name)) {
            let message = format!("expectation \"{}\" is specified more than once", name.value);
            return Err(
                Error::new(lakewire_error::SqlState::DUPLICATE_OBJECT, message).at(super::ast::position_of(&name))
            );
        }
        self.next();
        let (_, condition) = self.in_parentheses(|cursor| cursor.written(Self::expr))?;
        let on_violation = if self.eat("ON VIOLATION DROP ROW") {
            OnViolation::Drop
        } else if self.eat("ON VIOLATION FAIL UPDATE") {
            OnViolation::Fail
        } else {
            OnViolation::Keep
        };
        known.push(Expectation { name: name_of(&name), condition, on_violation });
        Ok(true)
    }
}

impl DerivedTable {
    pub(crate) fn starts_anew(&self) -> bool {
        self.table.if_exists == IfExists::Replace && !self.refreshes
    }
}
