//! A Delta table as SQL sees it. What Delta has no word for is kept in its metadata, under keys that start with
//! `lakewire.`, so that it holds by whichever name the table is reached. `docs/format.md` lists them.

use std::sync::Arc;

use lakewire_catalog::{Name, Relation};
use lakewire_delta::{Column, Definition, Identity, Location, Snapshot, variant};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Dialect, Type};
use serde::{Deserialize, Serialize};
use sqlparser::ast::{Expr, Ident, visit_expressions_mut};

use crate::parse::ast::{ForeignRules, KeyKind, PartOrder};
use crate::parse::{Declared, for_other_engines, parse_expression, parse_type, quote_name};

pub(crate) const OWN_PREFIX: &str = "lakewire.";
pub(crate) const DECLARED_TYPE: &str = "lakewire.type";
pub(crate) const SEQUENCE: &str = "lakewire.sequence";
pub(crate) const COMMENT: &str = "comment";
pub(crate) const CHECK_PREFIX: &str = "delta.constraints.";
const OWN_CHECK_PREFIX: &str = "lakewire.check.";
const KEYS: &str = "lakewire.keys";
/// Delta's key for an expression, and ours for the same as it was written.
pub(crate) const DEFAULT: [&str; 2] = ["CURRENT_DEFAULT", "lakewire.default"];
pub(crate) const GENERATED: [&str; 2] = ["delta.generationExpression", "lakewire.generated"];

#[derive(Debug)]
pub(crate) struct Table {
    /// A path table has none.
    pub relation: Option<Arc<Relation>>,
    pub name: Name,
    pub snapshot: Arc<Snapshot>,
    pub columns: Vec<TableColumn>,
}

#[derive(Debug)]
pub(crate) struct TableColumn {
    pub name: Name,
    pub ty: Type,
    pub fraction_digits: Option<u8>,
    /// The type of the values in the files.
    pub stored: Type,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredExpr {
    pub sql: String,
    pub dialect: Dialect,
}

/// Our own spelling of an expression. It holds only while Delta's is the one that it was stored with.
#[derive(Serialize, Deserialize)]
struct Original {
    #[serde(flatten)]
    written: StoredExpr,
    stored_as: String,
}

pub(crate) enum Filler {
    Default(StoredExpr),
    Generated(StoredExpr),
    Identity { sequence: String, identity: Identity },
}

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
}

impl StoredExpr {
    pub(crate) fn new(expression: &Expr, dialect: Dialect) -> Self {
        Self { sql: expression.to_string(), dialect }
    }

    pub(crate) fn parse(&self) -> Result<Expr> {
        parse_expression(&self.sql, self.dialect)
    }

    /// The expression with another name for a column.
    pub(crate) fn renamed(&self, old: &Name, new: &Name) -> Result<Expr> {
        let mut expression = self.parse()?;
        let _ = visit_expressions_mut(&mut expression, |expr| {
            let names = match expr {
                Expr::Identifier(name) => std::slice::from_mut(name),
                Expr::CompoundIdentifier(names) => &mut names[..2],
                _ => &mut [],
            };
            if let Some(name) = names.iter_mut().find(|name| old.is(&name.value)) {
                *name = Ident {
                    quote_style: (quote_name(new.as_str()) != new.as_str()).then_some('`'),
                    ..Ident::new(new.as_str())
                };
            }
            std::ops::ControlFlow::<()>::Continue(())
        });
        Ok(expression)
    }

    pub(crate) fn mentions(&self, column: &Name) -> bool {
        self.renamed(column, &Name::new(&format!("not {column}"))).ok() != self.parse().ok()
    }

    /// Also says whether we wrote it.
    fn read(stored: &str, original: Option<&str>) -> (Self, bool) {
        match original.and_then(|json| serde_json::from_str::<Original>(json).ok()) {
            Some(original) if original.stored_as == stored => (original.written, true),
            _ => (Self { sql: stored.to_owned(), dialect: Dialect::Spark }, false),
        }
    }

