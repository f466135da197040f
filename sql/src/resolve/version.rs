//! A table's earlier versions, and its change feed.

use std::sync::Arc;

use lakewire_catalog::Relation;
use lakewire_delta::Snapshot;
use lakewire_error::{Error, Result, SqlState};

use super::{Moment, Resolver, Source};
use crate::table::Table;

impl Resolver<'_> {
    /// A table's relation, its log, and its newest committed version.
    async fn history_of(
        &self,
        source: Source,
    ) -> Result<(Option<Arc<Relation>>, Arc<lakewire_delta::Table>, Arc<Snapshot>)> {
        let Source::Table(table) = source else {
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, "only a Delta table has earlier versions"));
        };
        let not_committed =
            || Error::invalid_parameter(format!("table \"{}\" has no committed version yet", table.name));
        let home = self.home(table.relation.as_deref());
        let current = home.committed(table.location()).await?.ok_or_else(not_committed)?;
        Ok((table.relation.clone(), home.lake().table(table.location()), current))
    }

    pub(crate) async fn earlier(&self, source: Source, moment: Moment) -> Result<Arc<Table>> {
        let (relation, log, current) = self.history_of(source).await?;
        let version = match moment {
            Moment::Version(version) => version,
            Moment::Timestamp(timestamp) => log.version_at(&current, timestamp).await?,
        };
        Table::new(relation, log.at_version(&current, version).await?)
    }

    pub(super) async fn changes(&self, source: Source, first: Option<Moment>, last: Option<Moment>) -> Result<Source> {
        let (relation, log, current) = self.history_of(source).await?;
        let first = match first {
            Some(Moment::Version(version)) => version,
            Some(Moment::Timestamp(timestamp)) => log.version_from(&current, timestamp).await?,
            None => current.version(),
        };
        let last = match last {
            Some(Moment::Version(version)) => version,
            Some(Moment::Timestamp(timestamp)) => {
                log.version_at(&current, timestamp.min(chrono::Utc::now().timestamp_micros())).await?
            }
            None => current.version(),
        };
        Table::new(relation, Arc::new(log.changes(&current, first, last).await?)).map(Source::Table)
    }
}
