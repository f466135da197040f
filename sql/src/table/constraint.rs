//! Checks, keys and indexes, as a table's properties hold them.

use lakewire_catalog::Name;
use lakewire_delta::{Column, Definition};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;
use serde::{Deserialize, Serialize};
use sqlparser::ast::Expr;

use super::{OWN_PREFIX, StoredExpr};
use crate::parse::ast::{ForeignRules, KeyKind, PartOrder};
use crate::parse::quote_name;

pub(crate) const CHECK_PREFIX: &str = "delta.constraints.";
const OWN_CHECK_PREFIX: &str = "lakewire.check.";
const KEYS: &str = "lakewire.keys";

pub(crate) struct Check {
    pub name: Name,
    pub condition: StoredExpr,
    /// NULL passes a check of ours, as in PostgreSQL, and fails another engine's, as in the Delta protocol.
    pub null_passes: bool,
}

/// A key or an index.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Key {
    pub name: Name,
    pub kind: KeyKind,
    pub parts: Vec<KeyPart>,
    /// One for each part, or none if all have the default.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub order: Vec<PartOrder>,
    pub enforced: bool,
    pub nulls_distinct: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub predicate: Option<StoredExpr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub references: Option<Reference>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum KeyPart {
    Column(Name),
    Expression(StoredExpr),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Reference {
    /// The relation's id in the catalog, and its name when the key was made.
    pub id: Option<String>,
    pub table: String,
    pub columns: Vec<Name>,
    #[serde(default, skip_serializing_if = "ForeignRules::is_default")]
    pub rules: ForeignRules,
}

impl Reference {
    /// A key has no id for a table that did not exist yet, which is its own, or for a path.
    pub(crate) fn is_to_new_table(&self) -> bool {
        self.id.is_none() && !self.table.contains('/')
    }

    /// For a key of `table`.
    pub(crate) fn is_to_own(&self, table: &super::Table) -> bool {
        self.is_to_new_table() || table.relation.as_ref().is_some_and(|own| self.id.as_ref() == Some(&own.id))
    }
}

impl Key {
    pub(crate) fn read_all(definition: &Definition) -> Result<Vec<Self>> {
        let damaged = |_| Error::new(SqlState::DATA_CORRUPTED, format!("the table property \"{KEYS}\" cannot be read"));
        definition.property(KEYS).map_or(Ok(Vec::new()), |json| serde_json::from_str(json).map_err(damaged))
    }

    pub(crate) fn write_all(keys: &[Self], definition: &mut Definition) {
        definition.properties.remove(KEYS);
        definition
            .properties
            .extend((!keys.is_empty()).then(|| (KEYS.to_owned(), serde_json::json!(keys).to_string())));
    }

    pub(crate) fn is_index(&self) -> bool {
        matches!(self.kind, KeyKind::Index | KeyKind::UniqueIndex)
    }

    pub(crate) fn part_list(&self) -> String {
        self.part_list_in(&[])
    }

    pub(crate) fn part_list_in(&self, order: &[PartOrder]) -> String {
        let print = |part: &KeyPart| match part {
            KeyPart::Column(name) => quote_name(name.as_str()),
            KeyPart::Expression(expression) => expression.sql.clone(),
        };
        PartOrder::list(self.parts.iter().map(print), order)
    }
}

impl Check {
    pub(crate) fn read_all(definition: &Definition) -> Vec<Self> {
        let read = |(key, stored): (&String, &String)| {
            let name = key.strip_prefix(CHECK_PREFIX)?;
            let (condition, is_ours) =
                StoredExpr::read(stored, definition.property(&format!("{OWN_CHECK_PREFIX}{name}")));
            Some(Self {
                name: Name::new(name),
                null_passes: is_ours && condition.dialect == Dialect::Postgres,
                condition,
            })
        };
        definition.properties.iter().filter_map(read).collect()
    }

    /// The forerunner of checks, each under the name of its column.
    pub(crate) fn invariants(definition: &Definition) -> Result<Vec<Self>> {
        let read = |column: &Column, json: &str| {
            let stored: serde_json::Value = serde_json::from_str(json).unwrap_or_default();
            let damaged = || {
                Error::new(
                    SqlState::DATA_CORRUPTED,
                    format!("the invariant of column \"{}\" cannot be read", column.name),
                )
            };
            let (condition, _) =
                StoredExpr::read(stored["expression"]["expression"].as_str().ok_or_else(damaged)?, None);
            Ok(Self { name: Name::new(&column.name), condition, null_passes: false })
        };
        definition
            .columns
            .iter()
            .flat_map(|column| column.invariants().into_iter().map(move |json| read(column, json)))
            .collect()
    }

    pub(crate) fn write(definition: &mut Definition, name: &Name, condition: &Expr, dialect: Dialect) {
        // Other engines reject a row for which a check is NULL, and would then refuse rows that we accept.
        let wrap = |sql: String| if dialect == Dialect::Spark { sql } else { format!("({sql}) OR ({sql}) IS NULL") };
        let spellings = StoredExpr::spellings(condition, dialect, &definition.columns, wrap);
        definition.properties.extend(Self::property_keys(name).into_iter().zip(spellings));
    }

    pub(crate) fn remove(definition: &mut Definition, name: &Name) {
        Self::property_keys(name).iter().for_each(|key| drop(definition.properties.remove(key)));
    }

    fn property_keys(name: &Name) -> [String; 2] {
        [CHECK_PREFIX, OWN_CHECK_PREFIX].map(|prefix| format!("{prefix}{name}"))
    }
}

/// The table property with the comment on an index or a constraint.
pub(crate) fn key_comment(name: &Name) -> String {
    format!("{OWN_PREFIX}comment.{}", name.folded())
}
