//! The statements that change rows.

use sqlparser::ast::{Expr, Ident, Query, SelectItem, TableWithJoins, With};

use super::TableName;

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
