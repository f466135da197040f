//! Running a statement inside a transaction, with a file for each family.

mod access;
mod alter;
mod column;
mod comment;
mod constraint;
mod copy;
mod create_table;
pub(crate) mod definition;
mod dependents;
mod drop;
mod execute;
mod explain;
mod explain_tree;
mod field;
mod function;
mod keys;
mod lock;
mod maintain;
mod pipeline;
mod properties;
mod query;
mod report;
mod schema;
mod shortcut;
mod site;
mod view;
mod write;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use futures::future::join_all;
use lakewire_catalog::{Relation, Transaction};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{CatalogType, Type};

use crate::bind::{Binder, Findings, Parameters};
use crate::environment::Environment;
use crate::parse::Parsed;
use crate::parse::ast::{Ast, Define, TableName};
use crate::resolve::{Request, Resolver, Source, Sources, TEMPORARY_SCHEMA, TableRules};
use crate::{Column, Description, Notice, Outcome, Progress, Severity};
pub(crate) use keys::KeyComparer;

/// One statement in one transaction.
pub(crate) struct Job<'a> {
    pub env: &'a Environment,
    pub transaction: &'a mut Transaction,
    /// The same transaction in the session's temporary lake, if it has one.
    pub temporary: &'a mut Option<Transaction>,
    pub parsed: &'a Arc<Parsed>,
    pub parameters: Parameters,
    pub notices: &'a mut Vec<Notice>,
    pub progress: &'a Progress,
    /// The transaction's snapshot is taken now, also if the statement reads no table.
    pub fixes_snapshot: bool,
    pub sources: Sources,
}

