//! Whether the current user may run a statement, apart from the rows and columns that its plans read and write.
//!
//! A name that does not resolve passes, and fails in the statement itself.

use lakewire_catalog::access::{Privilege, Protection, Rights, Securable};
use lakewire_catalog::{Function, Relation};
use lakewire_error::{Result, SqlState};

use super::super::Job;
use crate::authorize::{denied, not_owner};
use crate::parse::ast::{Ast, CreateTable, Define, IfExists, LockMode, Maintain, Object, TableName};
use crate::parse::pipeline::Pipeline;
use crate::pipeline::Trigger;
use crate::resolve::{Place, TEMPORARY_SCHEMA};

/// Only a refusal counts.
fn if_found<T>(found: Result<T>) -> Result<Option<T>> {
    match found {
        Err(error)
            if [SqlState::UNDEFINED_TABLE, SqlState::UNDEFINED_FUNCTION, SqlState::INVALID_SCHEMA_NAME]
                .contains(&error.code()) =>
        {
            Ok(None)
        }
        found => found.map(Some),
    }
}

impl Job<'_> {
    pub(in crate::statement) async fn permit(&self) -> Result<()> {
        match &self.parsed.ast {
            Ast::Define(define) => self.permit_definition(define).await,
            Ast::Maintain(Maintain::Optimize { table, .. } | Maintain::Restore { table, .. }) => self.own(table).await,
            Ast::Maintain(Maintain::Vacuum { tables, .. }) if tables.is_empty() => {
                self.resolver().require_superuser("vacuum all tables").await
            }
            Ast::Maintain(Maintain::Vacuum { tables, .. }) => self.own_all(tables).await,
            Ast::ReleaseCommit(_) => self.resolver().require_superuser("release a commit").await,
            // The binder and the resolver check these, or else the statement as it goes from table to table.
            Ast::Query(_)
            | Ast::Dml(_)
            | Ast::Copy(_)
            | Ast::Explain { .. }
            | Ast::Execute(_)
            | Ast::Declare { .. }
            | Ast::Variable(_)
            | Ast::Inspect(_)
            | Ast::Lock { .. }
            | Ast::Refresh { .. }
            | Ast::Maintain(Maintain::Convert { .. }) => Ok(()),
            // These concern only the session.
            Ast::Control(_)
            | Ast::Set { .. }
            | Ast::ResetAll
            | Ast::Use(_)
            | Ast::UseDatabase(_)
            | Ast::ExecuteImmediate(_)
            | Ast::Include(_)
            | Ast::Prepare { .. }
            | Ast::Deallocate(_)
            | Ast::Fetch { .. }
            | Ast::Close(_)
            | Ast::AlreadySo(_)
            | Ast::DiscardAll
            | Ast::DiscardTemporary => Ok(()),
        }
    }

    async fn permit_definition(&self, define: &Define) -> Result<()> {
        let Some((access, rights)) = self.resolver().limits().await? else { return Ok(()) };
        let (resolver, database) = (self.resolver(), access.of(Securable::Database));
        match define {
            Define::CreateSchema { .. } if !rights.may(&database, Privilege::Create, None) => {
                Err(denied("database", &self.env.database))
            }
            Define::CommentOnDatabase { .. } if !rights.owns(&database) => {
                Err(not_owner("database", &self.env.database))
            }
            Define::CreateSchema { .. } | Define::CommentOnDatabase { .. } | Define::CreateDatabase { .. } => Ok(()),
            Define::CreateShortcut { .. } | Define::DropShortcut { .. } => {
                resolver.require_superuser("change shortcuts").await
            }
            Define::AlterSchema { name, .. } | Define::Comment { object: Object::Schema, name, .. } => {
                self.own_schema(name).await
            }
            Define::CreateTable(create) => self.permit_table(create).await,
            Define::Pipeline(Pipeline::Table(declared)) => self.permit_table(&declared.table).await,
            Define::CreateView(view) if view.if_exists == IfExists::ReplaceOnly => self.own(&view.name).await,
            Define::CreateView(view) if matches!(self.env.trigger, Trigger::Pipeline { .. }) => {
                self.create(
                    &TableName(view.name.0[usize::from(view.name.is_temporary())..].to_vec()),
                    IfExists::Replace,
                )
                .await
            }
            Define::CreateView(view) => self.create(&view.name, view.if_exists).await,
            Define::CreateFunction(function) => self.create(&function.name, IfExists::Fail).await,
            Define::CreateReport { name, .. } => self.create(name, IfExists::Fail).await,
            Define::Pipeline(Pipeline::CopyInto(copy)) => match if_found(resolver.source(&copy.table).await)? {
                Some(crate::resolve::Source::Table(table))
                    if copy.merges_schema || crate::pipeline::has_no_columns(&table) =>
                {
                    self.own(&copy.table).await
                }
                Some(_) => Ok(()),
                None => self.create(&copy.table, IfExists::Fail).await,
            },
            Define::Pipeline(Pipeline::Flow(flow)) => self.own(&flow.table).await,
            Define::Pipeline(Pipeline::DropFlow { table, .. } | Pipeline::Schedule { table, .. })
            | Define::CreateIndex { table, .. }
            | Define::Alter { name: table, .. }
            | Define::Comment { name: table, .. }
            | Define::CommentOnKey { table: Some(table), .. } => self.own(table).await,
            Define::CommentOnKey { name, table: None, .. } => self.own_index(name).await,
            Define::CommentOnFunction { function, .. } => match if_found(self.one_function(function).await)? {
                Some(function) => self.require_function_ownership(&function).await,
                None => Ok(()),
            },
            Define::DropFunction { functions, .. } => {
                for name in functions {
                    if let Some(function) = if_found(self.one_function(name).await)? {
                        self.require_function_ownership(&function).await?;
                    }
                }
                Ok(())
            }
            Define::Drop { object, names, .. } => {
                for name in names {
                    match (object, resolver.find(name).await) {
                        (Object::Schema, _) => self.own_schema(name).await?,
                        (Object::Index, _) => self.own_index(name).await?,
                        (_, Ok(Some(relation)))
                            if rights.owns(&access.of(Securable::Schema(relation.schema.clone()))) => {}
                        _ => self.own(name).await?,
                    }
                }
                Ok(())
            }
            Define::Truncate { tables, restart_identity } => {
                for name in tables {
                    match resolver.find(name).await? {
                        Some(relation) if !restart_identity => resolver.require(&relation, Privilege::Truncate).await?,
                        _ => self.own(name).await?,
                    }
                }
                Ok(())
            }
            // Each of these checks the objects as it comes to them.
            Define::Access(_)
            | Define::DropReport { .. }
            | Define::Pipeline(Pipeline::RefreshTables { .. } | Pipeline::RefreshSchemas { .. }) => Ok(()),
        }
    }

    async fn permit_table(&self, create: &CreateTable) -> Result<()> {
        let resolver = self.resolver();
        self.create(
            &create.name,
            if matches!(self.env.trigger, Trigger::Pipeline { .. }) { IfExists::Replace } else { create.if_exists },
        )
        .await?;
        // Whoever makes an external table owns it, and may then write to it.
        if let Some(path) = &create.location {
            resolver
                .require_on_files([&resolver.locate(path, Privilege::ReadFiles).await?], Privilege::WriteFiles)
                .await?;
        }
        for like in &create.like {
            if let Some(other) = resolver.find(&like.table).await? {
                resolver.require(&other, Privilege::Select).await?;
            }
        }
        Ok(())
    }

    async fn create(&self, name: &TableName, if_exists: IfExists) -> Result<()> {
        let resolver = self.resolver();
        match if_found(resolver.place(name).await)? {
            Some(Place::Catalog { schema, name }) => {
                resolver.require_on_schema(&schema, Privilege::Create).await?;
                match resolver.home_of(&schema).relation(&schema, &name).await? {
                    Some(old) if matches!(if_exists, IfExists::Replace | IfExists::ReplaceOnly) => {
                        resolver.require_ownership(&old).await
                    }
                    _ => Ok(()),
                }
            }
            Some(Place::Path(place)) => resolver.require_on_files([&place], Privilege::WriteFiles).await,
            None => Ok(()),
        }
    }

    /// A table that is named by its path is in the hands of whoever may write there.
    async fn own(&self, name: &TableName) -> Result<()> {
        let resolver = self.resolver();
        if let Some((_, path)) = resolver.path_of(name).await? {
            return resolver.locate(&path, Privilege::WriteFiles).await.map(drop);
        }
        match resolver.find(name).await? {
            Some(relation) => resolver.require_ownership(&relation).await,
            None => Ok(()),
        }
    }

    async fn own_all(&self, names: &[TableName]) -> Result<()> {
        for name in names {
            self.own(name).await?;
        }
        Ok(())
    }

    async fn own_index(&self, name: &TableName) -> Result<()> {
        match self.owner_of_index(name).await?.and_then(|table| table.relation.clone()) {
            Some(relation) => self.resolver().require_ownership(&relation).await,
            None => Ok(()),
        }
    }

    async fn own_schema(&self, name: &TableName) -> Result<()> {
        let (access, rights) = self.rights().await?;
        match if_found(self.resolver().schema(name).await)? {
            Some(schema) if !rights.owns(&access.of(Securable::Schema(schema.clone()))) => {
                Err(not_owner("schema", &schema))
            }
            _ => Ok(()),
        }
    }

    pub(in crate::statement) async fn require_function_ownership(&self, function: &Function) -> Result<()> {
        match self.resolver().limits().await?.filter(|_| !function.schema.is(TEMPORARY_SCHEMA)) {
            Some((access, rights)) if !rights.owns(&access.of(Securable::Function(function.id.clone()))) => {
                Err(not_owner("function", &function.name))
            }
            _ => Ok(()),
        }
    }

    pub(in crate::statement) async fn permit_lock(&self, relation: &Relation, mode: LockMode) -> Result<()> {
        let enough: &[Privilege] = match mode {
            LockMode::AccessShare => &[Privilege::Select],
            LockMode::RowExclusive => &[Privilege::Insert, Privilege::Update, Privilege::Delete, Privilege::Truncate],
            _ => &[Privilege::Update, Privilege::Delete, Privilege::Truncate],
        };
        let may =
            |rights: &Rights, table: &Protection| enough.iter().any(|privilege| rights.may(table, *privilege, None));
        if self.resolver().allows(relation, may).await? { Ok(()) } else { Err(denied(relation.noun(), &relation.name)) }
    }
}
