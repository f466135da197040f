//! `[` opens a subscript in PostgreSQL, and quotes a name in T-SQL.

use lakewire_error::{Error, Result};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Word};

use super::{Pass, is_word, name};
use crate::parse::ast::position_at;

impl Pass<'_> {
    /// `[` is a subscript after `ARRAY` or a column, where it touches a name, `)` or `]`, and inside an array.
    /// Else it quotes.
    pub(super) fn opens_subscript(&self, index: usize) -> bool {
        let Some(before) = self.previous() else { return false };
        let touches = before.span.end == self.input[index].span.start;
        let is_clause = |word: &Word| {
            matches!(word.keyword, Keyword::SELECT | Keyword::FROM | Keyword::AS | Keyword::JOIN | Keyword::BY)
        };
        let is_value = matches!(self.from(index + 1).next(), Some((_, Token::RBracket | Token::SingleQuotedString(_))));
        let in_array = || {
            let depth = |bracket: Token| self.output.iter().filter(|token| token.token == bracket).count();
            depth(Token::LBracket) > depth(Token::RBracket)
        };
        match &before.token {
            Token::Word(word) if touches => !is_clause(word) || is_value,
            Token::Word(word) => word.keyword == Keyword::ARRAY || is_value || self.indexes_column(index),
            Token::RParen | Token::RBracket | Token::Placeholder(_) => touches || is_value || self.is_number(index),
            Token::Colon => touches,
            Token::LBracket | Token::Comma => in_array(),
            _ => false,
        }
    }

    fn is_number(&self, opening: usize) -> bool {
        let mut inside = self.from(opening + 1).map(|(_, token)| token);
        matches!((inside.next(), inside.next()), (Some(Token::Number(..)), Some(Token::RBracket | Token::Colon)))
    }

    /// `x [i]` is a subscript, as in PostgreSQL. T-SQL's `x [Net Sales]` and `FROM t [a]` are aliases.
    fn indexes_column(&self, opening: usize) -> bool {
        let before = self.output.iter().rev().map(|token| &token.token);
        let mut before = before.filter(|token| !matches!(token, Token::Whitespace(_))).peekable();
        let mut is_column = matches!(before.next(), Some(Token::Word(word)) if word.keyword == Keyword::NoKeyword);
        while before.next_if_eq(&&Token::Period).is_some() {
            is_column = before.next().is_some();
        }
        let is_table = before
            .next()
            .is_none_or(|token| ["FROM", "JOIN", "INTO", "UPDATE", "USING"].iter().any(|word| is_word(token, word)));
        let inside: Vec<_> =
            self.from(opening + 1).map(|(_, token)| token).take_while(|token| **token != Token::RBracket).collect();
        let is_phrase =
            inside.windows(2).any(|pair| matches!(pair, [Token::Word(_), Token::Word(_) | Token::Number(..)]));
        !is_table && ((is_column && !is_phrase) || self.is_number(opening))
    }

    pub(super) fn bracketed_name(&mut self, index: usize) -> Result<usize> {
        let opening = self.input[index].span;
        let unclosed = || Error::syntax("unterminated bracketed identifier").at(position_at(opening.start));
        let (closing, _) = self.from(index).find(|(_, token)| **token == Token::RBracket).ok_or_else(unclosed)?;
        let end = self.input[closing].span;
        self.emit(opening.union(&end), [name(self.text.between(opening.end, end.start), '`')]);
        Ok(closing + 1)
    }
}
