//! Renaming, dropping and retyping a column, and changing its default or `NOT NULL`.
//!
//! Without column mapping a Parquet file knows a column by its name, so these write the table again. That keeps it
//! plain Delta. A table with column mapping renames and drops in its metadata alone, and one with type widening
//! widens there.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use lakewire_catalog::Name;
use lakewire_delta::{Change, Definition, Operation};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use sqlparser::ast::{DataType, Expr, Ident};

use super::Job;
use super::definition::{add_column, declare_type, set_expression};
use super::dependents::rename_referenced;
use crate::bind::Violation;
use crate::parse::ast::{ColumnChange, KeyKind, name_of, position_of};
use crate::parse::{Declared, declared_type};
use crate::table::{Check, DEFAULT, Filler, GENERATED, Key, KeyPart, StoredExpr, Table, storage_type};

fn generated_from(table: &Table, name: &Name) -> Option<Name> {
    let reads = |index: &usize| matches!(table.filler(*index), Some(Filler::Generated(expression)) if expression.mentions(name));
    (0..table.columns.len()).find(reads).map(|index| table.columns[index].name.clone())
}

/// An invariant names its column by itself, and only old versions of Spark can make one again.
fn refuse_invariants(table: &Table, name: &Name) -> Result<()> {
    if Check::invariants(table.definition())?.iter().any(|invariant| invariant.condition.mentions(name)) {
        return Err(Error::unsupported(format!("renaming column \"{name}\", which has an invariant,")));
    }
    Ok(())
}

fn key_mentions(key: &Key, name: &Name) -> bool {
    let in_part = |part: &KeyPart| match part {
        KeyPart::Column(column) => column == name,
        KeyPart::Expression(expression) => expression.mentions(name),
    };
    key.parts.iter().any(in_part) || key.predicate.as_ref().is_some_and(|predicate| predicate.mentions(name))
}

