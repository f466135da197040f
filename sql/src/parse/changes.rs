//! `APPLY CHANGES INTO`, from `FROM` on.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result};
use sqlparser::tokenizer::Token;

use super::ast::TableName;
use super::cursor::Cursor;
use super::tokens::is_word;

/// Its source and expressions are as they were written.
#[derive(Debug, Default)]
pub(crate) struct ApplyChanges {
    pub source: String,
    pub filter: Option<String>,
    pub keys: Vec<Name>,
    pub sequence: String,
    pub deletes_when: Option<String>,
    pub truncates_when: Option<String>,
    pub columns: Choice,
    /// The columns in which NULL means that the value stays.
    pub ignores_nulls: Option<Choice>,
    /// SCD type 2.
    pub keeps_history: bool,
    /// The columns whose change begins a new version.
    pub tracked: Choice,
}

/// Some of the columns. The default is all of them.
#[derive(Debug, Default)]
pub(crate) struct Choice {
    pub named: Vec<Name>,
    /// Otherwise the named ones are left out.
    pub is_only: bool,
}

impl Choice {
    pub(crate) fn has(&self, column: &Name) -> bool {
        self.named.contains(column) == self.is_only
    }
}

impl Cursor<'_> {
    pub(super) fn apply_changes(&mut self) -> Result<ApplyChanges> {
        self.expect("FROM")?;
        let mut apply = ApplyChanges { source: self.written(Self::table_with_joins)?.1, ..ApplyChanges::default() };
        let expression = |cursor: &mut Self| cursor.written(Self::expr).map(|(_, sql)| sql);
        let mut tracks = false;
        while !self.at_end() {
            if apply.keys.is_empty() && self.eat_token(&Token::Comma) {
                self.expect("KEYS")?;
                apply.keys = self.column_names()?;
            } else if apply.filter.is_none() && self.eat("WHERE") {
                apply.filter = Some(expression(self)?);
            } else if self.eat("IGNORE NULL UPDATES") {
                apply.ignores_nulls = Some(self.after("ON", Self::choice)?.unwrap_or_default());
            } else if apply.deletes_when.is_none() && self.eat("APPLY AS DELETE WHEN") {
                apply.deletes_when = Some(expression(self)?);
            } else if apply.truncates_when.is_none() && self.eat("APPLY AS TRUNCATE WHEN") {
                apply.truncates_when = Some(expression(self)?);
            } else if apply.sequence.is_empty() && self.eat("SEQUENCE BY") {
                let (first, sql) = self.written(Self::expr)?;
                let mut parts =
                    vec![if matches!(first, sqlparser::ast::Expr::Tuple(_)) { format!("struct{sql}") } else { sql }];
                while !is_word(self.peek_nth(1), "KEYS") && self.eat_token(&Token::Comma) {
                    parts.push(expression(self)?);
                }
                apply.sequence =
                    if let [only] = parts.as_slice() { only.clone() } else { format!("struct({})", parts.join(", ")) };
            } else if self.eat("COLUMNS") {
                apply.columns = self.choice()?;
            } else if self.eat("STORED AS SCD TYPE") {
                let unknown = self.unsupported("an SCD type other than 1 and 2");
                apply.keeps_history = Some(self.integer()?).filter(|ty| matches!(ty, 1 | 2)).ok_or(unknown)? == 2;
            } else if self.eat("TRACK HISTORY ON") {
                (apply.tracked, tracks) = (self.choice()?, true);
            } else {
                return Err(self.unexpected());
            }
        }
        if apply.keys.is_empty() || apply.sequence.is_empty() {
            Err(Error::syntax("APPLY CHANGES needs KEYS and SEQUENCE BY"))
        } else if tracks && !apply.keeps_history {
            Err(Error::syntax("TRACK HISTORY needs STORED AS SCD TYPE 2"))
        } else if apply.keeps_history && apply.truncates_when.is_some() {
            Err(Error::unsupported("APPLY AS TRUNCATE with SCD type 2"))
        } else {
            Ok(apply)
        }
    }

    fn choice(&mut self) -> Result<Choice> {
        let is_only = !self.eat_token(&Token::Mul);
        Ok(Choice { named: if is_only || self.eat("EXCEPT") { self.column_names()? } else { Vec::new() }, is_only })
    }

    fn column_names(&mut self) -> Result<Vec<Name>> {
        let names =
            if *self.peek() == Token::LParen { self.parenthesized_list(Self::name)? } else { self.list(Self::name)? };
        Ok(names.iter().map(TableName::last).collect())
    }
}