impl Job<'_> {
    pub(crate) async fn execute(&mut self) -> Result<Outcome> {
        let survey = self.prefetch().await?;
        if !self.env.identity.is_administrator() {
            Box::pin(self.permit()).await?;
        }
        let outcome = if self.env.only_checks { Box::pin(self.check()).await } else { self.dispatch().await };
        self.keep_survey(survey);
        outcome
    }

    /// Definitions are staged, and the rest is only bound.
    async fn check(&mut self) -> Result<Outcome> {
        match &self.parsed.ast {
            Ast::Define(_) | Ast::Refresh { .. } => return self.dispatch().await,
            Ast::Copy(copy) => self.check_copy(copy).await?,
            Ast::Maintain(maintain) => self.check_maintenance(maintain).await?,
            other => self.result_columns(other).await.map(drop)?,
        }
        Ok(Outcome::done("CHECK"))
    }

    /// The rarer kinds are boxed, or every statement would move a future as large as theirs.
    async fn dispatch(&mut self) -> Result<Outcome> {
        match &self.parsed.ast {
            Ast::Query(query) | Ast::Declare { query, cursor: _ } => self.query(query).await,
            Ast::Dml(dml) => Box::pin(self.dml_in_turn(dml)).await,
            Ast::Copy(copy) => Box::pin(self.copy(copy)).await,
            Ast::Execute(execute) => Box::pin(self.execute_prepared(execute, None)).await,
            Ast::Explain { analyze, options, statement } => match &**statement {
                Ast::Execute(execute) => Box::pin(self.execute_prepared(execute, Some((*analyze, *options)))).await,
                other => Box::pin(self.explain(other, *analyze, *options)).await,
            },
            Ast::Lock { tables, mode, waits } => Box::pin(self.lock(tables, *mode, *waits)).await,
            Ast::Inspect(inspect) => Box::pin(self.inspect(inspect)).await,
            Ast::Define(define) => Box::pin(self.define(define)).await,
            Ast::Maintain(maintain) => Box::pin(self.maintain(maintain)).await,
            Ast::ReleaseCommit(id) => Box::pin(self.release_commit(id)).await,
            Ast::Refresh { tag, tables } => Box::pin(self.refresh(tag, tables)).await,
            Ast::Control(_)
            | Ast::Set { .. }
            | Ast::ResetAll
            | Ast::Use(_)
            | Ast::UseDatabase(_)
            | Ast::Variable(_)
            | Ast::ExecuteImmediate(_)
            | Ast::Include(_)
            | Ast::Prepare { .. }
            | Ast::Deallocate(_)
            | Ast::Fetch { .. }
            | Ast::Close(_)
            | Ast::AlreadySo(_)
            | Ast::DiscardAll
            | Ast::DiscardTemporary => Err(Error::internal("a statement about the session reached a transaction")),
        }
    }

    async fn define(&mut self, define: &Define) -> Result<Outcome> {
        match define {
            Define::CreateDatabase { name, if_not_exists, comment } => {
                self.create_database(name, *if_not_exists, comment.as_ref()).await
            }
            Define::CommentOnDatabase { name, text } => self.comment_on_database(name, text.clone()),
            Define::Access(statement) => Box::pin(self.access_statement(statement)).await,
            Define::CreateSchema { name, if_not_exists, comment, properties, owner } => {
                self.create_schema(name, *if_not_exists, comment.clone(), properties, owner.as_ref()).await
            }
            Define::AlterSchema { name, properties } => self.alter_schema(name, properties).await,
            Define::CreateFunction(create) => self.create_function(create).await,
            Define::DropFunction { functions, if_exists, cascade } => {
                self.drop_functions(functions, *if_exists, *cascade).await
            }
            Define::CommentOnFunction { function, text } => self.comment_on_function(function, text.clone()).await,
            Define::CreateReport { name, if_exists, definition } => {
                self.create_report(name, *if_exists, definition).await
            }
            Define::DropReport { names, if_exists } => self.drop_reports(names, *if_exists).await,
            Define::CommentOnKey { name, table, text } => {
                self.comment_on_key(name, table.as_ref(), text.as_ref()).await
            }
            Define::Pipeline(statement) => self.pipeline(statement).await,
            Define::CreateTable(create) => self.create_table(create).await,
            Define::CreateView(create) => self.create_view(create).await,
            Define::CreateIndex { table, if_not_exists, key } => self.create_index(table, *if_not_exists, key).await,
            Define::Alter { object, name, if_exists, actions } => self.alter(*object, name, *if_exists, actions).await,
            Define::Drop { object, names, if_exists, cascade } => self.drop(*object, names, *if_exists, *cascade).await,
            Define::CreateShortcut { path, target, read_only, if_not_exists } => {
                self.create_shortcut(path, target, *read_only, *if_not_exists).await
            }
            Define::DropShortcut { path, if_exists } => self.drop_shortcut(path, *if_exists).await,
            Define::Truncate { tables, restart_identity } => self.truncate(tables, *restart_identity).await,
            Define::Comment { object, name, column, text } => {
                self.comment(*object, name, column.as_ref(), text.as_ref()).await
            }
        }
    }

    /// Binds twice if the parameters' types have to be inferred first, since the result's types may depend on them.
    pub(crate) async fn describe(&mut self) -> Result<Description> {
        self.prefetch().await?;
        let Parameters::Types(mut types) = self.parameters.clone() else {
            return Err(Error::internal("a description takes no values"));
        };
        let (mut columns, findings) = self.result_columns(&self.parsed.ast).await?;
        let declared = types.clone();
        for (number, inferred) in findings.parameter_types {
            types.resize(types.len().max(number), Type::Unknown);
            types[number - 1] = parameter_type(inferred);
        }
        let types: Vec<_> = types.iter().map(Type::or_text).collect();
        if types != declared {
            self.parameters = Parameters::Types(types.clone());
            columns = self.result_columns(&self.parsed.ast).await?.0;
        }
        Ok(Description { parameters: types, columns })
    }

    async fn result_columns(&mut self, statement: &Ast) -> Result<(Option<Vec<Column>>, Findings)> {
        match statement {
            Ast::Query(query) => self.bind_with_findings(|binder| Ok(Some(binder.query(query)?.columns()))).await,
            Ast::Dml(dml) => self.bind_with_findings(|binder| Ok(binder.dml(dml)?.returning)).await,
            Ast::Declare { query, cursor: _ } => {
                self.bind_with_findings(|binder| binder.query(query).map(|_| None)).await
            }
            Ast::Execute(execute) => self.describe_execute(execute).await,
            Ast::Explain { statement, options, analyze: _ } => {
                Ok((Some(explain::columns(options.format)), Box::pin(self.result_columns(statement)).await?.1))
            }
            Ast::Inspect(inspect) => {
                Ok((Some(crate::system::inspect(self.resolver(), inspect).await?.for_client()), Findings::default()))
            }
            Ast::ReleaseCommit(id) => {
                self.bind_with_findings(|binder| {
                    binder.constant(id, Some(&Type::Text), "CALL").map(|_| Some(query::released(&[]).for_client()))
                })
                .await
            }
            Ast::Maintain(maintain) => self.describe_maintenance(maintain).await,
            // What the query reads may only exist by the time that it runs, so it is bound only to type parameters.
            Ast::Define(define) => match &**define {
                Define::CreateTable(create) if self.parsed.has_parameters => {
                    self.bind_with_findings(|binder| {
                        create.query.iter().try_for_each(|query| binder.query(query).map(drop)).map(|()| None)
                    })
                    .await
                }
                _ => Ok((None, Findings::default())),
            },
            _ => Ok((None, Findings::default())),
        }
    }

    fn resolver(&self) -> Resolver<'_> {
        Resolver { env: self.env, transaction: self.transaction, temporary: self.temporary.as_ref() }
    }

    /// The transaction of the lake in which a relation is. A path table is in the shared one.
    fn home(&mut self, relation: Option<&Relation>) -> &mut Transaction {
        self.home_of(relation.map(|relation| &relation.schema))
    }

    fn home_of(&mut self, schema: Option<&lakewire_catalog::Name>) -> &mut Transaction {
        match self.temporary {
            Some(temporary) if schema.is_some_and(|schema| schema.is(TEMPORARY_SCHEMA)) => temporary,
            _ => self.transaction,
        }
    }

    fn request_for(&self, name: &TableName) -> Request {
        Request::Named { name: name.clone(), search_path: self.env.settings.search_path.clone() }
    }

    /// Pins the tables that the statement names, all at once. Gives the key for its survey, if it names any.
    async fn prefetch(&mut self) -> Result<Option<u64>> {
        let names = self.parsed.mentions.iter().filter(|name| self.parsed.may_be_table(name));
        let mut requests: Vec<_> = names.map(|name| self.request_for(name)).collect();
        requests.extend((!requests.is_empty() && !self.env.identity.is_administrator()).then_some(Request::Access));
        let key = (!requests.is_empty()).then(|| BuildHasherDefault::<DefaultHasher>::new().hash_one(&requests));
        if let Some(survey) = key.and_then(|key| self.env.engine.surveys.get(&key)) {
            Box::pin(self.transaction.confirm(&survey)).await?;
        }
        if self.fixes_snapshot {
            Box::pin(self.transaction.take_snapshot()).await?;
        }
        self.resolve_all(requests).await;
        Ok(key)
    }

    fn keep_survey(&self, key: Option<u64>) {
        if let Some((key, survey)) = key.and_then(|key| Some((key, self.transaction.survey()?))) {
            self.env.engine.surveys.insert(key, Arc::new(survey));
        }
    }

    async fn resolve_all(&mut self, wanted: Vec<Request>) {
        let mut requests = Vec::new();
        for request in wanted {
            if !requests.contains(&request) && !self.sources.contains_key(&request) {
                requests.push(request);
            }
        }
        let resolver = self.resolver();
        let sources = join_all(requests.iter().map(|request| resolver.load(request))).await;
        self.sources.extend(requests.into_iter().zip(sources));
    }

    async fn bind<T>(&mut self, bind: impl Fn(&mut Binder) -> Result<T>) -> Result<T> {
        Ok(self.bind_with_findings(bind).await?.0)
    }

    /// Binds again each time the binder has asked for something that was not resolved yet.
    async fn bind_with_findings<T>(&mut self, bind: impl Fn(&mut Binder) -> Result<T>) -> Result<(T, Findings)> {
        loop {
            let (missing, change) = {
                let mut binder = Binder::new(self.env, &self.sources, &self.parameters, Some(self.parsed));
                let bound = bind(&mut binder);
                binder.found.check_columns()?;
                match binder.found.missing.take() {
                    Some(missing) => (missing, binder.found.missing_change),
                    None => return Ok((bound?, binder.found)),
                }
            };
            let source = match change {
                Some(write) => Ok(Source::Rows(Box::pin(self.change_in_with(&write)).await?)),
                None => Box::pin(self.resolver().load(&missing)).await,
            };
            // Whatever judges a statement by its sources must find every table that it reads.
            if let Ok(Source::Rules(schema)) = &source {
                self.sources.extend(schema.iter().flat_map(TableRules::sources));
            }
            self.sources.insert(missing, source);
        }
    }

    fn notice(&mut self, code: SqlState, message: String) {
        self.notices.push(Notice { severity: Severity::Notice, report: Error::new(code, message) });
    }

    /// An error that `IF EXISTS` or `IF NOT EXISTS` turns into a notice.
    fn skip_or_fail(&mut self, skips: bool, error: Error) -> Result<()> {
        if !skips {
            return Err(error);
        }
        let code =
            if error.message().ends_with("already exists") { error.code() } else { SqlState::SUCCESSFUL_COMPLETION };
        self.notice(code, format!("{error}, skipping"));
        Ok(())
    }
}

/// The type in which a client sends a value of this type.
pub(crate) fn parameter_type(ty: Type) -> Type {
    match (Type::from_oid(ty.oid()), &ty) {
        (_, Type::Catalog(CatalogType::Reg(_))) | (None, Type::Catalog(_)) => Type::Text,
        // A length or precision belongs to the column, not to the value that is sent for it.
        (Some(bare), _) if ty != Type::Unknown && !ty.travels_as_json() => bare,
        _ => ty,
    }
}

fn duplicate_relation(name: &lakewire_catalog::Name) -> Error {
    Error::new(SqlState::DUPLICATE_TABLE, format!("relation \"{name}\" already exists"))
}
