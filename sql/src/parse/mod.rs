//! SQL text to syntax trees. Text is parsed once, and nothing later looks at it.

pub(crate) mod ast;
mod control;
pub(crate) mod copy;
mod cursor;
mod define;
mod dialect;
mod dml;
mod explain;
mod inspect;
mod maintain;
mod portable;
mod session;
mod statement;
mod table;
mod text;
mod tokens;
mod types;

use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_error::{Error, Position, Result, SqlState};
use lakewire_functions::{Dialect, Type};
use sqlparser::ast::Expr;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use ast::{Ast, Control, Define, Embedded, TableName, position_at};
use cursor::{Cursor, Mentions};
use dialect::Grammar;
pub(crate) use portable::{for_other_engines, quote_literal, quote_name};
use text::Text;
use tokens::is_word;
pub(crate) use tokens::{ALL_FIELDS, EMBEDDED_QUOTE};
pub(crate) use types::{Declared, check_collation, declared_type, is_bare_numeric, type_of};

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
    pub text: Arc<str>,
    position: Position,
}

impl Parsed {
    /// The number and the statement that a name stands for, if it is a mark.
    pub(crate) fn embedded_at(&self, name: &TableName) -> Option<(usize, &Embedded)> {
        let mark = name.0.first().filter(|mark| mark.quote_style == Some(EMBEDDED_QUOTE))?;
        let number = mark.value.parse().ok()?;
        Some((number, self.embedded.get(number)?))
    }

    pub(crate) fn changes_in_with(&self) -> bool {
        self.embedded.iter().any(|embedded| matches!(embedded, Embedded::Change(_)))
    }

    pub(crate) fn makes_temporary(&self) -> bool {
        match &self.ast {
            Ast::Define(define) => match &**define {
                Define::CreateTable(table) => table.name.is_temporary(),
                Define::CreateView(view) => view.name.is_temporary(),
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

    /// Whether it closes every cursor.
    pub fn closes_all(&self) -> bool {
        matches!(self.0.ast, Ast::Close(None) | Ast::DiscardAll)
    }
}

/// SQL text that is cut into statements one at a time, because `SET dialect` changes how the rest is read.
pub struct Script {
    text: Text,
    /// Where the text that has not been given out starts.
    rest: Location,
    ahead: Option<Ahead>,
}

/// The tokens of the rest, as far as they could be read.
struct Ahead {
    dialect: Dialect,
    tokens: Vec<TokenWithSpan>,
    next: usize,
    error: Option<Error>,
}

impl Script {
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: Text::new(text.into()), rest: Location::new(1, 1), ahead: None }
    }

    /// The text of a script file: UTF-8 or UTF-16, with or without a byte order mark.
    pub fn decode(bytes: &[u8]) -> Result<String> {
        // With no mark, UTF-16 shows in the zero byte of a script's first character.
        let unmarked = match bytes {
            [0, _, ..] => encoding_rs::UTF_16BE,
            [_, 0, ..] => encoding_rs::UTF_16LE,
            _ => encoding_rs::UTF_8,
        };
        match unmarked.decode(bytes) {
            (text, _, false) => Ok(text.into_owned()),
            (text, encoding, true) => {
                let before = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
                let column = before.rsplit('\n').next().unwrap_or_default().chars().count() as u64 + 1;
                Err(Error::new(
                    SqlState::CHARACTER_NOT_IN_REPERTOIRE,
                    format!("the script is not valid {}", encoding.name()),
                )
                .with_hint("Save it as UTF-8.")
                .at(Some(Position { line: before.matches('\n').count() as u64 + 1, column })))
            }
        }
    }

    /// The tokens from the start of the next statement on.
    fn ahead(&mut self, dialect: Dialect) -> &mut Ahead {
        self.ahead.take_if(|ahead| ahead.dialect != dialect);
        let ahead = self.ahead.get_or_insert_with(|| {
            let (tokens, error) = tokenize(&self.text, self.rest, dialect);
            Ahead { dialect, tokens, next: 0, error }
        });
        let is_filler = |token: &&TokenWithSpan| matches!(token.token, Token::Whitespace(_) | Token::SemiColon);
        ahead.next += ahead.tokens[ahead.next..].iter().take_while(is_filler).count();
        ahead
    }

    /// Whether nothing but blanks, comments and semicolons remains.
    pub fn is_finished(&mut self, dialect: Dialect) -> bool {
        let ahead = self.ahead(dialect);
        ahead.next == ahead.tokens.len() && ahead.error.is_none()
    }

    pub fn next_statement(&mut self, dialect: Dialect) -> Option<Result<Statement>> {
        self.ahead(dialect);
        let ahead = self.ahead.as_mut()?;
        let rest = &ahead.tokens[ahead.next..];
        let end = rest.iter().position(|token| token.token == Token::SemiColon);
        let tokens = &rest[..end.unwrap_or(rest.len())];
        ahead.next += tokens.len();
        if let Some(error) = ahead.error.take_if(|_| end.is_none()) {
            self.rest = Location::new(u64::MAX, 1);
            return Some(Err(error));
        }
        self.rest = tokens.last()?.span.end;
        Some(parse_tokens(&self.text, dialect, tokens))
    }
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
    let (embedded, Mentions { tables: mentions, ctes: cte_names }) = cursor.finish()?;
    let has_parameters = tokens.iter().any(|token| matches!(token.token, Token::Placeholder(_)));
    let (first, last) = whole.first().zip(whole.last()).ok_or_else(|| Error::syntax("the statement is empty"))?;
    let (first, last) = (first.span.start, last.span.end);
    let (text, position) =
        (text.between(first, last).trim().into(), Position { line: first.line, column: first.column });
    Ok(Statement(Arc::new(Parsed { ast, dialect, embedded, mentions, cte_names, has_parameters, text, position })))
}

fn tokenize(text: &Text, from: Location, dialect: Dialect) -> (Vec<TokenWithSpan>, Option<Error>) {
    let in_whole = |place: Location| {
        Location::new(
            from.line.saturating_add(place.line) - 1,
            if place.line == 1 { from.column + place.column - 1 } else { place.column },
        )
    };
    let mut tokens = Vec::new();
    let result = Tokenizer::new(Grammar::of(dialect), &text.as_str()[text.offset(from)..])
        .tokenize_with_location_into_buf(&mut tokens);
    for token in &mut tokens {
        token.span = in_whole(token.span.start).span_to(in_whole(token.span.end));
    }
    // The token that could not be read starts where the last good one ends.
    let place = position_at(tokens.last().map_or(from, |token| token.span.end));
    let error = result.err().map(|error| {
        let message = error.message.to_lowercase();
        let message = if message.contains("close delimiter") { "unterminated quoted identifier" } else { &message };
        Error::syntax(
            message
                .replace("string literal", "quoted string")
                .replace("unexpected eof while in a multi-line", "unterminated /*"),
        )
        .at(place)
    });
    (tokens, error)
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
