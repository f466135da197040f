//! Where a new table goes, and what is there already.

use std::sync::Arc;

use lakewire_catalog::{Kind, Origin, Relation};
use lakewire_delta::{Location, Snapshot};
use lakewire_error::{Error, Result, SqlState};

use super::{Job, duplicate_relation};
use crate::parse::ast::{CreateTable, IfExists};
use crate::resolve::{Place, not_a_table};

/// Where the table goes.
pub(super) struct Site {
    pub location: Location,
    /// The Delta table that is there.
    pub occupant: Option<Arc<Snapshot>>,
    /// Whether the occupant gives way, rather than being taken as it is.
    pub replaces: bool,
    pub relation: Option<Relation>,
    /// The catalog does not have the relation yet.
    pub is_new: bool,
}

impl Job<'_> {
    /// None if there is nothing to do.
    pub(super) async fn site(&mut self, create: &CreateTable, if_exists: IfExists) -> Result<Option<Site>> {
        if if_exists == IfExists::ReplaceOnly {
            self.resolver().table(&create.name).await?;
        }
        let replaces = matches!(if_exists, IfExists::Replace | IfExists::ReplaceOnly);
        let (schema, name) = match self.resolver().place(&create.name).await? {
            Place::Catalog { schema, name } => (schema, name),
            Place::Path(_) if create.location.is_some() => {
                return Err(Error::syntax("a table that is named by its path takes no LOCATION"));
            }
            Place::Path(location) => {
                let occupant = self.transaction.snapshot(&location).await?;
                match &occupant {
                    Some(_) if !replaces => {
                        return self
                            .skip_or_fail(if_exists == IfExists::Skip, duplicate_relation(&create.name.last()))
                            .map(|()| None);
                    }
                    Some(_) => {}
                    None => self.transaction.check_outside_folder(&location).await?,
                }
                return Ok(Some(Site { location, occupant, replaces, relation: None, is_new: false }));
            }
        };
        let existing = self.resolver().home_of(&schema).relation(&schema, &name).await?;
        if existing.is_some() && !replaces {
            return self
                .skip_or_fail(if_exists == IfExists::Skip, duplicate_relation(&create.name.last()))
                .map(|()| None);
        }
        let places = self.transaction.places().await?;
        let given = create.location.as_deref().map(|path| places.resolve(path)).transpose()?;
        if let Some(existing) = existing {
            let home = self.resolver().home_of(&schema);
            let location = home.location(&existing).map_err(|_| not_a_table(&create.name))?;
            if given.is_some_and(|given| given != location) {
                return Err(Error::new(
                    SqlState::INVALID_TABLE_DEFINITION,
                    format!("cannot move table \"{name}\" by replacing it"),
                )
                .with_hint("Drop it first."));
            }
            let occupant = home.snapshot(&location).await?;
            let replaces = create.has_columns() || create.query.is_some() || create.location.is_none();
            return Ok(Some(Site {
                location,
                occupant,
                replaces,
                relation: Some(Relation::clone(&existing)),
                is_new: false,
            }));
        }
        if given.is_none()
            && let Some(relation) = self.resolver().home_of(&schema).new_behind_shortcut(&schema, &name).await?
        {
            let location = self.transaction.location(&relation)?;
            self.transaction.check_outside_folder(&location).await?;
            return Ok(Some(Site {
                location,
                occupant: None,
                replaces: false,
                relation: Some(relation),
                is_new: false,
            }));
        }
        let heir = self.resolver().limits().await?.map(|(_, rights)| rights);
        let (location, occupant, origin) = match given {
            Some(location) => {
                self.transaction.check_outside_folder(&location).await?;
                let occupant = self.transaction.snapshot(&location).await?;
                (location, occupant, Origin::External)
            }
            None => self
                .resolver()
                .home_of(&schema)
                .choose_folder(&schema, &name, heir.as_ref())
                .await
                .map(|(location, dropped)| (location, dropped, Origin::Managed))?,
        };
        let replaces = origin == Origin::Managed || (replaces && (create.has_columns() || create.query.is_some()));
        let folder = self.resolver().home_of(&schema).lake().storage().key(&location);
        let relation = Relation::new(schema, name, Kind::Table { folder, origin });
        Ok(Some(Site { location, occupant, replaces, relation: Some(relation), is_new: true }))
    }
}
