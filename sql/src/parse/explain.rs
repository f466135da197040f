//! `EXPLAIN` and `ANALYZE`, which take their options alike.

use lakewire_error::{Error, Result};
use sqlparser::tokenizer::Token;

use super::ast::{Ast, ExplainFormat, ExplainOptions, name_of, position_at};
use super::cursor::Cursor;

impl Cursor<'_> {
    pub(super) fn explain(&mut self) -> Result<Ast> {
        self.expect("EXPLAIN")?;
        let mut analyze = self.eat_any(&["ANALYZE", "ANALYSE"]);
        let verbose = self.eat_any(&["VERBOSE", "EXTENDED", "FORMATTED"]);
        let mut options = ExplainOptions { verbose, timing: true, summary: None, format: ExplainFormat::Text };
        self.option_list("EXPLAIN", |cursor, option| {
            match option {
                "analyze" | "analyse" => analyze = cursor.option_switch(option)?,
                "verbose" => options.verbose = cursor.option_switch(option)?,
                "timing" => options.timing = cursor.option_switch(option)?,
                "summary" => options.summary = Some(cursor.option_switch(option)?),
                "format" => options.format = cursor.explain_format()?,
                // A plan has none of these to show.
                "costs" | "buffers" | "wal" | "settings" => return cursor.option_switch(option).map(|_| true),
                _ => return Ok(false),
            }
            Ok(true)
        })?;
        let not_explained = self.unsupported("EXPLAIN of this kind of statement");
        if self.sees("EXPLAIN") {
            return Err(self.unexpected());
        }
        match self.statement()? {
            statement @ (Ast::Query(_) | Ast::Dml(_) | Ast::Execute(_)) => {
                Ok(Ast::Explain { analyze, options, statement: Box::new(statement) })
            }
            _ => Err(not_explained),
        }
    }

    fn explain_format(&mut self) -> Result<ExplainFormat> {
        match self.setting_value()?.to_lowercase().as_str() {
            "text" => Ok(ExplainFormat::Text),
            "json" => Ok(ExplainFormat::Json),
            "xml" => Ok(ExplainFormat::Xml),
            "yaml" => Ok(ExplainFormat::Yaml),
            other => {
                Err(Error::invalid_parameter(format!("unrecognized value for EXPLAIN option \"format\": \"{other}\"")))
            }
        }
    }

    /// `ANALYZE`, and Spark's `REFRESH TABLE`.
    pub(super) fn refresh(&mut self, tag: &'static str) -> Result<Ast> {
        self.next();
        self.option_list(tag, |cursor, option| match option {
            "verbose" | "skip_locked" => cursor.option_switch(option).map(|_| true),
            _ => Ok(false),
        })?;
        self.eat_any(&["TABLE", "VERBOSE"]);
        let table = |cursor: &mut Self| Ok((cursor.mentioned_name()?, cursor.optional_names()?));
        let mut tables = if self.at_end() { Vec::new() } else { self.list(table)? };
        if let [(_, columns)] = tables.as_mut_slice()
            && self.eat("COMPUTE STATISTICS")
        {
            columns.extend(self.after("FOR COLUMNS", |cursor| cursor.list(Self::ident))?.unwrap_or_default());
            self.eat_any(&["FOR ALL COLUMNS", "NOSCAN"]);
        }
        Ok(Ast::Refresh { tag, tables })
    }

    /// `take` gets an option's name in lower case, reads its value, and gives whether it knows the option.
    fn option_list(&mut self, statement: &str, mut take: impl FnMut(&mut Self, &str) -> Result<bool>) -> Result<()> {
        if self.sees_list() {
            self.parenthesized_list(|cursor| {
                let (place, option) = (position_at(cursor.here()), name_of(&cursor.ident()?).folded());
                let unknown = || Error::syntax(format!("unrecognized {statement} option \"{option}\"")).at(place);
                take(cursor, &option)?.then_some(()).ok_or_else(unknown)
            })?;
        }
        Ok(())
    }

    fn option_switch(&mut self, option: &str) -> Result<bool> {
        if matches!(self.peek(), Token::Comma | Token::RParen) {
            return Ok(true);
        }
        match self.setting_value()?.to_lowercase().as_str() {
            "true" | "on" | "1" => Ok(true),
            "false" | "off" | "0" => Ok(false),
            _ => Err(Error::syntax(format!("{option} requires a Boolean value"))),
        }
    }
}
