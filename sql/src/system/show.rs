//! `SHOW`, with the columns that Spark and Databricks give.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use super::{Listing, cell};
use crate::parse::ast::TableName;
use crate::resolve::{Resolver, Source};
use crate::settings::{Setting, Settings};
use crate::table::{OWN_PREFIX, Table};

/// In Spark's patterns `*` is any text and `|` separates choices. `%` is taken as `*`, since it is what SQL users type.
pub(super) fn is_like(name: &Name, pattern: Option<&str>) -> bool {
    let name = name.folded();
    let fits = |choice: &str| {
        let choice = Name::new(choice.trim()).folded();
        let mut pieces = choice.split(['*', '%']);
        let rest = name.strip_prefix(pieces.next().unwrap_or_default());
        match pieces.next_back() {
            None => rest == Some(""),
            Some(last) => rest
                .and_then(|rest| {
                    pieces.try_fold(rest.strip_suffix(last)?, |rest, piece| Some(rest.split_once(piece)?.1))
                })
                .is_some(),
        }
    };
    pattern.is_none_or(|pattern| pattern.split('|').any(fits))
}

pub(super) async fn schemas(resolver: Resolver<'_>, like: Option<&str>) -> Result<Listing> {
    let schemas = resolver.transaction.schemas().await?.into_iter().filter(|schema| is_like(&schema.name, like));
    Ok(Listing::of_text("databaseName", schemas.map(|schema| vec![cell(schema.name)])))
}

pub(super) async fn tables(
    resolver: Resolver<'_>,
    schema: Option<&TableName>,
    like: Option<&str>,
    views_only: bool,
) -> Result<Listing> {
    let schema = match schema {
        Some(schema) => resolver.schema(schema).await?,
        None => resolver.current_schema().await?,
    };
    let temporary = Name::new(crate::resolve::TEMPORARY_SCHEMA);
    let mut relations =
        [resolver.relations(Some(&schema)).await?, resolver.relations(Some(&temporary)).await?].concat();
    relations.retain(|relation| is_like(&relation.name, like) && (relation.view().is_some() || !views_only));
    let names = if views_only { "namespace viewName isTemporary" } else { "database tableName isTemporary" };
    let rows = relations
        .iter()
        .map(|relation| vec![cell(&relation.schema), cell(&relation.name), cell(relation.schema == temporary)]);
    Ok(Listing::of_text(names, rows).typing("isTemporary", &Type::Bool))
}

/// Without those in which we keep keys and checks.
pub(super) fn visible_properties(table: &Table) -> impl Iterator<Item = (&String, &String)> {
    table.definition().properties.iter().filter(|(key, _)| !key.starts_with(OWN_PREFIX))
}

pub(super) async fn properties(resolver: Resolver<'_>, name: &TableName, wanted: Option<&String>) -> Result<Listing> {
    let all: Vec<_> = match resolver.source(name).await? {
        Source::View(relation) => relation.view().into_iter().flat_map(|view| view.properties.clone()).collect(),
        _ => {
            visible_properties(&*resolver.table(name).await?).map(|(key, value)| (key.clone(), value.clone())).collect()
        }
    };
    let shown = all.into_iter().filter(|(key, _)| wanted.is_none_or(|wanted| wanted == key));
    Ok(Listing::of_text("key value", shown.map(|(key, value)| vec![cell(key), cell(value)])))
}

/// With a column for each partition column, as Databricks gives them for a Delta table.
pub(super) async fn partitions(resolver: Resolver<'_>, name: &TableName) -> Result<Listing> {
    let table = resolver.table(name).await?;
    let names = &table.definition().partition_columns;
    if names.is_empty() {
        return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("table \"{name}\" is not partitioned")));
    }
    let columns: Vec<_> = names.iter().map(|name| (name.as_str(), Type::Text)).collect();
    Ok(Listing::new(&columns, table.snapshot.partitions()))
}

pub(super) async fn shortcuts(resolver: Resolver<'_>) -> Result<Listing> {
    let (storage, mut shortcuts) = (resolver.storage(), resolver.transaction.places().await?.shortcuts().to_vec());
    shortcuts.sort_by(|one, other| one.link.cmp(&other.link));
    let rows = shortcuts.iter().map(|shortcut| {
        let kind = if storage.is_mount(&shortcut.link) { "mount" } else { "shortcut" };
        vec![cell(storage.key(&shortcut.link)), cell(&shortcut.target), cell(shortcut.read_only), cell(kind)]
    });
    Ok(Listing::of_text("path target read_only kind", rows).typing("read_only", &Type::Bool))
}

/// Those that `read_files` would read.
pub(super) async fn files(resolver: Resolver<'_>, path: &str) -> Result<Listing> {
    let request = crate::read::FileRequest { path: path.to_owned(), options: Default::default(), columns: None };
    let (_, files) = resolver.list(&request).await?;
    let rows = files.iter().map(|file| {
        vec![
            cell(resolver.storage().key(&file.location)),
            cell(file.location.name()),
            cell(file.meta.size),
            super::instant(file.meta.last_modified.timestamp_micros()),
        ]
    });
    Ok(Listing::of_text("path name size modification_time", rows)
        .typing("size", &Type::Int8)
        .typing("modification_time", &Type::TimestampTz))
}

pub(super) fn setting(settings: &Settings, name: Option<&str>) -> Result<Listing> {
    Ok(match name {
        Some(name) => {
            let (name, value) = settings.show(name)?;
            Listing::new(&[(&name, Type::Text)], [vec![cell(value)]])
        }
        None => Listing::of_text(
            "name setting description",
            Setting::listed().map(|setting| {
                vec![
                    cell(setting.name),
                    settings.show(setting.name).ok().map(|(_, value)| value),
                    cell(setting.description),
                ]
            }),
        ),
    })
}
