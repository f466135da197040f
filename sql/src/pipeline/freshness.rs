//! Whether a materialized view would come out as it is, and whether a query can be computed piece by piece.

use std::collections::BTreeSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, Volatility};
use lakewire_catalog::{FlowProgress, Transaction};
use lakewire_delta::{Position, Snapshot};
use lakewire_error::{Error, Result, SqlState};
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::bind::EXPECTATIONS;
use crate::resolve::{Request, Source, Sources};

/// What a query has read. `rest` is all else that its rows depend on, or None if that is not known.
pub(crate) async fn inputs(transaction: &Transaction, sources: &Sources, rest: Option<String>) -> Result<FlowProgress> {
    let (mut inputs, mut is_known) = (FlowProgress::default(), rest.is_some());
    let mut facts: BTreeSet<_> = rest.into_iter().collect();
    for (request, source) in
        sources.iter().filter_map(|(request, source)| Some((request.without_role(), source.as_ref().ok()?)))
    {
        let fact = match (request, source) {
            (Request::Changes { .. } | Request::Earlier { .. }, _) => None,
            (_, Source::Table(table)) => {
                note_position(transaction, &table.snapshot, &mut inputs).await?;
                let columns: Vec<_> =
                    table.columns.iter().map(|column| (&column.name, column.ty.to_string())).collect();
                Some(json!([table.definition().id, columns]))
            }
            (_, Source::Access(access)) => {
                // Its owner's policies may have changed, or the roles that they are for.
                let policed: Vec<_> = access.protections().filter(|table| table.has_row_security).collect();
                let roles: Vec<_> = access
                    .roles()
                    .filter(|_| !policed.is_empty())
                    .map(|role| (role.name.clone(), role.serial))
                    .collect();
                Some(json!([policed, roles]))
            }
            (_, Source::View(view)) => Some(json!(view)),
            (_, Source::Functions(functions)) => Some(json!(functions.to_vec())),
            (_, Source::Files(table)) => {
                if let Request::Files(files) = request {
                    inputs.paths.insert(files.path.clone(), Vec::new());
                }
                let files = table.files.iter().map(|file| &file.meta);
                Some(
                    files
                        .map(|file| {
                            json!([
                                file.location.as_ref(),
                                file.size,
                                file.last_modified.timestamp_micros(),
                                file.e_tag
                            ])
                        })
                        .collect(),
                )
            }
            _ => None,
        };
        is_known &= fact.is_some();
        facts.extend(fact.map(|fact| fact.to_string()));
    }
    let digest = Sha256::digest(json!(facts).to_string());
    inputs.fingerprint = is_known.then(|| digest.iter().map(|byte| format!("{byte:02x}")).collect());
    Ok(inputs)
}

pub(crate) async fn note_position(
    transaction: &Transaction,
    table: &Snapshot,
    progress: &mut FlowProgress,
) -> Result<()> {
    let position = Position::after(transaction.committed(table.location()).await?.as_deref(), table);
    progress.tables.insert(transaction.lake().storage().key(table.location()), position);
    Ok(())
}

pub(crate) async fn is_current(transaction: &Transaction, before: &FlowProgress, now: &FlowProgress) -> Result<bool> {
    if now.fingerprint.is_none() || now.fingerprint != before.fingerprint {
        return Ok(false);
    }
    for (folder, since) in &before.tables {
        let location = transaction.lake().storage().locate(folder)?;
        let Some(seen) = transaction.snapshot(&location).await? else { return Ok(false) };
        let committed = transaction.committed(&location).await?;
        match transaction.lake().table(&location).growth(since, committed.as_deref(), &seen).await {
            Ok(Some(growth)) if !growth.has_changes && growth.appended.files().is_empty() => {}
            // Another engine may have cleaned up the log.
            Err(error) if error.code() != SqlState::DATA_CORRUPTED => return Err(error),
            _ => return Ok(false),
        }
    }
    Ok(true)
}

/// Whether it may give other rows next time, from the same input. Counting violations does not change the rows.
pub(crate) fn is_random(plan: &LogicalPlan) -> Result<bool> {
    let is_random = |expr: &Expr| {
        let Expr::ScalarFunction(call) = expr else { return Ok(false) };
        Ok(call.func.signature().volatility == Volatility::Volatile && call.name() != EXPECTATIONS)
    };
    let mut found = false;
    plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            expr.exists(is_random).map(|is| found |= is).map(|()| TreeNodeRecursion::Continue)
        })
    })?;
    Ok(found)
}

/// Whether its rows for the whole of the streams are its rows for each piece, put together.
/// `streams` has a column of each stream in the plan.
pub(crate) fn is_incremental(plan: &LogicalPlan, streams: &[String]) -> Result<bool> {
    let makes_stream = |node: &LogicalPlan| {
        let is_stream = |expr: &Expr| matches!(expr, Expr::Alias(alias) if streams.contains(&alias.name));
        matches!(node, LogicalPlan::Projection(projection) if projection.expr.iter().any(is_stream))
    };
    let count = |plan: &LogicalPlan| {
        let mut count = 0;
        plan.apply_with_subqueries(|node| {
            count += usize::from(makes_stream(node));
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok::<_, Error>(count)
    };
    let mut pending = vec![plan];
    while let Some(node) = pending.pop() {
        if makes_stream(node) {
            continue;
        }
        let inputs = node.inputs();
        let counts = inputs.iter().map(|input| count(input)).collect::<Result<Vec<_>>>()?;
        let passes = match (node, counts.as_slice()) {
            (
                LogicalPlan::Projection(_)
                | LogicalPlan::Filter(_)
                | LogicalPlan::Unnest(_)
                | LogicalPlan::SubqueryAlias(_),
                _,
            ) => true,
            (LogicalPlan::Sort(sort), _) => sort.fetch.is_none(),
            (LogicalPlan::Union(_), _) => !counts.contains(&0),
            (LogicalPlan::Join(join), [_, 0]) => {
                matches!(
                    join.join_type,
                    JoinType::Inner | JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark
                )
            }
            (LogicalPlan::Join(join), [0, _]) => matches!(join.join_type, JoinType::Inner | JoinType::Right),
            _ => false,
        };
        if !passes || count(node)? != counts.iter().sum::<usize>() {
            return Ok(false);
        }
        pending.extend(inputs.into_iter().zip(counts).filter(|(_, count)| *count > 0).map(|(input, _)| input));
    }
    Ok(true)
}
