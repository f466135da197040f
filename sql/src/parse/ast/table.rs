//! A table's columns and constraints, and changes to them.

use lakewire_catalog::Expectation;
use sqlparser::ast::{DataType, Expr, Ident, Query};

use super::{IfExists, TableName};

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
        cascade: bool,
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
