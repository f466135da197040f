//! The statements that Lakewire runs. Queries and expressions are sqlparser's; the statements around them are ours,
//! and hold exactly the clauses that are implemented.

mod define;
mod dml;
mod table;

use lakewire_catalog::{Isolation, Name};
use lakewire_error::{Error, Position, SqlState};
use lakewire_functions::Type;
use sqlparser::ast::{DataType, Expr, Ident, Query, TableFactor, TableVersion};

use super::Statement;
use super::copy::Copy as CopyStatement;
use crate::resolve::TEMPORARY_SCHEMA;
pub(crate) use define::*;
pub(crate) use dml::*;
pub(crate) use table::*;

#[derive(Debug)]
pub(crate) enum Ast {
    Query(Box<Query>),
    Dml(Box<Dml>),
    Explain {
        analyze: bool,
        options: ExplainOptions,
        statement: Box<Ast>,
    },
    Copy(Box<CopyStatement>),
    Inspect(Inspect),
    Define(Box<Define>),
    Maintain(Maintain),
    Control(Control),
    Set {
        tag: &'static str,
        name: String,
        values: Option<Vec<String>>,
        local: bool,
    },
    ResetAll,
    Use(TableName),
    /// `USE CATALOG`.
    UseDatabase(Ident),
    Variable(VariableChange),
    ExecuteImmediate(Box<ExecuteImmediate>),
    /// A notebook's `%run`.
    Include(String),
    ReleaseCommit(Box<Expr>),
    Prepare {
        name: String,
        types: Vec<Type>,
        body: Statement,
    },
    Execute(Execute),
    /// None for `ALL`, as in `Close`.
    Deallocate(Option<String>),
    Declare {
        cursor: CursorSpec,
        query: Box<Query>,
    },
    Fetch {
        cursor: String,
        direction: Direction,
        only_moves: bool,
    },
    Close(Option<String>),
    Lock {
        tables: Vec<TableName>,
        mode: LockMode,
        waits: bool,
    },
    /// The tag of a statement that asks for what always holds: no session listens, keeps plans or sequence values,
    /// or has an enforced constraint that could be deferred.
    AlreadySo(&'static str),
    DiscardAll,
    DiscardTemporary,
    /// `REFRESH TABLE` and `ANALYZE`. Every statement sees the newest files and their statistics anyway.
    Refresh {
        tag: &'static str,
        /// Each with the columns that are named.
        tables: Vec<(TableName, Vec<Ident>)>,
    },
}

#[derive(Debug)]
pub(crate) enum VariableChange {
    Declare(Box<DeclareVariable>),
    /// Several names take the columns of one query.
    Set(Vec<(Vec<Name>, Expr)>),
    Drop {
        name: Name,
        if_exists: bool,
    },
}

#[derive(Debug)]
pub(crate) struct DeclareVariable {
    pub names: Vec<Name>,
    pub replaces: bool,
    pub ty: Option<Type>,
    /// With its text.
    pub default: Option<(Expr, String)>,
}

#[derive(Debug)]
pub(crate) struct ExecuteImmediate {
    pub sql: Expr,
    pub into: Vec<Name>,
    pub arguments: Vec<(Option<Name>, Expr)>,
}

#[derive(Debug)]
pub(crate) enum Maintain {
    Optimize {
        table: TableName,
        is_full: bool,
        filter: Option<Box<Expr>>,
        zorder: Vec<TableName>,
    },
    /// With no tables it is for all managed ones.
    Vacuum {
        tables: Vec<TableName>,
        retention: Option<std::time::Duration>,
        dry_run: bool,
    },
    Restore {
        table: TableName,
        moment: Box<TableVersion>,
    },
    Convert {
        source: TableName,
        partitioned_by: Vec<(Ident, DataType)>,
    },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ExplainOptions {
    pub verbose: bool,
    pub timing: bool,
    /// If it is left open, there is a summary with `ANALYZE`.
    pub summary: Option<bool>,
    pub format: ExplainFormat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ExplainFormat {
    Text,
    Json,
    Xml,
    Yaml,
}

#[derive(Debug)]
pub(crate) struct Execute {
    pub name: String,
    pub arguments: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) struct CursorSpec {
    pub name: String,
    pub scrolls: bool,
    pub holds: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Direction {
    Forward(u64),
    Backward(u64),
    /// A negative row is counted from the end.
    Absolute(i64),
    Relative(i64),
}

impl Direction {
    pub(crate) const ALL: Self = Self::Forward(u64::MAX);
}

/// In PostgreSQL's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LockMode {
    AccessShare,
    RowShare,
    RowExclusive,
    ShareUpdateExclusive,
    Share,
    ShareRowExclusive,
    Exclusive,
    AccessExclusive,
}

/// A dotted name as it was written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TableName(pub Vec<Ident>);

impl TableName {
    pub(crate) fn parts(&self) -> Vec<Name> {
        self.0.iter().map(name_of).collect()
    }

    pub(crate) fn last(&self) -> Name {
        self.0.last().map_or_else(|| Name::new(""), name_of)
    }

    /// A temporary relation is one in the schema `pg_temp`.
    pub(crate) fn temporary_if(mut self, temporary: bool) -> lakewire_error::Result<Self> {
        if temporary && self.0.len() == 1 {
            self.0.insert(0, Ident { value: TEMPORARY_SCHEMA.to_owned(), ..self.0[0].clone() });
        }
        if temporary && !self.is_temporary() {
            let message = "cannot create temporary relation in non-temporary schema";
            return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message).at(self.position()));
        }
        Ok(self)
    }

