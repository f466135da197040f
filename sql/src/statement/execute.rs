//! `EXECUTE`: the arguments become the parameters of a prepared statement, which is bound and authorized anew.

use std::sync::Arc;

use lakewire_error::{Error, Result};
use lakewire_functions::cast::to_bare_numeric;
use lakewire_functions::{Dialect, Type, Typed};

use super::Job;
use crate::authorize::authorize;
use crate::bind::{Binder, Findings, Parameters};
use crate::parse::ast::{Ast, Execute, ExplainOptions};
use crate::resolve::Sources;
use crate::{Column, Outcome, Prepared};

const CLAUSE: &str = "EXECUTE";

/// Gives the values of those that do not wait for a parameter.
fn arguments(binder: &mut Binder, execute: &Execute, types: &[Type]) -> Result<Vec<Typed>> {
    let (given, needed) = (execute.arguments.len(), types.len());
    // As in PostgreSQL, a statement without parameters ignores its arguments.
    if given != needed && needed > 0 {
        return Err(Error::syntax(format!("wrong number of parameters for prepared statement \"{}\"", execute.name))
            .with_detail(format!("Expected {needed} parameters but got {given}.")));
    }
    let values = execute.arguments.iter().zip(types).map(|(argument, ty)| binder.constant(argument, Some(ty), CLAUSE));
    values.filter_map(Result::transpose).collect()
}

impl Job<'_> {
    pub(super) async fn describe_execute(&mut self, execute: &Execute) -> Result<(Option<Vec<Column>>, Findings)> {
        let Ok(prepared) = self.env.backend.prepared(&execute.name) else { return Ok((None, Findings::default())) };
        let Prepared { description, .. } = &*prepared;
        // Without parameters of its own there is nothing to infer, and an argument is not evaluated twice.
        let types = if self.parsed.has_parameters { description.parameters.as_slice() } else { &[] };
        self.bind_with_findings(|binder| arguments(binder, execute, types).map(|_| description.columns.clone())).await
    }

    /// `explained` has whether the statement is analyzed, and the other options of `EXPLAIN`.
    pub(super) async fn execute_prepared(
        &mut self,
        execute: &Execute,
        explained: Option<(bool, ExplainOptions)>,
    ) -> Result<Outcome> {
        let prepared = self.env.backend.prepared(&execute.name)?;
        let statement = prepared.statement.as_ref().filter(|body| matches!(body.0.ast, Ast::Query(_) | Ast::Dml(_)));
        let parsed = &statement.ok_or_else(|| Error::unsupported("EXECUTE of this kind of statement"))?.0;
        if explained.is_none_or(|(analyze, _)| analyze) {
            authorize(self.env, parsed)?;
        } else if parsed.changes_in_with() {
            return Err(Error::unsupported("EXPLAIN EXECUTE of a statement that changes data in WITH"));
        }
        let parameters = Parameters::Values(self.argument_values(execute, &prepared).await?);
        let mut job = Job {
            env: self.env,
            transaction: &mut *self.transaction,
            temporary: &mut *self.temporary,
            parsed,
            parameters,
            notices: &mut *self.notices,
            progress: self.progress,
            fixes_snapshot: self.fixes_snapshot,
            sources: Sources::new(),
        };
        // Positions belong to the text that was prepared.
        job.run_prepared(&prepared, explained).await.map_err(Error::without_position)
    }

    async fn run_prepared(
        &mut self,
        prepared: &Prepared,
        explained: Option<(bool, ExplainOptions)>,
    ) -> Result<Outcome> {
        let parsed = Arc::clone(self.parsed);
        self.prefetch().await?;
        let outcome = match (&parsed.ast, explained) {
            (ast, Some((analyze, options))) => return self.explain(ast, analyze, options).await,
            (Ast::Query(query), None) => self.query(query).await?,
            (Ast::Dml(dml), None) => self.dml_in_turn(dml).await?,
            _ => return Err(Error::internal("an unknown kind of prepared statement")),
        };
        if let Outcome::Rows(rows) = &outcome {
            prepared.check_columns(Some(rows.columns()))?;
        }
        Ok(outcome)
    }

    /// A numeric goes through its text, so that it keeps its own scale.
    async fn argument_values(&mut self, execute: &Execute, prepared: &Prepared) -> Result<Vec<Typed>> {
        let (types, cx) = (&prepared.description.parameters, self.env.context(Dialect::Postgres));
        let is_numeric = |ty: &Type| matches!(ty, Type::Numeric(_));
        let carriers: Vec<_> = types.iter().map(|ty| if is_numeric(ty) { Type::Text } else { ty.clone() }).collect();
        let values = self.bind(|binder| arguments(binder, execute, &carriers)).await?;
        let restore = |(value, ty): (Typed, &Type)| match value.as_text() {
            _ if !is_numeric(ty) => Ok(value),
            Some(text) => to_bare_numeric(Typed::unknown(text), &cx),
            None => Ok(Typed::null(ty.clone())),
        };
        values.into_iter().zip(types).map(restore).collect()
    }
}
