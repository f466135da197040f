//! Finds what a statement names, and pins it. This is the only part of planning that waits for storage: the binder
//! takes from [`Sources`], and asks for what is not there yet.

mod name;
mod request;
mod rules;
mod version;

use std::sync::Arc;

use lakewire_catalog::access::Privilege;
use lakewire_catalog::{Function, Name, Relation, Transaction};
use lakewire_delta::Location;
use lakewire_error::{Error, Result, SqlState};

use crate::environment::Environment;
use crate::parse::ast::TableName;
use crate::read::{self, FileRequest};
use crate::system;
use crate::system::relations::{self, Definition};
use crate::table::Table;
pub(crate) use request::{Moment, Request, Source, Sources};
pub(crate) use rules::TableRules;

pub(crate) const TEMPORARY_SCHEMA: &str = "pg_temp";
/// A global temporary view is a temporary one whose own name starts with this and a dot.
pub(crate) const GLOBAL_TEMPORARY: &str = "global_temp";
const PG_CATALOG: &str = "pg_catalog";

/// Where a name leads, whether or not something is there.
pub(crate) enum Place {
    Catalog { schema: Name, name: Name },
    Path(Location),
}

#[derive(Clone, Copy)]
pub(crate) struct Resolver<'a> {
    pub env: &'a Environment,
    pub transaction: &'a Transaction,
    pub temporary: Option<&'a Transaction>,
}

