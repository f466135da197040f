//! Who may do what.

use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_catalog::access::{PUBLIC, Privilege, Protection, Rights, Securable};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::define::Param::{Array, Object as AnObject, Oid as AnOid, Text};
use lakewire_functions::define::{Call, Row};
use lakewire_functions::keywords::quote_name;
use lakewire_functions::{Reg, Type, Typed, scalar};
use serde_json::json;

use super::lookup::{Object, column_named, does_not_exist};
use super::{Function, RECORD, from_json, of_names, of_tables, record};
use crate::system::model::{Catalog, Class, DEFAULT_TABLESPACE, LETTERS, Oid};

const OF_NAMED_OBJECTS: &str = "has_schema_privilege has_database_privilege has_function_privilege has_type_privilege \
    has_tablespace_privilege has_language_privilege has_server_privilege has_foreign_data_wrapper_privilege";
const OF_RELATIONS: &str = "has_table_privilege has_any_column_privilege has_sequence_privilege";
const SQL_LANGUAGE: Oid = 14;

pub(super) const FUNCTIONS: &[Function] = &[
    of_names(OF_NAMED_OBJECTS, &[AnObject, Text], "bool", has_privilege),
    of_names(OF_NAMED_OBJECTS, &[AnObject, AnObject, Text], "bool", has_privilege),
    of_tables(OF_RELATIONS, &[AnObject, Text], "bool", has_privilege),
    of_tables(OF_RELATIONS, &[AnObject, AnObject, Text], "bool", has_privilege),
    of_tables("has_column_privilege", &[AnObject, AnObject, Text], "bool", has_privilege),
    of_tables("has_column_privilege", &[AnObject, AnObject, AnObject, Text], "bool", has_privilege),
    of_names("pg_has_role", &[AnObject, Text], "bool", has_role),
    of_names("pg_has_role", &[AnObject, AnObject, Text], "bool", has_role),
    of_names("row_security_active", &[AnObject], "bool", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let table = catalog.find_class(Object::at(row, 0))?;
            Ok(table.is_some_and(|table| catalog.rights.is_bound_by_policies(&table.protection)))
        })
    }),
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

fn unrecognized(written: &str) -> Error {
    Error::invalid_parameter(format!("unrecognized privilege type: \"{}\"", written.trim()))
}

/// Each privilege of a list, and whether the question is about its grant option.
fn asked(function: &str, list: &str) -> Result<Vec<(Privilege, bool)>> {
    let mut privileges = Vec::new();
    for written in list.split(',') {
        let upper = written.trim().to_uppercase();
        let name = upper.trim_end_matches(" WITH GRANT OPTION");
        let keyword = match (name, function) {
            // PostgreSQL still takes the word, and nobody has the privilege.
            ("RULE", "has_table_privilege") => continue,
            ("TEMP", _) => "TEMPORARY",
            _ => name,
        };
        let known = LETTERS
            .into_iter()
            .find(|(letter, own)| own.keyword() == keyword && letters_for(function).contains(*letter));
        privileges.push((known.ok_or_else(|| unrecognized(written))?.1, name.len() < upper.len()));
    }
    Ok(privileges)
}

/// The rights of the role in the first argument, or None if it is left out. An OID that no role has means `public`.
fn named_rights(catalog: &Catalog, row: Row<'_>, is_given: bool) -> Result<Option<Rights>> {
    if !is_given {
        return Ok(None);
    }
    let role = match Object::at(row, 0) {
        Object::Name(PUBLIC) => None,
        other => catalog.find_role(other)?,
    };
    Ok(Some(role.map_or_else(|| catalog.access.public_rights(), |role| catalog.access.rights(&role.stored.name))))
}

fn has_role(catalog: Arc<Catalog>, call: Call, ty: Type) -> Result<Typed> {
    call.rows(ty, move |row| {
        let named = named_rights(&catalog, row, row.arity() == 3)?;
        let rights = named.as_ref().unwrap_or(&catalog.rights);
        let Some(role) = catalog.find_role(Object::at(row, row.arity() - 2))? else { return Ok(None) };
        let mut has = rights.is_superuser;
        for written in row.text(row.arity() - 1).split(',') {
            let upper = written.trim().to_uppercase();
            let kind = upper.trim_end_matches(" WITH GRANT OPTION").trim_end_matches(" WITH ADMIN OPTION");
            has |= match kind {
                "MEMBER" | "USAGE" if kind.len() < upper.len() => {
                    catalog.access.administers(&rights.name, &role.stored.name)
                }
                "MEMBER" => catalog.access.is_member(&rights.name, &role.stored.name),
                "USAGE" => rights.has_role(&role.stored.name),
                _ => return Err(unrecognized(written)),
            };
        }
        Ok(Some(has))
    })
}

