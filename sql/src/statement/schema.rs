use lakewire_catalog::{Name, Schema};
use lakewire_error::{Error, Result, SqlState};
use sqlparser::ast::Ident;

use super::Job;
use crate::Outcome;
use crate::parse::ast::TableName;
use crate::resolve::undefined_schema;
use crate::system::is_reserved;

fn not_empty(schema: &Name, held: &str) -> Error {
    let message = format!("cannot drop schema \"{schema}\" because other objects depend on it");
    Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
        .with_detail(format!("It holds {held}."))
        .with_hint("Use DROP ... CASCADE to drop the dependent objects too.")
}

impl Job<'_> {
    pub(super) async fn create_schema(
        &mut self,
        written: &TableName,
        if_not_exists: bool,
        comment: Option<String>,
        properties: &[(String, String)],
        owner: Option<&crate::parse::role::RoleName>,
    ) -> Result<Outcome> {
        let name = self.resolver().bare_schema(written)?;
        if is_reserved(&name, None) {
            return Err(Error::new(SqlState::RESERVED_NAME, format!("unacceptable schema name \"{name}\""))
                .with_detail("It is reserved for system schemas."));
        }
        if self.transaction.schema(&name).await?.is_some() {
            self.skip_or_fail(
                if_not_exists,
                Error::new(SqlState::DUPLICATE_SCHEMA, format!("schema \"{name}\" already exists")),
            )?;
        } else {
            self.own_new(lakewire_catalog::access::Securable::Schema(name.clone()), None, owner).await?;
            self.transaction.create_schema(Schema { name, comment, properties: properties.iter().cloned().collect() });
        }
        Ok(Outcome::done("CREATE SCHEMA"))
    }

    pub(super) async fn alter_schema(&mut self, name: &TableName, properties: &[(String, String)]) -> Result<Outcome> {
        let mut schema = self.resolver().schema_record(name).await?;
        schema.properties.extend(properties.iter().cloned());
        self.transaction.alter_schema(schema);
        Ok(Outcome::done("ALTER SCHEMA"))
    }

    /// A lake is one database, which always exists.
    pub(super) async fn create_database(
        &mut self,
        name: &Ident,
        if_not_exists: bool,
        comment: Option<&String>,
    ) -> Result<Outcome> {
        self.env
            .engine
            .check_database(&name.value)
            .map_err(|error| error.with_detail("A lake is one catalog. Serve another lake for another one."))?;
        self.skip_or_fail(
            if_not_exists,
            Error::new(SqlState::DUPLICATE_DATABASE, format!("catalog \"{}\" already exists", name.value)),
        )?;
        if comment.is_some() && self.transaction.database_comment().await?.is_none() {
            self.resolver().require_superuser("comment on the database").await?;
            self.transaction.comment_on_database(comment.cloned());
        }
        Ok(Outcome::done("CREATE CATALOG"))
    }

    pub(super) fn comment_on_database(&mut self, name: &Ident, text: Option<String>) -> Result<Outcome> {
        self.env.engine.check_database(&name.value)?;
        self.transaction.comment_on_database(text);
        Ok(Outcome::done("COMMENT"))
    }

    /// The default schema can be emptied this way, but always exists.
    pub(super) async fn drop_schema(&mut self, written: &TableName, if_exists: bool, cascade: bool) -> Result<()> {
        let name = self.resolver().bare_schema(written)?;
        let Some(schema) = self.transaction.schema(&name).await? else {
            return self.skip_or_fail(if_exists, undefined_schema(&name).at(written.position()));
        };
        let relations = self.transaction.relations(Some(&schema.name)).await?;
        if let Some(first) = relations.first().filter(|_| !cascade) {
            let held = format!("{} \"{}\", among {} in all", first.noun(), first.name, relations.len());
            return Err(not_empty(&name, &held));
        }
        self.drop_relations(relations, true).await?;
        for function in self.transaction.functions().await?.iter().filter(|function| function.schema == schema.name) {
            if !cascade {
                return Err(not_empty(&name, &format!("function \"{}\"", function.name)));
            }
            self.drop_function(function, true).await?;
        }
        let reports = self.transaction.reports().await?;
        for report in reports.iter().filter(|report| report.schema == schema.name) {
            if !cascade {
                return Err(not_empty(&name, &format!("report \"{}\"", report.name)));
            }
            self.transaction.drop_report(report);
        }
        self.transaction.drop_schema(schema.name).await?;
        Ok(())
    }
}
