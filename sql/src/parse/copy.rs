//! `COPY`, with its options in parentheses or in the older form without them.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use sqlparser::ast::{Expr, Ident, Query};
use sqlparser::tokenizer::Token;

use super::ast::{Ast, Dml, TableName, name_of, position_at};
use super::cursor::Cursor;
use crate::copy::{Argument, Export, Options, WrittenOption};

#[derive(Debug)]
pub(crate) struct Copy {
    pub action: Action,
    pub options: Options,
    /// The file that `COPY TO` writes.
    pub export: Option<Export>,
}

#[derive(Debug)]
pub(crate) enum Action {
    Load(Box<Load>),
    SendTable {
        table: TableName,
        columns: Vec<Ident>,
    },
    SendQuery(Box<Query>),
    /// The rows of `RETURNING`.
    SendChange(Box<Dml>),
}

#[derive(Debug)]
pub(crate) struct Load {
    pub table: TableName,
    pub columns: Vec<Ident>,
    /// None if the client sends the data.
    pub path: Option<String>,
    pub filter: Option<Expr>,
}

impl Copy {
    pub(crate) fn writes(&self) -> bool {
        self.export.is_some() || matches!(self.action, Action::Load(_) | Action::SendChange(_))
    }

    pub(crate) fn uses_client(&self) -> bool {
        self.export.is_none() && !matches!(&self.action, Action::Load(load) if load.path.is_some())
    }
}

impl Cursor<'_> {
    pub(super) fn copy(&mut self) -> Result<Ast> {
        self.expect("COPY")?;

        let (mut written, mut destination) = (Vec::new(), None);
        let mut action = if *self.peek() == Token::LParen {
            let action = self.in_parentheses(Self::copied_statement)?;
            destination = self.copy_destination()?;
            action
        } else {
            if self.sees("BINARY") {
                written.push(self.old_copy_option()?);
            }
            let (table, columns) = (self.mentioned_name()?, self.optional_names()?);
            if self.eat("FROM") {
                Action::Load(Box::new(Load { table, columns, path: self.copy_path()?, filter: None }))
            } else {
                destination = self.copy_destination()?;
                Action::SendTable { table, columns }
            }
        };
        self.copy_options(&mut written)?;
        let place = position_at(self.here());
        match (&mut action, self.after("WHERE", Self::expr)?) {
            (Action::Load(load), filter) => load.filter = filter,
            (_, Some(_)) => return Err(Error::syntax("WHERE clause not allowed with COPY TO").at(place)),
            (_, None) => {}
        }
        let export = destination.map(|path| Export::new(path, &mut written)).transpose()?;
        let options = Options::new(written, matches!(action, Action::Load(_)))?;
        Ok(Ast::Copy(Box::new(Copy { action, options, export })))
    }

    fn copied_statement(&mut self) -> Result<Action> {
        let first_words = ["SELECT", "VALUES", "WITH", "INSERT", "UPDATE", "DELETE", "MERGE"];
        if *self.peek() != Token::LParen && !first_words.iter().any(|word| self.sees(word)) {
            return Err(self.unexpected());
        }
        match self.statement()? {
            Ast::Query(query) => Ok(Action::SendQuery(query)),
            Ast::Dml(dml) if dml.returning.is_some() => Ok(Action::SendChange(dml)),
            Ast::Dml(_) => Err(Error::new(SqlState::FEATURE_NOT_SUPPORTED, "COPY query must have a RETURNING clause")),
            _ => Err(Error::unsupported("COPY (SELECT INTO)")),
        }
    }

    /// None for the client, which PostgreSQL lets either word name in either direction.
    fn copy_path(&mut self) -> Result<Option<String>> {
        self.refuse("COPY with", &["PROGRAM"])?;
        if self.eat_any(&["STDIN", "STDOUT"]) { Ok(None) } else { self.string().map(Some) }
    }

    fn copy_destination(&mut self) -> Result<Option<String>> {
        self.expect("TO")?;
        self.copy_path()
    }

    fn copy_options(&mut self, written: &mut Vec<WrittenOption>) -> Result<()> {
        let position = position_at(self.here());
        if self.eat_any(&["USING DELIMITERS", "DELIMITERS"]) {
            let argument = Argument::Text(self.string()?);
            written.push(WrittenOption { name: "delimiter".to_owned(), argument, position });
        }
        self.eat("WITH");
        if *self.peek() == Token::LParen {
            written.extend(self.parenthesized_list(Self::copy_option)?);
            return Ok(());
        }
        while !self.at_end() && !self.sees("WHERE") {
            written.push(self.old_copy_option()?);
        }
        Ok(())
    }

    fn copy_option(&mut self) -> Result<WrittenOption> {
        let position = position_at(self.here());
        let name = self.copy_word()?;
        let argument = if matches!(self.peek(), Token::Comma | Token::RParen) {
            Argument::Absent
        } else if self.eat_token(&Token::Mul) {
            Argument::AllColumns
        } else if *self.peek() == Token::LParen {
            Argument::Columns(self.parenthesized_list(|cursor| Ok(Name::new(&cursor.copy_word()?)))?)
        } else if matches!(self.peek(), Token::Number(..) | Token::Minus) {
            Argument::Number(self.integer()?)
        } else {
            Argument::Text(self.copy_word()?)
        };
        Ok(WrittenOption { name, argument, position })
    }

    /// A string, or a word, which is folded unless it is quoted.
    fn copy_word(&mut self) -> Result<String> {
        if matches!(self.peek(), Token::Word(word) if word.quote_style.is_none()) {
            Ok(name_of(&self.ident()?).folded())
        } else {
            self.string()
        }
    }

    fn old_copy_option(&mut self) -> Result<WrittenOption> {
        let position = position_at(self.here());
        let mut one_of = |choices: &[&'static str]| choices.iter().copied().find(|words| self.eat(words));
        let (name, argument) = if let Some(format) = one_of(&["binary", "csv"]) {
            ("format", Argument::Text(format.to_owned()))
        } else if let Some(name) = one_of(&["freeze", "header"]) {
            (name, Argument::Absent)
        } else if let Some(name) = one_of(&["delimiter", "null", "quote", "escape", "encoding"]) {
            self.eat("AS");
            (name, Argument::Text(self.string()?))
        } else if let Some(name) = one_of(&["force quote", "force not null", "force null"]) {
            if self.eat_token(&Token::Mul) {
                (name, Argument::AllColumns)
            } else {
                (name, Argument::Columns(self.list(Self::ident)?.iter().map(name_of).collect()))
            }
        } else {
            return Err(self.unexpected());
        };
        Ok(WrittenOption { name: name.replace(' ', "_"), argument, position })
    }
}
