//! `VALIDATE SCHEMA s`. Like `TABLE t` it is short for a query, and may stand wherever one can end.

use lakewire_error::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Word};

use super::ast::{Ast, Embedded, TableName};
use super::cursor::Cursor;
use super::tokens::{EMBEDDED_QUOTE, is_word};

/// Turns each into `SELECT * FROM <mark> ORDER BY 2, 3`.
pub(super) fn expand_validations(tokens: &mut Vec<TokenWithSpan>, embedded: &mut Vec<Embedded>) {
    let mut index = 0;
    while index < tokens.len() {
        if is_word(&tokens[index].token, "VALIDATE")
            && let Some((schema, length)) = validated_schema(&tokens[index + 1..])
        {
            let (span, query) = (tokens[index].span, query_of_mark(embedded.len()));
            tokens.splice(index..=index + length, query.into_iter().map(|token| TokenWithSpan::new(token, span)));
            embedded.push(Embedded::Validate(schema));
        }
        index += 1;
    }
}

/// The name in `SCHEMA name`, and how many tokens that takes, if the statement or a parenthesis ends there.
fn validated_schema(tokens: &[TokenWithSpan]) -> Option<(TableName, usize)> {
    let mut next = tokens.iter().enumerate().filter(|(_, token)| !matches!(token.token, Token::Whitespace(_)));
    if !is_word(&next.next()?.1.token, "SCHEMA") {
        return None;
    }
    let mut parts = Vec::new();
    loop {
        let (last, part) = next.next()?;
        let Token::Word(word) = &part.token else { return None };
        parts.push(word.to_ident(part.span));
        match next.next().map(|(_, after)| &after.token) {
            Some(Token::Period) => {}
            None | Some(Token::RParen) => return Some((TableName(parts), last + 1)),
            Some(_) => return None,
        }
    }
}

fn query_of_mark(number: usize) -> Vec<Token> {
    let mark = Word { value: number.to_string(), quote_style: Some(EMBEDDED_QUOTE), keyword: Keyword::NoKeyword };
    vec![
        Token::make_keyword("SELECT"),
        Token::Mul,
        Token::make_keyword("FROM"),
        Token::Word(mark),
        Token::make_keyword("ORDER"),
        Token::make_keyword("BY"),
        Token::Number("2".to_owned(), false),
        Token::Comma,
        Token::Number("3".to_owned(), false),
    ]
}

impl Cursor<'_> {
    /// One that is well formed has become a query by now, so this only finds the place of the mistake.
    pub(super) fn malformed_validation(&mut self) -> Result<Ast> {
        self.expect("VALIDATE")?;
        self.expect("SCHEMA")?;
        self.name()?;
        Err(self.unexpected())
    }
}
