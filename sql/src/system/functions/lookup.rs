//! Finds the object that an argument means. A name that means nothing is an error, and such an OID gives nothing.

use lakewire_catalog::Name;
use lakewire_catalog::access::Privilege;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::define::Row;
use lakewire_functions::keywords::split_name;

use crate::authorize::denied;
use crate::system::model::{Catalog, Class, Namespace, Oid, Role};

/// An argument that is an OID or a name. Text of digits is an OID too, as in a cast to `regclass`.
#[derive(Clone, Copy)]
pub(super) enum Object<'a> {
    Oid(Oid),
    Name(&'a str),
}

impl<'a> Object<'a> {
    pub(super) fn at(row: Row<'a>, position: usize) -> Self {
        if row.is_text(position) { Self::written(row.text(position)) } else { Self::Oid(row.oid(position)) }
    }

    pub(super) fn written(text: &'a str) -> Self {
        text.parse().map_or(Self::Name(text), Self::Oid)
    }

    /// Looks among objects whose names have one part, and are written without quotes.
    pub(super) fn among<T>(
        self,
        mut objects: impl Iterator<Item = T>,
        identity: impl Fn(&T) -> (Oid, &str),
        (noun, code): (&str, SqlState),
    ) -> Result<Option<T>> {
        match self {
            Self::Oid(oid) => Ok(objects.find(|object| identity(object).0 == oid)),
            Self::Name(name) => {
                let found = objects.find(|object| Name::new(name).is(identity(object).1));
                found.map(Some).ok_or_else(|| does_not_exist(noun, name, code))
            }
        }
    }
}

pub(super) fn does_not_exist(noun: &str, name: &str, code: SqlState) -> Error {
    Error::new(code, format!("{noun} \"{name}\" does not exist"))
}

/// The schema, if one is written, and the object's own name.
pub(super) fn qualified(text: &str) -> Result<(Option<String>, String)> {
    let invalid = || Error::new(SqlState::INVALID_NAME, "invalid name syntax");
    let mut parts = split_name(text).filter(|(parts, rest)| rest.is_empty() && parts.len() <= 3).ok_or_else(invalid)?.0;
    let name = parts.pop().ok_or_else(invalid)?;
    Ok((parts.pop(), name))
}

impl Catalog {
    pub(super) fn class_named(&self, text: &str) -> Result<&Class> {
        let (schema, name) = qualified(text)?;
        let found = match &schema {
            Some(schema) => self.class_in(self.usable_schema(schema)?, &Name::new(&name)),
            None => self.visible_class(&Name::new(&name)),
        };
        let whole = || schema.iter().chain([&name]).cloned().collect::<Vec<_>>().join(".");
        found.ok_or_else(|| does_not_exist("relation", &whole(), SqlState::UNDEFINED_TABLE))
    }

    pub(super) fn schema_named(&self, name: &str) -> Result<&Namespace> {
        self.namespace_named(name).ok_or_else(|| does_not_exist("schema", name, SqlState::INVALID_SCHEMA_NAME))
    }

    fn usable_schema(&self, name: &str) -> Result<Oid> {
        let schema = self.schema_named(name)?;
        if self.rights.may(&schema.protection, Privilege::Usage, None) {
            Ok(schema.oid)
        } else {
            Err(denied("schema", &schema.name))
        }
    }

    pub(super) fn find_class(&self, object: Object) -> Result<Option<&Class>> {
        match object {
            Object::Oid(oid) => Ok(self.class(oid)),
            Object::Name(text) => self.class_named(text).map(Some),
        }
    }

    pub(super) fn find_schema(&self, object: Object) -> Result<Option<&Namespace>> {
        match object {
            Object::Oid(oid) => Ok(self.namespace(oid)),
            Object::Name(name) => self.schema_named(name).map(Some),
        }
    }

    pub(super) fn find_role(&self, object: Object) -> Result<Option<&Role>> {
        object.among(self.roles.iter(), |role| (role.oid, &role.name), ("role", SqlState::UNDEFINED_OBJECT))
    }

    pub(super) fn is_database(&self, object: Object) -> Result<bool> {
        let kind = ("database", SqlState::INVALID_CATALOG_NAME);
        Ok(object.among([self].into_iter(), |own| (own.database_oid, &own.database), kind)?.is_some())
    }
}

pub(super) fn column_named(class: &Class, name: &str) -> Result<i16> {
    let found = class.numbered().find(|(_, column)| Name::new(name).is(&column.name));
    found.map(|(number, _)| number).ok_or_else(|| {
        let message = format!("column \"{name}\" of relation \"{}\" does not exist", class.name);
        Error::new(SqlState::UNDEFINED_COLUMN, message)
    })
}
