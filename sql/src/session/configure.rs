//! The statements that change only the session.

use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};

use super::block::{Block, Layers};
use super::{Session, Span, Status};
use crate::environment::Environment;
use crate::parse::ast::{Ast, TableName};
use crate::resolve::Resolver;
use crate::settings::{HONOURED_OF_SPARK, Settings, flatten};
use crate::{Notice, Outcome, Severity};

impl Session {
    /// A start-up parameter. It is also what `RESET` goes back to.
    pub(super) fn set_at_login(&mut self, name: &str, value: &str) -> Result<()> {
        Arc::make_mut(&mut self.defaults).set(name, value)?;
        self.settings = Layers::of(&self.defaults);
        Ok(())
    }

    /// Runs `work` with the settings of the login, and goes back to the present ones.
    pub(crate) async fn with_default_settings<T>(&mut self, work: impl AsyncFnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.settings, Layers::of(&self.defaults));
        let result = work(self).await;
        self.settings = before;
        result
    }

    /// Gives nothing for other statements.
    pub(super) async fn configure(&mut self, env: &Environment, statement: &Ast) -> Result<Option<Outcome>> {
        Ok(Some(Outcome::done(match statement {
            Ast::Set { tag, name, values, local } => self.set(name, values.as_deref(), *local).map(|()| *tag)?,
            Ast::Use(schema) => self.use_schema(env, schema).await.map(|()| "USE")?,
            Ast::UseDatabase(name) => {
                self.engine.check_database(&name.value)?;
                let path = flatten("search_path", std::slice::from_ref(&self.engine.options.default_schema))?;
                self.change_settings(false, |settings| settings.set("search_path", &path)).map(|()| "USE")?
            }
            Ast::Include(_) => return Err(Error::unsupported("%run outside lakewire run")),
            Ast::ResetAll => self.reset_all().map(|()| "RESET")?,
            Ast::DiscardAll | Ast::DiscardTemporary if self.status() != Status::Idle => {
                return Err(Error::new(
                    SqlState::ACTIVE_SQL_TRANSACTION,
                    "DISCARD cannot run inside a transaction block",
                ));
            }
            Ast::DiscardTemporary => self.discard_temporary("DISCARD TEMP"),
            Ast::DiscardAll => self.discard_all()?,
            Ast::Prepare { name, types, body } => self.prepare_in_sql(env, name, types, body).await?,
            Ast::Deallocate(name) => self.deallocate(name.as_deref())?,
            Ast::Fetch { cursor, direction, only_moves } => {
                return self.fetch(cursor, *direction, *only_moves).await.map(Some);
            }
            Ast::Close(name) => self.close(name.as_deref())?,
            Ast::AlreadySo(tag) => *tag,
            _ => return Ok(None),
        })))
    }

    fn set(&mut self, name: &str, values: Option<&[String]>, local: bool) -> Result<()> {
        if local && !self.is_in_block() {
            self.warn(Error::new(
                SqlState::NO_ACTIVE_SQL_TRANSACTION,
                "SET LOCAL can only be used in transaction blocks",
            ));
        }
        let defaults = Arc::clone(&self.defaults);
        let value = values.map(|values| flatten(name, values)).transpose()?;
        self.change_settings(local, |settings| settings.set_or_reset(name, value.as_deref(), &defaults))?;
        if name.to_lowercase().starts_with("spark.")
            && !HONOURED_OF_SPARK.iter().any(|honoured| honoured.eq_ignore_ascii_case(name))
        {
            let report = Error::new(SqlState::SUCCESSFUL_COMPLETION, format!("setting \"{name}\" has no effect"));
            self.notices.push(Notice { severity: Severity::Notice, report });
        }
        Ok(())
    }

    fn discard_all(&mut self) -> Result<&'static str> {
        self.close(None)?;
        self.deallocate(None)?;
        self.reset_all()?;
        self.change_variables(|variables| variables.clear())?;
        ["session_authorization", "role"].iter().try_for_each(|name| self.set(name, None, false))?;
        self.engine.registry.locks.release(self.backend.process, |span| span == Span::Session);
        Ok(self.discard_temporary("DISCARD ALL"))
    }

    fn discard_temporary(&mut self, tag: &'static str) -> &'static str {
        if let Block::Open(open) = &mut self.block {
            open.temporary = None;
        }
        self.temporary = None;
        tag
    }

    fn reset_all(&mut self) -> Result<()> {
        let defaults = Arc::clone(&self.defaults);
        self.change_settings(false, |settings: &mut Settings| {
            let kept = std::mem::replace(settings, Settings::clone(&defaults));
            (settings.isolation, settings.read_only, settings.variables) =
                (kept.isolation, kept.read_only, kept.variables);
            (settings.user, settings.role, settings.is_superuser) = (kept.user, kept.role, kept.is_superuser);
            Ok(())
        })
    }

    async fn use_schema(&mut self, env: &Environment, name: &TableName) -> Result<()> {
        let Block::Open(open) = &mut self.block else { return Err(Error::internal("no transaction is open")) };
        open.transaction.begin_statement();
        let schema = Resolver { env, transaction: &open.transaction, temporary: None }.schema(name).await?;
        let path = flatten("search_path", &[schema.to_string()])?;
        self.change_settings(false, |settings| settings.set("search_path", &path))
    }
}
