//! Changing the fields of a struct column. Only the metadata changes, so as in Spark, a rename or a drop needs
//! column mapping, and a new type needs type widening.

use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_delta::{Column, Definition};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use sqlparser::ast::Ident;

use super::Job;
use super::definition::{
    add_column, add_declared_column, check_column_name, column_index, declare_type, invalid_definition,
};
use crate::parse::ast::{ColumnChange, ColumnSpec, TableName, name_of, position_of};
use crate::parse::declared_type;
use crate::table::{COMMENT, DECLARED_TYPE, Table};

/// One struct's fields, in the form that the helpers for columns take, and with their SQL types.
struct Fields {
    stored: Definition,
    types: Vec<Type>,
}

fn types_at<'a>(mut ty: &'a mut Type, path: &[String]) -> Option<&'a mut Vec<(String, Type)>> {
    for step in path {
        ty = match ty {
            Type::Struct(fields) => &mut fields.iter_mut().find(|(name, _)| Name::new(name).is(step))?.1,
            Type::Map(key, _) if step.eq_ignore_ascii_case("key") => key,
            Type::Array(inner) | Type::Map(_, inner) => inner,
            _ => return None,
        };
    }
    if let Type::Struct(fields) = ty { Some(fields) } else { None }
}

/// The table's definition with the struct at `path` changed.
fn edited(table: &Table, path: &TableName, edit: impl FnOnce(&mut Fields) -> Result<()>) -> Result<Definition> {
    let mut definition = table.definition().clone();
    let index = column_index(&definition, &path.0[0])?;
    let (inside, mut ty): (Vec<_>, _) =
        (path.0[1..].iter().map(|step| step.value.clone()).collect(), table.columns[index].ty.clone());
    let column: &mut Column = &mut definition.columns[index];
    let (Some(stored), Some(typed)) = (column.members_at(&inside), types_at(&mut ty, &inside)) else {
        return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{path}\" is not a struct")).at(path.position()));
    };
    let mut fields =
        Fields { stored: Definition::new(std::mem::take(stored)), types: typed.drain(..).map(|(_, ty)| ty).collect() };
    edit(&mut fields)?;
    // Only a table's own columns say their SQL type.
    fields.stored.columns.iter_mut().for_each(|field| drop(field.metadata.shift_remove(DECLARED_TYPE)));
    *typed = fields.stored.columns.iter().map(|field| field.name.clone()).zip(fields.types).collect();
    *stored = fields.stored.columns;
    if !column.holds_variant() {
        declare_type(column, &ty.into())?;
    }
    Ok(definition)
}

