//! A pass over a statement's tokens, for the forms that no one grammar of sqlparser has.

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan, Word};

use super::ast::{Ast, Embedded, position_at};
use super::cursor::Cursor;
use super::text::Text;

/// Marks a name that stands for an embedded statement, a frame's `EXCLUDE` or [`ALL_FIELDS`]. No user can type this quote.
pub(crate) const EMBEDDED_QUOTE: char = '\0';
/// The field in `(record).*`.
pub(crate) const ALL_FIELDS: &str = "*";
/// Each operator in a row makes the syntax tree one level deeper, and dropping that tree needs stack.
const MOST_TOKENS_IN_A_ROW: usize = 40_000;

/// The last words of the standard's names of types.
const TYPE_ENDINGS: [&str; 12] = [
    "BIGINT",
    "BOOLEAN",
    "CHARACTER",
    "DECIMAL",
    "FLOAT",
    "INT",
    "INTEGER",
    "PRECISION",
    "REAL",
    "SMALLINT",
    "VARYING",
    "ZONE",
];

pub(super) fn is_word(token: &Token, word: &str) -> bool {
    matches!(token, Token::Word(found) if found.quote_style.is_none() && found.value.eq_ignore_ascii_case(word))
}

fn name(value: &str, quote_style: char) -> Token {
    Token::Word(Word { value: value.to_owned(), quote_style: Some(quote_style), keyword: Keyword::NoKeyword })
}

pub(super) struct Pass<'a> {
    text: &'a Text,
    dialect: lakewire_functions::Dialect,
    input: &'a [TokenWithSpan],
    output: Vec<TokenWithSpan>,
    embedded: Vec<Embedded>,
    /// The closing parentheses of the `GROUPING SETS` that are open, outermost first.
    grouping_sets: Vec<usize>,
}

impl<'a> Pass<'a> {
    pub(super) fn run(
        text: &'a Text,
        dialect: lakewire_functions::Dialect,
        input: &'a [TokenWithSpan],
    ) -> Result<(Vec<TokenWithSpan>, Vec<Embedded>)> {
        check_depth(input)?;
        let mut pass = Self {
            text,
            dialect,
            input,
            output: Vec::with_capacity(input.len()),
            embedded: Vec::new(),
            grouping_sets: Vec::new(),
        };
        let mut index = 0;
        while index < input.len() {
            index = pass.step(index)?;
        }
        Ok((pass.output, pass.embedded))
    }

