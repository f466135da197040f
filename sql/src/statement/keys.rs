//! Enforcing keys: after a statement's write, and again at commit against what others have written since.

use std::sync::Arc;

use async_trait::async_trait;
use lakewire_catalog::KeyCheck;
use lakewire_delta::{DataFile, Snapshot};
use lakewire_error::{Error, Result, SqlState};

use crate::bind::dml::list_values;
use crate::bind::{Binder, Parameters, Search};
use crate::environment::Environment;
use crate::resolve::Sources;
use crate::table::{Key, Table};

/// The values of a key that the search finds.
async fn find(env: &Environment, search: impl FnOnce(&mut Binder) -> Result<Option<Search>>) -> Result<Option<String>> {
    let search = search(&mut Binder::new(env, &Sources::new(), &Parameters::Values(Vec::new()), None))?;
    let Some((plan, types)) = search else { return Ok(None) };
    env.engine
        .first_batch(plan)
        .await?
        .map(|batch| list_values(batch.columns(), &types, 0, env.settings.zone))
        .transpose()
}

/// Fails if a row in `new` has the key of another row in `new` or `old`.
pub(super) async fn check(
    env: &Environment,
    table: &Table,
    keys: &[Key],
    new: &[Arc<DataFile>],
    old: &[Arc<DataFile>],
) -> Result<()> {
    for key in keys {
        let found = match find(env, |binder| binder.repeated_key(table, key, new)).await? {
            None => find(env, |binder| binder.shared_key(table, key, new, old)).await?,
            repeated => repeated,
        };
        if let Some(values) = found {
            return Err(Error::new(
                SqlState::UNIQUE_VIOLATION,
                format!("duplicate key value violates unique constraint \"{}\"", key.name),
            )
            .with_detail(format!("Key ({})=({values}) already exists.", key.part_list())));
        }
    }
    Ok(())
}

pub(crate) struct KeyComparer(pub Environment);

#[async_trait]
impl KeyCheck for KeyComparer {
    async fn collide(
        &self,
        table: &Snapshot,
        ours: &[Arc<DataFile>],
        theirs: &[Arc<DataFile>],
        is_mixed: bool,
    ) -> Result<bool> {
        for key in Key::read_all(table.definition())?.iter().filter(|key| key.enforced) {
            let table = Table::new(None, Arc::new(table.clone()))?;
            if find(&self.0, |binder| binder.shared_key(&table, key, ours, theirs)).await?.is_some()
                || (is_mixed && find(&self.0, |binder| binder.repeated_key(&table, key, ours)).await?.is_some())
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
