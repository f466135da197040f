//! Who may read and write which files.

use lakewire_catalog::access::{Privilege, Securable};
use lakewire_delta::Location;
use lakewire_error::{Error, Result, SqlState};

use crate::read::{self, File, FileRequest};
use crate::resolve::Resolver;

impl Resolver<'_> {
    /// The place that a user's path names.
    pub(crate) async fn locate(&self, path: &str, privilege: Privilege) -> Result<Location> {
        let place = self.transaction.places().await?.resolve(path)?;
        self.require_on_files([&place], privilege).await.map(|()| place)
    }

    /// The folder where the search began, and the files that a request means.
    pub(crate) async fn list(&self, request: &FileRequest) -> Result<(Location, Vec<File>)> {
        let places = self.transaction.places().await?;
        if self.limits().await?.is_none() {
            return read::list(&places, request).await;
        }
        self.require_on_files([&places.resolve(&request.path)?], Privilege::ReadFiles).await?;
        let (folder, files) = read::list(&places, request).await?;
        // A shortcut or a symbolic link inside the folder may lead anywhere.
        let found =
            files.iter().map(|file| places.resolve(&self.storage().key(&file.location))).collect::<Result<Vec<_>>>()?;
        self.require_on_files(&found, Privilege::ReadFiles).await?;
        Ok((folder, files))
    }

    /// A grant on a folder does not reach into `Tables/`, or into another's external table, which lies inside it.
    pub(crate) async fn require_on_files(
        &self,
        places: impl IntoIterator<Item = &Location>,
        privilege: Privilege,
    ) -> Result<()> {
        let Some((access, rights)) = self.limits().await? else { return Ok(()) };
        let (storage, mut granted, mut closed) = (self.storage(), Vec::new(), Vec::new());
        for protection in access.protections().filter(|protection| rights.may(protection, privilege, None)) {
            if let Securable::Location(key) = &protection.object {
                granted.extend(storage.locate(key));
            }
        }
        for table in self.transaction.external_tables().await? {
            closed.extend(self.transaction.location(&table).ok().filter(|_| !rights.owns(&access.of_relation(&table))));
        }
        let tables = storage.lake().join("Tables")?;
        let shortcuts = self.transaction.places().await?.shortcuts().to_vec();
        // A statement that writes to a folder, such as `CONVERT TO DELTA`, takes in all that lies in it.
        let links: Vec<_> = shortcuts.iter().map(|shortcut| shortcut.link.clone()).collect();
        closed.extend(
            shortcuts.into_iter().filter(|shortcut| shortcut.link.is_within(&tables)).map(|shortcut| shortcut.target),
        );
        closed.push(tables);
        let covers = |grant: &Location, place: &Location| {
            let swallows =
                |other: &Location| privilege == Privilege::WriteFiles && other.is_within(place) && other != place;
            place.is_within(grant)
                && closed.iter().all(|table| !place.is_within(table) || grant.is_within(table))
                && !closed.iter().chain(&links).any(swallows)
        };
        match places.into_iter().find(|place| !granted.iter().any(|grant| covers(grant, place))) {
            None => Ok(()),
            Some(place) => Err(Error::new(
                SqlState::INSUFFICIENT_PRIVILEGE,
                format!("permission denied for location \"{}\"", storage.key(place)),
            )
            .with_hint(format!("It needs GRANT {} ON LOCATION.", privilege.keyword()))),
        }
    }
}
