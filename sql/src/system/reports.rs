//! `lakewire.reports`.

use lakewire_catalog::access::{Privilege, Securable};
use lakewire_error::Result;

use super::{Listing, cell};
use crate::resolve::Resolver;

/// Whoever may use a schema sees its reports.
pub(super) async fn reports(resolver: Resolver<'_>) -> Result<Listing> {
    let (access, mut rows) = (resolver.access().await?, Vec::new());
    for report in resolver.transaction.reports().await? {
        if resolver.may_on_schema(&report.schema, Privilege::Usage).await? {
            let protection = access.of(Securable::Report(report.id.clone()));
            rows.push(vec![
                cell(&report.schema),
                cell(&report.name),
                cell(&protection.owner),
                cell(&report.definition),
            ]);
        }
    }
    Ok(Listing::of_text("schema_name name owner definition", rows))
}
