use std::cell::Cell;

use serde::{Deserialize, Serialize};

use crate::Zone;
use crate::temporal::day_of;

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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Context {
    pub dialect: Dialect,
    pub zone: Zone,
    /// When the transaction began, in microseconds since 1970. Expressions get it only through the methods below.
    pub now: i64,
}

/// How much of the present moment has gone into an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ClockUse {
    None,
    Day,
    Instant,
}

thread_local! {
    /// A context is copied freely, so it cannot keep this itself.
    static CLOCK_USE: Cell<ClockUse> = const { Cell::new(ClockUse::None) };
}

impl ClockUse {
    /// By the expressions that `bind` binds.
    pub fn during<T>(bind: impl FnOnce() -> T) -> (T, Self) {
        CLOCK_USE.set(Self::None);
        (bind(), CLOCK_USE.get())
    }
}

impl Context {
    /// For what means the same in every session.
    pub(crate) const PLAIN: Self = Self { dialect: Dialect::Postgres, zone: Zone::UTC, now: 0 };

    pub(crate) fn read_instant(&self) -> i64 {
        CLOCK_USE.set(ClockUse::Instant);
        self.now
    }

    /// In days since 1970.
    pub fn read_day(&self) -> i32 {
        CLOCK_USE.set(CLOCK_USE.get().max(ClockUse::Day));
        day_of(self.zone.to_local(self.now))
    }

    /// For a function that has Spark's meaning in both dialects.
    pub(crate) fn as_spark(&self) -> Self {
        Self { dialect: Dialect::Spark, ..*self }
    }

    pub fn is_spark(&self) -> bool {
        self.dialect == Dialect::Spark
    }
}
