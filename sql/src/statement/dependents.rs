//! The views and foreign keys that depend on a column, and follow when it changes.

use std::sync::Arc;

use lakewire_catalog::{BoundColumn, Kind, Name, Relation};
use lakewire_delta::Definition;
use lakewire_error::Result;

use super::Job;
use crate::table::{Key, KeyPart, Reference, Table, key_comment};

/// Renames a column in the foreign keys whose target `is_meant`. Says whether any referred to it.
pub(super) fn rename_referenced(
    keys: &mut [Key],
    is_meant: impl Fn(&Reference) -> bool,
    old: &Name,
    new: &Name,
) -> bool {
    let mut found = false;
    for target in keys.iter_mut().filter_map(|key| key.references.as_mut()).filter(|target| is_meant(target)) {
        for column in target.columns.iter_mut().filter(|column| **column == *old) {
            column.clone_from(new);
            found = true;
        }
    }
    found
}

/// Drops the foreign keys that refer to `key` in the table that `is_meant`. Says whether there were any.
pub(super) fn drop_referring(
    keys: &mut Vec<Key>,
    definition: &mut Definition,
    is_meant: impl Fn(&Reference) -> bool,
    key: &Key,
) -> bool {
    let is_part = |column: &Name| key.parts.contains(&KeyPart::Column(column.clone()));
    let refers = |target: &Reference| {
        is_meant(target) && target.columns.len() == key.parts.len() && target.columns.iter().all(is_part)
    };
    let dropped: Vec<_> = keys.extract_if(.., |own| own.references.as_ref().is_some_and(refers)).collect();
    for foreign in &dropped {
        definition.properties.remove(&key_comment(&foreign.name));
    }
    !dropped.is_empty()
}

impl Job<'_> {
    /// The views that read a table, with one of its columns changed in their bindings.
    pub(super) async fn update_views(
        &mut self,
        table: &Table,
        column: &Name,
        update: impl Fn(&mut Vec<BoundColumn>, usize),
    ) -> Result<()> {
        let Some(relation) = &table.relation else { return Ok(()) };
        for view in self.resolver().home(Some(relation)).dependents(relation).await? {
            let mut updated = Relation::clone(&view);
            let Kind::View(definition) = &mut updated.kind else { continue };
            for binding in
                definition.bindings.iter_mut().filter(|binding| binding.relation.as_ref() == Some(&relation.id))
            {
                if let Some(index) = binding.columns.iter().position(|bound| bound.current_name() == column) {
                    update(&mut binding.columns, index);
                }
            }
            self.home(Some(relation)).put(updated).await?;
        }
        Ok(())
    }

    pub(super) async fn views_reading(
        &self,
        relation: Option<&Relation>,
        is_meant: impl Fn(&Name) -> bool,
    ) -> Result<Vec<Arc<Relation>>> {
        let Some(relation) = relation else { return Ok(Vec::new()) };
        let mut views = self.resolver().home(Some(relation)).dependents(relation).await?;
        views.retain(|view| {
            let bindings = view
                .view()
                .into_iter()
                .flat_map(|view| &view.bindings)
                .filter(|binding| binding.relation.as_ref() == Some(&relation.id));
            bindings
                .flat_map(|binding| &binding.columns)
                .any(|column| column.is_read && is_meant(column.current_name()))
        });
        Ok(views)
    }

    /// The other tables' foreign keys follow a column that is renamed.
    pub(super) async fn update_foreign_keys(&mut self, table: &Table, old: &Name, new: &Name) -> Result<()> {
        self.change_other_keys(table, |keys, _, is_meant| rename_referenced(keys, is_meant, old, new)).await
    }

    /// `change` gets each other table's keys and definition, and a test for references to `table`. It says whether it
    /// has changed anything.
    pub(super) async fn change_other_keys(
        &mut self,
        table: &Table,
        change: impl Fn(&mut Vec<Key>, &mut Definition, &dyn Fn(&Reference) -> bool) -> bool,
    ) -> Result<()> {
        let Some(relation) = &table.relation else { return Ok(()) };
        // Two names may lead to one Delta table, which is changed once.
        let mut changed = vec![table.location().clone()];
        let others = crate::system::readable_tables(self.resolver(), None).await?;
        for other in others {
            let (mut keys, mut definition) = (other.keys().unwrap_or_default(), other.definition().clone());
            if !changed.contains(other.location())
                && change(&mut keys, &mut definition, &|target| target.id.as_ref() == Some(&relation.id))
            {
                Key::write_all(&keys, &mut definition);
                self.change_definition(&other, definition, "SET TBLPROPERTIES").await?;
                changed.push(other.location().clone());
            }
        }
        Ok(())
    }
}
