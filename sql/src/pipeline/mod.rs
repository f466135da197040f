//! What pipelines are made of: what a load takes in, the ledger of loaded files, the order of tables, and schedules.
//!
//! Invariant: a table's progress is staged in the transaction that writes its rows. So every input is loaded exactly
//! once, whoever crashes or competes.

pub(crate) mod changes;
pub(crate) mod freshness;
mod intake;
mod ledger;
pub(crate) mod order;
pub(crate) mod schedule;
pub(crate) mod stored;

use lakewire_catalog::{Name, Relation, ViewColumn};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use crate::parse::{Declared, parse_type};
use crate::table::Table;
pub(crate) use intake::{Intake, Mode, Taken};
pub(crate) use ledger::Ledger;

/// Stands for the schema of the table that is being defined.
pub(crate) const LIVE: &str = "live";
/// Delta has no table without columns, so one that waits for its first load has this one.
pub(crate) const PLACEHOLDER: &str = "_no_columns_yet";
/// The property of a materialized view that was made `WITH NO DATA`, until it is refreshed.
pub(crate) const UNPOPULATED: &str = "lakewire.unpopulated";
/// The name of the flow that is a table's own query.
pub(crate) const OWN_FLOW: &str = "";

/// What made a statement run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Trigger {
    #[default]
    Client,
    Schedule,
    Pipeline {
        is_full: bool,
    },
}

pub(crate) fn has_no_columns(table: &Table) -> bool {
    matches!(table.columns.as_slice(), [only] if only.name.is(PLACEHOLDER))
}

/// Fails for a table whose rows and columns come from its queries.
pub(crate) fn refuse_derived(relation: Option<&Relation>, verb: &str) -> Result<()> {
    let Some((relation, derivation)) = relation.and_then(|relation| Some((relation, relation.derivation.as_ref()?)))
    else {
        return Ok(());
    };
    Err(Error::new(
        SqlState::WRONG_OBJECT_TYPE,
        format!("cannot {verb} {} \"{}\"", derivation.kind.noun(), relation.name),
    )
    .with_hint("It is defined by a query. Change its sources or its definition, and refresh it."))
}

pub(crate) fn as_stored<'a>(columns: impl IntoIterator<Item = (&'a str, &'a Type)>) -> Vec<ViewColumn> {
    let stored = |(name, ty): (&str, &Type)| ViewColumn {
        name: Name::new(name),
        ty: Declared::from(ty.clone()).to_string(),
        comment: None,
    };
    columns.into_iter().map(stored).collect()
}

fn from_stored(columns: &[ViewColumn]) -> Result<Vec<(String, Type)>> {
    columns.iter().map(|column| Ok((column.name.to_string(), parse_type(&column.ty)?.ty))).collect()
}
