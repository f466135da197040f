//! The views of the SQL standard that describe schemas, tables, columns and constraints.

use lakewire_catalog::{Name, Relation};
use lakewire_error::Result;
use lakewire_functions::Type;

use super::describe::columns_of;
use super::listing::Cell;
use super::{INFORMATION_SCHEMA, Listing, cell, readable_tables};
use crate::parse::ast::KeyKind;
use crate::resolve::{Resolver, Source};
use crate::table::{Check, Filler, KeyPart, Table};

const TABLE: &str = "table_catalog table_schema table_name";
const CONSTRAINT: &str = "constraint_catalog constraint_schema constraint_name";

pub(super) async fn relation(resolver: Resolver<'_>, name: &Name) -> Result<Option<Listing>> {
    Ok(Some(match name.folded().as_str() {
        "schemata" => schemata(resolver).await?,
        "tables" => tables(resolver).await?,
        "views" => views(resolver).await?,
        "columns" => columns(resolver).await?,
        "table_constraints" => table_constraints(resolver).await?,
        "key_column_usage" => key_column_usage(resolver).await?,
        "check_constraints" => check_constraints(resolver).await?,
        _ => return Ok(None),
    }))
}

fn yes_or_no(yes: bool) -> Cell {
    cell(if yes { "YES" } else { "NO" })
}

/// The three parts of the name of something in a relation's schema.
fn name_in(resolver: Resolver, relation: &Relation, name: &Name) -> Vec<Cell> {
    vec![cell(&resolver.env.database), cell(&relation.schema), cell(name)]
}

fn row_about(resolver: Resolver, relation: &Relation, rest: impl IntoIterator<Item = Cell>) -> Vec<Cell> {
    name_in(resolver, relation, &relation.name).into_iter().chain(rest).collect()
}

async fn schemata(resolver: Resolver<'_>) -> Result<Listing> {
    let names = resolver
        .transaction
        .schemas()
        .await?
        .into_iter()
        .map(|schema| schema.name)
        .chain([Name::new(INFORMATION_SCHEMA)]);
    Ok(Listing::of_text(
        "catalog_name schema_name schema_owner",
        names.map(|name| vec![cell(&resolver.env.database), cell(name), cell("admin")]),
    ))
}

async fn tables(resolver: Resolver<'_>) -> Result<Listing> {
    let relations = resolver.relations(None).await?;
    let rows = relations.iter().map(|relation| {
        let is_table = relation.view().is_none();
        let table_kind =
            if relation.schema.is(crate::resolve::TEMPORARY_SCHEMA) { "LOCAL TEMPORARY" } else { "BASE TABLE" };
        let kind = if is_table { table_kind } else { "VIEW" };
        row_about(resolver, relation, [cell(kind), yes_or_no(is_table), yes_or_no(false)])
    });
    Ok(Listing::of_text(&format!("{TABLE} table_type is_insertable_into is_typed"), rows))
}

async fn views(resolver: Resolver<'_>) -> Result<Listing> {
    let relations = resolver.relations(None).await?;
    let rows = relations.iter().filter_map(|relation| {
        Some(row_about(
            resolver,
            relation,
            [cell(&relation.view()?.sql), cell("NONE"), yes_or_no(false), yes_or_no(false)],
        ))
    });
    Ok(Listing::of_text(&format!("{TABLE} view_definition check_option is_updatable is_insertable_into"), rows))
}

/// From `data_type` to `udt_name`.
fn type_cells(ty: &Type) -> [Cell; 7] {
    let (precision, radix, scale) = match ty {
        Type::Int1 | Type::Int2 => (Some(16), Some(2), Some(0)),
        Type::Int4 => (Some(32), Some(2), Some(0)),
        Type::Int8 => (Some(64), Some(2), Some(0)),
        Type::Float4 => (Some(24), Some(2), None),
        Type::Float8 => (Some(53), Some(2), None),
        Type::Numeric(numeric) if numeric.trimmed => (None, Some(10), None),
        Type::Numeric(numeric) => (Some(numeric.precision), Some(10), Some(numeric.scale)),
        _ => (None, None, None),
    };
    let (name, length, fraction) = match ty {
        _ if ty.travels_as_json() => ("json".to_owned(), None, None),
        Type::Array(_) => ("ARRAY".to_owned(), None, None),
        Type::Int1 => (Type::Int2.base_name(), None, None),
        Type::Varchar(Some(length)) | Type::Char(length) => (ty.base_name(), Some(length), None),
        Type::Date => (ty.base_name(), None, Some(0)),
        Type::Time | Type::Timestamp | Type::TimestampTz | Type::Interval => (ty.base_name(), None, Some(6)),
        _ => (ty.base_name(), None, None),
    };
    [
        cell(name),
        length.and_then(cell),
        precision.and_then(cell),
        radix.and_then(cell),
        scale.and_then(cell),
        fraction.and_then(cell),
        cell(ty.short_name()),
    ]
}

