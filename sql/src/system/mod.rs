//! What the lake says about itself: `SHOW`, `DESCRIBE`, `pg_catalog`, `information_schema` and `lakewire.commits`.

mod definition;
mod describe;
pub(crate) mod functions;
mod listing;
pub(crate) mod model;
mod pipelines;
pub(crate) mod relations;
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
const OWN_RELATIONS: [&str; 5] = ["commits", "functions", "refreshes", "expectations", "lineage"];
const TABLES_OPENED_AT_ONCE: usize = 16;

/// Whether a schema, or a relation in it, has a name that users cannot give to their own.
pub(crate) fn is_reserved(schema: &Name, relation: Option<&Name>) -> bool {
    schema.is(INFORMATION_SCHEMA)
        || schema.folded().starts_with("pg_")
        || (schema.is(OWN_SCHEMA) && relation.is_some_and(|name| OWN_RELATIONS.iter().any(|own| name.is(own))))
}

pub(crate) async fn relation(resolver: Resolver<'_>, schema: &Name, name: &Name) -> Result<Option<Listing>> {
    if !schema.is(OWN_SCHEMA) {
        return Ok(None);
    }
    Ok(Some(match name.folded().as_str() {
        "commits" => commits(resolver).await?,
        "functions" => routines::reference(),
        "refreshes" => pipelines::refreshes(resolver).await?,
        "expectations" => pipelines::expectations(resolver).await?,
        "lineage" => pipelines::lineage(resolver).await?,
        _ => return Ok(None),
    }))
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
        Inspect::Shortcuts => show::shortcuts(resolver).await,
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
