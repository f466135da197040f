//! SQL functions, and the comment on the database.

use std::sync::Arc;

use lakewire_error::Result;

use super::Transaction;
use crate::change::Change;
use crate::{Function, Relation};

impl Transaction {
    /// In the order of their names.
    pub async fn functions(&self) -> Result<Vec<Arc<Function>>> {
        let mut functions: Vec<_> = self.view().await?.functions.values().cloned().collect();
        functions.sort_by_key(|function| (function.schema.clone(), function.name.clone()));
        Ok(functions)
    }

    /// The views that call a function.
    pub async fn callers(&self, function: &Function) -> Result<Vec<Arc<Relation>>> {
        Ok(self.view().await?.callers(&function.id).cloned().collect())
    }

    /// Adds a function, or replaces the one with its id. Its schema must exist.
    pub fn put_function(&mut self, function: Function) {
        self.stage_catalog(Change::AdoptSchema(function.schema.clone()));
        self.stage_catalog(Change::PutFunction(Arc::new(function)));
    }

    /// No view may call it.
    pub fn drop_function(&mut self, function: &Function) {
        self.stage_catalog(Change::RemoveFunction(function.id.clone()));
    }

    pub async fn database_comment(&self) -> Result<Option<String>> {
        Ok(self.view().await?.comment.clone())
    }

    pub fn comment_on_database(&mut self, text: Option<String>) {
        self.stage_catalog(Change::Comment(text));
    }
}
