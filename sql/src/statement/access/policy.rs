//! Row-level security: switching it on, and a table's policies.

use std::sync::Arc;

use lakewire_catalog::access::{Condition, PUBLIC, Policy, Privilege, Protection, Securable};
use lakewire_catalog::{Name, Relation};
use lakewire_error::{Error, Result, SqlState};

use super::super::Job;
use crate::parse::access::PolicySpec;
use crate::parse::ast::{ColumnChange, TableName, name_of};
use crate::resolve::TEMPORARY_SCHEMA;
use crate::table::{StoredExpr, Table};

fn undefined_policy(name: &Name, table: &Table) -> Error {
    Error::new(SqlState::UNDEFINED_OBJECT, format!("policy \"{name}\" for table \"{}\" does not exist", table.name))
}

impl Job<'_> {
    async fn policed_table(&self, name: &TableName) -> Result<(Arc<Table>, Protection)> {
        let table = self.resolver().table(name).await?;
        let relation = table.relation.as_deref().filter(|relation| !relation.schema.is(TEMPORARY_SCHEMA));
        let relation =
            relation.ok_or_else(|| Error::unsupported("row-level security on a temporary table or a path"))?;
        self.resolver().require_ownership(relation).await?;
        let protection = Protection::clone(&self.resolver().access().await?.of_relation(relation));
        Ok((table, protection))
    }

    pub(super) async fn switch_row_security(&mut self, table: &TableName, switches: &[(bool, bool)]) -> Result<()> {
        let (_, mut protection) = self.policed_table(table).await?;
        for (is_on, is_forcing) in switches {
            *if *is_forcing { &mut protection.forces_row_security } else { &mut protection.has_row_security } = *is_on;
        }
        self.transaction.protect(protection);
        Ok(())
    }

    pub(super) async fn put_policy(&mut self, spec: &PolicySpec, is_new: bool) -> Result<()> {
        let (table, mut protection) = self.policed_table(&spec.table).await?;
        let taken = if is_new { Some(&spec.name) } else { spec.new_name.as_ref() };
        if let Some(name) = taken.filter(|name| protection.policies.iter().any(|policy| policy.name == **name)) {
            return Err(Error::new(
                SqlState::DUPLICATE_OBJECT,
                format!("policy \"{name}\" for table \"{}\" already exists", table.name),
            ));
        }
        if is_new {
            let (name, roles) = (spec.name.clone(), vec![Name::new(PUBLIC)]);
            protection.policies.push(Policy {
                name,
                command: spec.command,
                is_restrictive: spec.is_restrictive,
                roles,
                using: None,
                check: None,
            });
        }
        let policy = protection
            .policies
            .iter_mut()
            .find(|policy| policy.name == spec.name)
            .ok_or_else(|| undefined_policy(&spec.name, &table))?;
        if spec.check.is_some() && matches!(policy.command, Some(Privilege::Select | Privilege::Delete)) {
            return Err(Error::syntax("WITH CHECK cannot be applied to SELECT or DELETE"));
        } else if spec.using.is_some() && policy.command == Some(Privilege::Insert) {
            return Err(Error::syntax("only WITH CHECK expression allowed for INSERT"));
        }
        if let Some(roles) = &spec.roles {
            policy.roles = self.grantees(&*self.resolver().access().await?, roles)?;
        }
        for (written, stored) in [(&spec.using, &mut policy.using), (&spec.check, &mut policy.check)] {
            let Some(sql) = written.clone() else { continue };
            let condition = Condition {
                sql,
                dialect: self.parsed.dialect.name().to_owned(),
                search_path: self.env.settings.search_path.clone(),
                relations: Vec::new(),
            };
            let ((), found) =
                self.bind_with_findings(|binder| binder.try_policy(&table, &protection.owner, &condition)).await?;
            if found.of_session.is_some() || self.parsed.has_parameters {
                return Err(Error::unsupported("a variable or a parameter in a policy"));
            }
            let relations =
                found.bindings().into_iter().filter_map(|binding| Some((binding.written, binding.relation?))).collect();
            *stored = Some(Condition { relations, ..condition });
        }
        policy.name = spec.new_name.clone().unwrap_or_else(|| policy.name.clone());
        self.transaction.protect(protection);
        Ok(())
    }

    pub(super) async fn drop_policy(&mut self, name: &Name, table: &TableName) -> Result<()> {
        let (table, mut protection) = self.policed_table(table).await?;
        let at = protection
            .policies
            .iter()
            .position(|policy| policy.name == *name)
            .ok_or_else(|| undefined_policy(name, &table))?;
        protection.policies.remove(at);
        self.transaction.protect(protection);
        Ok(())
    }

    /// The policies of other tables that read one of these relations keep them from being dropped, or go with them.
    pub(in crate::statement) async fn drop_reading_policies(
        &mut self,
        doomed: &[Arc<Relation>],
        cascades: bool,
    ) -> Result<()> {
        let reads = |policy: &Policy| {
            doomed.iter().find(|relation| {
                policy
                    .using
                    .iter()
                    .chain(&policy.check)
                    .flat_map(|condition| &condition.relations)
                    .any(|(_, id)| *id == relation.id)
            })
        };
        for table in self.transaction.access().await?.protections() {
            let is_doomed = doomed.iter().any(|relation| table.object == Securable::Relation(relation.id.clone()));
            let Some((policy, read)) =
                table.policies.iter().find_map(|policy| Some((policy, reads(policy)?))).filter(|_| !is_doomed)
            else {
                continue;
            };
            if !cascades {
                return Err(Error::new(
                    SqlState::DEPENDENT_OBJECTS_STILL_EXIST,
                    format!("cannot drop {} \"{}\" because other objects depend on it", read.noun(), read.name),
                )
                .with_detail(format!("Policy \"{}\" depends on it.", policy.name))
                .with_hint("Use DROP ... CASCADE to drop the dependent objects too."));
            }
            let mut rest = Protection::clone(table);
            for policy in rest.policies.extract_if(.., |policy| reads(policy).is_some()) {
                self.notice(SqlState::SUCCESSFUL_COMPLETION, format!("drop cascades to policy {}", policy.name));
            }
            self.transaction.protect(rest);
        }
        Ok(())
    }

    /// Grants and policies know a column by its name, which must not come to mean another one.
    pub(in crate::statement) async fn follow_column_change(
        &mut self,
        table: &Table,
        index: usize,
        change: &ColumnChange,
    ) -> Result<()> {
        let (new_name, cascades) = match change {
            ColumnChange::Rename(name) => (Some(name_of(name)), false),
            ColumnChange::Drop { cascade, .. } => (None, *cascade),
            _ => return Ok(()),
        };
        let Some(relation) = table.relation.as_deref() else { return Ok(()) };
        let (before, column) = (self.resolver().access().await?.of_relation(relation), &table.columns[index].name);
        let mut after = Protection::clone(&before);
        let mentions = |condition: &Condition| {
            let dialect = lakewire_functions::Dialect::named(&condition.dialect);
            dialect.is_none_or(|dialect| StoredExpr { sql: condition.sql.clone(), dialect }.mentions(column))
        };
        for policy in after.policies.extract_if(.., |policy| policy.using.iter().chain(&policy.check).any(mentions)) {
            if !cascades {
                return Err(Error::new(
                    SqlState::DEPENDENT_OBJECTS_STILL_EXIST,
                    format!("policy \"{}\" depends on column \"{column}\"", policy.name),
                )
                .with_hint("Drop the policy and make it again, in one transaction."));
            }
        }
        after.grants.retain(|grant| new_name.is_some() || grant.column.as_ref() != Some(column));
        after
            .grants
            .iter_mut()
            .filter(|grant| grant.column.as_ref() == Some(column))
            .for_each(|grant| grant.column.clone_from(&new_name));
        if after != *before {
            self.transaction.protect(after);
        }
        Ok(())
    }
}