/// What a privilege is asked about.
enum Subject<'a> {
    Protected(Arc<Protection>),
    /// The whole of it, or one column.
    Relation(&'a Class, Option<Name>),
    AnyColumn(&'a Class),
    BuiltIn {
        is_for_all: bool,
    },
}

impl Subject<'_> {
    fn allows(&self, rights: &Rights, privilege: Privilege) -> bool {
        match self {
            Self::Protected(object) => rights.may(object, privilege, None),
            Self::Relation(class, column) => class.allows(rights, privilege, column.as_ref()),
            Self::AnyColumn(class) => class.allows_on_any_column(rights, privilege),
            Self::BuiltIn { is_for_all } => *is_for_all || rights.is_superuser,
        }
    }

    fn allows_granting(&self, rights: &Rights, privilege: Privilege) -> bool {
        match self {
            Self::Protected(object) => rights.grantor(object, privilege, None).is_some(),
            Self::Relation(class, _) if !class.is_table_or_view() => rights.owns(&class.protection),
            Self::Relation(class, column) => rights.grantor(&class.protection, privilege, column.as_ref()).is_some(),
            Self::AnyColumn(class) => {
                rights.owns(&class.protection)
                    || rights.grants(&class.protection).any(|grant| grant.is_grantable && grant.privilege == privilege)
            }
            Self::BuiltIn { .. } => rights.is_superuser,
        }
    }
}

/// The arguments are a role, which may be left out, the object, and the privileges, of which any one is enough.
fn has_privilege(catalog: Arc<Catalog>, call: Call, ty: Type) -> Result<Typed> {
    let function = call.name;
    let object_at = call.args.len() - if function == "has_column_privilege" { 3 } else { 2 };
    call.rows(ty, move |row| {
        let privileges = asked(function, row.text(row.arity() - 1))?;
        let named = named_rights(&catalog, row, object_at == 1)?;
        let rights = named.as_ref().unwrap_or(&catalog.rights);
        let Some(subject) = subject(&catalog, function, row, object_at)? else { return Ok(None) };
        let has = privileges.into_iter().any(|(privilege, with_option)| {
            if with_option { subject.allows_granting(rights, privilege) } else { subject.allows(rights, privilege) }
        });
        Ok(Some(has))
    })
}

fn subject<'a>(catalog: &'a Catalog, function: &str, row: Row<'_>, at: usize) -> Result<Option<Subject<'a>>> {
    let object = Object::at(row, at);
    let named = |reg: Reg| -> Result<Option<Oid>> {
        match object {
            Object::Oid(oid) => Ok(catalog.object_name(reg, oid).map(|_| oid)),
            Object::Name(name) => catalog.oid_named(reg, name).map(Some),
        }
    };
    let among = |known: &[(Oid, &str)], noun: &str| -> Result<Option<Subject<'a>>> {
        let found = object.among(known.iter(), |(oid, name)| (*oid, name), (noun, SqlState::UNDEFINED_OBJECT))?;
        Ok(found.map(|(oid, _)| Subject::BuiltIn { is_for_all: *oid == SQL_LANGUAGE }))
    };
    Ok(match function {
        "has_schema_privilege" => {
            catalog.find_schema(object)?.map(|schema| Subject::Protected(Arc::clone(&schema.protection)))
        }
        "has_database_privilege" => {
            catalog.is_database(object)?.then(|| Subject::Protected(catalog.access.of(Securable::Database)))
        }
        "has_function_privilege" => named(Reg::Procedure)?.map(|oid| match catalog.user_function(oid) {
            Some(own) => Subject::Protected(Arc::clone(&own.protection)),
            None => Subject::BuiltIn { is_for_all: true },
        }),
        "has_type_privilege" => named(Reg::Type)?.map(|_| Subject::BuiltIn { is_for_all: true }),
        "has_tablespace_privilege" => among(&[(DEFAULT_TABLESPACE, "pg_default"), (1664, "pg_global")], "tablespace")?,
        "has_language_privilege" => among(&[(12, "internal"), (13, "c"), (SQL_LANGUAGE, "sql")], "language")?,
        "has_server_privilege" => among(&[], "server")?,
        "has_foreign_data_wrapper_privilege" => among(&[], "foreign-data wrapper")?,
        "has_any_column_privilege" => catalog.find_class(object)?.map(Subject::AnyColumn),
        "has_column_privilege" => {
            let Some(class) = catalog.find_class(object)? else { return Ok(None) };
            let number = match Object::at(row, at + 1) {
                Object::Name(name) => column_named(class, name)?,
                Object::Oid(number) => i16::try_from(number).unwrap_or(0),
            };
            class.attribute(number).map(|column| Subject::Relation(class, Some(Name::new(&column.name))))
        }
        _ => catalog.find_class(object)?.map(|class| Subject::Relation(class, None)),
    })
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
            for (letter, privilege) in LETTERS.into_iter().filter(|(letter, _)| letters.contains(*letter)) {
                let (name, is_grantable) = (privilege.keyword(), letters.contains(&format!("{letter}*")));
                records.push(json!({
                    "grantor": role(grantor)?, "grantee": role(grantee)?, "privilege_type": name, "is_grantable": is_grantable,
                }));
            }
        }
        Ok(json!(records).to_string())
    });
    from_json(as_json?, &records, &call.cx)
}
