//! What a written name means: its schema, its relation, or the place for a new one.

use std::sync::Arc;

use lakewire_catalog::access::Privilege;
use lakewire_catalog::{Name, Relation, Report};
use lakewire_error::{Error, Result, SqlState};

use super::{GLOBAL_TEMPORARY, PG_CATALOG, Place, Resolver, TEMPORARY_SCHEMA, undefined_schema};
use crate::parse::ast::TableName;
use crate::suggest::with_near_name;
use crate::system;
use crate::system::model::OWN_TEMPORARY_SCHEMA;

const FILE_FORMATS: [&str; 4] = ["csv", "json", "parquet", "text"];

impl Resolver<'_> {
    pub(crate) async fn undefined(&self, name: &TableName, noun: &str) -> Error {
        let error =
            Error::new(SqlState::UNDEFINED_TABLE, format!("{noun} \"{name}\" does not exist")).at(name.position());
        let (all, last) = (self.transaction.relations(None).await.unwrap_or_default(), name.last());
        match all.iter().find(|relation| relation.name == last) {
            Some(elsewhere) => {
                error.with_hint(format!("Perhaps you meant \"{}.{}\".", elsewhere.schema, elsewhere.name))
            }
            None => with_near_name(error, "relation", &last, all.iter().map(|relation| &relation.name)),
        }
    }

    /// The format and path of a name such as ``delta.`Files/t` ``, unless a schema of that name is meant.
    pub(crate) async fn path_of(&self, name: &TableName) -> Result<Option<(String, String)>> {
        let [format, path] = name.0.as_slice() else { return Ok(None) };
        let format = format.value.to_lowercase();
        let could_be = path.quote_style.is_some() && (format == "delta" || FILE_FORMATS.contains(&format.as_str()));
        let is_path = could_be
            && (path.value.contains(['/', ':']) || self.transaction.schema(&Name::new(&format)).await?.is_none());
        Ok(is_path.then(|| (format, path.value.clone())))
    }

    /// The schema, if one is written, and the relation's own name.
    pub(super) fn split(&self, name: &TableName) -> Result<(Option<Name>, Name)> {
        let mut parts = name.parts();
        let (last, schema) = (parts.pop().unwrap_or_else(|| name.last()), parts.pop());
        self.check_database(&parts, name)?;
        Ok((
            schema.map(|schema| if schema.is(OWN_TEMPORARY_SCHEMA) { Name::new(TEMPORARY_SCHEMA) } else { schema }),
            last,
        ))
    }

    fn check_database(&self, prefix: &[Name], whole: &TableName) -> Result<()> {
        match prefix {
            [] => Ok(()),
            [database] => self.env.engine.check_database(database.as_str()),
            _ => Err(Error::syntax(format!("improper qualified name (too many dotted names): {whole}"))),
        }
        .map_err(|error| error.at(whole.position()))
    }

    /// The schema's own spelling. Where no schema has the database's name, that name means the default schema.
    pub(super) async fn schema_named(&self, name: &Name) -> Result<Option<Name>> {
        let found = self.transaction.schema(name).await?.map(|schema| schema.name);
        Ok(found.or_else(|| name.is(&self.env.database).then(|| self.transaction.lake().default_schema().clone())))
    }

    /// The name of a schema without the database before it.
    pub(crate) fn bare_schema(&self, name: &TableName) -> Result<Name> {
        self.check_database(&name.parts()[..name.0.len() - 1], name)?;
        Ok(name.last())
    }

    pub(crate) async fn schema(&self, name: &TableName) -> Result<Name> {
        let bare = self.bare_schema(name)?;
        self.schema_named(&bare).await?.ok_or_else(|| undefined_schema(&bare).at(name.position()))
    }

    pub(crate) async fn schema_record(&self, name: &TableName) -> Result<lakewire_catalog::Schema> {
        let name = self.schema(name).await?;
        self.transaction.schema(&name).await?.ok_or_else(|| undefined_schema(&name))
    }

    /// The first schema on the search path that exists.
    pub(crate) async fn current_schema(&self) -> Result<Name> {
        for schema in &self.env.settings.search_path {
            if let Some(schema) = self.schema_named(schema).await? {
                return Ok(schema);
            }
        }
        Err(Error::new(SqlState::INVALID_SCHEMA_NAME, "no schema on the search path exists")
            .with_hint("Choose one with USE."))
    }

    pub(crate) async fn find(&self, name: &TableName) -> Result<Option<Arc<Relation>>> {
        self.find_in(name, &self.env.settings.search_path).await
    }

    pub(super) async fn find_in(&self, name: &TableName, search_path: &[Name]) -> Result<Option<Arc<Relation>>> {
        let (schema, last) = self.split(name)?;
        if let Some(temporary) =
            self.temporary.filter(|_| schema.as_ref().is_some_and(|schema| schema.is(GLOBAL_TEMPORARY)))
        {
            return temporary
                .relation(temporary.lake().default_schema(), &Name::new(&format!("{GLOBAL_TEMPORARY}.{last}")))
                .await;
        }
        if let Some(temporary) =
            self.temporary.filter(|_| schema.as_ref().is_none_or(|schema| schema.is(TEMPORARY_SCHEMA)))
            && let Some(relation) = temporary.relation(temporary.lake().default_schema(), &last).await?
        {
            return Ok(Some(relation));
        }
        let live: Vec<_>;
        let schemas = match &schema {
            Some(schema) if self.is_live(schema).await? => {
                live = self.env.live_schema.iter().chain(search_path).cloned().collect();
                &live
            }
            Some(schema) => std::slice::from_ref(schema),
            None => search_path,
        };
        for schema in schemas {
            let meant = if schema.is(&self.env.database) { self.schema_named(schema).await? } else { None };
            if self.may_look_in(meant.as_ref().unwrap_or(schema), name.0.len() > 1 && schemas.len() == 1).await?
                && let Some(relation) = self.transaction.relation(meant.as_ref().unwrap_or(schema), &last).await?
            {
                return Ok(Some(relation));
            }
        }
        Ok(None)
    }

    pub(crate) async fn report(&self, name: &TableName) -> Result<Option<Arc<Report>>> {
        let (written, last) = self.split(name)?;
        for schema in written.as_ref().map_or(self.env.settings.search_path.as_slice(), std::slice::from_ref) {
            if let Some(schema) = self.schema_named(schema).await?
                && self.may_look_in(&schema, written.is_some()).await?
                && let Some(report) = self.transaction.report(&schema, &last).await?
            {
                return Ok(Some(report));
            }
        }
        Ok(None)
    }

    /// Whether it is the prefix `live.` rather than a schema of that name.
    async fn is_live(&self, schema: &Name) -> Result<bool> {
        Ok(schema.is(crate::pipeline::LIVE) && self.transaction.schema(schema).await?.is_none())
    }

    /// The current schema, unless one of the system's comes before it on the search path.
    async fn schema_for_new(&self, name: &Name) -> Result<Name> {
        for schema in &self.env.settings.search_path {
            if schema.is(TEMPORARY_SCHEMA) {
                return Err(Error::unsupported("creating a relation with pg_temp first on the search path")
                    .with_hint("Write CREATE TEMP TABLE or CREATE TEMP VIEW, or name a schema."));
            }
            if schema.is(PG_CATALOG) {
                let message = format!("permission denied to create \"{PG_CATALOG}.{name}\"");
                return Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message));
            }
            if self.schema_named(schema).await?.is_some() {
                break;
            }
        }
        self.current_schema().await
    }

    /// Where a new relation of this name goes.
    pub(crate) async fn place(&self, name: &TableName) -> Result<Place> {
        match self.path_of(name).await? {
            Some((format, path)) if format == "delta" => {
                return self.locate(&path, Privilege::ReadFiles).await.map(Place::Path);
            }
            Some((format, _)) => return Err(Error::unsupported(format!("writing a table as {format}"))),
            None => {}
        }
        let (schema, last) = self.split(name)?;
        if name.is_temporary() && self.temporary.is_some() {
            return Ok(Place::Catalog { schema: Name::new(TEMPORARY_SCHEMA), name: last });
        }
        if schema.as_ref().is_some_and(|schema| system::is_reserved(schema, Some(&last))) {
            return Err(Error::new(
                SqlState::INSUFFICIENT_PRIVILEGE,
                format!("permission denied to create \"{name}\""),
            )
            .at(name.position()));
        }
        let schema = match schema {
            Some(schema) if !self.is_live(&schema).await? => {
                self.schema_named(&schema).await?.ok_or_else(|| undefined_schema(&schema).at(name.position()))?
            }
            _ => self.schema_for_new(&last).await.map_err(|error| error.at(name.position()))?,
        };
        Ok(Place::Catalog { schema, name: last })
    }
}
