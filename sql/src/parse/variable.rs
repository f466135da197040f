//! Session variables, widgets, and `EXECUTE IMMEDIATE`.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result};
use sqlparser::ast::Expr;
use sqlparser::tokenizer::Token;

use super::ast::{Ast, DeclareVariable, ExecuteImmediate, TableName, VariableChange, name_of};
use super::cursor::Cursor;
use super::tokens::is_word;
use super::type_of;
use crate::settings::WIDGET_PREFIX;

impl Cursor<'_> {
    pub(super) fn sees_variable_declaration(&self) -> bool {
        let cursor_words = ["CURSOR", "SCROLL", "NO", "INSENSITIVE", "ASENSITIVE"];
        let is_cursor = |ahead| cursor_words.iter().any(|word| is_word(self.peek_nth(ahead), word));
        !(is_cursor(1) || (is_word(self.peek_nth(1), "BINARY") && is_cursor(2)))
            || (self.sees("VARIABLE") && *self.peek_nth(2) != Token::EOF && !is_word(self.peek_nth(2), "FOR"))
    }

    /// What follows `DECLARE`.
    pub(super) fn declare_variable(&mut self) -> Result<Ast> {
        if *self.peek() == Token::AtSign {
            return Err(self
                .unsupported("a T-SQL variable")
                .with_hint("Write DECLARE VARIABLE name type DEFAULT value."));
        }
        let replaces = self.eat("OR REPLACE");
        if matches!(self.peek_nth(1), Token::Word(_)) {
            self.eat_any(&["VARIABLE", "VAR"]);
        }
        let names = self.list(Self::variable)?;
        let has_type = !(self.at_end() || self.sees("DEFAULT") || *self.peek() == Token::Eq);
        let ty = has_type.then(|| type_of(&self.data_type()?, self.dialect)).transpose()?;
        let has_default = self.eat("DEFAULT") || self.eat_token(&Token::Eq);
        let default = has_default.then(|| self.written(Self::expr)).transpose()?;
        if ty.is_none() && default.is_none() {
            return Err(Error::syntax("a variable needs a type or a default"));
        }
        Ok(Ast::Variable(VariableChange::Declare(Box::new(DeclareVariable { names, replaces, ty, default }))))
    }

    /// What follows `SET VAR`.
    pub(super) fn set_variables(&mut self) -> Result<Ast> {
        let assignments = self.list(|cursor| {
            let names = if *cursor.peek() == Token::LParen {
                cursor.parenthesized_list(Self::variable)?
            } else {
                vec![cursor.variable()?]
            };
            cursor.expect_token(&Token::Eq)?;
            Ok((names, cursor.expr()?))
        })?;
        Ok(Ast::Variable(VariableChange::Set(assignments)))
    }

    /// What follows `DROP TEMPORARY VARIABLE`.
    pub(super) fn drop_variable(&mut self) -> Result<Ast> {
        Ok(Ast::Variable(VariableChange::Drop { if_exists: self.eat("IF EXISTS"), name: self.variable()? }))
    }

    fn variable(&mut self) -> Result<Name> {
        let name = self.name()?;
        match name.variable() {
            Some((variable, used)) if used == name.0.len() => Ok(variable),
            _ => {
                Err(Error::syntax(format!("variable \"{name}\" is not in the schema system.session"))
                    .at(name.position()))
            }
        }
    }

    /// A notebook's `CREATE WIDGET` gives `${name}` its default.
    pub(super) fn widget(&mut self) -> Result<Ast> {
        if self.eat("REMOVE WIDGET") {
            let name = format!("{WIDGET_PREFIX}{}", self.ident()?.value);
            return Ok(Ast::Set { tag: "REMOVE WIDGET", name, values: None, local: false });
        }
        self.expect("CREATE WIDGET")?;
        if !self.eat_any(&["TEXT", "DROPDOWN", "COMBOBOX", "MULTISELECT"]) {
            return Err(self.unexpected());
        }
        let name = format!("{WIDGET_PREFIX}{}", self.ident()?.value);
        self.expect("DEFAULT")?;
        let values = Some(vec![self.string()?]);
        // They are for a person to choose from.
        self.after("CHOICES", Self::query)?;
        Ok(Ast::Set { tag: "CREATE WIDGET", name, values, local: false })
    }

    /// What follows `EXECUTE IMMEDIATE`.
    pub(super) fn execute_immediate(&mut self) -> Result<Ast> {
        let (sql, into) = (self.expr()?, self.after("INTO", |cursor| cursor.list(Self::variable))?.unwrap_or_default());
        let argument = |cursor: &mut Self| {
            let value = cursor.expr()?;
            let own = if let Expr::Identifier(variable) = &value { Some(variable.clone()) } else { None };
            let has_name = cursor.eat("AS") || matches!(cursor.peek(), Token::Word(_));
            Ok((has_name.then(|| cursor.ident()).transpose()?.or(own).as_ref().map(name_of), value))
        };
        let arguments = self.after("USING", |cursor| {
            if *cursor.peek() == Token::LParen { cursor.parenthesized_list(argument) } else { cursor.list(argument) }
        })?;
        Ok(Ast::ExecuteImmediate(Box::new(ExecuteImmediate { sql, into, arguments: arguments.unwrap_or_default() })))
    }
}

impl TableName {
    /// The variable that this name starts with, and how many parts name it.
    pub(crate) fn variable(&self) -> Option<(Name, usize)> {
        match self.parts().as_slice() {
            [system, session, name, ..] if system.is("system") && session.is("session") => Some((name.clone(), 3)),
            [session, name, ..] if session.is("session") => Some((name.clone(), 2)),
            parts => Some((parts.first()?.clone(), 1)),
        }
    }
}
