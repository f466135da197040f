//! What the lake says about itself: `SHOW`, `DESCRIBE`, `pg_catalog`, `information_schema` and `lakewire.commits`.

mod definition;
mod describe;
pub(crate) mod functions;
mod listing;
mod locations;
mod measures;
pub(crate) mod model;
mod pipelines;
pub(crate) mod relations;
mod relationships;
mod reports;
mod routines;
mod show;

use std::sync::Arc;

use futures::{StreamExt, stream};
use lakewire_catalog::Name;
use lakewire_error::Result;
use lakewire_functions::Type;

use crate::parse::ast::Inspect;
use crate::resolve::{Resolver, Source};
use crate::table::Table;
pub(crate) use describe::columns_of;
pub(crate) use listing::{Cell, Listing, cell, instant, text_array};

const INFORMATION_SCHEMA: &str = "information_schema";
pub(crate) const OWN_SCHEMA: &str = "lakewire";
const OWN_RELATIONS: [&str; 10] = [
    "location_privileges",
    "query_log",
    "commits",
    "functions",
    "refreshes",
    "expectations",
    "lineage",
    "measures",
    "relationships",
    "reports",
];
pub(crate) const TABLES_OPENED_AT_ONCE: usize = 16;

/// Whether a schema, or a relation in it, has a name that users cannot give to their own.
pub(crate) fn is_reserved(schema: &Name, relation: Option<&Name>) -> bool {
    schema.is(INFORMATION_SCHEMA)
        || schema.folded().starts_with("pg_")
        || (schema.is(OWN_SCHEMA) && relation.is_some_and(|name| OWN_RELATIONS.iter().any(|own| name.is(own))))
}

/// Whether a name is qualified as one of the system's relations.
pub(crate) fn may_be_system(name: &crate::parse::ast::TableName) -> bool {
    matches!(name.parts().as_slice(), [.., schema, last] if !name.is_temporary() && is_reserved(schema, Some(last)))
}

pub(crate) async fn relation(resolver: Resolver<'_>, schema: &Name, name: &Name) -> Result<Option<Listing>> {
    if !schema.is(OWN_SCHEMA) {
        return Ok(None);
    }
    Ok(Some(match name.folded().as_str() {
        "commits" => commits(resolver).await?,
        "location_privileges" => locations::privileges(resolver).await?,
        "query_log" => query_log(resolver).await?,
        "functions" => routines::reference(),
        "refreshes" => pipelines::refreshes(resolver).await?,
        "expectations" => pipelines::expectations(resolver).await?,
        "lineage" => pipelines::lineage(resolver).await?,
        "measures" => measures::measures(resolver).await?,
        "relationships" => relationships::relationships(resolver).await?,
        "reports" => reports::reports(resolver).await?,
        _ => return Ok(None),
    }))
}

/// A user sees the own statements, as in `pg_stat_activity`.
async fn query_log(resolver: Resolver<'_>) -> Result<Listing> {
    let rights = resolver.limits().await?.map(|(_, rights)| rights);
    let is_shown = |user: &str| {
        rights.as_ref().is_none_or(|rights| {
            rights.name.is(user)
                || resolver.env.identity.login.is(user)
                || rights.has_role(&Name::new(lakewire_catalog::access::READS_ALL_STATS))
        })
    };
    let rows = resolver.env.engine.query_log.entries().into_iter().filter(|entry| is_shown(&entry.user)).map(|entry| {
        let (code, message) = entry.error.clone().unzip();
        vec![
            instant(entry.began),
            cell(entry.process),
            cell(&entry.user),
            cell(&entry.text),
            cell(entry.duration.as_secs_f64() * 1000.0),
            entry.rows.and_then(cell),
            code.and_then(cell),
            message,
        ]
    });
    Ok(Listing::of_text("started_at pid user_name query duration_ms rows sqlstate error", rows)
        .typing("started_at", &Type::TimestampTz)
        .typing("pid", &Type::Int4)
        .typing("duration_ms", &Type::Float8)
        .typing("rows", &Type::Int8))
}

async fn commits(resolver: Resolver<'_>) -> Result<Listing> {
    let columns =
        [("id", Type::Text), ("state", Type::Text), ("began", Type::TimestampTz), ("tables", Type::array(Type::Text))];
    let commits = resolver.transaction.lake().open_commits().await?.into_iter();
    let rows = commits.map(|commit| {
        vec![
            cell(commit.id),
            cell(if commit.stuck { "stuck" } else { "open" }),
            instant(commit.began),
            text_array(commit.tables),
        ]
    });
    Ok(Listing::new(&columns, rows))
}

pub(crate) async fn inspect(resolver: Resolver<'_>, inspect: &Inspect) -> Result<Listing> {
    if let Inspect::History { table, .. } | Inspect::Detail(table) | Inspect::Partitions(table) = inspect
        && let Some(relation) = resolver.find(table).await?
    {
        resolver.require_full_sight(&relation).await?;
    }
    match inspect {
        Inspect::Schemas { like } => show::schemas(resolver, like.as_deref()).await,
        Inspect::Tables { schema, like, views_only } => {
            show::tables(resolver, schema.as_ref(), like.as_deref(), *views_only).await
        }
        Inspect::Columns(table) => describe::column_names(resolver, table).await,
        Inspect::Properties(table, key) => show::properties(resolver, table, key.as_ref()).await,
        Inspect::Databases => Ok(Listing::of_text("catalog", [vec![cell(&resolver.env.database)]])),
        Inspect::Schema(name) => describe::schema(resolver, name).await,
        Inspect::Partitions(table) => show::partitions(resolver, table).await,
        Inspect::Functions { built_in, users, schema, like } => {
            routines::show(resolver, *built_in, *users, schema.as_ref(), like.as_deref()).await
        }
        Inspect::Function(name) => routines::describe(resolver, name).await,
        Inspect::SparkSetting(name) => {
            let value = resolver.env.settings.show(name).map_or_else(|_| "<undefined>".to_owned(), |(_, value)| value);
            Ok(Listing::of_text("key value", [vec![cell(name), Some(value)]]))
        }
        Inspect::CreateTable(table) => definition::show_create(resolver, table).await,
        Inspect::Describe { table, extended } => describe::table(resolver, table, *extended).await,
        Inspect::History { table, limit } => describe::history(resolver, table, *limit).await,
        Inspect::Detail(table) => describe::detail(resolver, table).await,
        Inspect::Files(path) => show::files(resolver, path).await,
        Inspect::Shortcuts => {
            resolver.require_superuser("show shortcuts").await?;
            show::shortcuts(resolver).await
        }
        Inspect::Setting(name) => show::setting(&resolver.env.settings, name.as_deref()),
    }
}

/// A table that cannot be opened does not spoil the list of the others.
pub(crate) async fn readable_tables(resolver: Resolver<'_>, schema: Option<&Name>) -> Result<Vec<Arc<Table>>> {
    let relations = resolver.relations(schema).await?;
    let opened: Vec<_> = relations.into_iter().map(|relation| resolver.open(relation)).collect();
    let sources: Vec<_> = stream::iter(opened).buffered(TABLES_OPENED_AT_ONCE).collect().await;
    Ok(sources
        .into_iter()
        .filter_map(|source| if let Ok(Source::Table(table)) = source { Some(table) } else { None })
        .collect())
}
