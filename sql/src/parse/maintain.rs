//! `OPTIMIZE`, `VACUUM`, `RESTORE` and `CONVERT TO DELTA`.

use std::time::Duration;

use lakewire_error::{Error, Result};
use sqlparser::ast::TableVersion;
use sqlparser::tokenizer::Token;

use super::ast::{Maintain, TableName};
use super::cursor::Cursor;

/// PostgreSQL's options. A lake needs no freezing, and its statistics are always current.
const VACUUM_OPTIONS: [&str; 4] = ["FREEZE", "VERBOSE", "ANALYZE", "ANALYSE"];

impl Cursor<'_> {
    pub(super) fn maintain(&mut self) -> Result<Maintain> {
        if self.eat("OPTIMIZE") {
            self.optimize()
        } else if self.eat("VACUUM") {
            self.vacuum()
        } else if self.eat("RESTORE") {
            self.restore()
        } else {
            self.convert()
        }
    }

    /// With or without parentheses.
    pub(super) fn column_paths(&mut self) -> Result<Vec<TableName>> {
        if *self.peek() == Token::LParen { self.parenthesized_list(Self::name) } else { self.list(Self::name) }
    }

    fn optimize(&mut self) -> Result<Maintain> {
        let (table, is_full) = (self.name_or_path()?, self.eat("FULL"));
        let filter = self.after("WHERE", Self::expr)?.map(Box::new);
        let zorder = self.after("ZORDER BY", Self::column_paths)?.unwrap_or_default();
        self.refuse("OPTIMIZE with", &["VORDER"])?;
        Ok(Maintain::Optimize { table, is_full, filter, zorder })
    }

    fn vacuum(&mut self) -> Result<Maintain> {
        let option = |cursor: &mut Self| {
            if !cursor.eat("FULL") && !cursor.eat_any(&VACUUM_OPTIONS) {
                return Err(cursor.unsupported(format!("the VACUUM option {}", cursor.peek())));
            }
            Ok(cursor.eat_any(&["TRUE", "ON", "FALSE", "OFF"]))
        };
        if *self.peek() == Token::LParen {
            self.parenthesized_list(option)?;
        }
        while self.eat("FULL") || self.eat_any(&VACUUM_OPTIONS) {}
        let is_named = !self.at_end() && !self.sees("DRY RUN") && !self.sees("RETAIN");
        let tables = if is_named { self.list(Self::name_or_path)? } else { Vec::new() };
        // Every vacuum lists the folder, which is what Databricks calls FULL.
        self.eat("FULL");
        self.refuse("VACUUM with", &["LITE", "USING INVENTORY"])?;
        let retention = self.after("RETAIN", |cursor| {
            let hours = if let Token::Number(digits, _) = cursor.peek() { digits.parse::<f64>().ok() } else { None };
            let retention = hours.and_then(|hours| Duration::try_from_secs_f64(hours * 3600.0).ok());
            let retention = retention
                .ok_or_else(|| Error::invalid_parameter("the retention must be a number of hours, 0 or more"))?;
            cursor.next();
            cursor.expect("HOURS").map(|()| retention)
        })?;
        Ok(Maintain::Vacuum { tables, retention, dry_run: self.eat("DRY RUN") })
    }

    fn restore(&mut self) -> Result<Maintain> {
        self.eat("TABLE");
        let table = self.name_or_path()?;
        self.eat("TO");
        let moment = if self.eat("VERSION AS OF") {
            TableVersion::VersionAsOf(self.expr()?)
        } else {
            self.expect("TIMESTAMP AS OF")?;
            TableVersion::TimestampAsOf(self.expr()?)
        };
        Ok(Maintain::Restore { table, moment: Box::new(moment) })
    }

    fn convert(&mut self) -> Result<Maintain> {
        self.expect("CONVERT TO DELTA")?;
        let source = self.name_or_path()?;
        // Statistics come with the footers, which are read anyway.
        self.eat("NO STATISTICS");
        let column = |cursor: &mut Self| Ok((cursor.ident()?, cursor.data_type()?));
        let partitioned_by = self.after("PARTITIONED BY", |cursor| cursor.parenthesized_list(column))?;
        Ok(Maintain::Convert { source, partitioned_by: partitioned_by.unwrap_or_default() })
    }
}
