//! Prepared statements. Those of `PREPARE` and those of the protocol share their names, and outlive transactions.

use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use super::Session;
use super::registry::clock;
use crate::bind::Parameters;
use crate::environment::Environment;
use crate::parse::ast::Ast;
use crate::{Column, Description, Script, Statement};

#[derive(Clone, Debug)]
pub struct Prepared {
    /// What the positions of errors refer to.
    pub text: Arc<str>,
    /// None for an empty query.
    pub statement: Option<Statement>,
    pub description: Description,
    /// What the client is told: the OIDs that it declared, and ours for the rest.
    pub parameter_oids: Vec<u32>,
    pub(crate) made: i64,
    pub(crate) is_from_sql: bool,
}

impl Prepared {
    fn new(text: Arc<str>, statement: Option<Statement>, declared: &[Type], mut description: Description) -> Self {
        // More parameters may be declared than the statement uses.
        let used = description.parameters.len();
        description.parameters.extend(declared.iter().skip(used).map(Type::or_text));
        let parameter_oids = description.parameters.iter().map(Type::oid).collect();
        Self { text, statement, description, parameter_oids, made: clock(), is_from_sql: false }
    }

    /// Precision and scale are not compared: they may follow a parameter's value, and each value carries its own.
    pub fn check_columns(&self, current: Option<&[Column]>) -> Result<()> {
        let same = self.description.columns.as_deref().zip(current).is_some_and(|(described, current)| {
            described.len() == current.len()
                && described.iter().zip(current).all(|(old, new)| old.name == new.name && old.ty.oid() == new.ty.oid())
        });
        if same {
            Ok(())
        } else {
            Err(Error::new(SqlState::FEATURE_NOT_SUPPORTED, "cached plan must not change result type"))
        }
    }
}

impl super::Backend {
    pub(crate) fn prepared(&self, name: &str) -> Result<Arc<Prepared>> {
        self.prepared.lock().get(name).cloned().ok_or_else(|| {
            let message = match name {
                "" => "unnamed prepared statement does not exist".to_owned(),
                _ => format!("prepared statement \"{name}\" does not exist"),
            };
            Error::new(SqlState::INVALID_SQL_STATEMENT_NAME, message)
        })
    }
}

fn declared_type(oid: u32) -> Result<Type> {
    Type::from_oid(oid).ok_or_else(|| Error::unsupported(format!("a parameter of the type with OID {oid}")))
}

impl Session {
    /// Prepares text that has at most one statement. `oids` has 0 where the client leaves a parameter's type open.
    /// The statement with the empty name is replaced by the next one.
    pub async fn prepare(&mut self, name: &str, text: Arc<str>, oids: &[u32]) -> Result<()> {
        if name.is_empty() {
            self.close_prepared(name);
        }
        self.check_unprepared(name)?;
        let mut script = Script::new(&*text);
        let statement = self.next_statement(&mut script).transpose()?;
        if statement.is_some() && !script.is_finished(self.dialect()) {
            return Err(Error::syntax("cannot insert multiple commands into a prepared statement"));
        }
        let declared = oids.iter().copied().map(declared_type).collect::<Result<Vec<_>>>()?;
        let description = match &statement {
            Some(statement) => self.describe(statement, &declared).await?,
            None => Description { parameters: Vec::new(), columns: None },
        };
        let mut prepared = Prepared::new(text, statement, &declared, description);
        for (index, _) in declared.iter().enumerate().filter(|(_, ty)| **ty != Type::Unknown) {
            prepared.parameter_oids[index] = oids[index];
        }
        self.backend.prepared.lock().insert(name.to_owned(), Arc::new(prepared));
        Ok(())
    }

    /// A `FETCH` or `EXECUTE` gets the columns of what its name stands for now.
    pub fn prepared(&self, name: &str) -> Result<Arc<Prepared>> {
        let mut prepared = self.backend.prepared(name)?;
        if let Some(columns) = prepared.statement.as_ref().and_then(|statement| self.borrowed_columns(statement)) {
            Arc::make_mut(&mut prepared).description.columns = Some(columns);
        }
        Ok(prepared)
    }

    /// Does nothing if there is no such statement.
    pub fn close_prepared(&mut self, name: &str) {
        self.backend.prepared.lock().remove(name);
    }

    /// The columns of a statement that gives the rows of a cursor or of a prepared statement.
    pub(super) fn borrowed_columns(&self, statement: &Statement) -> Option<Vec<Column>> {
        match &statement.0.ast {
            Ast::Fetch { cursor, only_moves: false, direction: _ } => self.cursor_columns(cursor).map(<[_]>::to_vec),
            Ast::Execute(execute) => self.backend.prepared(&execute.name).ok()?.description.columns.clone(),
            _ => None,
        }
    }

    /// Fails if the session has as many of these as it may.
    pub(super) fn check_count(&self, count: usize, what: &str) -> Result<()> {
        let limit = self.engine.options.limits.prepared_statements;
        if count < limit {
            return Ok(());
        }
        Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("a session cannot have more than {limit} {what}"))
            .with_hint("Close some, or raise max_prepared_statements."))
    }

    fn check_unprepared(&self, name: &str) -> Result<()> {
        if !name.is_empty() {
            let prepared = self.backend.prepared.lock();
            self.check_count(prepared.len() - usize::from(prepared.contains_key("")), "prepared statements")?;
        }
        if self.backend.prepared.lock().contains_key(name) {
            let message = format!("prepared statement \"{name}\" already exists");
            return Err(Error::new(SqlState::DUPLICATE_PREPARED_STATEMENT, message));
        }
        Ok(())
    }

    pub(super) async fn prepare_in_sql(
        &mut self,
        env: &Environment,
        name: &str,
        types: &[Type],
        body: &Statement,
    ) -> Result<&'static str> {
        let declared: Vec<_> = types.iter().cloned().map(crate::statement::parameter_type).collect();
        let description = Box::pin(self.job(env, body, Parameters::Types(declared.clone()))?.describe()).await?;
        self.check_unprepared(name)?;
        let text = self.backend.statement.lock().clone();
        let prepared =
            Prepared { is_from_sql: true, ..Prepared::new(text, Some(body.clone()), &declared, description) };
        self.backend.prepared.lock().insert(name.to_owned(), Arc::new(prepared));
        Ok("PREPARE")
    }

    pub(super) fn deallocate(&mut self, name: Option<&str>) -> Result<&'static str> {
        let Some(name) = name else {
            self.backend.prepared.lock().retain(|name, _| name.is_empty());
            return Ok("DEALLOCATE ALL");
        };
        self.backend.prepared(name)?;
        self.close_prepared(name);
        Ok("DEALLOCATE")
    }
}
