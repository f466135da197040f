//! Storing the definitions of materialized views, streaming tables, flows and schedules.

use std::sync::Arc;

use lakewire_catalog::{Derivation, Derived, Name, Relation};
use lakewire_error::{Error, Result, SqlState};

use super::super::site::Site;
use super::super::{Job, duplicate_relation};
use super::refresh::{Extent, allows_reset};
use crate::parse::ast::{IfExists, TableName};
use crate::parse::pipeline::{DerivedTable, Flow, FlowAction};
use crate::pipeline::order::in_order;
use crate::pipeline::stored::{Revived, store};
use crate::pipeline::{OWN_FLOW, Trigger};
use crate::{Outcome, Tag};

/// How a flow applies changes. None if it appends.
fn way(flow: &Flow) -> Option<(Vec<Name>, bool, String)> {
    let FlowAction::Apply(apply) = &flow.action else { return None };
    Some((
        apply.keys.clone(),
        apply.keeps_history,
        apply.sequence.split_whitespace().collect::<String>().to_lowercase(),
    ))
}

impl Job<'_> {
    pub(super) async fn declare_table(&mut self, declared: &DerivedTable) -> Result<Outcome> {
        let DerivedTable { kind, table: create, refreshes: _ } = declared;
        let done = Outcome::done(format!("CREATE {}", kind.noun().to_uppercase()));
        let in_pipeline = matches!(self.env.trigger, Trigger::Pipeline { .. });
        let if_exists = if in_pipeline { IfExists::Replace } else { create.if_exists };
        let site = self.site(create, if_exists).await.map_err(|error| error.at(create.name.position()))?;
        let Some(Site { location, occupant, relation, is_new, replaces: _ }) = site else { return Ok(done) };
        let mut relation = relation
            .filter(|_| !create.name.is_temporary())
            .ok_or_else(|| Error::unsupported(format!("a {} that is temporary or named by a path", kind.noun())))?;
        let before = relation.derivation.take();
        if !is_new && before.as_ref().is_none_or(|before| before.kind != *kind) {
            return Err(Error::new(
                SqlState::WRONG_OBJECT_TYPE,
                format!("\"{}\" is not a {}", create.name, kind.noun()),
            )
            .with_hint("Drop it first."));
        }
        // A table at a LOCATION gives way only if it was made like this, or the statement says so.
        if let Some(occupant) = occupant.filter(|_| is_new && create.location.is_some() && !declared.starts_anew())
            && self.transaction.progress(&occupant).await?.refreshed_at == 0
        {
            return Err(duplicate_relation(&Name::new(&self.resolver().storage().key(&location)))
                .with_hint("Use CREATE OR REPLACE to replace the Delta table that is there."));
        }
        let declaration = store(self.env, self.parsed)?;
        let starts_anew = (declared.starts_anew() || self.env.trigger == Trigger::Pipeline { is_full: true })
            && (declared.starts_anew() || allows_reset(create));
        let flows = before.as_ref().filter(|_| !starts_anew).map(|before| before.flows.clone()).unwrap_or_default();
        let is_changed = before.as_ref().is_none_or(|before| before.declaration != declaration);
        relation.derivation = Some(Box::new(Derivation { kind: *kind, declaration, flows, schedule: create.schedule }));
        let relation =
            if relation.derivation == before { Arc::new(relation) } else { self.put_derived(relation).await? };

        let is_full = is_new || starts_anew;
        let flow = Some(OWN_FLOW);
        let rows = self
            .refresh_table(&relation, Extent { flow, is_full, is_redeclared: is_changed, is_declaring: true })
            .await?;
        Ok(if *kind == Derived::MaterializedView && create.with_data {
            Outcome::Done(Tag::counted("SELECT", rows))
        } else {
            done
        })
    }

    pub(super) async fn declare_flow(&mut self, flow: &Flow) -> Result<Outcome> {
        let before = self.derived(&flow.table, Some(Derived::StreamingTable)).await?;
        let (mut relation, name) = (Relation::clone(&before), flow.name.folded());
        if let Some(derivation) = &mut relation.derivation
            && let Some(old) = derivation.flows.insert(name.clone(), store(self.env, self.parsed)?)
            && way(Revived::new(self.env, &old, &before.schema)?.flow()?) != way(flow)
        {
            let message = format!(
                "cannot change the keys, the sequence or the kind of flow \"{}\" of \"{}\"",
                flow.name, before.name
            );
            return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message)
                .with_hint("Load everything again with CREATE OR REPLACE, or with run --pipeline --full-refresh."));
        }
        // A change log tells of flows that were dropped, too.
        let has_log = self
            .transaction
            .relation(&Name::new(crate::system::OWN_SCHEMA), &crate::pipeline::changes::log_name(&before))
            .await?
            .is_some();
        if has_log && way(flow).is_none() {
            return Err(Error::new(
                SqlState::INVALID_TABLE_DEFINITION,
                format!("cannot append to \"{}\", to which changes are applied", before.name),
            ));
        }
        if relation != *before && before.derivation.as_ref().is_some_and(|own| own.flows.contains_key(&name)) {
            self.notice(
                SqlState::SUCCESSFUL_COMPLETION,
                format!(
                    "flow \"{}\" of \"{}\" is replaced; to have several, name each with CREATE FLOW",
                    flow.name, before.name
                ),
            );
        }
        let relation = if relation == *before { before } else { self.put_derived(relation).await? };
        self.refresh_table(&relation, Extent { flow: Some(&name), is_declaring: true, ..Extent::default() }).await?;
        Ok(Outcome::done("CREATE FLOW"))
    }

    async fn put_derived(&mut self, relation: Relation) -> Result<Arc<Relation>> {
        self.check_flows(&relation)?;
        let relation = self.put_owned(relation).await?;
        in_order(self.resolver(), std::slice::from_ref(&relation)).await?;
        Ok(relation)
    }

    /// The flows of a table all append, or all apply changes in one way.
    fn check_flows(&self, relation: &Relation) -> Result<()> {
        let Some(derivation) = &relation.derivation else { return Ok(()) };
        let revived = |stored| Revived::new(self.env, stored, &relation.schema);
        let mut ways: Vec<_> =
            revived(&derivation.declaration)?.declaration()?.table.query.iter().map(|_| None).collect();
        for stored in derivation.flows.values() {
            ways.push(way(revived(stored)?.flow()?).map(|(keys, keeps_history, _)| (keys, keeps_history)));
        }
        if ways.iter().any(|way| *way != ways[0]) {
            let message = format!("the flows of streaming table \"{}\" do not fit together", relation.name);
            return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message)
                .with_detail("Either all of them append, or all apply changes with the same keys and SCD type.")
                .with_hint("Remove one with DROP FLOW, or all with CREATE OR REPLACE."));
        }
        Ok(())
    }

    /// Its rows and its progress stay, so that a flow of the same name goes on where it stopped.
    pub(super) async fn drop_flow(&mut self, name: &Name, table: &TableName, if_exists: bool) -> Result<Outcome> {
        let mut relation = Relation::clone(&*self.derived(table, Some(Derived::StreamingTable)).await?);
        if relation.derivation.as_mut().and_then(|derivation| derivation.flows.remove(&name.folded())).is_some() {
            self.transaction.put(relation).await?;
        } else {
            self.skip_or_fail(
                if_exists,
                Error::new(SqlState::UNDEFINED_OBJECT, format!("flow \"{name}\" of \"{table}\" does not exist")),
            )?;
        }
        Ok(Outcome::done("DROP FLOW"))
    }

    pub(super) async fn set_schedule(
        &mut self,
        table: &TableName,
        kind: Derived,
        every: Option<u64>,
    ) -> Result<Outcome> {
        let mut relation = Relation::clone(&*self.derived(table, Some(kind)).await?);
        relation.derivation.iter_mut().for_each(|derivation| derivation.schedule = every);
        self.transaction.put(relation).await?;
        Ok(Outcome::done(format!("ALTER {}", kind.noun().to_uppercase())))
    }
}
