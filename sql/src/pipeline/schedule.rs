//! Runs the refreshes that are due. Every server of a lake does so, and the table's progress keeps them from clashing.

use std::collections::HashMap;
use std::time::Duration;

use lakewire_catalog::{Isolation, Lake, Transaction};
use lakewire_error::Result;
use lakewire_functions::Dialect;
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::task::AbortOnDropHandle;

use super::Trigger;
use crate::Session;
use crate::parse::{parse_statement, quote_name};

const TICK: Duration = Duration::from_secs(1);
const MICROS: i64 = 1_000_000;

/// By the table's id: when this process last began a refresh, in microseconds since 1970, and that refresh.
type Attempts = HashMap<String, (i64, AbortOnDropHandle<()>)>;

/// Half a tick early, so that a period is not always rounded up to the tick after.
pub(crate) fn is_due(seconds: u64, last: i64, now: i64) -> bool {
    now.saturating_sub(last).abs() + MICROS / 2 >= seconds.cast_signed().saturating_mul(MICROS)
}

/// Never ends. Dropping it stops the refreshes that are running.
pub(crate) async fn run(lake: &std::sync::Arc<Lake>, new_session: impl Fn() -> Session) {
    let (mut ticks, mut attempts) = (interval(TICK), Attempts::new());
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        if let Err(error) =
            start_due(Transaction::begin(lake, Isolation::ReadCommitted), &new_session, &mut attempts).await
        {
            tracing::warn!("could not read the schedules: {error}");
        }
    }
}

async fn start_due(
    transaction: Transaction,
    new_session: &impl Fn() -> Session,
    attempts: &mut Attempts,
) -> Result<()> {
    let tables = transaction.derived_tables().await?;
    attempts.retain(|id, _| tables.iter().any(|table| table.id == *id));
    for table in tables {
        let Some((seconds, folder)) = table.derivation.as_ref().and_then(|own| own.schedule).zip(table.folder()) else {
            continue;
        };
        let (attempt, now) = (attempts.get(&table.id), chrono::Utc::now().timestamp_micros());
        let last = transaction.progress_at(folder).await?.refreshed_at.max(attempt.map_or(0, |(began, _)| *began));
        if is_due(seconds, last, now) && attempt.is_none_or(|(_, running)| running.is_finished()) {
            let name = format!("{}.{}", quote_name(table.schema.as_str()), quote_name(table.name.as_str()));
            attempts
                .insert(table.id.clone(), (now, AbortOnDropHandle::new(tokio::spawn(refresh(new_session(), name)))));
        }
    }
    Ok(())
}

async fn refresh(mut session: Session, name: String) {
    session.trigger = Trigger::Schedule;
    let refreshed =
        async { session.execute(&parse_statement(&format!("REFRESH TABLE {name}"), Dialect::Postgres)?, &[]).await };
    if let Err(error) = refreshed.await {
        tracing::info!("the scheduled refresh of {name} failed: {error}");
    }
}
