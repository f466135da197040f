//! The tables that `VALIDATE SCHEMA` reads: those of the schema, and those that their foreign keys refer to.

use std::sync::Arc;

use futures::{StreamExt, stream};
use lakewire_catalog::access::Privilege;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;

use super::{Request, Resolver, Source};
use crate::parse::ast::TableName;
use crate::parse::parse_name;
use crate::system::TABLES_OPENED_AT_ONCE;
use crate::table::{Key, Reference, Table};

pub(crate) struct TableRules {
    pub table: Arc<Table>,
    /// Each with the table that it refers to.
    pub foreign_keys: Vec<(Key, Arc<Table>)>,
}

impl TableRules {
    /// Its tables, as a statement that had asked for each would hold them.
    pub(crate) fn sources(&self) -> Vec<(Request, Result<Source>)> {
        let source = |table: &Arc<Table>| {
            let request = match &table.relation {
                Some(relation) => Request::Bound(relation.id.clone()),
                None => Request::Path(table.location().to_string()),
            };
            (request, Ok(Source::Table(Arc::clone(table))))
        };
        self.foreign_keys.iter().map(|(_, parent)| parent).chain([&self.table]).map(source).collect()
    }
}

impl Resolver<'_> {
    /// A table that cannot be opened is an error, since to pass over it would call it sound.
    pub(super) async fn rules(&self, schema: &TableName) -> Result<Vec<TableRules>> {
        let schema = self.schema(schema).await?;
        self.require_on_schema(&schema, Privilege::Usage).await?;
        let relations = self.relations(Some(&schema)).await?;
        let opened: Vec<_> = relations.into_iter().map(|relation| self.open(relation)).collect();
        let sources: Vec<_> = stream::iter(opened).buffered(TABLES_OPENED_AT_ONCE).collect().await;
        let mut rules = Vec::new();
        for source in sources {
            let Source::Table(table) = source? else { continue };
            let mut foreign_keys = Vec::new();
            for key in table.keys()? {
                let Some(target) = &key.references else { continue };
                let Some(parent) = self.parent(&table, target).await? else { continue };
                // As in `pg_constraint`, a key goes with the table or column that it refers to.
                if target.columns.iter().all(|column| parent.column(column).is_ok()) {
                    foreign_keys.push((key, parent));
                }
            }
            rules.push(TableRules { table, foreign_keys });
        }
        Ok(rules)
    }

    /// None if it has been dropped.
    async fn parent(&self, child: &Arc<Table>, target: &Reference) -> Result<Option<Arc<Table>>> {
        if target.is_to_new_table() {
            return Ok(Some(Arc::clone(child)));
        }
        let Some(id) = &target.id else {
            let path = parse_name(&target.table, Dialect::Postgres)?;
            return match self.table(&path).await {
                Err(error) if error.code() == SqlState::UNDEFINED_TABLE => Ok(None),
                found => found.map(Some).map_err(Error::without_position),
            };
        };
        let Some(relation) = self.relation_by_id(id).await? else { return Ok(None) };
        self.require_on_schema(&relation.schema, Privilege::Usage).await?;
        Ok(if let Source::Table(table) = self.open(relation).await? { Some(table) } else { None })
    }
}
