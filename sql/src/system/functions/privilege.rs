//! Who may do what. Every role is a superuser, so the answer is yes for any object that exists.

use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::define::Param::{Array, Object as AnObject, Oid as AnOid, Text};
use lakewire_functions::define::{Call, Row};
use lakewire_functions::keywords::quote_name;
use lakewire_functions::{Reg, Type, Typed, scalar};
use serde_json::json;

use super::lookup::{Object, column_named, does_not_exist};
use super::{Function, RECORD, from_json, of_names, of_tables, record};
use crate::system::model::{Catalog, DEFAULT_TABLESPACE};

const OF_NAMED_OBJECTS: &str = "has_schema_privilege has_database_privilege has_function_privilege has_type_privilege \
    has_tablespace_privilege has_language_privilege has_server_privilege has_foreign_data_wrapper_privilege \
    pg_has_role";
const OF_RELATIONS: &str = "has_table_privilege has_any_column_privilege has_sequence_privilege";
/// The letter of each privilege in an access control list.
const LETTERS: [(char, &str); 12] = [
    ('a', "INSERT"),
    ('r', "SELECT"),
    ('w', "UPDATE"),
    ('d', "DELETE"),
    ('D', "TRUNCATE"),
    ('x', "REFERENCES"),
    ('t', "TRIGGER"),
    ('X', "EXECUTE"),
    ('U', "USAGE"),
    ('C', "CREATE"),
    ('T', "TEMPORARY"),
    ('c', "CONNECT"),
];

pub(super) const FUNCTIONS: &[Function] = &[
    of_names(OF_NAMED_OBJECTS, &[AnObject, Text], "bool", has_privilege),
    of_names(OF_NAMED_OBJECTS, &[AnObject, AnObject, Text], "bool", has_privilege),
    of_tables(OF_RELATIONS, &[AnObject, Text], "bool", has_privilege),
    of_tables(OF_RELATIONS, &[AnObject, AnObject, Text], "bool", has_privilege),
    of_tables("has_column_privilege", &[AnObject, AnObject, Text], "bool", has_privilege),
    of_tables("has_column_privilege", &[AnObject, AnObject, AnObject, Text], "bool", has_privilege),
    of_names("pg_get_userbyid", &[AnOid], "name", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let role = catalog.find_role(Object::at(row, 0))?;
            Ok(role.map_or_else(|| format!("unknown (OID={})", row.oid(0)), |role| role.name.clone()))
        })
    }),
    of_names("acldefault", &[Text, AnOid], "_aclitem", |catalog, call, ty| {
        call.rows(ty, move |row| default_list(&catalog, row))
    }),
    of_names("aclexplode", &[Array], RECORD, |catalog, call, _| explode(catalog, &call)).set(),
];

/// The privileges that a function may be asked about, by their letters.
fn letters_for(function: &str) -> &'static str {
    match function {
        "has_table_privilege" => "arwdDxt",
        "has_any_column_privilege" | "has_column_privilege" => "arwx",
        "has_sequence_privilege" => "rwU",
        "has_schema_privilege" => "UC",
        "has_database_privilege" => "CTc",
        "has_function_privilege" => "X",
        "has_tablespace_privilege" => "C",
        _ => "U",
    }
}

fn check_privileges(function: &str, list: &str) -> Result<()> {
    for written in list.split(',').map(str::trim) {
        let upper = written.to_uppercase();
        let name = upper.trim_end_matches(" WITH GRANT OPTION").trim_end_matches(" WITH ADMIN OPTION");
        let is_known = match (name, function) {
            ("MEMBER", "pg_has_role") | ("TEMP", "has_database_privilege") | ("RULE", "has_table_privilege") => true,
            _ => LETTERS.iter().any(|(letter, own)| *own == name && letters_for(function).contains(*letter)),
        };
        if !is_known {
            return Err(Error::invalid_parameter(format!("unrecognized privilege type: \"{written}\"")));
        }
    }
    Ok(())
}

/// The arguments are a role, which may be left out, the object, and the privileges.
fn has_privilege(catalog: Arc<Catalog>, call: Call, ty: Type) -> Result<Typed> {
    let function = call.name;
    let object_at = call.args.len() - if function == "has_column_privilege" { 3 } else { 2 };
    call.rows(ty, move |row| {
        check_privileges(function, row.text(row.arity() - 1))?;
        let is_public = object_at == 1 && matches!(Object::at(row, 0), Object::Name("public"));
        let is_role = object_at == 0 || (!is_public && catalog.find_role(Object::at(row, 0))?.is_some());
        Ok(exists(&catalog, function, row, object_at)?.then_some(is_role))
    })
}

