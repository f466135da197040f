//! Finds the types of a statement's parameters and results, without running it.

use lakewire_error::Result;
use lakewire_functions::Type;

use super::block::Block;
use super::{Session, contained};
use crate::bind::Parameters;
use crate::environment::Environment;
use crate::parse::ast::Ast;
use crate::{Description, Statement};

impl Session {
    /// The types of a statement's parameters and results. `declared` has `Unknown` where the client leaves one open.
    pub async fn describe(&mut self, statement: &Statement, declared: &[Type]) -> Result<Description> {
        let was_idle = matches!(self.block, Block::Idle);
        let mut interrupt = self.backend.canceller.interrupt(None);
        self.begin_statement(statement);
        let described = contained(interrupt.guard(self.describe_in_block(statement, declared))).await;
        if was_idle {
            self.rollback();
        }
        described.inspect_err(|_| self.fail())
    }

    async fn describe_in_block(&mut self, statement: &Statement, declared: &[Type]) -> Result<Description> {
        if matches!(statement.0.ast, Ast::Control(_)) {
            return Ok(Description { parameters: declared.iter().map(Type::or_text).collect(), columns: None });
        }
        let env = self.enter()?;
        let parameters = Parameters::Types(declared.to_vec());
        let described = async {
            if statement.0.is_computed() {
                return Box::pin(self.describe_computed(&env, statement, declared)).await;
            }
            self.job(&env, statement, parameters.clone())?.describe().await
        };
        let description = match described.await {
            Ok(description) => description,
            Err(error) => return Err(Box::pin(self.point_to_spark(statement, parameters, error)).await),
        };
        Ok(Description { columns: description.columns.or_else(|| self.borrowed_columns(statement)), ..description })
    }

    async fn describe_computed(
        &mut self,
        env: &Environment,
        statement: &Statement,
        declared: &[Type],
    ) -> Result<Description> {
        let (statement, parameters) = self.expand(env, statement.clone(), Parameters::Types(declared.to_vec())).await?;
        let Parameters::Values(own) = &parameters else {
            return self.job(env, &statement, parameters)?.describe().await;
        };
        // The parameters of `EXECUTE IMMEDIATE` are not the client's.
        let types = Parameters::Types(own.iter().map(|value| value.ty.clone()).collect());
        Ok(Description { parameters: Vec::new(), ..self.job(env, &statement, types)?.describe().await? })
    }
}
