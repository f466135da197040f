//! `${name}` and `:name`, which are replaced in a statement's text before it is parsed.

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;
use sqlparser::tokenizer::{Token, TokenWithSpan, Whitespace};

use super::ast::position_at;
use super::quote_literal;
use super::text::Text;

pub(crate) enum Value {
    /// Given from outside. Inside quotes it stays text, whatever it holds.
    Text(String),
    /// Set by the script itself, and put in as it was written.
    Sql(String),
}

pub(crate) type Lookup<'a> = &'a dyn Fn(&str) -> Option<Value>;

pub(super) struct Substitution<'a> {
    pub lookup: Lookup<'a>,
    pub dialect: Dialect,
    /// An unset name is an error inside quotes too. A client's data may hold such text; a script's does not.
    pub is_strict: bool,
}

/// The name in the `${name}` that `text` starts with.
fn reference(text: &str) -> Option<&str> {
    let inside = text.strip_prefix("${")?;
    let end = inside.find(|letter: char| !letter.is_alphanumeric() && !"_.:-".contains(letter))?;
    (inside[end..].starts_with('}') && inside.starts_with(|first: char| first.is_alphabetic() || first == '_'))
        .then(|| &inside[..end])
}

/// The name of the parameter marker that starts at `index`. After a value, a colon leads into JSON or ends a slice.
pub(super) fn marker_at(tokens: &[TokenWithSpan], index: usize) -> Option<&str> {
    let follows_value = index.checked_sub(1).is_some_and(|before| {
        matches!(
            tokens[before].token,
            Token::Word(_) | Token::Number(..) | Token::RParen | Token::RBracket | Token::LBracket
        )
    });
    match (&tokens[index].token, &tokens.get(index + 1)?.token) {
        (Token::Colon, Token::Word(word)) if !follows_value => Some(&word.value),
        _ => None,
    }
}

impl Substitution<'_> {
    /// The text of these tokens, unless nothing in it is replaced.
    pub(super) fn apply(&self, text: &Text, tokens: &[TokenWithSpan]) -> Result<Option<String>> {
        let Some((first, last)) = tokens.first().zip(tokens.last()) else { return Ok(None) };
        let (start, whole) = (text.offset(first.span.start), text.between(first.span.start, last.span.end));
        if !whole.contains("${") && tokens.iter().all(|token| token.token != Token::Colon) {
            return Ok(None);
        }
        let (mut result, mut done) = (String::new(), 0);
        for (index, TokenWithSpan { token, span }) in tokens.iter().enumerate() {
            let (from, to) = (text.offset(span.start) - start, text.offset(span.end) - start);
            if from < done {
                continue;
            }
            let (written, located) = (&whole[from..to], |error: Error| error.at(position_at(span.start)));
            let given = marker_at(tokens, index).and_then(self.lookup);
            done = to;
            match (token, given) {
                (_, Some(Value::Text(value) | Value::Sql(value))) => {
                    result += &quote_literal(&value, self.dialect);
                    done = text.offset(tokens[index + 1].span.end) - start;
                }
                (Token::Whitespace(Whitespace::SingleLineComment { .. } | Whitespace::MultiLineComment(_)), _) => {
                    result += written;
                }
                _ if written.ends_with('$')
                    && !matches!(token, Token::DollarQuotedString(_))
                    && let Some(name) = reference(&whole[to - 1..]) =>
                {
                    let (Value::Text(value) | Value::Sql(value)) = self.value(name).map_err(located)?;
                    result += &written[..written.len() - 1];
                    result += &value;
                    done = to + name.len() + 2;
                }
                _ => self.inside_quotes(written, &mut result).map_err(located)?,
            }
        }
        Ok((result != whole).then_some(result))
    }

    fn value(&self, name: &str) -> Result<Value> {
        // Hive's names for where a value comes from.
        let bare =
            ["hivevar:", "hiveconf:", "var:", "spark:", "sparkconf:"].iter().find_map(|kind| name.strip_prefix(kind));
        (self.lookup)(bare.unwrap_or(name)).ok_or_else(|| {
            Error::new(SqlState::UNDEFINED_PARAMETER, format!("variable \"{name}\" is not set")).with_hint(format!(
                "Give it a value with --var {name}=value, or with SET. Inside quotes, $${{{name}}} is the text itself."
            ))
        })
    }

    fn inside_quotes(&self, written: &str, result: &mut String) -> Result<()> {
        let opening = written.strip_prefix('$').and_then(|rest| rest.find('$')).map_or(0, |end| end + 2);
        result.push_str(&written[..opening]);
        let mut rest = &written[opening..];
        while let Some(at) = rest.find("${") {
            let (before, name) = (&rest[..at], reference(&rest[at..]));
            result.push_str(before);
            let length = match name.map(|name| (name.len() + 3, self.value(name))) {
                Some(_) if self.is_strict && before.ends_with('$') => 1,
                Some((length, Ok(Value::Sql(value)))) => (result.push_str(&value), length).1,
                Some((length, Ok(Value::Text(value)))) => (result.push_str(&self.escaped(&value, written)?), length).1,
                Some((_, Err(error))) if self.is_strict => return Err(error),
                _ => (result.push('$'), 1).1,
            };
            rest = &rest[at + length..];
        }
        result.push_str(rest);
        Ok(())
    }

    fn escaped(&self, value: &str, quoted: &str) -> Result<String> {
        let quote = quoted.chars().last().unwrap_or('\'');
        let has_no_escapes = quoted.starts_with(['r', 'R', '$']);
        let ends_early = if quote == '$' { value.contains("$$") } else { value.contains(quote) };
        if has_no_escapes && ends_early {
            return Err(Error::invalid_parameter("a variable's value would end the raw string that it stands in"));
        }
        let has_backslashes = quoted.starts_with(['e', 'E']) || (self.dialect == Dialect::Spark && quote != '`');
        Ok(match value {
            _ if has_no_escapes => value.to_owned(),
            _ if has_backslashes => value.replace('\\', "\\\\").replace(quote, &format!("\\{quote}")),
            _ => value.replace(quote, &format!("{quote}{quote}")),
        })
    }
}
