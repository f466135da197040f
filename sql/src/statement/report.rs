//! `CREATE REPORT` and `DROP REPORT`.

use std::collections::BTreeMap;

use lakewire_catalog::Report;
use lakewire_catalog::access::Securable;
use lakewire_error::{Error, Result, SqlState};

use super::Job;
use crate::Outcome;
use crate::authorize::not_owner;
use crate::parse::ast::{IfExists, TableName};
use crate::resolve::Place;

/// Every server holds all reports in memory, and every checkpoint has them.
const LARGEST_DEFINITION: usize = 256 << 10;

fn check_definition(definition: &str) -> Result<()> {
    if definition.len() > LARGEST_DEFINITION {
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "the definition of the report is too long")
            .with_detail(format!("It has {} bytes, and the limit is {LARGEST_DEFINITION}.", definition.len())));
    }
    match serde_json::from_str::<serde_json::Value>(definition) {
        Ok(value) if value.is_object() => Ok(()),
        Ok(_) => Err(Error::invalid_parameter("the definition of a report must be a JSON object")),
        Err(error) => Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json")
            .with_detail(format!("In the definition of the report: {error}."))),
    }
}

impl Job<'_> {
    pub(super) async fn create_report(
        &mut self,
        written: &TableName,
        if_exists: IfExists,
        definition: &str,
    ) -> Result<Outcome> {
        let done = Outcome::done("CREATE REPORT");
        check_definition(definition)?;
        if written.is_temporary() {
            return Err(Error::unsupported("a temporary report").at(written.position()));
        }
        let Place::Catalog { schema, name } = self.resolver().place(written).await? else {
            return Err(Error::syntax("a report cannot be named by a path").at(written.position()));
        };
        let existing = self.transaction.report(&schema, &name).await?;
        let (id, serial) = match existing {
            Some(old) if if_exists == IfExists::Replace => {
                self.require_report_ownership(&old).await?;
                (old.id.clone(), old.serial)
            }
            Some(_) => {
                let error = Error::new(SqlState::DUPLICATE_OBJECT, format!("report \"{name}\" already exists"));
                return self.skip_or_fail(if_exists == IfExists::Skip, error).map(|()| done);
            }
            None => {
                let id = uuid::Uuid::new_v4().to_string();
                self.own_new(Securable::Report(id.clone()), Some(&schema), None).await?;
                (id, 0)
            }
        };
        self.transaction.put_report(Report { id, serial, schema, name, definition: definition.to_owned() });
        Ok(done)
    }

    pub(super) async fn drop_reports(&mut self, names: &[TableName], if_exists: bool) -> Result<Outcome> {
        // All are found first, so that one may be named twice.
        let mut reports = BTreeMap::new();
        for name in names {
            let found = self.resolver().report(name).await?;
            if let Some(report) = found {
                self.require_report_ownership(&report).await?;
                reports.insert(report.id.clone(), report);
            } else {
                let error = Error::new(SqlState::UNDEFINED_OBJECT, format!("report \"{name}\" does not exist"));
                self.skip_or_fail(if_exists, error.at(name.position()))?;
            }
        }
        for report in reports.values() {
            self.transaction.drop_report(report);
        }
        Ok(Outcome::done("DROP REPORT"))
    }

    async fn require_report_ownership(&self, report: &Report) -> Result<()> {
        match self.resolver().limits().await? {
            Some((access, rights)) if !rights.owns(&access.of(Securable::Report(report.id.clone()))) => {
                Err(not_owner("report", &report.name))
            }
            _ => Ok(()),
        }
    }
}
