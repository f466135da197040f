//! `lakewire.relationships`: the foreign keys, under the names that their tables and columns have now.

use std::collections::HashMap;

use lakewire_catalog::access::{Privilege, Protection, Rights};
use lakewire_catalog::{Name, Relation};
use lakewire_error::Result;
use lakewire_functions::Type;

use super::{Cell, Listing, cell, readable_tables, text_array};
use crate::resolve::Resolver;
use crate::table::{KeyPart, Table};

/// It has the keys that `pg_constraint` has, as far as the user may read the columns at both ends.
pub(super) async fn relationships(resolver: Resolver<'_>) -> Result<Listing> {
    let tables = readable_tables(resolver, None).await?;
    let mut by_id: HashMap<&str, &Table> = HashMap::new();
    for table in &tables {
        if let Some(relation) = &table.relation {
            by_id.insert(relation.id.as_str(), table.as_ref());
        }
    }
    let mut rows = Vec::new();
    for table in &tables {
        // Keys that cannot be read are reported when the table is used.
        for key in table.keys().unwrap_or_default() {
            let Some(target) = &key.references else { continue };
            let parent: Option<&Table> = match target.id.as_deref() {
                Some(id) => by_id.get(id).copied(),
                None => target.is_to_new_table().then_some(table.as_ref()),
            };
            let Some(parent) = parent else { continue };
            let own: Vec<Name> = key.parts.iter().filter_map(column_name).collect();
            let from = visible_end(resolver, table, &own).await?;
            let to = visible_end(resolver, parent, &target.columns).await?;
            if let (Some(from), Some(to)) = (from, to) {
                rows.push([vec![cell(&key.name)], from, to].concat());
            }
        }
    }
    Ok(Listing::of_text("name from_schema from_table from_columns to_schema to_table to_columns", rows)
        .typing("from_columns to_columns", &Type::array(Type::Text)))
}

fn column_name(part: &KeyPart) -> Option<Name> {
    if let KeyPart::Column(name) = part { Some(name.clone()) } else { None }
}

/// The schema, table and columns at one end of a key. None if a column is gone, or may not be read.
async fn visible_end(resolver: Resolver<'_>, table: &Table, columns: &[Name]) -> Result<Option<Vec<Cell>>> {
    let spelling = |name: &Name| table.column(name).ok().map(|index| table.columns[index].name.to_string());
    let spellings: Option<Vec<String>> = columns.iter().map(spelling).collect();
    let (Some(relation), Some(spellings)) = (table.relation.as_deref(), spellings) else { return Ok(None) };
    let is_visible = may_read(resolver, relation, columns).await?;
    Ok(is_visible.then(|| vec![cell(&relation.schema), cell(&relation.name), text_array(spellings)]))
}

async fn may_read(resolver: Resolver<'_>, relation: &Relation, columns: &[Name]) -> Result<bool> {
    let may_select = |rights: &Rights, table: &Protection| {
        columns.iter().all(|column| rights.may(table, Privilege::Select, Some(column)))
    };
    Ok(resolver.may_on_schema(&relation.schema, Privilege::Usage).await?
        && resolver.allows(relation, may_select).await?)
}
