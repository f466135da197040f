//! The statements that Lakewire runs. Queries and expressions are sqlparser's; the statements around them are ours,
//! and hold exactly the clauses that are implemented.

use lakewire_catalog::{Expectation, FunctionParameter, Isolation, Name, Returns};
use lakewire_error::{Error, Position, SqlState};
use lakewire_functions::Type;
use sqlparser::ast::{DataType, Expr, Ident, Query, SelectItem, TableFactor, TableVersion, TableWithJoins, With};

use super::Statement;
use super::copy::Copy as CopyStatement;
use crate::resolve::TEMPORARY_SCHEMA;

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
pub(crate) struct CreateFunction {
    pub name: TableName,
    pub if_exists: IfExists,
    pub parameters: Vec<FunctionParameter>,
    /// None if it follows from the body.
    pub returns: Option<Returns>,
    /// The relation in `RETURNS SETOF`.
    pub result_table: Option<TableName>,
    pub is_strict: bool,
    pub comment: Option<String>,
    /// The body, as a query.
    pub sql: String,
}

#[derive(Debug)]
pub(crate) struct FunctionName {
    pub name: TableName,
    pub types: Option<Vec<Type>>,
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

#[derive(Debug)]
pub(crate) struct Dml {
    pub with: Option<With>,
    pub table: TableName,
    pub alias: Option<Ident>,
    pub action: DmlAction,
    pub returning: Option<Vec<SelectItem>>,
}

#[derive(Debug)]
pub(crate) enum DmlAction {
    Insert(Insert),
    Update { assignments: Vec<Assignment>, from: Vec<TableWithJoins>, filter: Option<Expr> },
    Delete { using: Vec<TableWithJoins>, filter: Option<Expr> },
    Merge { source: Box<TableWithJoins>, on: Expr, clauses: Vec<MergeClause>, evolves: bool },
}

#[derive(Debug)]
pub(crate) struct Insert {
    pub overwrite: bool,
    pub columns: Vec<Ident>,
    pub by_name: bool,
    /// `PARTITION (a = 1, b)`: each column, with its value if that is fixed.
    pub partition: Vec<(Ident, Option<Expr>)>,
    pub replace_where: Option<Box<Expr>>,
    /// `OVERRIDING SYSTEM VALUE`.
    pub overriding: bool,
    /// None for `DEFAULT VALUES`.
    pub source: Option<Box<Query>>,
    pub on_conflict: Option<OnConflict>,
}

#[derive(Debug)]
pub(crate) struct OnConflict {
    pub arbiter: Arbiter,
    /// None for `DO NOTHING`.
    pub update: Option<(Vec<Assignment>, Option<Expr>)>,
}

#[derive(Debug)]
pub(crate) enum Arbiter {
    AnyKey,
    Constraint(Ident),
    Key { parts: Vec<Expr>, predicate: Option<Box<Expr>> },
}

/// `a = 1`, or `(a, b) = (1, 2)`.
#[derive(Debug)]
pub(crate) struct Assignment {
    pub columns: Vec<TableName>,
    pub value: Expr,
}

#[derive(Debug)]
pub(crate) struct MergeClause {
    pub when: MergeWhen,
    pub condition: Option<Expr>,
    pub action: MergeAction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MergeWhen {
    Matched,
    NotMatched,
    NotMatchedBySource,
}

#[derive(Debug)]
pub(crate) enum MergeAction {
    Nothing,
    Delete,
    Update(Vec<Assignment>),
    UpdateAll,
    Insert { columns: Vec<Ident>, overriding: bool, values: Vec<Expr> },
    InsertAll,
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

#[derive(Debug)]
pub(crate) enum Define {
    Access(super::access::AccessStatement),
    Pipeline(super::pipeline::Pipeline),
    CreateDatabase {
        name: Ident,
        if_not_exists: bool,
        comment: Option<String>,
    },
    CommentOnDatabase {
        name: Ident,
        text: Option<String>,
    },
    CreateSchema {
        name: TableName,
        if_not_exists: bool,
        comment: Option<String>,
        properties: Vec<(String, String)>,
        owner: Option<super::role::RoleName>,
    },
    AlterSchema {
        name: TableName,
        properties: Vec<(String, String)>,
    },
    CreateFunction(Box<CreateFunction>),
    DropFunction {
        functions: Vec<FunctionName>,
        if_exists: bool,
        cascade: bool,
    },
    CommentOnFunction {
        function: FunctionName,
        text: Option<String>,
    },
    /// On an index, or on a constraint of the table.
    CommentOnKey {
        name: TableName,
        table: Option<TableName>,
        text: Option<String>,
    },
    CreateTable(Box<CreateTable>),
    CreateView(CreateView),
    CreateIndex {
        table: TableName,
        if_not_exists: bool,
        key: Constraint,
    },
    Alter {
        object: Object,
        name: TableName,
        if_exists: bool,
        actions: Vec<Alteration>,
    },
    Drop {
        object: Object,
        names: Vec<TableName>,
        if_exists: bool,
        cascade: bool,
    },
    CreateShortcut {
        path: String,
        target: String,
        read_only: bool,
        if_not_exists: bool,
    },
    DropShortcut {
        path: String,
        if_exists: bool,
    },
    Truncate {
        tables: Vec<TableName>,
        restart_identity: bool,
    },
    Comment {
        object: Object,
        name: TableName,
        column: Option<Ident>,
        text: Option<String>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Object {
    Schema,
    Table,
    View,
    Index,
    Derived(lakewire_catalog::Derived),
}

impl Object {
    pub(crate) fn keyword(self) -> &'static str {
        match self {
            Self::Schema => "SCHEMA",
            Self::Table => "TABLE",
            Self::View => "VIEW",
            Self::Index => "INDEX",
            Self::Derived(lakewire_catalog::Derived::MaterializedView) => "MATERIALIZED VIEW",
            Self::Derived(_) => "STREAMING TABLE",
        }
    }
}

/// What a `CREATE` does if the name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IfExists {
    Fail,
    Skip,
    Replace,
    /// `REPLACE TABLE` and `ALTER VIEW`, which fail if there is nothing to replace.
    ReplaceOnly,
}

#[derive(Debug)]
pub(crate) struct CreateTable {
    pub name: TableName,
    pub if_exists: IfExists,
    pub columns: Vec<ColumnSpec>,
    pub constraints: Vec<Constraint>,
    pub like: Vec<Like>,
    pub partitioned_by: Vec<Ident>,
    pub clustered_by: Vec<TableName>,
    pub properties: Vec<(String, String)>,
    pub comment: Option<String>,
    pub location: Option<String>,
    pub query: Option<Box<Query>>,
    pub with_data: bool,
    /// These two are only for a table that is defined by queries. The schedule is in seconds.
    pub expectations: Vec<Expectation>,
    pub schedule: Option<u64>,
}

impl CreateTable {
    pub(crate) fn named(name: TableName, if_exists: IfExists) -> Self {
        Self {
            name,
            if_exists,
            columns: Vec::new(),
            constraints: Vec::new(),
            like: Vec::new(),
            partitioned_by: Vec::new(),
            clustered_by: Vec::new(),
            properties: Vec::new(),
            comment: None,
            location: None,
            query: None,
            with_data: true,
            expectations: Vec::new(),
            schedule: None,
        }
    }

