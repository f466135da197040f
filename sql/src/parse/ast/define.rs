//! The statements that make, change and drop objects.

use lakewire_catalog::{Expectation, FunctionParameter, Returns};
use lakewire_functions::Type;
use sqlparser::ast::{Ident, Query};

use super::{Alteration, Constraint, CreateTable, TableName};

#[derive(Debug)]
pub(crate) enum Define {
    Access(crate::parse::access::AccessStatement),
    Pipeline(crate::parse::pipeline::Pipeline),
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
        owner: Option<crate::parse::role::RoleName>,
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
    CreateReport {
        name: TableName,
        if_exists: IfExists,
        definition: String,
    },
    DropReport {
        names: Vec<TableName>,
        if_exists: bool,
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
