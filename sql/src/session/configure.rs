//! The statements that change only the session.

use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};

use super::block::{Block, Layers};
use super::{Session, Status};
use crate::environment::Environment;
use crate::parse::ast::{Ast, TableName};
use crate::resolve::Resolver;
use crate::settings::Settings;
use crate::{Notice, Outcome, Severity};

impl Session {
    /// A start-up parameter. It is also what `RESET` goes back to.
    pub fn set_at_login(&mut self, name: &str, value: &str) -> Result<()> {
        let values: Vec<_> = match name {
            "search_path" => value.split(',').map(|schema| schema.trim().trim_matches('"').to_owned()).collect(),
            _ => vec![value.to_owned()],
        };
        Arc::make_mut(&mut self.defaults).set(name, &values)?;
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
            Ast::Set { name, values, local } => self.set(name, values.as_deref(), *local)?,
            Ast::Use(schema) => self.use_schema(env, schema).await.map(|()| "USE")?,
            Ast::ResetAll => self.reset_all().map(|()| "RESET")?,
            Ast::DiscardAll | Ast::DiscardTemporary if self.status() != Status::Idle => {
                return Err(Error::new(
                    SqlState::ACTIVE_SQL_TRANSACTION,
                    "DISCARD cannot run inside a transaction block",
                ));
            }
            Ast::DiscardTemporary => self.discard_temporary("DISCARD TEMP"),
            Ast::DiscardAll => self.reset_all().map(|()| self.discard_temporary("DISCARD ALL"))?,
            Ast::Deallocate(Some(_)) => "DEALLOCATE",
            Ast::Deallocate(None) => "DEALLOCATE ALL",
            _ => return Ok(None),
        })))
    }

    fn set(&mut self, name: &str, values: Option<&[String]>, local: bool) -> Result<&'static str> {
        if local && self.status() == Status::Idle && !self.implicit {
            self.warn(Error::new(
                SqlState::NO_ACTIVE_SQL_TRANSACTION,
                "SET LOCAL can only be used in transaction blocks",
            ));
        }
        let (defaults, zone) = (Arc::clone(&self.defaults), self.zone());
        self.change_settings(local, |settings| match values {
            Some(values) => settings.set(name, values),
            None => settings.reset(name, &defaults),
        })?;
        if name.to_lowercase().starts_with("spark.") && zone == self.zone() {
            let report = Error::new(SqlState::SUCCESSFUL_COMPLETION, format!("setting \"{name}\" has no effect"));
            self.notices.push(Notice { severity: Severity::Notice, report });
        }
        Ok(if values.is_some() { "SET" } else { "RESET" })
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
            let modes = (settings.isolation, settings.read_only);
            settings.clone_from(&defaults);
            (settings.isolation, settings.read_only) = modes;
            Ok(())
        })
    }

    async fn use_schema(&mut self, env: &Environment, name: &TableName) -> Result<()> {
        let Block::Open(open) = &mut self.block else { return Err(Error::internal("no transaction is open")) };
        open.transaction.begin_statement();
        let schema = Resolver { env, transaction: &open.transaction, temporary: None }.schema(name).await?;
        self.change_settings(false, |settings| settings.set("search_path", &[schema.to_string()]))
    }
}
