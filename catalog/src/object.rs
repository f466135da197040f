//! The objects of the catalog. Their JSON form is part of the stored format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Derivation, Expectation, Name};

/// A discovered table is known by its folder, so that a view can bind to it and still follow it into the catalog.
const DISCOVERED_ID: &str = "found:";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub name: Name,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub properties: BTreeMap<String, String>,
}

impl Schema {
    pub(crate) fn named(name: Name) -> Self {
        Self { name, comment: None, properties: BTreeMap::new() }
    }
}

/// A table or a view.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Relation {
    /// Stays the same through a rename and through `CREATE OR REPLACE`.
    pub id: String,
    pub schema: Name,
    pub name: Name,
    #[serde(flatten)]
    pub kind: Kind,
    /// Of a table that is defined by queries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub derivation: Option<Box<Derivation>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "a relation is shared, not moved")]
pub enum Kind {
    /// `folder` is a path in the lake, or else a URL.
    Table {
        folder: String,
        origin: Origin,
    },
    View(View),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// The catalog owns its folder.
    Managed,
    External,
    /// Found under `Tables/`, and not in the catalog.
    Discovered,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub sql: String,
    pub dialect: String,
    pub search_path: Vec<Name>,
    pub columns: Vec<ViewColumn>,
    pub bindings: Vec<Binding>,
    /// The expression of each column that is a measure, for listings. Its meaning comes from `sql`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub measures: BTreeMap<Name, String>,
    /// The ids of the functions that it calls.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub functions: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub expectations: Vec<Expectation>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub properties: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ViewColumn {
    pub name: Name,
    /// As SQL.
    #[serde(rename = "type")]
    pub ty: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
}

/// What a name in a view's SQL meant when the view was made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Binding {
    pub written: Vec<Name>,
    /// The id of the relation. A path table has none.
    pub relation: Option<String>,
    /// The view sees these and no columns that were added later.
    pub columns: Vec<BoundColumn>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BoundColumn {
    /// As the view's SQL knows it.
    pub name: Name,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub renamed_to: Option<Name>,
    /// A column that the view reads cannot be dropped or retyped.
    pub is_read: bool,
}

impl View {
    pub fn is_on(&self, property: &str) -> bool {
        self.properties.get(property).is_some_and(|value| value == "true")
    }
}

impl BoundColumn {
    pub fn current_name(&self) -> &Name {
        self.renamed_to.as_ref().unwrap_or(&self.name)
    }
}

impl Relation {
    pub fn new(schema: Name, name: Name, kind: Kind) -> Self {
        let id = match &kind {
            Kind::Table { folder, origin: Origin::Discovered } => format!("{DISCOVERED_ID}{folder}"),
            _ => uuid::Uuid::new_v4().to_string(),
        };
        Self { id, schema, name, kind, derivation: None }
    }

    /// A table that appears at `path` in the lake, and lies in `folder`.
    pub(crate) fn through_shortcut(schema: Name, name: Name, path: &str, folder: String) -> Self {
        Self {
            id: format!("{DISCOVERED_ID}{path}"),
            schema,
            name,
            kind: Kind::Table { folder, origin: Origin::External },
            derivation: None,
        }
    }

    /// Whether another engine made it, or it lies behind a shortcut.
    pub fn is_found(&self) -> bool {
        self.id.starts_with(DISCOVERED_ID)
    }

    pub(crate) fn discovered_folder(id: &str) -> Option<&str> {
        id.strip_prefix(DISCOVERED_ID)
    }

    pub fn folder(&self) -> Option<&str> {
        match &self.kind {
            Kind::Table { folder, .. } => Some(folder),
            Kind::View(_) => None,
        }
    }

    pub fn origin(&self) -> Option<Origin> {
        match &self.kind {
            Kind::Table { origin, .. } => Some(*origin),
            Kind::View(_) => None,
        }
    }

    pub fn view(&self) -> Option<&View> {
        match &self.kind {
            Kind::Table { .. } => None,
            Kind::View(view) => Some(view),
        }
    }

    pub(crate) fn owned_folder(&self) -> Option<&str> {
        self.folder().filter(|_| self.origin() == Some(Origin::Managed))
    }

    /// The ids of the relations that this one reads.
    pub fn dependencies(&self) -> impl Iterator<Item = &str> {
        self.view().into_iter().flat_map(|view| &view.bindings).filter_map(|binding| binding.relation.as_deref())
    }

    pub fn noun(&self) -> &'static str {
        if self.view().is_some() { "view" } else { "table" }
    }
}
