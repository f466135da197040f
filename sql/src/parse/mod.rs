//! SQL text to syntax trees. Text is parsed once, and what it means is read from the tree alone.

pub(crate) mod access;
mod alter;
pub(crate) mod ast;
pub(crate) mod changes;
mod computed;
mod control;
pub(crate) mod copy;
pub(crate) mod copy_into;
mod cursor;
mod define;
mod dialect;
mod dml;
mod effort;
mod explain;
mod expression;
mod inspect;
mod lexer;
mod maintain;
pub(crate) mod measure;
mod notebook;
pub(crate) mod pipeline;
mod portable;
pub(crate) mod role;
mod routine;
mod script;
mod session;
mod statement;
pub(crate) mod stream;
mod substitute;
mod table;
mod text;
mod tokens;
mod types;
mod validate;
mod variable;
mod view;

use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_error::{Error, Position, Result};
use lakewire_functions::{Dialect, Type};
use sqlparser::ast::Expr;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use ast::{Ast, Control, Define, Embedded, TableName};
pub(crate) use computed::ComputedName;
use cursor::{Cursor, Mentions};
use lexer::tokenize;
pub(crate) use portable::{for_other_engines, quote_literal, quote_name};
pub use script::Script;
pub(crate) use substitute::Value;
pub(crate) use text::DEEPEST_NESTING;
use text::Text;
use tokens::is_word;
pub(crate) use tokens::{ALL_FIELDS, EMBEDDED_QUOTE, OUTER_VIEW, PART_SEPARATOR};
pub(crate) use types::{Declared, check_collation, declared_type, is_bare_numeric, type_of};
pub(crate) use view::{SECURITY_BARRIER, SECURITY_INVOKER};

/// One parsed statement. It is cheap to clone.
#[derive(Clone, Debug)]
pub struct Statement(pub(crate) Arc<Parsed>);

#[derive(Debug)]
pub(crate) struct Parsed {
    pub ast: Ast,
    pub dialect: Dialect,
    pub embedded: Vec<Embedded>,
    /// Every name in the place of a table, as often as it is written.
    pub mentions: Vec<TableName>,
    /// The names of its CTEs, wherever they are defined.
    cte_names: Vec<Name>,
    pub has_parameters: bool,
    /// Its `IDENTIFIER()` clauses. It is parsed again once they have their values.
    pub computed_names: Vec<ComputedName>,
    pub text: Arc<str>,
    pub position: Position,
}

impl Parsed {
    /// The number and the statement that a name stands for, if it is a mark.
    pub(crate) fn embedded_at(&self, name: &TableName) -> Option<(usize, &Embedded)> {
        let mark = name.0.first().filter(|mark| mark.quote_style == Some(EMBEDDED_QUOTE))?;
        let number = mark.value.parse().ok()?;
        Some((number, self.embedded.get(number)?))
    }

    pub(crate) fn is_computed(&self) -> bool {
        !self.computed_names.is_empty() || matches!(self.ast, Ast::ExecuteImmediate(_))
    }

    pub(crate) fn changes_in_with(&self) -> bool {
        self.embedded.iter().any(|embedded| matches!(embedded, Embedded::Change(_)))
    }

    pub(crate) fn makes_temporary(&self) -> bool {
        match &self.ast {
            Ast::Define(define) => match &**define {
                Define::CreateTable(table) => table.name.is_temporary(),
                Define::CreateView(view) => view.name.is_temporary(),
                Define::CreateFunction(function) => function.name.is_temporary(),
                _ => false,
            },
            _ => false,
        }
    }

    /// Whether a mention is worth looking up before the binder asks for it.
    pub(crate) fn may_be_table(&self, name: &TableName) -> bool {
        !matches!(name.0.as_slice(), [only] if only.quote_style == Some(EMBEDDED_QUOTE) || self.cte_names.contains(&name.last()))
    }
}

impl Statement {
    /// Where the statement starts in its script.
    pub fn position(&self) -> Position {
        self.0.position
    }

    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// Whether it begins or ends a transaction.
    pub fn controls_transaction(&self) -> bool {
        matches!(self.0.ast, Ast::Control(Control::Begin { .. } | Control::Commit { .. } | Control::Rollback { .. }))
    }

    /// Whether it is an `INSERT`, `UPDATE`, `DELETE`, `MERGE` or `COPY FROM`.
    pub fn changes_rows(&self) -> bool {
        matches!(self.0.ast, Ast::Dml(_))
            || matches!(&self.0.ast, Ast::Copy(copy) if copy.writes())
            || self.0.changes_in_with()
    }

    /// Whether it is a `COPY` to or from the client.
    pub fn copies(&self) -> bool {
        matches!(&self.0.ast, Ast::Copy(copy) if copy.uses_client())
    }

    /// The path in a notebook's `%run`, which the caller runs in its place.
    pub fn included_notebook(&self) -> Option<&str> {
        if let Ast::Include(path) = &self.0.ast { Some(path) } else { None }
    }

    /// Whether it closes every cursor.
    pub(crate) fn closes_all(&self) -> bool {
        matches!(self.0.ast, Ast::Close(None) | Ast::DiscardAll)
    }
}

