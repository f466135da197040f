//! The small steps of which our statement parsers are made, over sqlparser's parser.

use std::ops::ControlFlow;

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;
use sqlparser::ast::{Cte, DataType, Expr, Ident, Query, SelectItem, TableFactor, TableWithJoins, Visit, Visitor};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use super::ComputedName;
use super::ast::{Embedded, TableName, name_of, position_at, table_name_of};
use super::dialect::Grammar;
use super::text::Text;
use super::tokens::{Pass, is_word};
use super::validate::expand_validations;

pub(super) struct Cursor<'a> {
    pub text: &'a Text,
    pub dialect: Dialect,
    pub computed_names: Vec<ComputedName>,
    parser: Parser<'static>,
    tokens: &'a [TokenWithSpan],
    embedded: Vec<Embedded>,
    mentions: Mentions,
}

#[derive(Default)]
pub(super) struct Mentions {
    pub tables: Vec<TableName>,
    pub ctes: Vec<Name>,
}

impl Visitor for Mentions {
    type Break = ();

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        self.tables.extend(table_name_of(factor).into_iter().chain(super::stream::streamed_table(factor)));
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        self.ctes.extend(query.with.iter().flat_map(|with| &with.cte_tables).map(|cte| name_of(&cte.alias.name)));
        ControlFlow::Continue(())
    }
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a Text, dialect: Dialect, tokens: &'a [TokenWithSpan]) -> Result<Self> {
        let Pass { output: mut prepared, mut embedded, computed_names, .. } = Pass::run(text, dialect, tokens)?;
        expand_validations(&mut prepared, &mut embedded);
        let parser = Parser::new(Grammar::of(dialect))
            .with_recursion_limit(text.deepest_nesting)
            .with_tokens_with_locations(prepared);
        Ok(Self { text, dialect, parser, tokens, embedded, computed_names, mentions: Mentions::default() })
    }

    pub(super) fn finish(self) -> Result<(Vec<Embedded>, Mentions)> {
        if self.at_end() { Ok((self.embedded, self.mentions)) } else { Err(self.unexpected()) }
    }

    pub(super) fn at_end(&self) -> bool {
        *self.peek() == Token::EOF
    }

    pub(super) fn peek(&self) -> &Token {
        self.peek_nth(0)
    }

    pub(super) fn peek_nth(&self, ahead: usize) -> &Token {
        &self.parser.peek_nth_token_ref(ahead).token
    }

    pub(super) fn next(&mut self) -> Token {
        self.parser.next_token().token
    }

    /// Where the next token starts.
    pub(super) fn here(&self) -> Location {
        if self.at_end() { self.end() } else { self.parser.peek_token_ref().span.start }
    }

    pub(super) fn end(&self) -> Location {
        let last = self.tokens.iter().rev().find(|token| !matches!(token.token, Token::Whitespace(_)));
        last.map_or(Location::empty(), |token| token.span.end)
    }

    /// All the statement's tokens but blanks and comments, as they were written.
    pub(super) fn significant_tokens(&self) -> impl Iterator<Item = &Token> {
        self.tokens.iter().map(|token| &token.token).filter(|token| !matches!(token, Token::Whitespace(_)))
    }

    /// Also gives the text of what is parsed.
    pub(super) fn written<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, String)> {
        let start = self.here();
        let parsed = parse(self)?;
        let next = self.here();
        let last =
            self.tokens.iter().rfind(|token| token.span.end <= next && !matches!(token.token, Token::Whitespace(_)));
        Ok((parsed, self.text.between(start, last.map_or(next, |last| last.span.end)).to_owned()))
    }

    /// The text from the next token to the end, which is passed over.
    pub(super) fn rest(&mut self) -> String {
        let rest = self.text.between(self.here(), self.end()).to_owned();
        while self.next() != Token::EOF {}
        rest
    }

    pub(super) fn unexpected(&self) -> Error {
        self.syntax_error_at(self.here())
    }

    fn syntax_error_at(&self, place: Location) -> Error {
        match self.tokens.iter().find(|token| token.span.start == place && !matches!(token.token, Token::Whitespace(_)))
        {
            Some(token) => {
                let written = self.text.between(token.span.start, token.span.end).lines().next().unwrap_or_default();
                Error::syntax(format!("syntax error at or near \"{written}\"")).at(position_at(place))
            }
            None => Error::syntax("syntax error at end of input").at(position_at(self.end())),
        }
    }

    pub(super) fn unsupported(&self, what: impl std::fmt::Display) -> Error {
        Error::unsupported(what).at(position_at(self.here()))
    }

    /// Fails with 0A000 if one of these clauses comes next.
    pub(super) fn refuse(&self, statement: &str, clauses: &[&str]) -> Result<()> {
        clauses
            .iter()
            .find(|clause| self.sees(clause))
            .map_or(Ok(()), |clause| Err(self.unsupported(format!("{statement} {clause}"))))
    }

    /// Whether these words, separated by blanks, come next.
    pub(super) fn sees(&self, words: &str) -> bool {
        words.split(' ').enumerate().all(|(ahead, word)| is_word(self.peek_nth(ahead), word))
    }

    pub(super) fn eat(&mut self, words: &str) -> bool {
        let found = self.sees(words);
        if found {
            words.split(' ').for_each(|_| self.parser.advance_token());
        }
        found
    }

    pub(super) fn eat_any(&mut self, choices: &[&str]) -> bool {
        choices.iter().any(|words| self.eat(words))
    }

    pub(super) fn expect(&mut self, words: &str) -> Result<()> {
        if self.eat(words) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub(super) fn eat_token(&mut self, token: &Token) -> bool {
        self.parser.consume_token(token)
    }

    pub(super) fn expect_token(&mut self, token: &Token) -> Result<()> {
        if self.eat_token(token) { Ok(()) } else { Err(self.unexpected()) }
    }

    /// Parses what follows `words`, if they come next.
    pub(super) fn after<T>(&mut self, words: &str, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.eat(words).then(|| parse(self)).transpose()
    }

    pub(super) fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub(super) fn in_parentheses<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect_token(&Token::LParen)?;
        let parsed = parse(self)?;
        self.expect_token(&Token::RParen)?;
        Ok(parsed)
    }

    pub(super) fn parenthesized_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.in_parentheses(|cursor| cursor.list(item))
    }

    /// A list of names in parentheses, if there is one that is not a query.
    pub(super) fn optional_names(&mut self) -> Result<Vec<Ident>> {
        if self.sees_list() { self.parenthesized_list(Self::ident) } else { Ok(Vec::new()) }
    }

    pub(super) fn sees_list(&self) -> bool {
        let first = self.peek_nth(1);
        *self.peek() == Token::LParen
            && *first != Token::LParen
            && !["SELECT", "WITH", "VALUES"].iter().any(|word| is_word(first, word))
    }

    pub(super) fn ident(&mut self) -> Result<Ident> {
        if matches!(self.peek(), Token::Word(_)) {
            self.library(Parser::parse_identifier)
        } else {
            Err(self.unexpected())
        }
    }

    pub(super) fn name(&mut self) -> Result<TableName> {
        let mut parts = vec![self.ident()?];
        while self.eat_token(&Token::Period) {
            parts.push(self.ident()?);
        }
        Ok(TableName(parts))
    }

    /// The name of a table that the statement will need.
    pub(super) fn mentioned_name(&mut self) -> Result<TableName> {
        let name = self.name()?;
        self.mentions.tables.push(name.clone());
        Ok(name)
    }

    pub(super) fn sees_string(&self) -> bool {
        matches!(
            self.peek(),
            Token::SingleQuotedString(_) | Token::DoubleQuotedString(_) | Token::EscapedStringLiteral(_)
        )
    }

    pub(super) fn string(&mut self) -> Result<String> {
        // Where only a string can stand, Spark scripts may double-quote it in either dialect.
        let is_quoted = matches!(self.peek(), Token::Word(word) if word.quote_style == Some('"'));
        match self.peek() {
            Token::DollarQuotedString(quoted) => Ok((quoted.value.clone(), self.next()).0),
            _ if is_quoted => Ok(self.ident()?.value),
            _ if self.sees_string() => self.library(Parser::parse_literal_string),
            _ => Err(self.unexpected()),
        }
    }

    pub(super) fn integer(&mut self) -> Result<i64> {
        let sign = if self.eat_token(&Token::Minus) { "-" } else { "" };
        let Token::Number(digits, _) = self.peek() else { return Err(self.unexpected()) };
        let value = format!("{sign}{digits}").parse().map_err(|_| self.unexpected())?;
        self.next();
        Ok(value)
    }

    pub(super) fn expr(&mut self) -> Result<Expr> {
        self.with_mentions(Parser::parse_expr)
    }

    /// An expression that `NOT NULL` may follow, as in a column's default.
    pub(super) fn operand(&mut self) -> Result<Expr> {
        use sqlparser::dialect::{Dialect as _, Precedence};
        let precedence = Grammar::of(self.dialect).prec_value(Precedence::Like);
        self.with_mentions(|parser| parser.parse_subexpr(precedence))
    }

    pub(super) fn query(&mut self) -> Result<Box<Query>> {
        self.with_mentions(Parser::parse_query)
    }

    pub(super) fn cte(&mut self) -> Result<Cte> {
        let cte = self.with_mentions(Parser::parse_cte)?;
        self.mentions.ctes.push(name_of(&cte.alias.name));
        Ok(cte)
    }

    pub(super) fn table_with_joins(&mut self) -> Result<TableWithJoins> {
        self.with_mentions(Parser::parse_table_and_joins)
    }

    pub(super) fn select_item(&mut self) -> Result<SelectItem> {
        self.with_mentions(Parser::parse_select_item)
    }

    pub(super) fn data_type(&mut self) -> Result<DataType> {
        self.library(Parser::parse_data_type)
    }

    fn with_mentions<T: Visit>(
        &mut self,
        parse: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>,
    ) -> Result<T> {
        let parsed = self.library(parse)?;
        let _ = parsed.visit(&mut self.mentions);
        Ok(parsed)
    }

    fn library<T>(&mut self, parse: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>) -> Result<T> {
        super::effort::bounded(self.tokens.len(), || parse(&mut self.parser)).map_err(|error| match error {
            ParserError::RecursionLimitExceeded => {
                Error::new(SqlState::STATEMENT_TOO_COMPLEX, "statement is nested too deeply")
            }
            ParserError::ParserError(message) | ParserError::TokenizerError(message) => {
                // sqlparser gives the place only as the end of its message.
                let (what, place) = message.rsplit_once(" at Line: ").unwrap_or((&message, ""));
                let place = place
                    .split_once(", Column: ")
                    .and_then(|(line, column)| Some(Location::new(line.parse().ok()?, column.parse().ok()?)));
                let error =
                    self.syntax_error_at(place.unwrap_or(if what.ends_with("EOF") { self.end() } else { self.here() }));
                match what.strip_prefix("Expected: ").and_then(|rest| rest.split(", found").next()) {
                    Some(expected) if expected.len() < 60 => error.with_detail(format!("Expected {expected}.")),
                    _ => error,
                }
            }
        })
    }
}