    pub(crate) fn is_temporary(&self) -> bool {
        matches!(self.0.as_slice(), [schema, _] if name_of(schema).is(TEMPORARY_SCHEMA))
    }

    pub(crate) fn position(&self) -> Option<Position> {
        self.0.first().and_then(position_of)
    }
}

impl std::fmt::Display for TableName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.iter().map(|part| part.value.as_str()).collect::<Vec<_>>().join("."))
    }
}

pub(crate) fn name_of(ident: &Ident) -> Name {
    Name::new(&ident.value)
}

pub(crate) fn position_of(ident: &Ident) -> Option<Position> {
    position_at(ident.span.start)
}

pub(crate) fn position_at(location: sqlparser::tokenizer::Location) -> Option<Position> {
    (location.line > 0).then_some(Position { line: location.line, column: location.column })
}

/// `SHOW` and `DESCRIBE`. They can also stand in parentheses as a subquery.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Inspect {
    Schemas {
        like: Option<String>,
    },
    Tables {
        schema: Option<TableName>,
        like: Option<String>,
        views_only: bool,
    },
    Columns(TableName),
    Properties(TableName, Option<String>),
    CreateTable(TableName),
    Describe {
        table: TableName,
        extended: bool,
    },
    History {
        table: TableName,
        limit: Option<u64>,
    },
    Detail(TableName),
    Databases,
    Schema(TableName),
    Partitions(TableName),
    Functions {
        built_in: bool,
        users: bool,
        schema: Option<TableName>,
        like: Option<String>,
    },
    Function(TableName),
    /// Spark's `SET name`.
    SparkSetting(String),
    Shortcuts,
    /// `LIST`, and `list_files()`.
    Files(String),
    /// None for `SHOW ALL`.
    Setting(Option<String>),
}

/// A statement that stands in parentheses inside another. A mark with its number takes its place in the syntax tree.
#[derive(Debug)]
pub(crate) enum Embedded {
    Inspect(Inspect),
    Change(Box<Dml>),
    /// `VALIDATE SCHEMA`.
    Validate(TableName),
}

#[derive(Debug)]
pub(crate) enum Control {
    Begin { tag: &'static str, modes: Modes },
    Commit { chain: bool },
    Rollback { chain: bool },
    Savepoint(Name),
    Release(Name),
    RollbackTo(Name),
    SetTransaction(Modes),
    SetDefaults(Modes),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Modes {
    pub isolation: Option<Isolation>,
    pub read_only: Option<bool>,
}

/// The table factors of a statement name its tables.
pub(crate) fn table_name_of(factor: &TableFactor) -> Option<TableName> {
    match factor {
        TableFactor::Table { name, args: None, .. } => {
            name.0.iter().map(|part| part.as_ident().cloned()).collect::<Option<_>>().map(TableName)
        }
        _ => None,
    }
}
