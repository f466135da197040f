//! SQL functions. Their JSON form is part of the stored format.

use serde::{Deserialize, Serialize};

use crate::{Name, ViewColumn};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Function {
    /// Stays the same through `CREATE OR REPLACE`.
    pub id: String,
    pub schema: Name,
    pub name: Name,
    pub parameters: Vec<FunctionParameter>,
    pub returns: Returns,
    /// The body, as a query. Its names are looked up when it is called.
    pub sql: String,
    pub dialect: String,
    pub search_path: Vec<Name>,
    /// A NULL argument makes the result NULL, or no rows.
    pub is_strict: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FunctionParameter {
    pub name: Option<Name>,
    /// As SQL.
    #[serde(rename = "type")]
    pub ty: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Returns {
    /// Its type, as SQL.
    Value(String),
    Table(Vec<ViewColumn>),
}

impl Function {
    pub(crate) fn has_signature_of(&self, other: &Self) -> bool {
        let types = |function: &'_ Self| function.parameters.iter().map(|own| own.ty.clone()).collect::<Vec<_>>();
        self.schema == other.schema && self.name == other.name && types(self) == types(other)
    }
}