    pub(crate) fn has_columns(&self) -> bool {
        !self.columns.is_empty() || !self.like.is_empty()
    }
}

#[derive(Debug)]
pub(crate) struct ColumnSpec {
    pub name: Ident,
    /// Only a column of `CREATE TABLE AS` may lack one.
    pub data_type: Option<DataType>,
    pub not_null: bool,
    pub comment: Option<String>,
    pub filled_by: Option<FilledBy>,
}

#[derive(Debug)]
pub(crate) enum FilledBy {
    Default(Expr),
    Generated(Expr),
    Identity { start: i64, step: i64, always: bool },
}

#[derive(Debug)]
pub(crate) struct Constraint {
    pub name: Option<Ident>,
    pub rule: Rule,
}

#[derive(Debug)]
pub(crate) enum Rule {
    Check(Box<Expr>),
    Key {
        kind: KeyKind,
        parts: Vec<Expr>,
        predicate: Option<Box<Expr>>,
        enforced: bool,
        nulls_distinct: bool,
        order: Vec<PartOrder>,
    },
    Foreign {
        columns: Vec<Ident>,
        table: TableName,
        referenced: Vec<Ident>,
        rules: ForeignRules,
    },
}

impl Constraint {
    pub(crate) fn is_key(&self) -> bool {
        !matches!(self.rule, Rule::Check(_))
    }
}

/// How one part of an index is sorted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) struct PartOrder {
    pub descending: bool,
    pub nulls_first: bool,
}

impl PartOrder {
    /// The parts as a list in SQL. One that has no order has the default.
    pub(crate) fn list(parts: impl Iterator<Item = impl std::fmt::Display>, order: &[Self]) -> String {
        let words = |at: usize| match order.get(at).map(|own| (own.descending, own.nulls_first)) {
            None | Some((false, false)) => "",
            Some((false, true)) => " NULLS FIRST",
            Some((true, true)) => " DESC",
            Some((true, false)) => " DESC NULLS LAST",
        };
        parts.enumerate().map(|(at, part)| format!("{part}{}", words(at))).collect::<Vec<_>>().join(", ")
    }
}

/// What a foreign key declares besides its columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub(crate) struct ForeignRules {
    pub match_full: bool,
    pub on_update: ForeignAction,
    pub on_delete: ForeignAction,
}

impl ForeignRules {
    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// Those that are not the default, each after a space.
    pub(crate) fn clauses(self) -> String {
        let on = |event: &str, action: ForeignAction| match action {
            ForeignAction::NoAction => String::new(),
            other => format!(" ON {event} {}", other.keywords()),
        };
        let matching = if self.match_full { " MATCH FULL" } else { "" };
        format!("{matching}{}{}", on("UPDATE", self.on_update), on("DELETE", self.on_delete))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ForeignAction {
    #[default]
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

impl ForeignAction {
    pub(crate) const ALL: [Self; 5] = [Self::NoAction, Self::Restrict, Self::Cascade, Self::SetNull, Self::SetDefault];

    pub(crate) fn keywords(self) -> &'static str {
        match self {
            Self::NoAction => "NO ACTION",
            Self::Restrict => "RESTRICT",
            Self::Cascade => "CASCADE",
            Self::SetNull => "SET NULL",
            Self::SetDefault => "SET DEFAULT",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum KeyKind {
    Primary,
    Unique,
    Foreign,
    UniqueIndex,
    Index,
}

#[derive(Debug)]
pub(crate) struct CreateView {
    pub name: TableName,
    pub if_exists: IfExists,
    /// Each with its comment.
    pub columns: Vec<(Ident, Option<String>)>,
    pub comment: Option<String>,
    pub properties: Vec<(String, String)>,
    pub query: Box<Query>,
    /// The query as it was written.
    pub sql: String,
    /// It is a step of a pipeline.
    pub is_live: bool,
    pub expectations: Vec<Expectation>,
}

#[derive(Debug)]
pub(crate) enum Alteration {
    AddColumn {
        column: Box<ColumnSpec>,
        constraints: Vec<Constraint>,
        if_not_exists: bool,
    },
    AddConstraint(Constraint),
    DropConstraint {
        name: Ident,
        if_exists: bool,
    },
    SetProperties(Vec<(String, String)>),
    UnsetProperties(Vec<String>),
    ClusterBy(Vec<TableName>),
    Rename(TableName),
    Column(Ident, ColumnChange),
    /// Each with the path of a struct, which begins with a column.
    AddField(TableName, Box<ColumnSpec>),
    Field(TableName, Ident, ColumnChange),
}

#[derive(Debug)]
pub(crate) enum ColumnChange {
    Rename(Ident),
    Drop {
        if_exists: bool,
        cascade: bool,
    },
    Retype {
        data_type: DataType,
        using: Option<Box<Expr>>,
    },
    Default(Option<Box<Expr>>),
    NotNull(bool),
    Comment(Option<String>),
    /// To the place after this column, or else to the first.
    Move(Option<Ident>),
    SyncIdentity,
}

/// `LIKE other` among a table's columns.
#[derive(Debug)]
pub(crate) struct Like {
    pub table: TableName,
    /// How many of the statement's own columns stand before it.
    pub after: usize,
    /// The words after `INCLUDING`, in lower case.
    pub including: Vec<&'static str>,
}

/// A statement that stands in parentheses inside another. A mark with its number takes its place in the syntax tree.
#[derive(Debug)]
pub(crate) enum Embedded {
    Inspect(Inspect),
    Change(Box<Dml>),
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
