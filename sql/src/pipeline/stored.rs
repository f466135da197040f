//! A statement that is kept in the catalog, and runs later as it would have in its session.

use std::sync::Arc;

use lakewire_catalog::{Name, StoredStatement};
use lakewire_error::{Error, Result, SqlState};

use super::Trigger;
use crate::environment::Environment;
use crate::parse::ast::{Ast, Define};
use crate::parse::pipeline::{DerivedTable, Flow, Pipeline};
use crate::parse::{Parsed, parse_statement};
use crate::settings::{ANSI, Settings};

const MEANINGFUL_SETTINGS: [&str; 3] = ["dialect", "TimeZone", ANSI];

pub(crate) fn store(env: &Environment, parsed: &Parsed) -> Result<StoredStatement> {
    if parsed.has_parameters || parsed.changes_in_with() {
        return Err(Error::unsupported("a parameter or a change of data in the definition of a table"));
    }
    let setting = |name: &str| Some((name.to_owned(), env.settings.show(name).ok()?.1));
    let mut stored = StoredStatement {
        sql: parsed.text.to_string(),
        search_path: env.settings.search_path.clone(),
        settings: MEANINGFUL_SETTINGS.into_iter().filter_map(setting).collect(),
    };
    stored.settings.insert("dialect".to_owned(), parsed.dialect.name().to_owned());
    Ok(stored)
}

pub(crate) struct Revived {
    pub env: Environment,
    pub parsed: Arc<Parsed>,
}

impl Revived {
    /// `schema` is that of the table which it writes to.
    pub(crate) fn new(env: &Environment, stored: &StoredStatement, schema: &Name) -> Result<Self> {
        let mut settings = Settings::new(&env.engine.options, &env.user);
        stored.settings.iter().try_for_each(|(name, value)| settings.set(name, value))?;
        settings.search_path.clone_from(&stored.search_path);
        settings.distribution = env.settings.distribution;
        let parsed = parse_statement(&stored.sql, settings.dialect)?.0;
        let env = Environment {
            settings: Arc::new(settings),
            live_schema: Some(schema.clone()),
            is_refreshing: true,
            ..env.clone()
        };
        Ok(Self { env, parsed })
    }

    fn statement(&self) -> Option<&Pipeline> {
        let Ast::Define(define) = &self.parsed.ast else { return None };
        if let Define::Pipeline(statement) = &**define { Some(statement) } else { None }
    }

    pub(crate) fn declaration(&self) -> Result<&DerivedTable> {
        if let Some(Pipeline::Table(table)) = self.statement() { Ok(table) } else { Err(damaged()) }
    }

    pub(crate) fn flow(&self) -> Result<&Flow> {
        if let Some(Pipeline::Flow(flow)) = self.statement() { Ok(flow) } else { Err(damaged()) }
    }

    pub(crate) fn is_scheduled(&self) -> bool {
        self.env.trigger == Trigger::Schedule
    }
}

fn damaged() -> Error {
    Error::new(SqlState::DATA_CORRUPTED, "the stored definition of the table is another kind of statement")
}
