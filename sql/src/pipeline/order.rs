//! What reads what, and the order that follows from it.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::sync::Arc;

use lakewire_catalog::access::ADMINISTRATOR;
use lakewire_catalog::{Derived, Name, Relation};
use lakewire_error::{Error, Result, SqlState};

use super::stored::Revived;
use crate::resolve::Resolver;

/// Each of `roots` and all that they read, sources first. The error has the members of a cycle, with the first twice.
pub(crate) fn sources_first<T: Clone + Eq + Hash>(roots: &[T], sources: &HashMap<T, Vec<T>>) -> Result<Vec<T>, Vec<T>> {
    let (mut order, mut done) = (Vec::new(), HashSet::new());
    for root in roots {
        let mut path = vec![root];
        while let Some(node) = path.last().copied() {
            match sources.get(node).into_iter().flatten().find(|source| !done.contains(source)) {
                Some(source) => {
                    if let Some(start) = path.iter().position(|open| *open == source) {
                        return Err(path[start..].iter().copied().chain([source]).cloned().collect());
                    }
                    path.push(source);
                }
                None => {
                    order.extend(done.insert(node).then(|| node.clone()));
                    path.pop();
                }
            }
        }
    }
    Ok(order)
}

pub(crate) fn cycle(mut names: Vec<String>) -> Error {
    names.dedup();
    names.extend(Some(names[0].clone()).filter(|_| names.len() == 1));
    Error::new(
        SqlState::INVALID_RECURSION,
        format!("\"{}\" would depend on itself: {}", names[0], names.join(" reads ")),
    )
}

/// The relations that a table's or view's own text names, as far as they exist.
pub(crate) async fn sources_of(resolver: Resolver<'_>, relation: &Relation) -> Result<Vec<Arc<Relation>>> {
    let mut sources = Vec::new();
    for id in relation.dependencies() {
        sources.extend(resolver.relation_by_id(id).await?);
    }
    if let Some(derivation) = relation.derivation.as_ref().filter(|derivation| derivation.kind != Derived::ChangeLog) {
        for stored in [&derivation.declaration].into_iter().chain(derivation.flows.values()) {
            let Revived { env, parsed } =
                Revived::new(&resolver.env.acting_as(&Name::new(ADMINISTRATOR)), stored, &relation.schema)?;
            for name in parsed.mentions.iter().filter(|name| parsed.may_be_table(name)) {
                sources.extend(Resolver { env: &env, temporary: None, ..resolver }.find(name).await?);
            }
        }
    }
    let mut seen = HashSet::new();
    sources.retain(|source| seen.insert(source.id.clone()));
    Ok(sources)
}

/// Each table comes after those that it reads, also through others.
pub(crate) async fn in_order(resolver: Resolver<'_>, tables: &[Arc<Relation>]) -> Result<Vec<Arc<Relation>>> {
    let (mut relations, mut sources, mut pending) = (HashMap::new(), HashMap::new(), tables.to_vec());
    while let Some(relation) = pending.pop() {
        if relations.insert(relation.id.clone(), Arc::clone(&relation)).is_some() {
            continue;
        }
        let mut read = sources_of(resolver, &relation).await?;
        // The last refresh also knows what was read through a function or by its path.
        if let Some(folder) = relation.folder().filter(|_| tables.len() > 1) {
            let progress = resolver.transaction.progress_at(folder).await?;
            let was_read =
                |other: &str| other != folder && progress.flows.values().any(|flow| flow.tables.contains_key(other));
            read.extend(tables.iter().filter(|other| other.folder().is_some_and(was_read)).cloned());
        }
        sources.insert(relation.id.clone(), read.iter().map(|source| source.id.clone()).collect());
        pending.extend(read);
    }
    let roots: Vec<_> = tables.iter().map(|table| table.id.clone()).collect();
    let named = |id: &String| format!("{}.{}", relations[id].schema, relations[id].name);
    let order = sources_first(&roots, &sources).map_err(|members| cycle(members.iter().map(named).collect()))?;
    Ok(order.iter().filter(|id| roots.contains(id)).map(|id| Arc::clone(&relations[id])).collect())
}
