//! Spark's items of a FROM clause, respelt in forms that sqlparser has.

use lakewire_error::Result;
use lakewire_functions::keywords::is_reserved;
use sqlparser::keywords::RESERVED_FOR_TABLE_ALIAS;
use sqlparser::tokenizer::{Token, Word};

use super::spark::{AFTER_A_LIST, is_any, keywords};
use super::{EMBEDDED_QUOTE, OUTER_VIEW, Pass, is_word, name};

/// Whether it can be an alias with no `AS` before it.
fn is_bare_alias(token: &Token) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_some() || !(RESERVED_FOR_TABLE_ALIAS.contains(&word.keyword) || is_reserved(&word.value)))
}

impl Pass<'_> {
    /// `STREAM x` becomes `STREAM(x)`, unless it can be a table named "stream" with an alias.
    pub(super) fn stream(&mut self, index: usize, is_table_position: bool) -> Result<Option<usize>> {
        let mut tokens = self.from(index + 1).peekable();
        let Some((first, source @ Token::Word(_))) = tokens.next() else { return Ok(None) };
        let mut last = first;
        while tokens.next_if(|(_, token)| **token == Token::Period).is_some() {
            last = tokens.next().map_or(last, |(at, _)| at);
        }
        let has_alias = |token: &Token| is_word(token, "AS") || is_bare_alias(token);
        match tokens.next() {
            Some((opening, Token::LParen)) if is_any(source, &["READ_FILES", "CLOUD_FILES"]) => {
                last = self.closing(opening).unwrap_or(last)
            }
            next if is_table_position
                && is_bare_alias(source)
                && (last > first || next.is_some_and(|(_, token)| has_alias(token))) => {}
            _ => return Ok(None),
        }
        self.emit(self.input[index].span, [self.input[index].token.clone(), Token::LParen]);
        self.pass_over(first..last + 1)?;
        self.emit(self.input[last].span, [Token::RParen]);
        Ok(Some(last + 1))
    }

    /// Spark has a table's alias after `TABLESAMPLE (...)`.
    pub(super) fn alias_after_sample(&mut self, index: usize, opening: usize) -> Result<Option<usize>> {
        let Some(closing) = self.closing(opening) else { return Ok(None) };
        let mut after = self.from(closing + 1).skip_while(|(_, token)| is_word(token, "AS"));
        let Some((alias, _)) = after.next().filter(|(_, token)| is_bare_alias(token) && !is_word(token, "REPEATABLE"))
        else {
            return Ok(None);
        };
        self.output.extend([alias, index].map(|at| self.input[at].clone()));
        self.pass_over(opening..closing + 1)?;
        Ok(Some(alias + 1))
    }

    /// A label in the list of `UNPIVOT` needs no `AS` in Spark.
    pub(super) fn unpivot_labels(&mut self, index: usize) -> Result<Option<usize>> {
        let mut ahead = self.from(index + 1).skip_while(|(_, token)| is_any(token, &["INCLUDE", "EXCLUDE", "NULLS"]));
        let Some(closing) =
            ahead.next().filter(|(_, token)| **token == Token::LParen).and_then(|(at, _)| self.closing(at))
        else {
            return Ok(None);
        };
        let Some((opening, Token::LParen)) =
            ahead.take_while(|(at, _)| *at < closing).skip_while(|(_, token)| !is_word(token, "IN")).nth(1)
        else {
            return Ok(None);
        };
        self.output.push(self.input[index].clone());
        let mut done = index + 1;
        for item in self.items(opening + 1, |_| false) {
            let tokens: Vec<_> = self.from(item.start).take_while(|(at, _)| *at < item.end).collect();
            if let [.., (_, before @ (Token::Word(_) | Token::RParen)), (label, Token::Word(_))] = tokens[..]
                && !is_word(before, "AS")
            {
                self.pass_over(done..label)?;
                self.emit(self.input[label].span, keywords(["AS"]));
                done = label;
            }
        }
        Ok(Some(done))
    }

    /// `LATERAL VIEW f(x) t AS a, b` becomes `CROSS JOIN LATERAL f(x) t (a, b)`.
    pub(super) fn lateral_view(&mut self, index: usize) -> Result<Option<usize>> {
        let span = self.input[index].span;
        let is_outer = self.follows(index, &["VIEW", "OUTER"]);
        let Some((call, _)) = self.from(index).nth(2 + usize::from(is_outer)) else { return Ok(None) };
        let opening = self.from(call).find(|(_, token)| !matches!(token, Token::Word(_) | Token::Period));
        let Some(closing) = opening.filter(|(_, token)| **token == Token::LParen).and_then(|(at, _)| self.closing(at))
        else {
            return Ok(None);
        };
        self.emit(span, keywords(["CROSS", "JOIN", "LATERAL"]));
        if is_outer {
            self.emit(span, [name(OUTER_VIEW, EMBEDDED_QUOTE), Token::Period]);
        }
        self.pass_over(call..closing + 1)?;
        let (mut rest, mut end) = (self.from(closing + 1).peekable(), closing);
        let table = rest.next_if(|(_, token)| is_bare_alias(token)).inspect(|(at, _)| end = *at);
        let table = table.map_or_else(|| name(&format!("lateral view {index}"), '`'), |(_, alias)| alias.clone());
        let mut columns = Vec::new();
        let mut expects_name = rest.next_if(|(_, token)| is_word(token, "AS")).is_some();
        while let Some((at, column)) =
            rest.next_if(|(_, token)| is_bare_alias(token) || (expects_name && matches!(token, Token::Word(_))))
        {
            columns.extend([if columns.is_empty() { Token::LParen } else { Token::Comma }, column.clone()]);
            (end, expects_name) = (at, true);
            if rest.next_if(|(_, token)| **token == Token::Comma).is_none() {
                break;
            }
        }
        columns.extend((!columns.is_empty()).then_some(Token::RParen));
        self.emit(self.input[end].span, [Token::make_keyword("AS"), table].into_iter().chain(columns));
        Ok(Some(end + 1))
    }

    /// Spark's `VALUES` needs no parentheses around a row of one value, and may have an alias wherever it stands.
    pub(super) fn inline_table(&mut self, index: usize) -> Result<Option<usize>> {
        let span = self.input[index].span;
        let before = self.previous().map(|before| &before.token);
        let is_factor =
            before.is_some_and(|before| *before == Token::Comma || is_any(before, &["FROM", "JOIN", "USING"]));
        let starts_query =
            before.is_none_or(|before| *before == Token::LParen || is_any(before, &["AS", "UNION", "ALL"]));
        let is_insert = self.from(0).next().is_some_and(|(_, first)| is_word(first, "INSERT"));
        let mut ahead = self.from(index + 1).map(|(_, token)| token);
        let (first, second) = (ahead.next(), ahead.next());
        let is_bare = match first {
            Some(Token::Number(..) | Token::SingleQuotedString(_) | Token::DoubleQuotedString(_)) => true,
            Some(Token::Minus) => {
                matches!(second, Some(Token::Number(..)))
                    && (is_insert || is_any(before.unwrap_or(&Token::EOF), &["FROM"]))
            }
            Some(word @ Token::Word(Word { value, .. })) => {
                is_any(word, &["NULL", "TRUE", "FALSE"])
                    || ((is_any(word, &["ARRAY"]) || !is_reserved(value))
                        && !is_word(word, "ROW")
                        && matches!(second, Some(Token::LParen | Token::SingleQuotedString(_))))
            }
            _ => false,
        };
        if !(is_bare && (is_factor || starts_query || is_insert) || starts_query && first == Some(&Token::LParen)) {
            return Ok(None);
        }
        let mut rows = self.items(index + 1, |token| is_any(token, &AFTER_A_LIST));
        // An alias without AS follows the last row.
        let last = rows.len() - 1;
        let start = self.from(rows[last].start).next();
        let end = match start {
            Some((opening, Token::LParen)) => self.closing(opening),
            Some((at, Token::Number(..) | Token::SingleQuotedString(_))) => Some(at + usize::from(self.has_suffix(at))),
            _ => None,
        };
        if let Some(end) =
            end.filter(|end| self.from(end + 1).next().is_some_and(|(_, next)| matches!(next, Token::Word(_))))
        {
            rows[last].end = end + 1;
        }
        let end = rows[last].end;
        let has_alias = self.from(end).next().is_some_and(|(_, next)| is_word(next, "AS") || is_bare_alias(next));
        if has_alias && starts_query {
            self.emit(span, [Token::make_keyword("SELECT"), Token::Mul, Token::make_keyword("FROM")]);
        }
        self.output.push(self.input[index].clone());
        if !is_bare {
            return Ok(Some(index + 1));
        }
        for (number, row) in rows.into_iter().enumerate() {
            self.emit(span, (number > 0).then_some(Token::Comma).into_iter().chain([Token::LParen]));
            self.pass_over(row)?;
            self.emit(span, [Token::RParen]);
        }
        Ok(Some(end))
    }
}
