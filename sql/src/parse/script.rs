//! Cutting text into statements.

use lakewire_error::{Error, Position, Result, SqlState};
use lakewire_functions::Dialect;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use super::ast::Ast;
use super::lexer::tokenize;
use super::substitute::{Lookup, Substitution};
use super::text::{DEEPEST_NESTING, Text};
use super::tokens::is_word;
use super::{Statement, notebook, parse_text, parse_tokens};

/// SQL text that is cut into statements one at a time, because `SET dialect` changes how the rest is read.
pub struct Script {
    text: Text,
    /// Where the text that has not been given out starts.
    rest: Location,
    ahead: Option<Ahead>,
    is_file: bool,
    length: usize,
    /// A notebook's, which holds until the script sets one.
    own_dialect: Option<Dialect>,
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
        let text = text.into();
        Self {
            length: text.len(),
            text: Text::new(text),
            rest: Location::new(1, 1),
            ahead: None,
            is_file: false,
            own_dialect: None,
        }
    }

    /// A script file. It may be an exported notebook, have `GO` between batches, and name variables as `${name}`.
    pub fn from_file(text: &str) -> Self {
        let own_dialect = notebook::dialect_of(text);
        let text = if own_dialect.is_some() { notebook::reveal_cells(text) } else { text.to_owned() };
        Self { is_file: true, own_dialect, ..Self::new(text) }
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
        let dialect = self.own_dialect.unwrap_or(dialect);
        self.ahead.take_if(|ahead| ahead.dialect != dialect);
        let ahead = self.ahead.get_or_insert_with(|| {
            let (mut tokens, error) = tokenize(&self.text, self.rest, dialect);
            if self.is_file {
                notebook::end_batches(&mut tokens);
            }
            Ahead { dialect, tokens, next: 0, error }
        });
        let is_filler = |token: &&TokenWithSpan| matches!(token.token, Token::Whitespace(_) | Token::SemiColon);
        ahead.next += ahead.tokens[ahead.next..].iter().take_while(is_filler).count();
        ahead
    }

    /// Its tokens would take many times its size. A script file is the operator's own, and has no limit.
    pub(crate) fn is_longer(&self, limit: usize) -> bool {
        !self.is_file && self.length > limit
    }

    pub(crate) fn limit_nesting(&mut self, levels: usize) {
        self.text.deepest_nesting = levels.min(DEEPEST_NESTING);
    }

    /// Whether nothing but blanks, comments and semicolons remains.
    pub fn is_finished(&mut self, dialect: Dialect) -> bool {
        let ahead = self.ahead(dialect);
        ahead.next == ahead.tokens.len() && ahead.error.is_none()
    }

    /// Knows no variables, unlike [`crate::Session::next_statement`].
    pub fn next_statement(&mut self, dialect: Dialect) -> Option<Result<Statement>> {
        self.next_with(dialect, None)
    }

    pub(crate) fn next_with(&mut self, dialect: Dialect, lookup: Option<Lookup>) -> Option<Result<Statement>> {
        self.ahead(dialect);
        let start =
            self.ahead.as_ref()?.tokens.get(self.ahead.as_ref()?.next).map_or(self.rest, |first| first.span.start);
        let statement = self.parse_next(lookup)?;
        let dialect = self.own_dialect.unwrap_or(dialect);
        if statement
            .as_ref()
            .is_ok_and(|it| matches!(&it.0.ast, Ast::Set { name, .. } if name.eq_ignore_ascii_case("dialect")))
        {
            self.own_dialect = None;
        }
        Some(statement.map_err(|error| {
            let written = || self.text.rewritten(self.text.between(start, self.rest).to_owned(), start);
            let is_sparks = dialect == Dialect::Postgres && parse_text(&written(), Dialect::Spark).is_ok();
            if is_sparks { super::with_spark_hint(error) } else { error }
                .at(super::ast::position_at(start).filter(|_| self.is_file))
        }))
    }

    fn parse_next(&mut self, lookup: Option<Lookup>) -> Option<Result<Statement>> {
        let ahead = self.ahead.as_mut()?;
        let (rest, dialect) = (&ahead.tokens[ahead.next..], ahead.dialect);
        let end = end_of_statement(rest);
        let tokens = &rest[..end.unwrap_or(rest.len())];
        ahead.next += tokens.len();
        if let Some(error) = ahead.error.take_if(|_| end.is_none()) {
            self.rest = Location::new(u64::MAX, 1);
            return Some(Err(error));
        }
        self.rest = tokens.last()?.span.end;
        let substitution = lookup.filter(|_| self.is_file || dialect == Dialect::Spark).map(|lookup| Substitution {
            lookup,
            dialect,
            is_strict: self.is_file,
        });
        Some(match substitution.map_or(Ok(None), |substitution| substitution.apply(&self.text, tokens)) {
            Ok(None) => parse_tokens(&self.text, dialect, tokens),
            Ok(Some(replaced)) => parse_text(&self.text.rewritten(replaced, tokens[0].span.start), dialect),
            Err(error) => Err(error),
        })
    }
}

/// The semicolon that ends the first statement. Those in a routine's `BEGIN ... END` do not.
fn end_of_statement(tokens: &[TokenWithSpan]) -> Option<usize> {
    let significant = || {
        tokens.iter().map(|token| &token.token).enumerate().filter(|(_, token)| !matches!(token, Token::Whitespace(_)))
    };
    let is_any = |token: &Token, words: &[&str]| words.iter().any(|word| is_word(token, word));
    let mut head = significant().map(|(_, token)| token);
    let is_routine = head.next().is_some_and(|first| is_any(first, &["CREATE", "ALTER"]))
        && head
            .find(|word| !is_any(word, &["OR", "REPLACE", "ALTER"]))
            .is_some_and(|kind| is_any(kind, &["FUNCTION", "PROCEDURE", "PROC", "TRIGGER"]));
    let (mut open, mut tokens) = (0_usize, significant().peekable());
    while let Some((index, token)) = tokens.next() {
        let opens_block = |next: Option<&(usize, &Token)>| {
            next.is_some_and(|(_, next)| {
                matches!(next, Token::Word(_)) && !is_any(next, &["TRAN", "TRANSACTION", "DATE", "TIMESTAMP"])
            })
        };
        match token {
            Token::SemiColon if open == 0 => return Some(index),
            _ if !is_routine => {}
            _ if is_word(token, "CASE") || (is_word(token, "BEGIN") && opens_block(tokens.peek())) => open += 1,
            _ if is_word(token, "END") => open = open.saturating_sub(1),
            _ => {}
        }
    }
    None
}