    /// The tokens from `index` on, without blanks and comments.
    fn from(&self, index: usize) -> impl Iterator<Item = (usize, &'a Token)> + use<'a> {
        let tokens = self.input.get(index..).unwrap_or_default().iter().map(|token| &token.token);
        (index..).zip(tokens).filter(|(_, token)| !matches!(token, Token::Whitespace(_)))
    }

    fn follows(&self, index: usize, words: &[&str]) -> bool {
        let mut next = self.from(index + 1);
        words.iter().all(|word| next.next().is_some_and(|(_, token)| is_word(token, word)))
    }

    fn closing(&self, opening: usize) -> Option<usize> {
        let mut depth = 0;
        let mut closes = |(_, token): &(usize, &Token)| {
            depth += i32::from(**token == Token::LParen) - i32::from(**token == Token::RParen);
            depth == 0
        };
        self.from(opening).find(&mut closes).map(|(index, _)| index)
    }

    fn emit(&mut self, span: Span, tokens: impl IntoIterator<Item = Token>) {
        self.output.extend(tokens.into_iter().map(|token| TokenWithSpan::new(token, span)));
    }

    /// Handles the token at `index`, and gives the index to go on from.
    fn step(&mut self, index: usize) -> Result<usize> {
        let TokenWithSpan { token, span } = &self.input[index];
        let next = self.from(index + 1).next();
        let replacement = match token {
            Token::LBracket if !self.opens_subscript(index) => return self.bracketed_name(index),
            Token::LParen if self.opens_statement(index) => return self.embedded_statement(index),
            Token::Number(..) if self.has_suffix(index) => return self.suffixed_number(index),
            _ if is_word(token, "EXCLUDE")
                && self.previous().is_some_and(|before| {
                    ["PRECEDING", "FOLLOWING", "ROW"].iter().any(|word| is_word(&before.token, word))
                }) =>
            {
                return Ok(self.frame_exclusion(index));
            }
            _ if is_word(token, "TABLE") && self.starts_query(index) => {
                self.emit(*span, [Token::make_keyword("SELECT"), Token::Mul]);
                Token::make_keyword("FROM")
            }
            // Spark calls these with parentheses, and PostgreSQL without.
            _ if ["CURRENT_USER", "SESSION_USER", "CURRENT_CATALOG"].iter().any(|word| is_word(token, word))
                && matches!(next, Some((_, Token::LParen))) =>
            {
                self.output.push(self.input[index].clone());
                return Ok(self.closing(index + 1).unwrap_or(index) + 1);
            }
            Token::Placeholder(mark) if mark == "?" => {
                match self.input.get(index + 1).map(|touching| &touching.token) {
                    Some(joined @ (Token::Pipe | Token::Ampersand)) => {
                        self.emit(
                            *span,
                            [if *joined == Token::Pipe { Token::QuestionPipe } else { Token::QuestionAnd }],
                        );
                        return Ok(index + 2);
                    }
                    _ => Token::Question,
                }
            }
            // In `trim(both from x)` the characters are left out.
            _ if is_word(token, "FROM") && self.is_in_bare_trim() => {
                self.emit(*span, [Token::SingleQuotedString(" ".to_owned())]);
                token.clone()
            }
            Token::Word(word) if word.quote_style.is_some() && word.value.is_empty() => {
                return Err(Error::syntax("zero-length delimited identifier").at(position_at(span.start)));
            }
            Token::Word(word)
                if is_word(token, "TOP") && !matches!(next, Some((_, Token::Number(..) | Token::LParen))) =>
            {
                Token::Word(Word { keyword: Keyword::NoKeyword, ..word.clone() })
            }
            _ if is_word(token, "FOR")
                && ["VERSION", "TIMESTAMP"].iter().any(|kind| self.follows(index, &[kind, "AS", "OF"])) =>
            {
                return Ok(index + 1);
            }
            _ if is_word(token, "ISNULL") && self.follows_operand() && !matches!(next, Some((_, Token::LParen))) => {
                self.emit(*span, [Token::make_keyword("IS")]);
                Token::make_keyword("NULL")
            }
            // After a schema, a word such as `substring` is an ordinary function's name, and has no syntax of its own.
            Token::Word(word) if matches!(next, Some((_, Token::LParen))) && self.follows_system_schema() => {
                let value = if is_word(token, "POSITION") { "strpos" } else { &word.value };
                Token::Word(Word { value: value.to_owned(), keyword: Keyword::NoKeyword, ..word.clone() })
            }
            // One `GROUPING SETS` inside another only adds its sets, and sqlparser does not take it.
            _ if is_word(token, "GROUPING") && self.follows(index, &["SETS"]) => {
                let opening = self.from(index).nth(2).map_or(index, |(opening, _)| opening);
                self.grouping_sets.extend(self.closing(opening));
                if self.grouping_sets.len() > 1 {
                    return Ok(opening + 1);
                }
                token.clone()
            }
            Token::RParen if self.grouping_sets.last() == Some(&index) => {
                self.grouping_sets.pop();
                if !self.grouping_sets.is_empty() {
                    return Ok(index + 1);
                }
                Token::RParen
            }
            // sqlparser takes `.*` only after a name.
            Token::Mul if matches!(self.output.as_slice(), [.., close, dot] if [&close.token, &dot.token] == [&Token::RParen, &Token::Period]) => {
                name(ALL_FIELDS, EMBEDDED_QUOTE)
            }
            // It is a common alias, and a keyword only before a time zone.
            Token::Word(word) if is_word(token, "AT") && !self.follows(index, &["TIME", "ZONE"]) => {
                Token::Word(Word { keyword: Keyword::NoKeyword, ..word.clone() })
            }
            // The standard's `integer ARRAY` is `integer[]`.
            _ if is_word(token, "ARRAY") && self.ends_type(index) => {
                self.emit(*span, [Token::LBracket]);
                Token::RBracket
            }
            // No table inherits from another, so `ONLY` leaves nothing out.
            _ if is_word(token, "ONLY")
                && matches!(next, Some((_, Token::Word(_))))
                && self.previous().is_some_and(|before| {
                    ["FROM", "JOIN", "UPDATE", "TABLE", "ON", "TRUNCATE"]
                        .iter()
                        .any(|word| is_word(&before.token, word))
                }) =>
            {
                return Ok(index + 1);
            }
            _ if is_word(token, "OPENROWSET") => match next {
                Some((opening, Token::LParen)) => return Ok(self.openrowset(index, opening)),
                _ => token.clone(),
            },
            other => other.clone(),
        };
        self.emit(*span, [replacement]);
        Ok(index + 1)
    }

    fn previous(&self) -> Option<&TokenWithSpan> {
        self.output.iter().rev().find(|token| !matches!(token.token, Token::Whitespace(_)))
    }

    fn ends_type(&self, index: usize) -> bool {
        let follows_type = self.previous().is_some_and(|before| match &before.token {
            Token::Word(word) => {
                Type::named(&word.value.to_lowercase()).is_some()
                    || TYPE_ENDINGS.iter().any(|ending| is_word(&before.token, ending))
            }
            other => *other == Token::RParen,
        });
        follows_type && !matches!(self.from(index + 1).next(), Some((_, Token::LBracket | Token::LParen | Token::Lt)))
    }

    fn follows_system_schema(&self) -> bool {
        matches!(self.output.as_slice(), [.., schema, dot] if dot.token == Token::Period && is_word(&schema.token, "pg_catalog"))
    }

    fn follows_operand(&self) -> bool {
        self.previous().is_some_and(|before| match &before.token {
            Token::Word(word) => !matches!(word.keyword, Keyword::AS | Keyword::SELECT | Keyword::BY),
            other => {
                matches!(other, Token::RParen | Token::RBracket | Token::Number(..) | Token::SingleQuotedString(_))
            }
        })
    }

    /// `[` is a subscript after `ARRAY` or a column, where it touches a name, `)` or `]`, and inside an array.
    /// Else it quotes.
    fn opens_subscript(&self, index: usize) -> bool {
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

    fn bracketed_name(&mut self, index: usize) -> Result<usize> {
        let opening = self.input[index].span;
        let unclosed = || Error::syntax("unterminated bracketed identifier").at(position_at(opening.start));
        let (closing, _) = self.from(index).find(|(_, token)| **token == Token::RBracket).ok_or_else(unclosed)?;
        let end = self.input[closing].span;
        self.emit(opening.union(&end), [name(self.text.between(opening.end, end.start), '`')]);
        Ok(closing + 1)
    }

    fn is_in_bare_trim(&self) -> bool {
        let before =
            self.output.iter().rev().map(|token| &token.token).filter(|token| !matches!(token, Token::Whitespace(_)));
        let mut before =
            before.skip_while(|token| ["BOTH", "LEADING", "TRAILING"].iter().any(|side| is_word(token, side)));
        before.next() == Some(&Token::LParen) && before.next().is_some_and(|name| is_word(name, "TRIM"))
    }

    fn starts_query(&self, index: usize) -> bool {
        let is_named = matches!(self.from(index + 1).next(), Some((_, Token::Word(_))));
        let is_insert = self.from(0).next().is_some_and(|(_, first)| is_word(first, "INSERT"));
        let follows_target = is_insert
            && !self
                .previous()
                .is_some_and(|before| ["INTO", "OVERWRITE"].iter().any(|word| is_word(&before.token, word)));
        let follows_clause = self.previous().is_none_or(|before| {
            matches!(before.token, Token::LParen | Token::RParen)
                || ["UNION", "ALL", "EXCEPT", "INTERSECT", "AS"].iter().any(|word| is_word(&before.token, word))
        });
        is_named && (follows_target || follows_clause)
    }

    fn has_suffix(&self, index: usize) -> bool {
        matches!(
            self.input.get(index + 1),
            Some(TokenWithSpan { token: Token::Word(Word { quote_style: None, .. }), .. })
        )
    }

    /// Spark's `2.5D` is a double. Anything else that touches a number would silently become its alias.
    fn suffixed_number(&mut self, index: usize) -> Result<usize> {
        let (number, suffix) = (&self.input[index], &self.input[index + 1].token);
        let ty = match [("D", "FLOAT8"), ("F", "FLOAT4"), ("S", "SMALLINT"), ("Y", "TINYINT"), ("BD", "")]
            .into_iter()
            .find(|(letters, _)| is_word(suffix, letters))
        {
            Some((_, "")) => Vec::new(),
            Some((_, ty)) => vec![Token::DoubleColon, Token::make_keyword(ty)],
            None => {
                return Err(Error::syntax(format!(
                    "trailing junk after numeric literal at or near \"{}{suffix}\"",
                    number.token
                ))
                .at(position_at(number.span.start)));
            }
        };
        self.emit(number.span, [number.token.clone()].into_iter().chain(ty));
        Ok(index + 2)
    }

    /// sqlparser has no place for a frame's `EXCLUDE`, so it travels as a mark after the window's sort keys.
    fn frame_exclusion(&mut self, index: usize) -> usize {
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

    fn opens_statement(&self, index: usize) -> bool {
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
    fn embedded_statement(&mut self, index: usize) -> Result<usize> {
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
    fn openrowset(&mut self, index: usize, opening: usize) -> usize {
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

fn check_depth(tokens: &[TokenWithSpan]) -> Result<()> {
    // For each open parenthesis, the tokens in a row before it.
    let (mut enclosing, mut in_a_row, mut set_operations) = (Vec::new(), 0, 0);
    for TokenWithSpan { token, span } in tokens {
        match token {
            Token::Whitespace(_) => {}
            Token::LParen => enclosing.push(in_a_row),
            Token::RParen => in_a_row = enclosing.pop().unwrap_or(0),
            Token::Comma => in_a_row = enclosing.last().copied().unwrap_or(0),
            Token::Word(Word { keyword: Keyword::UNION | Keyword::EXCEPT | Keyword::INTERSECT, .. }) => {
                set_operations += 1
            }
            _ => in_a_row += 1,
        }
        if in_a_row + 4 * set_operations > MOST_TOKENS_IN_A_ROW {
            return Err(
                Error::new(SqlState::STATEMENT_TOO_COMPLEX, "statement is too complex").at(position_at(span.start))
            );
        }
    }
    Ok(())
}
