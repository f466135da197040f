//! `lakewire.refreshes`, `lakewire.expectations` and `lakewire.lineage`.

use std::collections::BTreeSet;

use lakewire_catalog::access::Rights;
use lakewire_catalog::{OnViolation, Relation};
use lakewire_error::Result;
use lakewire_functions::Type;

use super::{Listing, cell, instant};
use crate::pipeline::order::sources_of;
use crate::resolve::Resolver;

fn noun(relation: &Relation) -> &'static str {
    relation.derivation.as_ref().map_or(relation.noun(), |derivation| derivation.kind.noun())
}

async fn visible_tables(resolver: Resolver<'_>) -> Result<Vec<std::sync::Arc<Relation>>> {
    let mut visible = Vec::new();
    for table in resolver.transaction.derived_tables().await? {
        if resolver.allows(&table, Rights::owns).await? {
            visible.push(table);
        }
    }
    Ok(visible)
}

pub(super) async fn refreshes(resolver: Resolver<'_>) -> Result<Listing> {
    // An error may quote a row.
    let (mut refreshes, visible) = (resolver.transaction.refreshes().await?, visible_tables(resolver).await?);
    if resolver.limits().await?.is_some() {
        refreshes.retain(|refresh| {
            visible.iter().any(|table| (&table.schema, &table.name) == (&refresh.schema, &refresh.table))
        });
    }
    let rows = refreshes.into_iter().map(|refresh| {
        vec![
            cell(&refresh.schema),
            cell(&refresh.table),
            instant(refresh.began),
            instant(refresh.ended),
            cell(if refresh.error.is_some() { "failed" } else { "succeeded" }),
            cell(if refresh.is_full { "full" } else { "incremental" }),
            cell(refresh.is_scheduled),
            cell(refresh.rows),
            refresh.error.clone(),
        ]
    });
    Ok(Listing::of_text("schema_name table_name started_at ended_at status kind is_scheduled rows_written error", rows)
        .typing("started_at ended_at", &Type::TimestampTz)
        .typing("is_scheduled", &Type::Bool)
        .typing("rows_written", &Type::Int8))
}

pub(super) async fn expectations(resolver: Resolver<'_>) -> Result<Listing> {
    let mut rows = Vec::new();
    for table in visible_tables(resolver).await? {
        for tally in &resolver.transaction.progress_at(table.folder().unwrap_or_default()).await?.tallies {
            let action = match tally.expectation.on_violation {
                OnViolation::Keep => "keep",
                OnViolation::Drop => "drop",
                OnViolation::Fail => "fail",
            };
            let about = [
                cell(&table.schema),
                cell(&table.name),
                cell(&tally.expectation.name),
                cell(&tally.expectation.condition),
                cell(action),
            ];
            rows.push(about.into_iter().chain([tally.checked, tally.failed, tally.last_failed].map(cell)).collect());
        }
    }
    let counts = "checked_rows failed_rows last_failed_rows";
    Ok(Listing::of_text(&format!("schema_name table_name name condition action {counts}"), rows)
        .typing(counts, &Type::Int8))
}

pub(super) async fn lineage(resolver: Resolver<'_>) -> Result<Listing> {
    let mut rows = Vec::new();
    for relation in resolver.relations(None).await? {
        let row = |source: [Option<String>; 3]| {
            [[cell(&relation.schema), cell(&relation.name), cell(noun(&relation))], source].concat()
        };
        for source in sources_of(resolver, &relation).await? {
            rows.push(row([cell(&source.schema), cell(&source.name), cell(noun(&source))]));
        }
        if let Some(folder) = relation.folder().filter(|_| relation.derivation.is_some()) {
            let progress = resolver.transaction.progress_at(folder).await?;
            let paths: BTreeSet<_> = progress.flows.values().flat_map(|flow| flow.paths.keys()).collect();
            rows.extend(paths.into_iter().map(|path| row([None, cell(path), cell("files")])));
        }
    }
    Ok(Listing::of_text("schema_name table_name table_kind source_schema source_name source_kind", rows))
}
