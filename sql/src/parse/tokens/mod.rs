//! A pass over a statement's tokens, for the forms that no one grammar of sqlparser has.

mod brackets;
mod embedded;
mod spark;
mod spark_from;

use std::collections::HashSet;

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use lakewire_functions::keywords::is_reserved;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan, Word};

use super::ComputedName;
use super::ast::{Embedded, position_at};
use super::text::Text;

/// Marks a name that stands for an embedded statement, a frame's `EXCLUDE` or [`ALL_FIELDS`]. No user can type it:
/// a name in brackets gets backticks.
pub(crate) const EMBEDDED_QUOTE: char = '[';
/// Joins the parts of a dotted name where sqlparser takes only a plain one.
pub(crate) const PART_SEPARATOR: &str = "\0";
/// The field in `(record).*`.
pub(crate) const ALL_FIELDS: &str = "*";
/// Stands before the parameters of a lambda.
pub(super) const LAMBDA: &str = "lambda";
/// Qualifies the function of a `LATERAL VIEW OUTER`.
pub(crate) const OUTER_VIEW: &str = "outer";
/// Each operator in a row makes the syntax tree one level deeper, and dropping that tree needs stack.
const MOST_TOKENS_IN_A_ROW: usize = 40_000;

/// The last words of the standard's names of types.
const TYPE_ENDINGS: &str = "BIGINT BOOLEAN CHARACTER DECIMAL FLOAT INT INTEGER PRECISION REAL SMALLINT VARYING ZONE";

pub(super) fn is_word(token: &Token, word: &str) -> bool {
    matches!(token, Token::Word(found) if found.quote_style.is_none() && found.value.eq_ignore_ascii_case(word))
}

pub(super) fn is_mark(token: &Token, mark: &str) -> bool {
    matches!(token, Token::Word(word) if word.quote_style == Some(EMBEDDED_QUOTE) && word.value == mark)
}

fn name(value: &str, quote_style: char) -> Token {
    Token::Word(Word { value: value.to_owned(), quote_style: Some(quote_style), keyword: Keyword::NoKeyword })
}

pub(super) struct Pass<'a> {
    text: &'a Text,
    dialect: lakewire_functions::Dialect,
    input: &'a [TokenWithSpan],
    pub output: Vec<TokenWithSpan>,
    pub embedded: Vec<Embedded>,
    pub computed_names: Vec<ComputedName>,
    /// Where the lambdas start that are known and have not been reached.
    lambdas: HashSet<usize>,
    depth: usize,
    /// The closing parentheses of the `GROUPING SETS` that are open, outermost first.
    grouping_sets: Vec<usize>,
}

impl<'a> Pass<'a> {
    pub(super) fn run(
        text: &'a Text,
        dialect: lakewire_functions::Dialect,
        input: &'a [TokenWithSpan],
    ) -> Result<Self> {
        check_depth(input)?;
        let mut pass = Self {
            text,
            dialect,
            input,
            output: Vec::with_capacity(input.len()),
            embedded: Vec::new(),
            computed_names: Vec::new(),
            lambdas: HashSet::new(),
            depth: 0,
            grouping_sets: Vec::new(),
        };
        let mut index = 0;
        while index < input.len() {
            index = pass.step(index)?;
        }
        Ok(pass)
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
        if let Some(next) = self.spark_form(index)? {
            return Ok(next);
        }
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
            _ if ["CURRENT_USER", "SESSION_USER", "CURRENT_CATALOG", "USER"]
                .iter()
                .any(|word| is_word(token, word))
                && matches!(next, Some((_, Token::LParen)))
                && matches!(self.from(index + 1).nth(1), Some((_, Token::RParen))) =>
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
            Token::Word(word)
                if matches!(next, Some((_, Token::LParen)))
                    && self.dot_follows(|schema| is_word(schema, "pg_catalog")) =>
            {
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
            Token::Mul if self.dot_follows(|before| *before == Token::RParen) => name(ALL_FIELDS, EMBEDDED_QUOTE),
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
                    || TYPE_ENDINGS.split(' ').any(|ending| is_word(&before.token, ending))
            }
            other => *other == Token::RParen,
        });
        follows_type && !matches!(self.from(index + 1).next(), Some((_, Token::LBracket | Token::LParen | Token::Lt)))
    }

    /// Whether the last token is a dot, and the one before it passes the test.
    fn dot_follows(&self, test: impl Fn(&Token) -> bool) -> bool {
        matches!(self.output.as_slice(), [.., before, dot] if dot.token == Token::Period && test(&before.token))
    }

    fn follows_operand(&self) -> bool {
        self.previous().is_some_and(|before| match &before.token {
            Token::Word(word) => !matches!(word.keyword, Keyword::AS | Keyword::SELECT | Keyword::BY),
            other => {
                matches!(other, Token::RParen | Token::RBracket | Token::Number(..) | Token::SingleQuotedString(_))
            }
        })
    }

    fn is_in_bare_trim(&self) -> bool {
        let before =
            self.output.iter().rev().map(|token| &token.token).filter(|token| !matches!(token, Token::Whitespace(_)));
        let mut before =
            before.skip_while(|token| ["BOTH", "LEADING", "TRAILING"].iter().any(|side| is_word(token, side)));
        before.next() == Some(&Token::LParen) && before.next().is_some_and(|name| is_word(name, "TRIM"))
    }

    fn starts_query(&self, index: usize) -> bool {
        // In `x AS table FROM t` it is an alias.
        let is_named = match self.from(index + 1).next() {
            Some((_, next @ Token::Word(word))) => {
                word.quote_style.is_some() || is_word(next, "ONLY") || !is_reserved(&word.value)
            }
            _ => false,
        };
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
        let ty =
            match [("D", "FLOAT8"), ("F", "FLOAT4"), ("S", "SMALLINT"), ("Y", "TINYINT"), ("L", "BIGINT"), ("BD", "")]
                .into_iter()
                .find(|(letters, _)| is_word(suffix, letters))
            {
                // With a point, the digits are a decimal.
                Some((_, "")) => {
                    let written = number.token.to_string();
                    let digits = if written.contains(['e', 'E']) {
                        written.parse::<f64>().map_or(written, |value| value.to_string())
                    } else {
                        written
                    };
                    self.emit(
                        number.span,
                        [Token::Number(if digits.contains('.') { digits } else { digits + "." }, false)],
                    );
                    return Ok(index + 2);
                }
                Some((_, ty)) => vec![Token::DoubleColon, Token::make_keyword(ty)],
                // There a name may start with digits.
                None if self.dialect == lakewire_functions::Dialect::Spark
                    && number.token.to_string().bytes().all(|byte| byte.is_ascii_digit()) =>
                {
                    self.emit(number.span, [name(&format!("{}{suffix}", number.token), '`')]);
                    return Ok(index + 2);
                }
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
