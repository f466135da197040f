//! `lakewire.location_privileges`.

use lakewire_catalog::access::{PUBLIC, Securable};
use lakewire_error::Result;

use super::{Listing, cell};
use crate::resolve::Resolver;

/// The grants by or to the current user's roles, as in `information_schema.table_privileges`.
pub(super) async fn privileges(resolver: Resolver<'_>) -> Result<Listing> {
    let access = resolver.access().await?;
    let (rights, mut rows) = (access.rights(&resolver.env.identity.current), Vec::new());
    for protection in access.protections() {
        let Securable::Location(location) = &protection.object else { continue };
        for grant in
            protection.grants.iter().filter(|grant| rights.has_role(&grant.grantee) || rights.has_role(&grant.grantor))
        {
            rows.push(vec![
                cell(&grant.grantor),
                cell(if grant.grantee.is(PUBLIC) { "PUBLIC" } else { grant.grantee.as_str() }),
                cell(location),
                cell(grant.privilege.keyword()),
                cell(if grant.is_grantable { "YES" } else { "NO" }),
            ]);
        }
    }
    Ok(Listing::of_text("grantor grantee location privilege_type is_grantable", rows))
}
