//! Spark's clauses, respelt in forms that sqlparser has.

use std::ops::Range;

use lakewire_error::{Error, Result};
use lakewire_functions::{Dialect, lambda};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Word};

use super::{EMBEDDED_QUOTE, LAMBDA, PART_SEPARATOR, Pass, is_word, name};
use crate::parse::ComputedName;
use crate::parse::ast::position_at;
use crate::parse::cursor::Cursor;

pub(super) const AFTER_A_LIST: [&str; 12] =
    ["AS", "SORT", "ORDER", "LIMIT", "OFFSET", "UNION", "EXCEPT", "INTERSECT", "MINUS", "WINDOW", "WHERE", "QUALIFY"];

pub(super) fn is_any(token: &Token, words: &[&str]) -> bool {
    words.iter().any(|word| is_word(token, word))
}

pub(super) fn keywords<const N: usize>(words: [&str; N]) -> [Token; N] {
    words.map(Token::make_keyword)
}

impl Pass<'_> {
    /// Handles the token at `index` if it starts one of these forms, and gives the index to go on from.
    pub(super) fn spark_form(&mut self, index: usize) -> Result<Option<usize>> {
        let TokenWithSpan { token, span } = &self.input[index];
        if self.lambdas.remove(&index) {
            self.emit(*span, [name(LAMBDA, EMBEDDED_QUOTE)]);
        }
        let Token::Word(word @ Word { quote_style: None, .. }) = token else { return Ok(None) };
        let next = self.from(index + 1).next();
        let opening = next.filter(|(_, next)| **next == Token::LParen).map(|(opening, _)| opening);
        let lower = word.value.to_ascii_lowercase();
        let takes_lambda = opening.is_some_and(|opening| lambda::exists(&lower) && self.note_lambdas(opening));
        let follows = |words: &[&str]| self.previous().is_some_and(|before| is_any(&before.token, words));
        Ok(match (lower.as_str(), opening) {
            // As keywords, these take less than Spark's functions do.
            (_, Some(_)) if takes_lambda || lower == "ceil" || lower == "floor" => {
                self.emit(*span, [Token::Word(Word { keyword: Keyword::NoKeyword, ..word.clone() })]);
                Some(index + 1)
            }
            ("identifier", Some(opening)) => self.computed_name(index, opening),
            ("except", Some(opening)) if self.previous().is_some_and(|before| before.token == Token::Mul) => {
                self.excepted_fields(index, opening)
            }
            ("tablesample", Some(opening)) => self.alias_after_sample(index, opening)?,
            ("stream", None) => self.stream(index, follows(&["FROM", "JOIN"]))?,
            // sqlparser drops the operator from `x RLIKE NULL`.
            ("null", _) if follows(&["RLIKE", "REGEXP"]) => {
                self.emit(*span, [Token::LParen, token.clone(), Token::RParen]);
                Some(index + 1)
            }
            // The comma keeps it from being taken for the alias of the source.
            ("keys", Some(_))
                if self.from(0).take_while(|(at, _)| *at < index).any(|(at, _)| self.starts_changes(at)) =>
            {
                self.emit(*span, [Token::Comma, token.clone()]);
                Some(index + 1)
            }
            ("watermark", None)
                if self
                    .from(index)
                    .nth(2)
                    .is_some_and(|(at, word)| is_word(word, "DELAY") && self.follows(at, &["OF"])) =>
            {
                return Err(Error::unsupported("WATERMARK")
                    .at(position_at(span.start))
                    .with_hint("Leave it out. No row is too late here."));
            }
            ("unpivot", _) => self.unpivot_labels(index)?,
            ("lateral", _) if self.follows(index, &["VIEW"]) => self.lateral_view(index)?,
            ("values", _) if !follows(&["DEFAULT"]) => self.inline_table(index)?,
            ("sort" | "cluster" | "distribute", _) if self.follows(index, &["BY"]) => self.placement(index, &lower)?,
            ("comment", None) if self.is_in_struct_type() => next
                .filter(|(_, text)| matches!(text, Token::SingleQuotedString(_) | Token::DoubleQuotedString(_)))
                .map(|(at, text)| {
                    let key = name("comment", '`');
                    self.emit(
                        *span,
                        [Token::make_keyword("OPTIONS"), Token::LParen, key, Token::Eq, text.clone(), Token::RParen],
                    );
                    at + 1
                }),
            ("timestamp_ltz", None) if matches!(next, Some((_, Token::SingleQuotedString(_)))) => {
                self.emit(*span, keywords(["TIMESTAMPTZ"]));
                Some(index + 1)
            }
            _ => None,
        })
    }

    fn starts_changes(&self, index: usize) -> bool {
        [["APPLY", "CHANGES"], ["AUTO", "CDC"]]
            .iter()
            .any(|[first, second]| is_word(&self.input[index].token, first) && self.follows(index, &[second]))
    }

    pub(super) fn pass_over(&mut self, range: Range<usize>) -> Result<()> {
        let mut index = range.start;
        while index < range.end {
            index = self.nested_step(index)?;
        }
        Ok(())
    }

    /// The items of a list that starts at `start`, and ends before a closing parenthesis or another clause.
    pub(super) fn items(&self, start: usize, ends: impl Fn(&Token) -> bool) -> Vec<Range<usize>> {
        let (mut items, mut start, mut depth) = (Vec::new(), start, 0);
        for (index, token) in self.from(start) {
            depth += i32::from(matches!(token, Token::LParen | Token::LBracket))
                - i32::from(matches!(token, Token::RParen | Token::RBracket));
            if depth < 0 || (depth == 0 && ends(token)) {
                items.push(start..index);
                return items;
            }
            if depth == 0 && *token == Token::Comma {
                items.push(start..index);
                start = index + 1;
            }
        }
        items.push(start..self.input.len());
        items
    }

    /// `->` picks from JSON everywhere but at the start of a later argument of a higher-order function.
    fn note_lambdas(&mut self, opening: usize) -> bool {
        let known = self.lambdas.len();
        for argument in self.items(opening + 1, |_| false).into_iter().skip(1) {
            let mut tokens = self.from(argument.start);
            let (start, after) = match tokens.next() {
                Some((start, Token::Word(_))) => (start, tokens.next()),
                Some((start, Token::LParen)) => {
                    (start, tokens.skip_while(|(_, token)| matches!(token, Token::Word(_) | Token::Comma)).nth(1))
                }
                _ => continue,
            };
            self.lambdas.extend(matches!(after, Some((_, Token::Arrow))).then_some(start));
        }
        self.lambdas.len() > known
    }

    /// `IDENTIFIER(expression)` stands as a plain name until the expression has a value.
    fn computed_name(&mut self, index: usize, opening: usize) -> Option<usize> {
        let closing = self.closing(opening).filter(|_| opening == index + 1 || self.dialect == Dialect::Spark)?;
        let mut cursor = Cursor::new(self.text, self.dialect, &self.input[opening + 1..closing]).ok()?;
        let value = cursor.expr().ok().filter(|_| cursor.at_end())?;
        let span = self.input[index].span.union(&self.input[closing].span);
        self.computed_names.push(ComputedName { value, span });
        self.emit(span, [name("identifier", '`')]);
        Some(closing + 1)
    }

    /// In `* EXCEPT (a.b)`, a dotted name travels as one.
    fn excepted_fields(&mut self, index: usize, opening: usize) -> Option<usize> {
        let closing = self.closing(opening)?;
        let inside = || self.from(opening + 1).take_while(|(at, _)| *at < closing).map(|(_, token)| token);
        let is_names = inside().enumerate().all(|(at, token)| {
            if at % 2 == 0 { matches!(token, Token::Word(_)) } else { matches!(token, Token::Comma | Token::Period) }
        });
        if !is_names || inside().all(|token| *token != Token::Period) {
            return None;
        }
        let mut list = vec![self.input[index].token.clone(), Token::LParen];
        for item in self.items(opening + 1, |_| false) {
            let parts = self.input[item]
                .iter()
                .filter_map(|part| if let Token::Word(word) = &part.token { Some(word.value.as_str()) } else { None });
            list.extend([name(&parts.collect::<Vec<_>>().join(PART_SEPARATOR), '`'), Token::Comma]);
        }
        list.pop();
        self.emit(self.input[opening].span, list);
        Some(closing)
    }

    /// `SORT BY`, `DISTRIBUTE BY` and `CLUSTER BY` speak of partitions, and a result here is one.
    fn placement(&mut self, index: usize, verb: &str) -> Result<Option<usize>> {
        if !self.output.iter().any(|token| is_word(&token.token, "SELECT")) {
            return Ok(None);
        }
        let span = self.input[index].span;
        let after_by = |pass: &Self, at: usize| pass.from(at).nth(1).map_or(at, |(by, _)| by) + 1;
        let list_from = |pass: &Self, start: usize| {
            start..pass.items(start, |token| is_any(token, &AFTER_A_LIST)).last().map_or(start, |last| last.end)
        };
        let is_window = self.previous().is_some_and(|before| before.token == Token::LParen);
        let keys = list_from(self, after_by(self, index));
        self.emit(span, keywords([if is_window && verb != "sort" { "PARTITION" } else { "ORDER" }, "BY"]));
        if is_window
            || verb != "distribute"
            || !self.input.get(keys.end).is_some_and(|next| is_word(&next.token, "SORT"))
        {
            return Ok(Some(keys.start));
        }
        let order = list_from(self, after_by(self, keys.end));
        self.pass_over(order.clone())?;
        self.emit(span, [Token::Comma]);
        self.pass_over(keys)?;
        Ok(Some(order.end))
    }

    /// Whether a field of `STRUCT<...>` has just had its type.
    fn is_in_struct_type(&self) -> bool {
        let mut depth = 0;
        let mut earlier =
            self.output.iter().rev().map(|token| &token.token).filter(|token| !matches!(token, Token::Whitespace(_)));
        let mut opens = |token: &&Token| {
            depth += match token {
                Token::Gt => 1,
                Token::ShiftRight => 2,
                Token::Lt => -1,
                _ => 0,
            };
            depth < 0
        };
        earlier.find(&mut opens).is_some() && earlier.next().is_some_and(|before| is_word(before, "STRUCT"))
    }

    /// A step inside a form that is being respelt. Such forms may nest without end.
    fn nested_step(&mut self, index: usize) -> Result<usize> {
        const DEEPEST: usize = 100;
        if self.depth >= DEEPEST {
            let error = Error::new(lakewire_error::SqlState::STATEMENT_TOO_COMPLEX, "statement is nested too deeply");
            return Err(error.at(position_at(self.input[index].span.start)));
        }
        self.depth += 1;
        let next = self.step(index);
        self.depth -= 1;
        next
    }
}
