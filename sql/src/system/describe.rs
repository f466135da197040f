//! `DESCRIBE`, with the rows and columns that Spark and Databricks give.

use lakewire_catalog::{Origin, Relation};
use lakewire_delta::HistoryItem;
use lakewire_error::{Error, Result};
use lakewire_functions::Type;
use serde_json::{Value, json};

use super::definition::type_name;
use super::listing::{Cell, instant, text_array};
use super::show::visible_properties;
use super::{Listing, cell};
use crate::parse::ast::TableName;
use crate::parse::parse_type;
use crate::resolve::{Resolver, Source};
use crate::table::{COMMENT, Table};

/// The name, type and comment of each column.
pub(crate) fn columns_of(source: &Source) -> Result<Vec<(String, Type, Cell)>> {
    let uncommented = |columns: Vec<(String, Type)>| columns.into_iter().map(|(name, ty)| (name, ty, None)).collect();
    Ok(match source {
        Source::Table(table) => {
            let columns = table.columns.iter().zip(&table.definition().columns);
            columns
                .map(|(column, stored)| (stored.name.clone(), column.ty.clone(), stored.text(COMMENT).and_then(cell)))
                .collect()
        }
        Source::View(relation) => {
            let columns = relation.view().into_iter().flat_map(|view| &view.columns);
            columns
                .map(|column| Ok((column.name.to_string(), parse_type(&column.ty)?.ty, column.comment.clone())))
                .collect::<Result<_>>()?
        }
        Source::Files(files) | Source::NewFiles(files, _) => uncommented(
            files
                .columns
                .iter()
                .cloned()
                .chain(files.folders.iter().map(|column| (column.name.clone(), column.ty.clone())))
                .collect(),
        ),
        Source::Listing(listing) => uncommented(listing.columns()),
        Source::System(definition) => uncommented(definition.columns.clone()),
        Source::Functions(_)
        | Source::Rules(_)
        | Source::Sequence(_)
        | Source::Rows(_)
        | Source::Catalog(_)
        | Source::Access(_) => {
            return Err(Error::internal("not a relation"));
        }
    })
}

pub(super) async fn column_names(resolver: Resolver<'_>, name: &TableName) -> Result<Listing> {
    Ok(Listing::of_text(
        "col_name",
        columns_of(&resolver.source(name).await?)?.into_iter().map(|(name, ..)| vec![cell(name)]),
    ))
}

pub(super) async fn table(resolver: Resolver<'_>, name: &TableName, extended: bool) -> Result<Listing> {
    let source = resolver.source(name).await?;
    let describe = |(name, ty, comment): (String, Type, Cell)| {
        vec![cell(name), cell(type_name(&ty, resolver.env.settings.dialect)), comment]
    };
    let mut rows: Vec<_> = columns_of(&source)?.into_iter().map(describe).collect();
    if extended {
        let facts = match &source {
            Source::Table(table) => table_facts(table),
            Source::View(relation) => view_facts(relation),
            _ => Vec::new(),
        };
        let heading =
            [("", cell("")), ("# Detailed Table Information", cell("")), ("Catalog", cell(&resolver.env.database))];
        rows.extend(
            heading
                .into_iter()
                .chain(facts)
                .filter(|(_, value)| value.is_some())
                .map(|(label, value)| vec![cell(label), value, cell("")]),
        );
    }
    Ok(Listing::of_text("col_name data_type comment", rows))
}

pub(super) async fn schema(resolver: Resolver<'_>, name: &TableName) -> Result<Listing> {
    let schema = resolver.schema_record(name).await?;
    let properties: Vec<_> = schema.properties.iter().map(|(key, value)| format!("({key},{value})")).collect();
    let facts = [
        ("Catalog Name", resolver.env.database.to_string()),
        ("Namespace Name", schema.name.to_string()),
        ("Comment", schema.comment.unwrap_or_default()),
        ("Properties", if properties.is_empty() { String::new() } else { format!("({})", properties.join(", ")) }),
    ];
    Ok(Listing::of_text("info_name info_value", facts.map(|(name, value)| vec![cell(name), cell(value)])))
}

