//! The views and foreign keys that depend on a column, and follow when it changes.

use std::sync::Arc;

use lakewire_catalog::{BoundColumn, Kind, Name, Relation};
use lakewire_error::Result;

use super::Job;
use crate::table::{Key, Reference, Table};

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
        let Some(relation) = &table.relation else { return Ok(()) };
        // Two names may lead to one Delta table, which is changed once.
        let mut changed = vec![table.location().clone()];
        let others = crate::system::readable_tables(self.resolver(), None).await?;
        for other in others {
            let mut keys = other.keys().unwrap_or_default();
            if !changed.contains(other.location())
                && rename_referenced(&mut keys, |target| target.id.as_ref() == Some(&relation.id), old, new)
            {
                let mut definition = other.definition().clone();
                Key::write_all(&keys, &mut definition);
                self.change_definition(&other, definition, "SET TBLPROPERTIES").await?;
                changed.push(other.location().clone());
            }
        }
        Ok(())
    }
}