impl<'a> Resolver<'a> {
    /// The transaction of the lake that has this schema.
    pub(crate) fn home_of(&self, schema: &Name) -> &'a Transaction {
        self.temporary.filter(|_| schema.is(TEMPORARY_SCHEMA)).unwrap_or(self.transaction)
    }

    /// A path table is in the shared lake.
    pub(crate) fn home(&self, relation: Option<&Relation>) -> &'a Transaction {
        relation.map_or(self.transaction, |relation| self.home_of(&relation.schema))
    }

    /// The relations of one schema or of all, the session's temporary ones too.
    pub(crate) async fn relations(&self, schema: Option<&Name>) -> Result<Vec<Arc<Relation>>> {
        let mut relations = Vec::new();
        for transaction in [self.transaction].into_iter().chain(self.temporary) {
            relations.extend(transaction.relations(schema).await?);
        }
        Ok(relations)
    }

    pub(crate) async fn relation_by_id(&self, id: &str) -> Result<Option<Arc<Relation>>> {
        for transaction in [self.transaction].into_iter().chain(self.temporary) {
            if let Some(relation) = transaction.relation_by_id(id).await? {
                return Ok(Some(relation));
            }
        }
        Ok(None)
    }

    async fn bound(&self, id: &str) -> Result<Source> {
        match self.relation_by_id(id).await? {
            Some(relation) => self.open(relation).await,
            None => Err(Error::new(SqlState::UNDEFINED_TABLE, "a table that the view reads no longer exists")),
        }
    }

    pub(crate) async fn load(&self, request: &Request) -> Result<Source> {
        match request {
            Request::Named { name, search_path } => self.named(name, search_path).await,
            Request::Bound(id) => self.bound(id).await,
            Request::Returned(_) => Err(Error::internal("a change of data cannot be looked up")),
            Request::Path(path) => self.path_table(path).await.map(Source::Table),
            Request::Earlier { table, moment } => {
                self.earlier(Box::pin(self.load(table)).await?, *moment).await.map(Source::Table)
            }
            Request::Changes { table, first, last } => {
                self.changes(Box::pin(self.load(table)).await?, *first, *last).await
            }
            Request::Stream { source, skips_changes } => match &self.env.intake {
                Some(intake) => Box::pin(intake.stream(*self, source, *skips_changes)).await,
                None => Box::pin(self.load(source)).await,
            },
            Request::Files(files) => self.files(files).await,
            Request::Functions { name, search_path } => {
                Ok(Source::Functions(self.functions(name, search_path).await?.into()))
            }
            Request::Inspect(inspect) => {
                Ok(Source::Listing(Arc::new(Box::pin(system::inspect(*self, inspect)).await?)))
            }
            Request::Rules(schema) => Ok(Source::Rules(Box::pin(self.rules(schema)).await?.into())),
            Request::Access => self.access().await.map(Source::Access),
            Request::As { role, request } => {
                Box::pin(Resolver { env: &self.env.acting_as(role), temporary: None, ..*self }.load(request)).await
            }
            Request::Catalog(depth) => self.catalog(*depth).await.map(Source::Catalog),
            Request::SystemRows(oid) => {
                let definition = relations::definitions().iter().find(|definition| definition.oid == *oid);
                let definition = definition.ok_or_else(|| Error::internal("an unknown system relation"))?;
                Ok(Source::Rows([Box::pin(definition.batch(*self)).await?].into()))
            }
            Request::Sequence { name, identity, schema } => {
                let home = schema.as_ref().map_or(self.transaction, |schema| self.home_of(schema));
                Ok(Source::Sequence(Arc::new(home.lake().sequence(name, *identity).await?)))
            }
        }
    }

    /// The overloads in the first schema that has the name.
    pub(crate) async fn functions(&self, name: &TableName, search_path: &[Name]) -> Result<Vec<Arc<Function>>> {
        let (schema, last) = self.split(name)?;
        for schema in schema.as_ref().map_or(search_path, std::slice::from_ref) {
            let meant = if schema.is(&self.env.database) { self.schema_named(schema).await? } else { None };
            if !self.may_look_in(meant.as_ref().unwrap_or(schema), name.0.len() > 1).await? {
                continue;
            }
            let mut found = self.home_of(schema).functions().await?;
            found.retain(|function| function.name == last && function.schema == *meant.as_ref().unwrap_or(schema));
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    /// Those that the session's own statements mean.
    pub(crate) async fn own_functions(&self, name: &TableName) -> Result<Vec<Arc<Function>>> {
        self.functions(name, &[&[Name::new(TEMPORARY_SCHEMA)], self.env.settings.search_path.as_slice()].concat()).await
    }

    pub(crate) fn storage(&self) -> &lakewire_delta::Storage {
        self.transaction.lake().storage()
    }

    async fn files(&self, request: &FileRequest) -> Result<Source> {
        let (folder, files) = self.list(request).await?;
        read::open(&folder, files, request, self.env.settings.zone).await.map(Source::Files)
    }

    pub(crate) async fn source(&self, name: &TableName) -> Result<Source> {
        self.named(name, &self.env.settings.search_path).await.map_err(|error| error.at(name.position()))
    }

    pub(crate) async fn table(&self, name: &TableName) -> Result<Arc<Table>> {
        match self.source(name).await? {
            Source::Table(table) => Ok(table),
            Source::System(_) => Err(Error::new(
                SqlState::INSUFFICIENT_PRIVILEGE,
                format!("permission denied: \"{name}\" is a system catalog"),
            )),
            _ => Err(not_a_table(name)),
        }
    }

    async fn named(&self, name: &TableName, search_path: &[Name]) -> Result<Source> {
        let (schema, last) = self.split(name)?;
        if let Some(schema) = &schema
            && let Some(listing) = Box::pin(system::relation(*self, schema, &last)).await?
        {
            return Ok(Source::Listing(Arc::new(listing)));
        }
        if let Some(definition) = self.system_relation(name, search_path).await? {
            return Ok(Source::System(definition));
        }
        match self.path_of(name).await? {
            Some((format, path)) if format == "delta" => return self.path_table(&path).await.map(Source::Table),
            Some((format, path)) => {
                // Spark takes the first line of such a file for data.
                let has_no_header = format == "csv" && self.env.settings.dialect == lakewire_functions::Dialect::Spark;
                let header = has_no_header.then(|| ("header".to_owned(), "false".to_owned()));
                let files = FileRequest {
                    path,
                    options: header.into_iter().chain([("format".to_owned(), format)]).collect(),
                    columns: None,
                };
                return self.files(&files).await;
            }
            None => {}
        }
        match self.find_in(name, search_path).await? {
            Some(relation) => self.open(relation).await,
            None => Err(self.undefined(name, "relation").await),
        }
    }

    /// `pg_catalog` comes first on the search path unless the path gives it another place.
    async fn system_relation(&self, name: &TableName, search_path: &[Name]) -> Result<Option<&'static Definition>> {
        let (schema, last) = self.split(name)?;
        if let Some(schema) = schema {
            return Ok(relations::find(&schema, &last));
        }
        let implied = Some(Name::new(PG_CATALOG)).filter(|schema| !search_path.contains(schema));
        let path: Vec<_> = implied.into_iter().chain(search_path.iter().cloned()).collect();
        let found = path.iter().enumerate().find_map(|(at, schema)| Some((at, relations::find(schema, &last)?)));
        let Some((at, definition)) = found else { return Ok(None) };
        Ok(self.find_in(name, &path[..at]).await?.is_none().then_some(definition))
    }

    pub(crate) async fn open(&self, relation: Arc<Relation>) -> Result<Source> {
        if relation.view().is_some() {
            return Ok(Source::View(relation));
        }
        let home = self.home(Some(&relation));
        let location = home.location(&relation)?;
        match home.snapshot(&location).await? {
            Some(snapshot) => Table::new(Some(relation), snapshot).map(Source::Table),
            None => Err(no_table_at(&location.to_string())
                .with_detail(format!("The files of table \"{}\" have been removed.", relation.name))),
        }
    }

    async fn path_table(&self, path: &str) -> Result<Arc<Table>> {
        let snapshot = self.transaction.snapshot(&self.locate(path, Privilege::ReadFiles).await?).await?;
        Table::new(None, snapshot.ok_or_else(|| no_table_at(path))?)
    }
}

pub(crate) fn undefined_schema(name: &Name) -> Error {
    Error::new(SqlState::INVALID_SCHEMA_NAME, format!("schema \"{name}\" does not exist"))
}

pub(crate) fn no_table_at(path: &str) -> Error {
    Error::new(SqlState::UNDEFINED_TABLE, format!("there is no Delta table at \"{path}\""))
}

pub(crate) fn not_a_table(name: &TableName) -> Error {
    Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{name}\" is not a table")).at(name.position())
}