fn exists(catalog: &Catalog, function: &str, row: Row<'_>, at: usize) -> Result<bool> {
    let object = Object::at(row, at);
    let is_named = |reg: Reg| match object {
        Object::Oid(oid) => Ok(catalog.object_name(reg, oid).is_some()),
        Object::Name(name) => catalog.oid_named(reg, name).map(|_| true),
    };
    let among = |known: &[(u32, &str)], noun: &str| {
        Ok(object.among(known.iter(), |(oid, name)| (*oid, name), (noun, SqlState::UNDEFINED_OBJECT))?.is_some())
    };
    match function {
        "pg_has_role" => Ok(catalog.find_role(object)?.is_some()),
        "has_schema_privilege" => Ok(catalog.find_schema(object)?.is_some()),
        "has_database_privilege" => catalog.is_database(object),
        "has_function_privilege" => is_named(Reg::Procedure),
        "has_type_privilege" => is_named(Reg::Type),
        "has_tablespace_privilege" => among(&[(DEFAULT_TABLESPACE, "pg_default"), (1664, "pg_global")], "tablespace"),
        "has_language_privilege" => among(&[(12, "internal"), (13, "c"), (14, "sql")], "language"),
        "has_server_privilege" => among(&[], "server"),
        "has_foreign_data_wrapper_privilege" => among(&[], "foreign-data wrapper"),
        "has_column_privilege" => match (catalog.find_class(object)?, Object::at(row, at + 1)) {
            (Some(class), Object::Name(name)) => column_named(class, name).map(|_| true),
            (Some(class), Object::Oid(number)) => Ok((1..=class.attributes.len()).contains(&(number as usize))),
            (None, _) => Ok(false),
        },
        _ => is_named(Reg::Class),
    }
}

/// What PostgreSQL grants on a new object of a kind: to everyone, and to its owner.
fn default_list(catalog: &Catalog, row: Row<'_>) -> Result<Vec<String>> {
    let (public, own) = match row.text(0) {
        "c" => ("", ""),
        "r" => ("", "arwdDxt"),
        "s" => ("", "rwU"),
        "d" => ("Tc", "CTc"),
        "f" => ("X", "X"),
        "l" | "T" => ("U", "U"),
        "L" => ("", "rw"),
        "n" => ("", "UC"),
        "t" => ("", "C"),
        "F" | "S" => ("", "U"),
        other => return Err(does_not_exist("object type", other, SqlState::INVALID_PARAMETER_VALUE)),
    };
    let owner =
        catalog.find_role(Object::at(row, 1))?.map_or_else(|| row.oid(1).to_string(), |role| quote_name(&role.name));
    let items = [("", public), (&owner, own)].into_iter().filter(|(_, letters)| !letters.is_empty());
    Ok(items.map(|(grantee, letters)| format!("{grantee}={letters}/{owner}")).collect())
}

/// A record for each privilege of each item, which is `grantee=letters/grantor`.
fn explode(catalog: Arc<Catalog>, call: &Call) -> Result<Typed> {
    let fields =
        [("grantor", Type::OID), ("grantee", Type::OID), ("privilege_type", Type::Text), ("is_grantable", Type::Bool)];
    let records = Type::array(record(fields));
    let lines = scalar::call("array_to_string", vec![call.arg(0), Typed::text("\n")], &call.cx)?;
    let as_json = Call::new(call.name, vec![lines], &call.cx).rows(Type::Text, move |row| {
        let role = |name: &str| if name.is_empty() { Ok(0) } else { catalog.oid_named(Reg::Role, name) };
        let mut records = Vec::new();
        for item in row.text(0).lines() {
            let Some((grantee, (letters, grantor))) =
                item.rsplit_once('=').and_then(|(grantee, rest)| Some((grantee, rest.split_once('/')?)))
            else {
                return Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, format!("invalid aclitem: \"{item}\"")));
            };
            for (letter, name) in LETTERS.into_iter().filter(|(letter, _)| letters.contains(*letter)) {
                let is_grantable = letters.contains(&format!("{letter}*"));
                records.push(json!({
                    "grantor": role(grantor)?, "grantee": role(grantee)?, "privilege_type": name, "is_grantable": is_grantable,
                }));
            }
        }
        Ok(json!(records).to_string())
    });
    from_json(as_json?, &records, &call.cx)
}