impl Job<'_> {
    pub(super) async fn alter_column(
        &mut self,
        table: Arc<Table>,
        column: &Ident,
        change: &ColumnChange,
    ) -> Result<Arc<Table>> {
        let index = match (table.column(&name_of(column)), change) {
            (Err(error), ColumnChange::Drop { if_exists, .. }) => {
                return self.skip_or_fail(*if_exists, error).map(|()| table);
            }
            (index, _) => index.map_err(|error| error.at(position_of(column)))?,
        };
        self.follow_column_change(&table, index, change).await?;
        match change {
            ColumnChange::Rename(name) => self.rename_column(&table, index, name).await,
            ColumnChange::Drop { if_exists: _, cascade } => self.drop_column(&table, index, *cascade).await,
            ColumnChange::Retype { data_type, using } => {
                self.retype_column(&table, index, data_type, using.as_deref()).await
            }
            ColumnChange::Default(default) => self.set_default(&table, index, default.as_deref()).await,
            ColumnChange::NotNull(not_null) => self.set_not_null(&table, index, *not_null).await,
            ColumnChange::Comment(comment) => self.comment_on_column(&table, index, comment.clone()).await,
            ColumnChange::Move(after) => self.move_column(&table, index, after.as_ref()).await,
            ColumnChange::SyncIdentity => self.sync_identity(&table, index).await,
        }
    }

    async fn rename_column(&mut self, table: &Table, index: usize, new: &Ident) -> Result<Arc<Table>> {
        let (old, new, mut definition) = (&table.columns[index].name, name_of(new), table.definition().clone());
        if table.column(&new).is_ok_and(|other| other != index || old.as_str() == new.as_str()) {
            return Err(Error::new(
                SqlState::DUPLICATE_COLUMN,
                format!("column \"{new}\" of relation \"{}\" already exists", table.name),
            ));
        }
        super::definition::check_column_name(new.as_str())?;
        refuse_invariants(table, old)?;
        definition.rename_column(index, new.as_str());
        for check in Check::read_all(&definition).into_iter().filter(|check| check.condition.mentions(old)) {
            Check::write(&mut definition, &check.name, &check.condition.renamed(old, &new)?, check.condition.dialect);
        }
        for other in 0..table.columns.len() {
            if let Some(Filler::Generated(expression)) = table.filler(other) {
                set_expression(&mut definition, other, GENERATED, &expression.renamed(old, &new)?, expression.dialect);
            }
        }
        let mut keys = table.keys()?;
        let rename = |expression: &mut StoredExpr| {
            expression.renamed(old, &new).map(|renamed| *expression = StoredExpr::new(&renamed, expression.dialect))
        };
        for key in &mut keys {
            key.predicate.iter_mut().try_for_each(rename)?;
            for part in &mut key.parts {
                match part {
                    KeyPart::Column(name) if name == old => *name = new.clone(),
                    KeyPart::Column(_) => {}
                    KeyPart::Expression(expression) => rename(expression)?,
                }
            }
        }
        rename_referenced(&mut keys, |target| target.is_to_own(table), old, &new);
        Key::write_all(&keys, &mut definition);
        self.update_foreign_keys(table, old, &new).await?;
        self.update_views(table, old, |columns, index| columns[index].renamed_to = Some(new.clone())).await?;
        self.reshape(table, definition, "RENAME COLUMN", None).await
    }

    async fn drop_column(&mut self, table: &Table, index: usize, cascade: bool) -> Result<Arc<Table>> {
        let (name, mut definition) = (&table.columns[index].name, table.definition().clone());
        let views = self.views_reading(table.relation.as_deref(), |column| column == name).await?;
        let blocking_view = views.first().filter(|_| !cascade).map(|view| format!("View \"{}\"", view.name));
        if let Some(dependent) =
            blocking_view.or_else(|| generated_from(table, name).map(|column| format!("Generated column \"{column}\"")))
        {
            let message =
                format!("cannot drop column \"{name}\" of table \"{}\" because other objects depend on it", table.name);
            return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
                .with_detail(format!("{dependent} depends on it.")));
        }
        definition.drop_column(index)?;
        super::definition::partition_by(&mut definition, &[])?;
        for check in Check::read_all(&definition).into_iter().filter(|check| check.condition.mentions(name)) {
            Check::remove(&mut definition, &check.name);
        }
        Key::write_all(
            &table.keys()?.into_iter().filter(|key| !key_mentions(key, name)).collect::<Vec<_>>(),
            &mut definition,
        );
        self.drop_relations(views, true).await?;
        self.update_views(table, name, |columns, index| drop(columns.remove(index))).await?;
        self.reshape(table, definition, "DROP COLUMNS", None).await
    }

    async fn retype_column(
        &mut self,
        table: &Table,
        index: usize,
        data_type: &DataType,
        using: Option<&Expr>,
    ) -> Result<Arc<Table>> {
        let (old, mut definition, declared) =
            (&table.columns[index], table.definition().clone(), declared_type(data_type, self.parsed.dialect)?);
        let views = self.views_reading(table.relation.as_deref(), |column| *column == old.name).await?;
        if let Some(dependent) =
            views.first().map(|view| view.name.clone()).or_else(|| generated_from(table, &old.name))
        {
            return Err(Error::new(
                SqlState::FEATURE_NOT_SUPPORTED,
                "cannot alter type of a column used by a view or a generated column",
            )
            .with_detail(format!("\"{dependent}\" depends on column \"{}\".", old.name)));
        }
        let is_identity = definition.columns[index].identity().is_some();
        let mut retyped = Definition::new(Vec::new());
        add_column(&mut retyped, old.name.as_str(), &declared, is_identity)?;
        let (column, retyped) = (&mut definition.columns[index], retyped.columns.remove(0));
        let is_widened = using.is_none() && table.widens_in_place(index) && column.widen_to(&retyped);
        if !is_widened && (column.is_void() || column.data_type()? != retyped.data_type()?) {
            column.take_type_of(retyped);
        }
        declare_type(&mut definition.columns[index], &declared)?;
        let partitions: Vec<_> =
            std::mem::take(&mut definition.partition_columns).into_iter().map(Ident::new).collect();
        super::definition::partition_by(&mut definition, &partitions)?;

        let Declared { ty, fraction_digits: _ } = &declared;
        let keeps_values = is_widened && old.ty.arrow() == old.stored.arrow();
        let only_widens = match (&old.ty, ty) {
            (Type::Varchar(Some(before)), Type::Varchar(Some(after))) => before <= after,
            (Type::Text | Type::Varchar(_), Type::Text | Type::Varchar(None))
            | (Type::Int2 | Type::Int4, Type::Int8) => is_identity || storage_type(ty).is_text(),
            _ => false,
        };
        if (only_widens || keeps_values) && using.is_none() {
            return self.change_definition(table, definition, "CHANGE COLUMN").await;
        }
        self.reshape(table, definition, "CHANGE COLUMN", Some((index, using))).await
    }

    /// `retyped` is the column whose values are converted, with the expression that does it.
    async fn reshape(
        &mut self,
        table: &Table,
        definition: Definition,
        operation: &str,
        retyped: Option<(usize, Option<&Expr>)>,
    ) -> Result<Arc<Table>> {
        if definition.is_mapped()
            && retyped.is_none()
            && definition.partition_columns.len() == table.definition().partition_columns.len()
        {
            return self.change_definition(table, definition, operation).await;
        }
        self.rewrite(table, definition, operation, retyped).await
    }

    pub(super) async fn rewrite(
        &mut self,
        table: &Table,
        definition: Definition,
        operation: &str,
        retyped: Option<(usize, Option<&Expr>)>,
    ) -> Result<Arc<Table>> {
        let change = Change::define(Some(&table.snapshot), definition, Operation::named(operation))?
            .emptying(&table.snapshot)?;
        let reshaped = self.redefine(table.location(), table.relation.as_deref(), change).await?;
        self.write(|binder| {
            binder.copy_table(table, &reshaped, retyped.and_then(|(index, using)| Some((index, using?))))
        })
        .await?;
        self.current(&reshaped).await
    }

    async fn move_column(&mut self, table: &Table, index: usize, after: Option<&Ident>) -> Result<Arc<Table>> {
        let mut definition = table.definition().clone();
        let column = definition.columns.remove(index);
        let after = after.map(|name| super::definition::column_index(&definition, name)).transpose()?;
        definition.columns.insert(after.map_or(0, |after| after + 1), column);
        self.change_definition(table, definition, "CHANGE COLUMN").await
    }

    /// Moves an identity column's next value past those that were given explicitly.
    async fn sync_identity(&mut self, table: &Table, index: usize) -> Result<Arc<Table>> {
        let mut definition = table.definition().clone();
        let Some(identity) = definition.columns[index].identity() else {
            let message = format!(
                "column \"{}\" of relation \"{}\" is not an identity column",
                table.columns[index].name, table.name
            );
            return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message));
        };
        let search = self.bind(|binder| binder.furthest_value(table, index, identity.step > 0)).await?;
        let found = self.env.engine.first_batch(search).await?;
        if let Some(value) = found.and_then(|batch| batch.column(0).as_primitive::<Int64Type>().iter().next()?) {
            definition.columns[index].pass_identity_value(value);
        }
        self.change_definition(table, definition, "CHANGE COLUMN").await
    }

    async fn set_default(&mut self, table: &Table, index: usize, default: Option<&Expr>) -> Result<Arc<Table>> {
        if matches!(table.filler(index), Some(Filler::Generated(_) | Filler::Identity { .. })) {
            return Err(Error::syntax(format!(
                "column \"{}\" of relation \"{}\" is a generated or identity column",
                table.columns[index].name, table.name
            )));
        }
        let mut definition = table.definition().clone();
        DEFAULT.iter().for_each(|key| drop(definition.columns[index].metadata.shift_remove(*key)));
        default
            .into_iter()
            .for_each(|default| set_expression(&mut definition, index, DEFAULT, default, self.parsed.dialect));
        self.change_definition(table, definition, "CHANGE COLUMN").await
    }

    async fn set_not_null(&mut self, table: &Table, index: usize, not_null: bool) -> Result<Arc<Table>> {
        let mut definition = table.definition().clone();
        let in_primary_key = table
            .enforced_keys()?
            .iter()
            .any(|key| key.kind == KeyKind::Primary && table.key_columns(key).contains(&index));
        if not_null {
            self.check_rows(table, Violation::Null(index)).await?;
        } else if in_primary_key || definition.columns[index].identity().is_some() {
            let message =
                format!("column \"{}\" is in a primary key or is an identity column", table.columns[index].name);
            return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message));
        }
        definition.columns[index].nullable = !not_null;
        self.change_definition(table, definition, "CHANGE COLUMN").await
    }
}
