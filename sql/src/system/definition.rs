//! `SHOW CREATE TABLE`: SQL that makes the same table or view again, in the session's dialect.

use lakewire_catalog::{Origin, Relation};
use lakewire_error::Result;
use lakewire_functions::{Dialect, Type};

use super::show::visible_properties;
use super::{Listing, cell};
use crate::parse::ast::{KeyKind, TableName};
use crate::parse::{quote_literal, quote_name};
use crate::resolve::{Resolver, Source, not_a_table};
use crate::table::{CHECK_PREFIX, COMMENT, Check, Filler, Key, Table};

pub(super) fn type_name(ty: &Type, dialect: Dialect) -> String {
    let inner = |ty: &Type| type_name(ty, dialect);
    match ty {
        _ if dialect == Dialect::Postgres => ty.to_string(),
        Type::Int4 => "int".to_owned(),
        Type::Float4 => "float".to_owned(),
        Type::Float8 => "double".to_owned(),
        Type::Numeric(numeric) => format!("decimal({},{})", numeric.precision, numeric.scale),
        Type::Text | Type::Varchar(None) => "string".to_owned(),
        Type::Varchar(Some(length)) => format!("varchar({length})"),
        Type::Char(length) => format!("char({length})"),
        Type::Bytea => "binary".to_owned(),
        Type::Timestamp => "timestamp_ntz".to_owned(),
        Type::TimestampTz => "timestamp".to_owned(),
        Type::Array(element) => format!("array<{}>", inner(element)),
        Type::Map(key, value) => format!("map<{},{}>", inner(key), inner(value)),
        Type::Struct(fields) => format!(
            "struct<{}>",
            fields.iter().map(|(name, ty)| format!("{}:{}", quote_name(name), inner(ty))).collect::<Vec<_>>().join(",")
        ),
        other => other.to_string(),
    }
}

pub(super) async fn show_create(resolver: Resolver<'_>, name: &TableName) -> Result<Listing> {
    let dialect = resolver.env.settings.dialect;
    let sql = match resolver.source(name).await? {
        Source::Table(table) => match table.relation.as_ref().and_then(|own| own.derivation.as_ref()) {
            Some(own) if !own.declaration.sql.is_empty() => {
                let statements = [&own.declaration].into_iter().chain(own.flows.values());
                statements.map(|stored| stored.sql.as_str()).collect::<Vec<_>>().join(";\n")
            }
            _ => create_table(&table, &resolver.storage().key(table.location()), dialect)?,
        },
        Source::View(view) => create_view(&view, dialect),
        _ => return Err(not_a_table(name)),
    };
    Ok(Listing::of_text("createtab_stmt", [vec![cell(sql)]]))
}

fn qualified(relation: &Relation) -> String {
    format!("{}.{}", quote_name(relation.schema.as_str()), quote_name(relation.name.as_str()))
}

fn names(names: impl IntoIterator<Item = impl ToString>) -> String {
    names.into_iter().map(|name| quote_name(&name.to_string())).collect::<Vec<_>>().join(", ")
}

fn comment(text: Option<&str>, before: &str, dialect: Dialect) -> String {
    text.map(|text| format!("{before}COMMENT {}", quote_literal(text, dialect))).unwrap_or_default()
}

fn create_view(relation: &Relation, dialect: Dialect) -> String {
    let Some(view) = relation.view() else { return String::new() };
    let columns = names(view.columns.iter().map(|column| &column.name));
    format!(
        "CREATE VIEW {} ({columns}){}\nAS {}",
        qualified(relation),
        comment(view.comment.as_deref(), "\n", dialect),
        view.sql
    )
}

