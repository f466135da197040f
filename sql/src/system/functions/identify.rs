//! Any object in words, from the OID of its catalog table and its own. `pg_depend` names objects so.

use lakewire_functions::Type;
use lakewire_functions::define::Param::{Int, Object as AnObject, Oid as AnOid};
use lakewire_functions::define::Row;
use lakewire_functions::keywords::quote_name;
use lakewire_functions::{Reg, Typed};
use serde_json::json;

use super::{Function, RECORD, from_json, of_session, of_tables, record};
use crate::system::model::{Catalog, Class, ClassKind, FilledBy, Oid};

pub(super) const FUNCTIONS: &[Function] = &[
    of_tables("pg_describe_object", &[AnOid, AnOid, Int], "text", |catalog, call, ty| {
        call.rows(ty, move |row| Ok(identify(&catalog, row).map(|object| object.description)))
    }),
    of_tables("pg_identify_object", &[AnOid, AnOid, Int], RECORD, |catalog, call, _| {
        let (cx, ty) = (call.cx, record(["type", "schema", "name", "identity"].map(|name| (name, Type::Text))));
        let text = call.rows(Type::Text, move |row| {
            Ok(identify(&catalog, row).map(|Identified { kind, schema, name, identity, description: _ }| {
                json!({ "type": kind, "schema": schema, "name": name, "identity": identity }).to_string()
            }))
        });
        from_json(text?, &ty, &cx)
    }),
    // No table is a partition of another.
    of_session("pg_partition_tree", &[AnObject], RECORD, |_, _, _| {
        let class = Reg::Class.ty();
        let fields = [("relid", class.clone()), ("parentrelid", class), ("isleaf", Type::Bool), ("level", Type::Int4)];
        Ok(Typed::null(Type::array(record(fields))))
    })
    .set(),
];

struct Identified {
    kind: String,
    schema: Option<String>,
    /// Only if the schema and this are enough to tell the object.
    name: Option<String>,
    identity: String,
    description: String,
}

fn noun(class: &Class) -> &'static str {
    match class.kind {
        ClassKind::Table(_) => "table",
        ClassKind::View(_) => "view",
        ClassKind::Index(_) => "index",
        ClassKind::Sequence { .. } => "sequence",
    }
}

fn described(catalog: &Catalog, class: &Class) -> String {
    format!("{} {}", noun(class), catalog.class_name(class))
}

fn identify(catalog: &Catalog, row: Row<'_>) -> Option<Identified> {
    let oid = row.oid(1);
    let named = |kind: &str, reg: Reg, schema: Option<&str>| {
        let name = catalog.object_name(reg, oid)?;
        let is_qualified = matches!(reg, Reg::Procedure | Reg::Operator);
        Some(Identified {
            kind: kind.to_owned(),
            schema: schema.map(str::to_owned),
            identity: if is_qualified { format!("pg_catalog.{name}") } else { name.clone() },
            description: format!("{kind} {name}"),
            name: (!is_qualified).then_some(name),
        })
    };
    match catalog.class(row.oid(0))?.name.as_str() {
        "pg_class" => relation(catalog, catalog.class(oid)?, i16::try_from(row.int(2)).ok()?),
        "pg_namespace" => named("schema", Reg::Namespace, None),
        "pg_authid" => named("role", Reg::Role, None),
        "pg_proc" if catalog.user_function(oid).is_none() => named("function", Reg::Procedure, Some("pg_catalog")),
        "pg_operator" => named("operator", Reg::Operator, Some("pg_catalog")),
        "pg_type" => named(
            "type",
            Reg::Type,
            Some(catalog.class_of_row_type(oid).map_or("pg_catalog", |own| own.schema.as_str())),
        ),
        "pg_constraint" => {
            let (table, constraint) = catalog.constraint(oid)?;
            Some(part_of(catalog, table, "table constraint", "constraint", constraint.name.as_str()))
        }
        "pg_rewrite" => {
            let view = catalog.user_classes().find(|class| class.view().is_some_and(|rule| rule.oid == oid))?;
            Some(part_of(catalog, view, "rule", "rule", "_RETURN"))
        }
        "pg_attrdef" => default(catalog, oid),
        _ => None,
    }
}

fn relation(catalog: &Catalog, class: &Class, column: i16) -> Option<Identified> {
    let whole = Identified {
        kind: noun(class).to_owned(),
        schema: Some(quote_name(class.schema.as_str())),
        name: Some(quote_name(class.name.as_str())),
        identity: class.qualified_name(),
        description: described(catalog, class),
    };
    if column == 0 {
        return Some(whole);
    }
    let name = &class.attribute(column)?.name;
    Some(Identified {
        kind: format!("{} column", whole.kind),
        identity: format!("{}.{}", whole.identity, quote_name(name)),
        description: format!("column {name} of {}", whole.description),
        ..whole
    })
}

fn part_of(catalog: &Catalog, class: &Class, kind: &str, noun: &str, name: &str) -> Identified {
    Identified {
        kind: kind.to_owned(),
        schema: class.table().map(|_| quote_name(class.schema.as_str())),
        name: None,
        identity: format!("{} on {}", quote_name(name), class.qualified_name()),
        description: format!("{noun} {name} on {}", described(catalog, class)),
    }
}

fn default(catalog: &Catalog, oid: Oid) -> Option<Identified> {
    let columns = catalog.user_classes().flat_map(|class| class.numbered().map(move |column| (class, column)));
    let (class, (number, _)) = columns.into_iter().find(|(_, (_, column))| {
        matches!(column.filled_by, Some(FilledBy::Default(own, _) | FilledBy::Generated(own, _)) if own == oid)
    })?;
    let column = relation(catalog, class, number)?;
    Some(Identified {
        kind: "default value".to_owned(),
        schema: None,
        name: None,
        identity: format!("for {}", column.identity),
        description: format!("default value for {}", column.description),
    })
}