/// Parses text that was put together, for a statement that starts at `start` in its script.
fn parse_at(sql: String, start: Location, dialect: Dialect) -> Result<Statement> {
    parse_text(&Text::starting_at(sql, start), dialect)
}

fn parse_text(text: &Text, dialect: Dialect) -> Result<Statement> {
    let (mut tokens, error) = tokenize(text, text.start, dialect);
    while tokens.pop_if(|last| matches!(last.token, Token::Whitespace(_) | Token::SemiColon)).is_some() {}
    error.map_or_else(|| parse_tokens(text, dialect, &tokens), Err)
}

/// For an error that the Spark dialect would not give.
pub(crate) fn with_spark_hint(error: Error) -> Error {
    const HINT: &str = "This is valid Spark SQL. To read it as such, run SET dialect = 'spark' or use --dialect spark.";
    let hint = error.hint().map_or_else(|| HINT.to_owned(), |own| format!("{own} {HINT}"));
    error.with_hint(hint)
}

/// The body of a `PREPARE` is a statement of its own, with its own tables and parameters.
fn parse_tokens(text: &Text, dialect: Dialect, tokens: &[TokenWithSpan]) -> Result<Statement> {
    let prepares = tokens.first().is_some_and(|first| is_word(&first.token, "PREPARE"));
    let head = prepares.then(|| tokens.iter().position(|token| is_word(&token.token, "AS"))).flatten();
    let Some((head, body)) = head.map(|last| tokens.split_at(last + 1)) else {
        return parse_with(text, dialect, tokens, tokens, |cursor| cursor.statement());
    };
    parse_with(text, dialect, head, tokens, |cursor| {
        let (name, types) = cursor.prepare_head()?;
        let body = parse_with(text, dialect, body, body, |cursor| {
            let refusal = cursor.unexpected();
            Some(cursor.statement()?).filter(|ast| matches!(ast, Ast::Query(_) | Ast::Dml(_))).ok_or(refusal)
        })?;
        Ok(Ast::Prepare { name, types, body })
    })
}

/// Parses `tokens`, for a statement whose text is that of `whole`.
fn parse_with(
    text: &Text,
    dialect: Dialect,
    tokens: &[TokenWithSpan],
    whole: &[TokenWithSpan],
    parse: impl FnOnce(&mut Cursor) -> Result<Ast>,
) -> Result<Statement> {
    let mut cursor = Cursor::new(text, dialect, tokens)?;
    let ast = parse(&mut cursor)?;
    let computed_names = std::mem::take(&mut cursor.computed_names);
    let (embedded, Mentions { tables: mentions, ctes: cte_names }) = cursor.finish()?;
    let has_parameters = tokens.iter().any(|token| matches!(token.token, Token::Placeholder(_)));
    let (first, last) = whole.first().zip(whole.last()).ok_or_else(|| Error::syntax("the statement is empty"))?;
    let (first, last) = (first.span.start, last.span.end);
    let (text, position) =
        (text.between(first, last).trim().into(), Position { line: first.line, column: first.column });
    Ok(Statement(Arc::new(Parsed {
        ast,
        dialect,
        embedded,
        mentions,
        cte_names,
        has_parameters,
        computed_names,
        text,
        position,
    })))
}

/// Parses SQL that is stored with a table or view. Its positions mean nothing to the client.
fn parse_stored<T>(sql: &str, dialect: Dialect, parse: impl FnOnce(&mut Cursor) -> Result<T>) -> Result<T> {
    let text = Text::new(sql.to_owned());
    let (tokens, error) = tokenize(&text, Location::new(1, 1), dialect);
    let parsed = error.map_or(Ok(()), Err).and_then(|()| {
        let mut cursor = Cursor::new(&text, dialect, &tokens)?;
        let parsed = parse(&mut cursor)?;
        cursor.finish().map(|_| parsed)
    });
    parsed.map_err(Error::without_position)
}

pub(crate) fn parse_statement(sql: &str, dialect: Dialect) -> Result<Statement> {
    let statement =
        Script::new(sql).next_statement(dialect).unwrap_or_else(|| Err(Error::syntax("the statement is empty")));
    statement.map_err(Error::without_position)
}

pub(crate) fn parse_expression(sql: &str, dialect: Dialect) -> Result<Expr> {
    parse_stored(sql, dialect, |cursor| cursor.expr())
}

/// A table's name that is given as a string.
pub(crate) fn parse_name(sql: &str, dialect: Dialect) -> Result<TableName> {
    parse_stored(sql, dialect, |cursor| cursor.name())
}

pub(crate) fn parse_type(sql: &str) -> Result<Declared> {
    declared_type(&parse_stored(sql, Dialect::Postgres, |cursor| cursor.data_type())?, Dialect::Postgres)
}

/// The declared columns of files: `name type, ...`.
pub(crate) fn parse_columns(sql: &str, dialect: Dialect) -> Result<Vec<(String, Type)>> {
    let column = |cursor: &mut Cursor| {
        let name = cursor.ident()?.value;
        cursor.eat_token(&Token::Colon);
        let ty = type_of(&cursor.data_type()?, dialect)?;
        cursor.after("COLLATE", |cursor| check_collation(&cursor.name()?.last()))?;
        Ok((name, ty))
    };
    parse_stored(sql, dialect, |cursor| cursor.list(column))
}
