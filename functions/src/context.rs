use serde::{Deserialize, Serialize};

use crate::Zone;

/// Whose meaning holds where PostgreSQL and Spark differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    #[default]
    #[serde(alias = "postgresql")]
    Postgres,
    Spark,
}

impl Dialect {
    pub fn named(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "postgres" | "postgresql" => Some(Self::Postgres),
            "spark" => Some(Self::Spark),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Postgres => "postgres",
            Self::Spark => "spark",
        }
    }
}

/// The session's part in what an expression means. It is fixed when the expression is bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Context {
    pub dialect: Dialect,
    pub zone: Zone,
    /// When the transaction began, in microseconds since 1970.
    pub now: i64,
}

impl Context {
    pub fn is_spark(&self) -> bool {
        self.dialect == Dialect::Spark
    }
}
