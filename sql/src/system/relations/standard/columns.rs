use lakewire_functions::Type;

use super::{is_column_shown, shown_relations, table_name, type_name, yes_or_no};
use crate::system::cell;
use crate::system::model::{Attribute, Catalog, Class, FilledBy};
use crate::system::relations::classes::bounds;
use crate::system::relations::cluster::DEFAULT_COLLATION;
use crate::system::relations::types::{Known, known};
use crate::system::relations::{Filling, collations};

const MOST_BYTES_PER_CHARACTER: i32 = 4;
/// What PostgreSQL reports for text with no declared length.
const UNLIMITED_BYTES: i32 = 1 << 30;
/// What a type modifier adds to a length or a precision.
const HEADER: i32 = 4;

fn all(catalog: &Catalog) -> impl Iterator<Item = (&Class, i16, &Attribute)> {
    let all = shown_relations(catalog)
        .flat_map(|class| class.numbered().map(move |(number, attribute)| (class, number, attribute)));
    all.filter(move |(class, _, attribute)| is_column_shown(catalog, class, attribute))
}

pub(super) fn columns(catalog: &Catalog, rows: &mut Filling) {
    for (class, number, attribute) in all(catalog) {
        let oid = attribute.ty.oid();
        rows.row(table_name(class));
        rows.also([
            ("column_name", cell(&attribute.name)),
            ("ordinal_position", cell(number)),
            ("is_nullable", yes_or_no(!attribute.not_null)),
        ]);
        rows.also(type_name(oid));
        rows.also([
            ("dtd_identifier", cell(number)),
            ("is_updatable", yes_or_no(class.table().is_some() && !class.is_system())),
        ]);
        measures(attribute, rows);
        filler(attribute, rows);
        let collation = known(oid).map(|ty| ty.layout().collation).filter(|oid| *oid != DEFAULT_COLLATION);
        if let Some((_, name)) = collations().iter().find(|entry| Some(entry.0) == collation) {
            rows.also([
                ("collation_catalog", cell(&catalog.database)),
                ("collation_schema", cell("pg_catalog")),
                ("collation_name", cell(name)),
            ]);
        }
    }
}

fn measures(attribute: &Attribute, rows: &mut Filling) {
    let declared = (attribute.modifier >= HEADER).then(|| attribute.modifier - HEADER);
    let mut number = |precision: Option<i32>, radix: i32, scale: Option<i32>| {
        rows.also([
            ("numeric_precision", precision.and_then(cell)),
            ("numeric_precision_radix", cell(radix)),
            ("numeric_scale", scale.and_then(cell)),
        ]);
    };
    match attribute.ty {
        Type::Int1 | Type::Int2 => number(Some(16), 2, Some(0)),
        Type::Int4 => number(Some(32), 2, Some(0)),
        Type::Int8 => number(Some(64), 2, Some(0)),
        Type::Float4 => number(Some(24), 2, None),
        Type::Float8 => number(Some(53), 2, None),
        Type::Numeric(_) => number(declared.map(|both| both >> 16), 10, declared.map(|both| both & 0xffff)),
        Type::Text | Type::Varchar(_) | Type::Char(_) => {
            let bytes = declared.map_or(UNLIMITED_BYTES, |length| length.saturating_mul(MOST_BYTES_PER_CHARACTER));
            rows.also([("character_maximum_length", declared.and_then(cell)), ("character_octet_length", cell(bytes))]);
        }
        Type::Date => rows.also([("datetime_precision", cell(0))]),
        Type::Time | Type::Timestamp | Type::TimestampTz | Type::Interval => {
            let digits = if attribute.modifier < 0 { 6 } else { attribute.modifier & 0xffff };
            rows.also([("datetime_precision", cell(digits))]);
        }
        _ => {}
    }
}

fn filler(attribute: &Attribute, rows: &mut Filling) {
    match &attribute.filled_by {
        None => {}
        Some(FilledBy::Default(_, sql)) => rows.also([("column_default", cell(sql))]),
        Some(FilledBy::Generated(_, sql)) => {
            rows.also([("is_generated", cell("ALWAYS")), ("generation_expression", cell(sql))]);
        }
        Some(FilledBy::Identity(identity)) => {
            let (least, greatest) = bounds(&attribute.ty, identity);
            rows.also([
                ("is_identity", yes_or_no(true)),
                ("identity_generation", cell(if identity.allows_explicit { "BY DEFAULT" } else { "ALWAYS" })),
                ("identity_start", cell(identity.start)),
                ("identity_increment", cell(identity.step)),
                ("identity_maximum", cell(greatest)),
                ("identity_minimum", cell(least)),
            ]);
        }
    }
}

pub(super) fn type_usage(catalog: &Catalog, rows: &mut Filling) {
    for (class, _, attribute) in all(catalog) {
        rows.row([("udt_name", cell(attribute.ty.short_name()))]);
        rows.also(table_name(class));
        rows.also([("column_name", cell(&attribute.name))]);
    }
}

pub(super) fn element_types(catalog: &Catalog, rows: &mut Filling) {
    for (class, number, attribute) in all(catalog) {
        let Some(element) = known(attribute.ty.oid()).and_then(Known::element) else { continue };
        rows.row([
            ("object_schema", cell(&class.schema)),
            ("object_name", cell(&class.name)),
            ("collection_type_identifier", cell(number)),
            ("dtd_identifier", Some(format!("a{number}"))),
        ]);
        rows.also(type_name(element));
    }
}
