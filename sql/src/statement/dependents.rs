//! The views and foreign keys that depend on a column, and follow when it changes.

use std::sync::Arc;

use lakewire_catalog::{BoundColumn, Kind, Name, Relation};
use lakewire_delta::Definition;
use lakewire_error::{Result, SqlState};

use super::Job;
use crate::parse::ast::KeyKind;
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

/// Whether a foreign key to these columns can rest on `key`.
fn backs(key: &Key, columns: &[Name]) -> bool {
    let is_part = |column: &Name| key.parts.contains(&KeyPart::Column(column.clone()));
    let is_unique = !matches!(key.kind, KeyKind::Foreign | KeyKind::Index) && key.predicate.is_none();
    is_unique && columns.len() == key.parts.len() && columns.iter().all(is_part)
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

    /// Drops the foreign keys that rested on `gone` alone. `keys` and `definition` are what remains of its table.
    pub(super) async fn drop_foreign_keys(
        &mut self,
        table: &Table,
        gone: &Key,
        keys: &mut Vec<Key>,
        definition: &mut Definition,
    ) -> Result<()> {
        let (rest, mut dropped) = (keys.clone(), Vec::new());
        let is_orphan = |columns: &[Name]| backs(gone, columns) && !rest.iter().any(|key| backs(key, columns));
        let mut drop_from = |keys: &mut Vec<Key>,
                             definition: &mut Definition,
                             is_meant: &dyn Fn(&Reference) -> bool| {
            let (before, refers) = (dropped.len(), |target: &Reference| is_meant(target) && is_orphan(&target.columns));
            for foreign in keys.extract_if(.., |key| key.references.as_ref().is_some_and(refers)) {
                definition.properties.remove(&key_comment(&foreign.name));
                dropped.push(foreign.name);
            }
            dropped.len() > before
        };
        drop_from(keys, definition, &|target| target.is_to_own(table));
        self.change_other_keys(table, drop_from).await?;
        for name in dropped {
            self.notice(SqlState::SUCCESSFUL_COMPLETION, format!("drop cascades to constraint {name}"));
        }
        Ok(())
    }

    /// `change` gets each other table's keys and definition, and a test for references to `table`. It says whether it
    /// has changed anything.
    async fn change_other_keys(
        &mut self,
        table: &Table,
        mut change: impl FnMut(&mut Vec<Key>, &mut Definition, &dyn Fn(&Reference) -> bool) -> bool,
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
