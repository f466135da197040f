//! `COPY`. Loading is a write like any other. Sending gives rows, which the caller hands to a `CopyWriter`.

use lakewire_catalog::access::Privilege;
use lakewire_error::{Error, Result, SqlState};
use sqlparser::ast::Ident;

use super::Job;
use crate::copy::{Export, Options, Origin};
use crate::parse::ast::TableName;
use crate::parse::copy::{Action, Copy, Load};
use crate::{CopyWriter, Outcome, Rows, Tag};

impl Job<'_> {
    pub(super) async fn copy(&mut self, copy: &Copy) -> Result<Outcome> {
        let Copy { action, options, export } = copy;
        if let Some(export) = export {
            return self.export(action, options, export).await;
        }
        let outcome = match action {
            Action::Load(load) => return self.copy_from(load, options).await,
            Action::SendTable { table, columns } => self.copy_to(table, columns, options).await?,
            Action::SendQuery(query) => self.query(query).await?,
            Action::SendChange(dml) => self.dml(dml).await?,
        };
        let Outcome::Rows(rows) = outcome else { return Err(Error::internal("COPY has no rows to send")) };
        if let Some(name) = options.forced().find(|name| !rows.columns().iter().any(|column| name.is(&column.name)))
            && !matches!(action, Action::SendTable { .. })
        {
            return Err(Error::new(SqlState::UNDEFINED_COLUMN, format!("column \"{name}\" does not exist")));
        }
        // If the options do not fit the columns, the statement fails here, before a change of data can commit.
        CopyWriter::new(options, rows.columns(), self.env.settings.zone)?;
        Ok(Outcome::Rows(rows))
    }

    pub(super) async fn check_copy(&mut self, copy: &Copy) -> Result<()> {
        match &copy.action {
            Action::Load(load) => self.resolver().table(&load.table).await.map(drop),
            Action::SendTable { table, columns } => {
                self.bind(|binder| binder.copy_to(table, columns, &copy.options).map(drop)).await
            }
            Action::SendQuery(query) => self.bind(|binder| binder.query(query).map(drop)).await,
            Action::SendChange(dml) => self.bind(|binder| binder.dml(dml).map(drop)).await,
        }
    }

    async fn export(&mut self, action: &Action, options: &Options, export: &Export) -> Result<Outcome> {
        let file = self.exported_file(&export.path).await?;
        let bound = self
            .bind(|binder| {
                let rows = match action {
                    Action::SendTable { table, columns } => binder.copy_to(table, columns, options)?,
                    Action::SendQuery(query) => binder.query(query)?,
                    // The file would stay if the change were rolled back.
                    Action::Load(_) | Action::SendChange(_) => {
                        return Err(Error::unsupported("COPY of a change of data to a file"));
                    }
                };
                binder.exported(rows, export.format)
            })
            .await?;
        let (columns, plan, engine) = (bound.columns(), bound.into_plan()?, &self.env.engine);
        let rows = Rows::running(self.env, columns, engine.planned(plan).await?, self.query_context(), None);
        Ok(Outcome::Done(Tag::counted("COPY", export.write(&file, rows, options, self.env.settings.zone).await?)))
    }

    async fn exported_file(&self, path: &str) -> Result<lakewire_delta::Location> {
        let file = self.resolver().locate(path, Privilege::WriteFiles).await?;
        self.transaction.check_plain_file(&file).await?;
        if path.ends_with('/') || file.has_files().await? {
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{path}\" is a folder"))
                .with_hint("COPY TO writes one file. Name it."));
        }
        Ok(file)
    }

    async fn copy_to(&mut self, table: &TableName, columns: &[Ident], options: &Options) -> Result<Outcome> {
        let bound = self.bind(|binder| binder.copy_to(table, columns, options)).await?;
        let (columns, plan, engine) = (bound.columns(), bound.into_plan()?, &self.env.engine);
        Ok(Outcome::Rows(Rows::running(self.env, columns, engine.planned(plan).await?, self.query_context(), None)))
    }

    async fn copy_from(&mut self, load: &Load, options: &Options) -> Result<Outcome> {
        let origin = match &load.path {
            Some(path) => self.copied_file(path).await?,
            None => self.env.copy_input.origin()?,
        };
        let (_, wrote) = self.write(|binder| binder.copy_from(load, options, &origin)).await?;
        Ok(Outcome::Done(Tag::counted("COPY", wrote.rows)))
    }

    async fn copied_file(&mut self, path: &str) -> Result<Origin> {
        let file = self.resolver().locate(path, Privilege::ReadFiles).await?;
        if file.exists().await? {
            return Ok(Origin::File(file));
        }
        let message = format!("could not open file \"{path}\" for reading: No such file");
        Err(Error::new(SqlState::UNDEFINED_FILE, message)
            .with_hint("COPY FROM reads one file in the lake. For a file on the client, use psql's \\copy."))
    }
}
