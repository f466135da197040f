//! The lake's objects in PostgreSQL's terms.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_catalog::access::{self, Protection};
use lakewire_delta::Identity;
use lakewire_functions::Type;
use lakewire_functions::keywords::quote_name;

use crate::parse::ast::{ForeignRules, PartOrder};

pub(crate) type Oid = u32;

#[derive(Debug)]
pub(crate) struct Role {
    pub oid: Oid,
    pub name: String,
    /// For a user who was let in unchecked, under a name that no role has, it is the administrator.
    pub stored: Arc<access::Role>,
}

#[derive(Debug)]
pub(crate) struct Namespace {
    pub oid: Oid,
    pub name: Name,
    pub comment: Option<String>,
    pub xmin: u32,
    pub protection: Arc<Protection>,
}

/// A row of `pg_class`.
#[derive(Debug)]
pub(crate) struct Class {
    pub oid: Oid,
    /// The type of its rows. An index or a sequence has none, and 0 here.
    pub row_type: Oid,
    pub namespace: Oid,
    pub schema: Name,
    pub name: Name,
    pub kind: ClassKind,
    pub is_temporary: bool,
    pub comment: Option<String>,
    /// Grows when the definition changes.
    pub xmin: u32,
    /// Empty for a table that cannot be read.
    pub attributes: Arc<[Attribute]>,
    /// An index or a sequence has its table's, of which only the owner counts.
    pub protection: Arc<Protection>,
}

#[derive(Debug)]
pub(crate) enum ClassKind {
    Table(TableFacts),
    View(ViewRule),
    Index(Index),
    /// What stands behind an identity column.
    Sequence {
        table: Oid,
        column: i16,
        ty: Type,
        identity: Identity,
    },
}

#[derive(Debug, Default)]
pub(crate) struct TableFacts {
    /// None if a file has no statistics.
    pub rows: Option<u64>,
    pub bytes: u64,
    pub constraints: Vec<Constraint>,
    pub has_index: bool,
}

#[derive(Debug, Default)]
pub(crate) struct ViewRule {
    /// Of its row in `pg_rewrite`. A system view has none, and 0 here.
    pub oid: Oid,
    /// As `pg_get_viewdef` gives it.
    pub sql: String,
    /// Each relation that it reads, with the numbers of the columns that it reads there.
    pub reads: Vec<(Oid, Vec<i16>)>,
    /// Each is `name=value`.
    pub options: Vec<String>,
}

/// A column. Its number is its position, from 1.
#[derive(Clone, Debug)]
pub(crate) struct Attribute {
    pub name: String,
    pub ty: Type,
    pub modifier: i32,
    pub not_null: bool,
    pub comment: Option<String>,
    pub filled_by: Option<FilledBy>,
}

/// Expressions are as `pg_get_expr` gives them. The OID is of the row in `pg_attrdef`.
#[derive(Clone, Debug)]
pub(crate) enum FilledBy {
    Default(Oid, String),
    Generated(Oid, String),
    Identity(Identity),
}

#[derive(Debug, Hash)]
pub(crate) struct Constraint {
    pub oid: Oid,
    pub name: Name,
    pub columns: Vec<i16>,
    /// The index of a key, or that of the key which a foreign key refers to. Else 0.
    pub index: Oid,
    pub is_enforced: bool,
    pub rule: Rule,
    pub comment: Option<String>,
}

#[derive(Debug, Hash)]
pub(crate) enum Rule {
    Primary,
    Unique {
        nulls_distinct: bool,
    },
    Foreign {
        table: Oid,
        columns: Vec<i16>,
        rules: ForeignRules,
    },
    /// As `pg_get_expr` gives it.
    Check(String),
}

#[derive(Debug, Hash)]
pub(crate) struct Index {
    pub table: Oid,
    /// The table's column for each part, or 0 for an expression.
    pub columns: Vec<i16>,
    /// Each part as SQL.
    pub parts: Vec<String>,
    /// One for each part.
    pub order: Vec<PartOrder>,
    pub predicate: Option<String>,
    pub is_primary: bool,
    pub is_unique: bool,
    pub nulls_distinct: bool,
}

impl Class {
    /// An index or a sequence of this table.
    pub(super) fn beside(&self, oid: Oid, name: Name, kind: ClassKind) -> Self {
        let (schema, attributes) = (self.schema.clone(), Arc::default());
        Self {
            oid,
            row_type: 0,
            schema,
            name,
            kind,
            comment: None,
            attributes,
            protection: Arc::clone(&self.protection),
            ..*self
        }
    }

    pub(crate) fn qualified_name(&self) -> String {
        format!("{}.{}", quote_name(self.schema.as_str()), quote_name(self.name.as_str()))
    }

    /// Its `relkind`.
    pub(crate) fn letter(&self) -> char {
        match self.kind {
            ClassKind::Table(_) => 'r',
            ClassKind::View(_) => 'v',
            ClassKind::Index(_) => 'i',
            ClassKind::Sequence { .. } => 'S',
        }
    }

    pub(crate) fn is_system(&self) -> bool {
        matches!(self.namespace, super::PG_CATALOG | super::INFORMATION_SCHEMA)
    }

    pub(crate) fn is_table_or_view(&self) -> bool {
        matches!(self.kind, ClassKind::Table(_) | ClassKind::View(_))
    }

    pub(crate) fn table(&self) -> Option<&TableFacts> {
        if let ClassKind::Table(table) = &self.kind { Some(table) } else { None }
    }

    pub(crate) fn view(&self) -> Option<&ViewRule> {
        if let ClassKind::View(view) = &self.kind { Some(view) } else { None }
    }

    pub(crate) fn index(&self) -> Option<&Index> {
        if let ClassKind::Index(index) = &self.kind { Some(index) } else { None }
    }

    pub(crate) fn constraints(&self) -> &[Constraint] {
        self.table().map_or(&[], |table| &table.constraints)
    }

    pub(crate) fn attribute(&self, number: i16) -> Option<&Attribute> {
        self.attributes.get(usize::try_from(number).ok()?.checked_sub(1)?)
    }

    /// The columns with their numbers.
    pub(crate) fn numbered(&self) -> impl Iterator<Item = (i16, &Attribute)> {
        (1..=i16::MAX).zip(self.attributes.iter())
    }
}

/// Over the definition. How many rows and bytes a table holds is no part of that.
impl Hash for Class {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.schema.as_str(), self.name.as_str(), &self.comment, self.constraints(), self.index()).hash(state);
        (self.view().map(|view| (&view.sql, &view.options)), self.protection.serial).hash(state);
        for Attribute { name, ty, modifier, not_null, comment, filled_by } in self.attributes.iter() {
            (name, ty, modifier, not_null, comment).hash(state);
            match filled_by {
                Some(FilledBy::Default(_, sql) | FilledBy::Generated(_, sql)) => sql.hash(state),
                Some(FilledBy::Identity(own)) => (own.start, own.step, own.allows_explicit).hash(state),
                None => {}
            }
        }
    }
}