fn table_facts(table: &Table) -> Vec<(&'static str, Cell)> {
    let (relation, definition) = (table.relation.as_deref(), table.definition());
    let is_external = relation.and_then(Relation::origin).is_none_or(|origin| origin == Origin::External);
    let properties: Vec<_> = visible_properties(table).map(|(key, value)| format!("{key}={value}")).collect();
    vec![
        ("Database", relation.and_then(|relation| cell(&relation.schema))),
        ("Table", cell(&table.name)),
        ("Type", cell(if is_external { "EXTERNAL" } else { "MANAGED" })),
        ("Comment", definition.comment.clone()),
        ("Location", cell(table.location())),
        ("Provider", cell("delta")),
        ("Partition Columns", cell(definition.partition_columns.join(", ")).filter(|names| !names.is_empty())),
        ("Table Properties", cell(format!("[{}]", properties.join(",")))),
    ]
}

fn view_facts(relation: &Relation) -> Vec<(&'static str, Cell)> {
    let view = relation.view();
    vec![
        ("Database", cell(&relation.schema)),
        ("Table", cell(&relation.name)),
        ("Type", cell("VIEW")),
        ("Comment", view.and_then(|view| view.comment.clone())),
        ("View Text", view.and_then(|view| cell(&view.sql))),
        ("View Dialect", view.and_then(|view| cell(&view.dialect))),
    ]
}

/// The committed versions, newest first.
async fn commits(resolver: Resolver<'_>, table: &Table) -> Result<Vec<HistoryItem>> {
    let home = resolver.home(table.relation.as_deref());
    let Some(committed) = home.committed(table.location()).await? else { return Ok(Vec::new()) };
    let mut items = home.lake().table(table.location()).history(&committed).await?;
    items.reverse();
    Ok(items)
}

pub(super) async fn history(resolver: Resolver<'_>, name: &TableName, limit: Option<u64>) -> Result<Listing> {
    let items = commits(resolver, &*resolver.table(name).await?).await?;
    let row = |item: HistoryItem| {
        let field = |key: &str, is_right: fn(&Value) -> bool| item.info.get(key).filter(|value| is_right(value));
        let text = |key: &str| field(key, Value::is_string).and_then(Value::as_str).and_then(cell);
        let other = |key: &str, is_right| field(key, is_right).and_then(cell);
        vec![
            cell(item.version),
            instant(item.timestamp),
            text("userName"),
            text("operation"),
            other("operationParameters", Value::is_object),
            other("readVersion", Value::is_i64),
            other("isBlindAppend", Value::is_boolean),
            other("operationMetrics", Value::is_object),
            text("userMetadata"),
            text("engineInfo").or_else(|| text("clientVersion")),
        ]
    };
    let names = "version timestamp userName operation operationParameters readVersion isBlindAppend operationMetrics userMetadata engineInfo";
    Ok(Listing::of_text(names, items.into_iter().take(limit.map_or(usize::MAX, |limit| limit as usize)).map(row))
        .typing("version readVersion", &Type::Int8)
        .typing("timestamp", &Type::TimestampTz)
        .typing("isBlindAppend", &Type::Bool)
        .typing("operationParameters operationMetrics", &Type::Jsonb))
}

pub(super) async fn detail(resolver: Resolver<'_>, name: &TableName) -> Result<Listing> {
    let table = resolver.table(name).await?;
    let (definition, protocol, files) = (table.definition(), table.snapshot.protocol(), table.snapshot.files());
    let row = vec![
        cell("delta"),
        cell(&definition.id),
        table.relation.as_ref().map(|relation| format!("{}.{}", relation.schema, relation.name)),
        definition.comment.clone(),
        cell(table.location()),
        definition.created.and_then(|millis| instant(millis.saturating_mul(1000))),
        resolver
            .home(table.relation.as_deref())
            .lake()
            .table(table.location())
            .committed_at(&table.snapshot)
            .await?
            .and_then(instant),
        text_array(&definition.partition_columns),
        cell(files.len()),
        cell(files.iter().map(|file| file.size()).sum::<u64>()),
        cell(json!(visible_properties(&table).collect::<std::collections::BTreeMap<_, _>>())),
        cell(protocol.min_reader_version),
        cell(protocol.min_writer_version),
        text_array(protocol.features()),
        text_array(table.clustering().iter().map(|path| path.join("."))),
    ];
    let names = "format id name description location createdAt lastModified partitionColumns numFiles sizeInBytes properties minReaderVersion minWriterVersion tableFeatures clusteringColumns";
    Ok(Listing::of_text(names, [row])
        .typing("createdAt lastModified", &Type::TimestampTz)
        .typing("partitionColumns tableFeatures clusteringColumns", &Type::array(Type::Text))
        .typing("numFiles sizeInBytes", &Type::Int8)
        .typing("minReaderVersion minWriterVersion", &Type::Int4)
        .typing("properties", &Type::Jsonb))
}
