//! Statements and clauses for which sqlparser's tree has no place. They travel in it as marks or as arguments.

use lakewire_error::{Error, Result};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::{EMBEDDED_QUOTE, Pass, is_word, name};
use crate::parse::ast::{Ast, Embedded, position_at};
use crate::parse::cursor::Cursor;

impl Pass<'_> {
    /// sqlparser has no place for a frame's `EXCLUDE`, so it travels as a mark after the window's sort keys.
    pub(super) fn frame_exclusion(&mut self, index: usize) -> usize {
        let kinds: [&[&str]; 4] = [&["CURRENT", "ROW"], &["GROUP"], &["TIES"], &["NO", "OTHERS"]];
        let Some(kind) = kinds.into_iter().find(|words| self.follows(index, words)) else {
            self.output.push(self.input[index].clone());
            return index + 1;
        };
        let mut depth = 0;
        let mut in_window = self.output.iter().enumerate().rev().filter_map(|(at, token)| {
            depth += i32::from(token.token == Token::RParen) - i32::from(token.token == Token::LParen);
            (depth <= 0).then_some((at, depth, &token.token))
        });
        let frame = in_window
            .find(|(_, _, token)| ["ROWS", "RANGE", "GROUPS"].iter().any(|word| is_word(token, word)))
            .map_or(0, |(at, ..)| at);
        let is_ordered = in_window.take_while(|(_, depth, _)| *depth == 0).any(|(_, _, token)| is_word(token, "ORDER"));
        let before =
            if is_ordered { vec![Token::Comma] } else { vec![Token::make_keyword("ORDER"), Token::make_keyword("BY")] };
        let span = self.input[index].span;
        self.output.splice(
            frame..frame,
            before.into_iter().chain([name(kind[0], EMBEDDED_QUOTE)]).map(|token| TokenWithSpan::new(token, span)),
        );
        self.from(index).nth(kind.len()).map_or(index, |(last, _)| last) + 1
    }

    pub(super) fn opens_statement(&self, index: usize) -> bool {
        let is_cte_body = self
            .previous()
            .is_some_and(|before| is_word(&before.token, "AS") || is_word(&before.token, "MATERIALIZED"));
        if is_cte_body && ["INSERT", "UPDATE", "DELETE", "MERGE"].iter().any(|word| self.follows(index, &[word])) {
            return true;
        }
        let mut next = self.from(index + 1).map(|(_, token)| token);
        let is_table_position = self.previous().is_some_and(|before| {
            before.token == Token::Comma
                || ["FROM", "JOIN", "AS", "USING"].iter().any(|word| is_word(&before.token, word))
        });
        is_table_position
            && next.next().is_some_and(|first| ["SHOW", "DESCRIBE", "DESC"].iter().any(|word| is_word(first, word)))
            && next.next().is_some_and(|second| {
                matches!(second, Token::Word(_) | Token::LBracket)
                    && !["IS", "IN", "LIKE", "AND", "OR", "NOT"].iter().any(|word| is_word(second, word))
            })
    }

    /// `(SHOW TABLES)` becomes `(SELECT * FROM <mark>)`.
    pub(super) fn embedded_statement(&mut self, index: usize) -> Result<usize> {
        let span = self.input[index].span;
        let closing = self
            .closing(index)
            .ok_or_else(|| Error::syntax("syntax error at end of input").at(position_at(span.start)))?;
        let mut cursor = Cursor::new(self.text, self.dialect, &self.input[index + 1..closing])?;
        self.embedded.push(match cursor.statement()? {
            Ast::Dml(dml) => Embedded::Change(dml),
            Ast::Inspect(inspect) => Embedded::Inspect(inspect),
            _ => return Err(Error::internal("an unknown embedded statement")),
        });
        if !cursor.finish()?.0.is_empty() {
            return Err(Error::unsupported("SHOW, DESCRIBE or a change of data inside a WITH query that changes data"));
        }
        let mark = name(&(self.embedded.len() - 1).to_string(), EMBEDDED_QUOTE);
        self.emit(span, [Token::LParen, Token::make_keyword("SELECT"), Token::Mul, Token::make_keyword("FROM"), mark]);
        Ok(closing)
    }

    /// `OPENROWSET(BULK 'p', A = 1) WITH (columns)` becomes `OPENROWSET('p', A => 1, schema => 'columns')`.
    pub(super) fn openrowset(&mut self, index: usize, opening: usize) -> usize {
        self.output.push(self.input[index].clone());
        let Some(closing) = self.closing(opening) else { return index + 1 };
        for TokenWithSpan { token, span } in
            self.input[opening..closing].iter().filter(|token| !is_word(&token.token, "BULK"))
        {
            self.emit(*span, [if *token == Token::Eq { Token::RArrow } else { token.clone() }]);
        }
        let mut last = closing;
        if self.follows(closing, &["WITH"])
            && let Some((start, Token::LParen)) = self.from(closing + 1).nth(1)
            && let Some(end) = self.closing(start)
        {
            let columns = self.text.between(self.input[start].span.end, self.input[end].span.start).to_owned();
            self.emit(
                self.input[start].span,
                [Token::Comma, name("schema", '`'), Token::RArrow, Token::SingleQuotedString(columns)],
            );
            last = end;
        }
        self.output.push(self.input[last].clone());
        last + 1
    }
}