fn column(table: &Table, index: usize, dialect: Dialect) -> String {
    let stored = &table.definition().columns[index];
    let filled_by = match table.filler(index) {
        None => String::new(),
        Some(Filler::Default(default)) => format!(" DEFAULT {}", default.sql),
        Some(Filler::Generated(expression)) => format!(" GENERATED ALWAYS AS ({})", expression.sql),
        Some(Filler::Identity { identity, .. }) => {
            let when = if identity.allows_explicit { "BY DEFAULT" } else { "ALWAYS" };
            format!(" GENERATED {when} AS IDENTITY (START WITH {} INCREMENT BY {})", identity.start, identity.step)
        }
    };
    let declared = table.columns[index].declared();
    let (ty, not_null) = (
        if declared.fraction_digits.is_some() { declared.to_string() } else { type_name(&declared.ty, dialect) },
        if stored.nullable { "" } else { " NOT NULL" },
    );
    format!("{} {ty}{not_null}{filled_by}{}", quote_name(&stored.name), comment(stored.text(COMMENT), " ", dialect))
}

/// A constraint as an element of the table, and an index as a statement of its own.
fn key(key: &Key, table: &str) -> String {
    let (name, parts) = (quote_name(key.name.as_str()), key.part_list_in(&key.order));
    let (nulls, enforced) =
        (if key.nulls_distinct { "" } else { " NULLS NOT DISTINCT" }, if key.enforced { "" } else { " NOT ENFORCED" });
    let predicate = key.predicate.as_ref().map(|predicate| format!(" WHERE {}", predicate.sql)).unwrap_or_default();
    let references = key
        .references
        .as_ref()
        .map(|other| format!("{} ({}){}", other.table, names(&other.columns), other.rules.clauses()))
        .unwrap_or_default();
    match key.kind {
        KeyKind::Primary => format!("CONSTRAINT {name} PRIMARY KEY ({parts}){enforced}"),
        KeyKind::Unique => format!("CONSTRAINT {name} UNIQUE{nulls} ({parts}){enforced}"),
        KeyKind::Foreign => format!("CONSTRAINT {name} FOREIGN KEY ({parts}) REFERENCES {references}"),
        KeyKind::UniqueIndex => format!(";\nCREATE UNIQUE INDEX {name} ON {table} ({parts}){nulls}{predicate}"),
        KeyKind::Index => format!(";\nCREATE INDEX {name} ON {table} ({parts}){predicate}"),
    }
}

fn create_table(table: &Table, path: &str, dialect: Dialect) -> Result<String> {
    let definition = table.definition();
    let name = table.relation.as_deref().map_or_else(|| format!("delta.`{}`", path.replace('`', "``")), qualified);
    let (indexes, constraints): (Vec<_>, Vec<_>) = table.keys()?.into_iter().partition(Key::is_index);
    let checks = Check::read_all(definition)
        .into_iter()
        .map(|check| format!("CONSTRAINT {} CHECK ({})", quote_name(check.name.as_str()), check.condition.sql));
    let columns = (0..table.columns.len()).map(|index| column(table, index, dialect));
    let elements: Vec<_> =
        columns.chain(constraints.iter().map(|constraint| key(constraint, &name))).chain(checks).collect();

    let mut sql = format!("CREATE TABLE {name} (\n  {})\nUSING delta", elements.join(",\n  "));
    if !definition.partition_columns.is_empty() {
        sql += &format!("\nPARTITIONED BY ({})", names(&definition.partition_columns));
    }
    let quoted = |path: &Vec<&str>| path.iter().map(|name| quote_name(name)).collect::<Vec<_>>().join(".");
    let clustering: Vec<_> = table.clustering().iter().map(quoted).collect();
    if !clustering.is_empty() {
        sql += &format!("\nCLUSTER BY ({})", clustering.join(", "));
    }
    sql += &comment(definition.comment.as_deref(), "\n", dialect);
    if table.relation.as_deref().and_then(Relation::origin) == Some(Origin::External) {
        sql += &format!("\nLOCATION {}", quote_literal(path, dialect));
    }
    let settable = visible_properties(table)
        .filter(|(key, _)| !key.starts_with(CHECK_PREFIX) && lakewire_delta::settable_property(key).is_ok());
    let properties: Vec<_> = settable
        .map(|(key, value)| format!("{} = {}", quote_literal(key, dialect), quote_literal(value, dialect)))
        .collect();
    if !properties.is_empty() {
        sql += &format!("\nTBLPROPERTIES (\n  {})", properties.join(",\n  "));
    }
    sql.extend(indexes.iter().map(|index| key(index, &name)));
    Ok(sql)
}