impl Job<'_> {
    pub(super) async fn add_field(&mut self, table: &Table, path: &TableName, spec: &ColumnSpec) -> Result<Arc<Table>> {
        let definition = edited(table, path, |fields| {
            add_declared_column(&mut fields.stored, spec, None, self.parsed.dialect)?;
            let declared = spec.data_type.iter().map(|data_type| declared_type(data_type, self.parsed.dialect));
            fields.types.extend(declared.map(|declared| Ok(declared?.ty)).collect::<Result<Vec<_>>>()?);
            Ok(())
        })?;
        self.change_definition(table, definition, "ADD COLUMNS").await
    }

    pub(super) async fn alter_field(
        &mut self,
        table: Arc<Table>,
        path: &TableName,
        field: &Ident,
        change: &ColumnChange,
    ) -> Result<Arc<Table>> {
        let column = table.column(&name_of(&path.0[0])).map_err(|error| error.at(path.position()))?;
        if !matches!(change, ColumnChange::Comment(_) | ColumnChange::NotNull(false)) {
            let views =
                self.views_reading(table.relation.as_deref(), |name| *name == table.columns[column].name).await?;
            if let Some(view) = views.first() {
                let message = format!("cannot change \"{path}\" because view \"{}\" depends on it", view.name);
                return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message));
            }
        }
        let changed = edited(&table, path, |fields| self.change_field(&table, fields, field, change));
        let (mut definition, operation) = match (changed, change) {
            (Err(error), ColumnChange::Drop { if_exists, .. }) if error.code() == SqlState::UNDEFINED_COLUMN => {
                return self.skip_or_fail(*if_exists, error).map(|()| table);
            }
            (changed, ColumnChange::Drop { .. }) => (changed?, "DROP COLUMNS"),
            (changed, ColumnChange::Rename(_)) => (changed?, "RENAME COLUMN"),
            (changed, _) => (changed?, "CHANGE COLUMN"),
        };
        if definition.clustering_paths().len() < table.clustering().len() {
            let message = format!("cannot drop \"{path}.{}\" because the table is clustered by it", field.value);
            return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message));
        }
        let new_name = match change {
            ColumnChange::Rename(new) => Some(new.value.as_str()),
            ColumnChange::Drop { .. } => None,
            _ => return self.change_definition(&table, definition, operation).await,
        };
        let steps: Vec<_> = path.0.iter().chain([field]).map(|step| step.value.as_str()).collect();
        definition.rename_stats_column(&steps, new_name);
        // The table's checks and generated columns are bound again, and find the field gone.
        self.change_definition(&table, definition, operation).await.map_err(|error| match error.code() {
            SqlState::UNDEFINED_COLUMN => Error::new(
                SqlState::DEPENDENT_OBJECTS_STILL_EXIST,
                format!("cannot change \"{}\" because a check or a generated column depends on it", steps.join(".")),
            ),
            _ => error,
        })
    }

    fn change_field(&self, table: &Table, fields: &mut Fields, name: &Ident, change: &ColumnChange) -> Result<()> {
        let (index, Fields { stored, types }) = (column_index(&fields.stored, name)?, fields);
        let needs = |what: &str, property: &str| {
            Err(Error::unsupported(format!("{what} a field inside a column without the table property {property}"))
                .at(position_of(name)))
        };
        match change {
            ColumnChange::Rename(_) | ColumnChange::Drop { .. } if !table.definition().is_mapped() => {
                return needs("renaming or dropping", "delta.columnMapping.mode");
            }
            ColumnChange::Rename(new) if column_index(stored, new).is_ok_and(|other| other != index) => {
                return Err(Error::new(SqlState::DUPLICATE_COLUMN, format!("field \"{}\" already exists", new.value)));
            }
            ColumnChange::Rename(new) => {
                check_column_name(&new.value).map(|()| stored.columns[index].name.clone_from(&new.value))?
            }
            ColumnChange::Drop { .. } if types.len() == 1 => {
                return Err(invalid_definition("a struct needs a field".to_owned()));
            }
            ColumnChange::Drop { .. } => drop((stored.columns.remove(index), types.remove(index))),
            ColumnChange::Retype { .. } if !table.definition().widens_types() => {
                return needs("retyping", "delta.enableTypeWidening");
            }
            ColumnChange::Retype { data_type, using } => {
                let (declared, mut wider) =
                    (declared_type(data_type, self.parsed.dialect)?, Definition::new(Vec::new()));
                add_column(&mut wider, &name.value, &declared, false)?;
                if using.is_some() || !stored.columns[index].widen_to(&wider.columns[0]) {
                    return Err(Error::unsupported("retyping a field inside a column other than by widening it"));
                }
                types[index] = declared.ty;
            }
            ColumnChange::Comment(text) => {
                stored.columns[index].metadata.shift_remove(COMMENT);
                stored.columns[index].metadata.extend(text.clone().map(|text| (COMMENT.to_owned(), text.into())));
            }
            ColumnChange::NotNull(false) => stored.columns[index].nullable = true,
            ColumnChange::Move(after) => {
                let (field, ty) = (stored.columns.remove(index), types.remove(index));
                let place =
                    after.as_ref().map(|other| column_index(stored, other)).transpose()?.map_or(0, |other| other + 1);
                stored.columns.insert(place, field);
                types.insert(place, ty);
            }
            ColumnChange::NotNull(true) | ColumnChange::Default(_) | ColumnChange::SyncIdentity => {
                return Err(Error::unsupported("this change to a field inside a column"));
            }
        }
        Ok(())
    }
}