/// From `column_default` to `generation_expression`.
fn rule_cells(table: Option<&Table>, index: usize) -> [Cell; 6] {
    let (mut default, mut identity, mut generated) = (None, None, None);
    match table.and_then(|table| table.filler(index)) {
        Some(Filler::Default(expression)) => default = cell(expression.sql),
        Some(Filler::Generated(expression)) => generated = cell(expression.sql),
        Some(Filler::Identity { identity: found, .. }) => {
            identity = cell(if found.allows_explicit { "BY DEFAULT" } else { "ALWAYS" })
        }
        None => {}
    }
    let nullable = table.is_none_or(|table| table.definition().columns[index].nullable);
    [
        default,
        yes_or_no(nullable),
        yes_or_no(identity.is_some()),
        identity,
        cell(if generated.is_some() { "ALWAYS" } else { "NEVER" }),
        generated,
    ]
}

async fn columns(resolver: Resolver<'_>) -> Result<Listing> {
    let views =
        resolver.relations(None).await?.into_iter().filter(|relation| relation.view().is_some()).map(Source::View);
    let mut rows = Vec::new();
    for source in readable_tables(resolver, None).await?.into_iter().map(Source::Table).chain(views) {
        let (relation, table) = match &source {
            Source::Table(table) => (table.relation.as_ref(), Some(&**table)),
            Source::View(view) => (Some(view), None),
            _ => (None, None),
        };
        let Some(relation) = relation else { continue };
        for (index, (name, ty, _)) in columns_of(&source)?.into_iter().enumerate() {
            let [default, nullable, rules @ ..] = rule_cells(table, index);
            rows.push(row_about(
                resolver,
                relation,
                [cell(name), cell(index + 1), default, nullable].into_iter().chain(type_cells(&ty)).chain(rules),
            ));
        }
    }
    let numbers = "character_maximum_length numeric_precision numeric_precision_radix numeric_scale datetime_precision";
    let names = format!(
        "{TABLE} column_name ordinal_position column_default is_nullable data_type {numbers} udt_name is_identity identity_generation is_generated generation_expression"
    );
    Ok(Listing::of_text(&names, rows).typing(numbers, &Type::Int4).typing("ordinal_position", &Type::Int4))
}

/// The rows that `rows_of` gives for each table, each after the name of its constraint.
async fn constraint_rows(
    resolver: Resolver<'_>,
    rows_of: impl Fn(&Relation, &Table) -> Result<Vec<(Name, Vec<Cell>)>>,
) -> Result<Vec<Vec<Cell>>> {
    let mut rows = Vec::new();
    for table in readable_tables(resolver, None).await? {
        let Some(relation) = &table.relation else { continue };
        rows.extend(
            rows_of(relation, &table)?
                .into_iter()
                .map(|(name, rest)| [name_in(resolver, relation, &name), rest].concat()),
        );
    }
    Ok(rows)
}

async fn table_constraints(resolver: Resolver<'_>) -> Result<Listing> {
    let rows = constraint_rows(resolver, |relation, table| {
        let keys = table.keys()?.into_iter().filter_map(|key| match key.kind {
            KeyKind::Primary => Some((key.name, "PRIMARY KEY", key.enforced)),
            KeyKind::Unique => Some((key.name, "UNIQUE", key.enforced)),
            KeyKind::Foreign => Some((key.name, "FOREIGN KEY", key.enforced)),
            KeyKind::UniqueIndex | KeyKind::Index => None,
        });
        let checks = Check::read_all(table.definition()).into_iter().map(|check| (check.name, "CHECK", true));
        let row = |(name, kind, enforced)| {
            (name, row_about(resolver, relation, [cell(kind), yes_or_no(false), yes_or_no(false), yes_or_no(enforced)]))
        };
        Ok(keys.chain(checks).map(row).collect())
    });
    Ok(Listing::of_text(
        &format!("{CONSTRAINT} {TABLE} constraint_type is_deferrable initially_deferred enforced"),
        rows.await?,
    ))
}

async fn key_column_usage(resolver: Resolver<'_>) -> Result<Listing> {
    let rows = constraint_rows(resolver, |relation, table| {
        let mut rows = Vec::new();
        for key in table.keys()?.into_iter().filter(|key| !key.is_index()) {
            for (position, part) in (1..).zip(&key.parts) {
                let KeyPart::Column(column) = part else { continue };
                let referenced = cell(position).filter(|_| key.kind == KeyKind::Foreign);
                rows.push((
                    key.name.clone(),
                    row_about(resolver, relation, [cell(column), cell(position), referenced]),
                ));
            }
        }
        Ok(rows)
    });
    let positions = "ordinal_position position_in_unique_constraint";
    Ok(Listing::of_text(&format!("{CONSTRAINT} {TABLE} column_name {positions}"), rows.await?)
        .typing(positions, &Type::Int4))
}

async fn check_constraints(resolver: Resolver<'_>) -> Result<Listing> {
    let rows = constraint_rows(resolver, |_, table| {
        Ok(Check::read_all(table.definition())
            .into_iter()
            .map(|check| (check.name, vec![cell(check.condition.sql)]))
            .collect())
    });
    Ok(Listing::of_text(&format!("{CONSTRAINT} check_clause"), rows.await?))
}
