//! A Delta table as SQL sees it. What Delta has no word for is kept in its metadata, under keys that start with
//! `lakewire.`, so that it holds by whichever name the table is reached. `docs/format.md` lists them.

mod constraint;
mod expression;

use std::sync::Arc;

use lakewire_catalog::{Name, Relation};
use lakewire_delta::{Column, Definition, Identity, Location, Snapshot, variant};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use crate::parse::{Declared, parse_type};
pub(crate) use constraint::{CHECK_PREFIX, Check, Key, KeyPart, Reference, key_comment};
pub(crate) use expression::StoredExpr;

pub(crate) const OWN_PREFIX: &str = "lakewire.";
pub(crate) const DECLARED_TYPE: &str = "lakewire.type";
pub(crate) const SEQUENCE: &str = "lakewire.sequence";
pub(crate) const COMMENT: &str = "comment";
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

pub(crate) enum Filler {
    Default(StoredExpr),
    Generated(StoredExpr),
    Identity { sequence: String, identity: Identity },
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
