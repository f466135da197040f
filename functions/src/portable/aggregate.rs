//! An aggregate captures nothing, so its name and the way that it was adapted describe it.

use std::sync::{Arc, LazyLock};

use datafusion::execution::SessionStateDefaults;
use datafusion::logical_expr::AggregateUDF;
use serde::{Deserialize, Serialize};

use crate::aggregate::{Adaptation, Adapted, unadapted};

static PLAIN: LazyLock<Vec<Arc<AggregateUDF>>> =
    LazyLock::new(|| unadapted().chain(SessionStateDefaults::default_aggregate_functions()).collect());

#[derive(Serialize, Deserialize)]
pub(crate) enum Aggregate {
    Plain(String),
    Adapted(Box<Aggregate>, Adaptation),
}

impl Aggregate {
    pub(super) fn of(function: &AggregateUDF) -> Self {
        match function.inner().downcast_ref::<Adapted>() {
            Some(adapted) => Self::Adapted(Box::new(Self::of(&adapted.inner)), adapted.how.clone()),
            None => Self::Plain(function.name().to_owned()),
        }
    }

    pub(super) fn make(&self) -> Option<Arc<AggregateUDF>> {
        match self {
            Self::Plain(name) => PLAIN.iter().find(|known| known.name() == name).cloned(),
            Self::Adapted(inner, how) => Some(Adapted { inner: inner.make()?, how: how.clone() }.build()),
        }
    }
}
