//! `CREATE SHORTCUT` and `DROP SHORTCUT`.

use lakewire_delta::Shortcut;
use lakewire_error::{Error, Result, SqlState};

use super::Job;
use crate::Outcome;

impl Job<'_> {
    pub(super) async fn create_shortcut(
        &mut self,
        path: &str,
        target: &str,
        read_only: bool,
        if_not_exists: bool,
    ) -> Result<Outcome> {
        let places = self.transaction.places().await?;
        let new = Shortcut { link: self.resolver().storage().link(path)?, target: places.resolve(target)?, read_only };
        if places.shortcuts().iter().any(|other| other.link == new.link) {
            let duplicate = Error::new(SqlState::DUPLICATE_OBJECT, format!("shortcut \"{path}\" already exists"));
            self.skip_or_fail(if_not_exists, duplicate)?;
        } else {
            self.transaction.create_shortcut(&new).await?;
            if !new.target.has_files().await? {
                self.notice(SqlState::SUCCESSFUL_COMPLETION, format!("there are no files at \"{}\" yet", new.target));
            }
        }
        Ok(Outcome::done("CREATE SHORTCUT"))
    }

    pub(super) async fn drop_shortcut(&mut self, path: &str, if_exists: bool) -> Result<Outcome> {
        if let Err(error) = self.transaction.drop_shortcut(path).await {
            self.skip_or_fail(if_exists && error.code() == SqlState::UNDEFINED_OBJECT, error)?;
        }
        Ok(Outcome::done("DROP SHORTCUT"))
    }
}
