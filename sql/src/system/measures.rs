//! `lakewire.measures`.

use lakewire_catalog::access::Privilege;
use lakewire_error::Result;

use super::{Listing, cell};
use crate::resolve::Resolver;

/// Those that the user may read.
pub(super) async fn measures(resolver: Resolver<'_>) -> Result<Listing> {
    let mut rows = Vec::new();
    for relation in resolver.relations(None).await? {
        let Some(view) = relation.view() else { continue };
        for column in &view.columns {
            let Some(expression) = view.measures.get(&column.name) else { continue };
            if resolver.allows(&relation, |rights, own| rights.may(own, Privilege::Select, Some(&column.name))).await? {
                rows.push(vec![
                    cell(&relation.schema),
                    cell(&relation.name),
                    cell(&column.name),
                    cell(&column.ty),
                    cell(expression),
                ]);
            }
        }
    }
    Ok(Listing::of_text("view_schema view_name name data_type expression", rows))
}