    /// The values for Delta's key and for ours. `wrap` finishes the first.
    pub(crate) fn spellings(
        expression: &Expr,
        dialect: Dialect,
        columns: &[Column],
        wrap: impl Fn(String) -> String,
    ) -> [String; 2] {
        let stored_name = |name: &str| {
            columns.iter().find(|column| Name::new(name).is(&column.name)).map(|column| column.name.clone())
        };
        let stored_as = wrap(for_other_engines(expression, stored_name));
        let original = Original { written: Self::new(expression, dialect), stored_as: stored_as.clone() };
        [stored_as, serde_json::json!(original).to_string()]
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

impl TableColumn {
    pub(crate) fn declared(&self) -> Declared {
        Declared { ty: self.ty.clone(), fraction_digits: self.fraction_digits }
    }
}

/// The nearest type that Delta has.
pub(crate) fn storage_type(ty: &Type) -> Type {
    match ty {
        Type::Time | Type::Interval => Type::Text,
        Type::Array(element) => Type::array(storage_type(element)),
        Type::Struct(fields) => {
            Type::Struct(fields.iter().map(|(name, ty)| (name.clone(), storage_type(ty))).collect())
        }
        Type::Map(key, value) => Type::Map(Box::new(storage_type(key)), Box::new(storage_type(value))),
        other => other.clone(),
    }
}

/// A stored type with `json` in the place of each variant.
pub(crate) fn with_variants_as(stored: &Type, json: &Type) -> Type {
    let inner = |ty: &Type| with_variants_as(ty, json);
    match stored {
        Type::Struct(fields) if fields.first().is_some_and(|(name, _)| name == variant::FIELDS[0]) => json.clone(),
        Type::Struct(fields) => Type::Struct(fields.iter().map(|(name, ty)| (name.clone(), inner(ty))).collect()),
        Type::Array(element) => Type::array(inner(element)),
        Type::Map(key, value) => Type::Map(Box::new(inner(key)), Box::new(inner(value))),
        other => other.clone(),
    }
}

impl Table {
    pub(crate) fn new(relation: Option<Arc<Relation>>, snapshot: Arc<Snapshot>) -> Result<Arc<Self>> {
        let name =
            relation.as_ref().map_or_else(|| Name::new(snapshot.location().name()), |relation| relation.name.clone());
        let describe = |column: &Column| {
            let stored = Type::from_arrow(&column.data_type()?)?;
            // Another engine may have changed the column's type since.
            let fits = |ty: &Type| {
                storage_type(ty).arrow() == stored.arrow() || (ty.is_integer() && column.identity().is_some())
            };
            let declared =
                column.text(DECLARED_TYPE).and_then(|sql| parse_type(sql).ok()).filter(|declared| fits(&declared.ty));
            let Declared { ty, fraction_digits } =
                declared.unwrap_or_else(|| with_variants_as(&stored, &Type::Jsonb).into());
            Ok(TableColumn { name: Name::new(&column.name), ty, fraction_digits, stored })
        };
        let columns = snapshot.definition().columns.iter().map(describe).collect::<Result<_>>()?;
        Ok(Arc::new(Self { relation, name, snapshot, columns }))
    }

    pub(crate) fn location(&self) -> &Location {
        self.snapshot.location()
    }

    pub(crate) fn definition(&self) -> &Definition {
        self.snapshot.definition()
    }

    pub(crate) fn column(&self, name: &Name) -> Result<usize> {
        self.columns.iter().position(|column| column.name == *name).ok_or_else(|| {
            let error = Error::new(
                SqlState::UNDEFINED_COLUMN,
                format!("column \"{name}\" of relation \"{}\" does not exist", self.name),
            );
            crate::suggest::with_near_name(error, "column", name, self.columns.iter().map(|column| &column.name))
        })
    }

    /// A partition value is text in the log, which not every reader takes for a wider type.
    pub(crate) fn widens_in_place(&self, column: usize) -> bool {
        self.definition().widens_types() && !self.definition().is_partition(&self.definition().columns[column])
    }

    /// The names along the path of each clustering column.
    pub(crate) fn clustering(&self) -> Vec<Vec<&str>> {
        let definition = self.definition();
        definition
            .clustering_paths()
            .iter()
            .map(|path| definition.along(path).map(|column| column.name.as_str()).collect())
            .collect()
    }

    pub(crate) fn keys(&self) -> Result<Vec<Key>> {
        Key::read_all(self.definition())
    }

    pub(crate) fn enforced_keys(&self) -> Result<Vec<Key>> {
        Ok(self.keys()?.into_iter().filter(|key| key.enforced).collect())
    }

    /// The columns that are parts of a key by themselves.
    pub(crate) fn key_columns(&self, key: &Key) -> Vec<usize> {
        let column = |part: &KeyPart| match part {
            KeyPart::Column(name) => self.column(name).ok(),
            KeyPart::Expression(_) => None,
        };
        key.parts.iter().filter_map(column).collect()
    }

    pub(crate) fn filler(&self, index: usize) -> Option<Filler> {
        let column = &self.definition().columns[index];
        let expression = |[delta, ours]: [&str; 2]| Some(StoredExpr::read(column.text(delta)?, column.text(ours)).0);
        let identity = column.identity().map(|identity| {
            let sequence = column
                .text(SEQUENCE)
                .map_or_else(|| format!("{}/{}", self.definition().id, column.name), str::to_owned);
            Filler::Identity { sequence, identity }
        });
        identity
            .or_else(|| expression(GENERATED).map(Filler::Generated))
            .or_else(|| expression(DEFAULT).map(Filler::Default))
    }
}

/// The table property with the comment on an index or a constraint.
pub(crate) fn key_comment(name: &Name) -> String {
    format!("{OWN_PREFIX}comment.{}", name.folded())
}
