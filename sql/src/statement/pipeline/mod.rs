//! The statements of a pipeline. Each stores a definition, refreshes tables, or does both.

mod apply;
mod copy_into;
mod declare;
mod flow;
mod load;
mod refresh;
mod shape;

use std::sync::Arc;

use lakewire_catalog::{Derived, Relation, Transaction};
use lakewire_error::{Error, Result, SqlState};

use super::Job;
use crate::Outcome;
use crate::bind::Parameters;
use crate::environment::Environment;
use crate::parse::Parsed;
use crate::parse::ast::TableName;
use crate::parse::pipeline::Pipeline;
use crate::resolve::Sources;
pub(super) use shape::without_columns;

impl Job<'_> {
    pub(super) async fn pipeline(&mut self, statement: &Pipeline) -> Result<Outcome> {
        match statement {
            Pipeline::Table(table) => Box::pin(self.declare_table(table)).await,
            Pipeline::Flow(flow) => Box::pin(self.declare_flow(flow)).await,
            Pipeline::DropFlow { name, table, if_exists } => self.drop_flow(name, table, *if_exists).await,
            Pipeline::Schedule { table, kind, every } => self.set_schedule(table, *kind, *every).await,
            Pipeline::RefreshTables { tables, kind, is_full } => {
                let mut relations = Vec::new();
                for name in tables {
                    relations.push(self.derived(name, *kind).await?);
                }
                Box::pin(self.refresh_tables(&relations, *is_full)).await?;
                Ok(Outcome::done(format!("REFRESH {}", kind.map_or("table", Derived::noun).to_uppercase())))
            }
            Pipeline::RefreshSchemas { schemas, is_full } => {
                let mut names = Vec::new();
                for schema in schemas {
                    names.push(self.resolver().schema(schema).await?);
                }
                let mut relations = self.transaction.derived_tables().await?;
                relations.retain(|relation| names.contains(&relation.schema));
                Box::pin(self.refresh_tables(&relations, *is_full)).await.map(|()| Outcome::done("REFRESH SCHEMA"))
            }
            Pipeline::CopyInto(copy) => Box::pin(self.copy_into(copy)).await,
        }
    }

    /// Without a `kind`, either will do.
    pub(super) async fn derived(&self, name: &TableName, kind: Option<Derived>) -> Result<Arc<Relation>> {
        let noun = kind.map_or("materialized view or streaming table", Derived::noun);
        let Some(relation) = self.resolver().find(name).await? else {
            return Err(self.resolver().undefined(name, "relation").await);
        };
        if relation.derivation.as_ref().is_none_or(|own| kind.is_some_and(|kind| kind != own.kind)) {
            return Err(
                Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{name}\" is not a {noun}")).at(name.position())
            );
        }
        Ok(relation)
    }

    pub(super) async fn refuse_derived_by_path(&self, table: &crate::table::Table) -> Result<()> {
        if table.relation.is_some() {
            return Ok(());
        }
        let (folder, derived) =
            (self.resolver().storage().key(table.location()), self.transaction.derived_tables().await?);
        crate::pipeline::refuse_derived(
            derived.iter().find(|other| other.folder() == Some(&folder)).map(AsRef::as_ref),
            "change",
        )
    }

    /// The materialized views whose queries name a relation.
    pub(super) async fn materialized_readers(&self, relation: &Relation) -> Result<Vec<Arc<Relation>>> {
        let mut readers = Vec::new();
        for view in self.transaction.derived_tables().await? {
            if view.derivation.as_ref().is_some_and(|own| own.kind == Derived::MaterializedView)
                && crate::pipeline::order::sources_of(self.resolver(), &view)
                    .await?
                    .iter()
                    .any(|source| source.id == relation.id)
            {
                readers.push(view);
            }
        }
        Ok(readers)
    }

    /// Another statement inside this one. Stored statements pass a `temporary` of their own, which holds none.
    pub(super) fn inner<'b>(
        &'b mut self,
        env: &'b Environment,
        parsed: &'b Arc<Parsed>,
        temporary: Option<&'b mut Option<Transaction>>,
    ) -> Job<'b> {
        Job {
            env,
            transaction: self.transaction,
            temporary: temporary.unwrap_or(self.temporary),
            parsed,
            parameters: Parameters::Values(Vec::new()),
            notices: self.notices,
            progress: self.progress,
            fixes_snapshot: false,
            sources: Sources::new(),
        }
    }
}
