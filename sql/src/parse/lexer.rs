//! Text to tokens. sqlparser's tokenizer does the work; Spark's escapes and raw strings are read here.

use lakewire_error::Error;
use lakewire_functions::Dialect;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use super::ast::position_at;
use super::dialect::Grammar;
use super::text::Text;
use super::tokens::is_word;

/// The tokens from `from` on, as far as they can be read.
pub(super) fn tokenize(text: &Text, mut from: Location, dialect: Dialect) -> (Vec<TokenWithSpan>, Option<Error>) {
    let mut tokens: Vec<TokenWithSpan> = Vec::new();
    'again: loop {
        let (read, error) = library_tokens(text, from, dialect);
        let mut read = read.into_iter();
        while let Some(mut token) = read.next() {
            if is_word(&token.token, "r")
                && let Some(raw) = raw_string(text, token.span)
            {
                from = raw.span.end;
                tokens.push(raw);
                // The library took a backslash before the closing quote for an escape, and is lost from there on.
                if read.next().is_none_or(|quoted| quoted.span.end != from) {
                    continue 'again;
                }
                continue;
            }
            if let Token::SingleQuotedString(value) | Token::DoubleQuotedString(value) = &mut token.token
                && dialect == Dialect::Spark
                && let written = text.between(token.span.start, token.span.end)
                && written.contains('\\')
            {
                *value = unescape(written);
            }
            tokens.push(token);
        }
        return (tokens, error);
    }
}

fn library_tokens(text: &Text, from: Location, dialect: Dialect) -> (Vec<TokenWithSpan>, Option<Error>) {
    let in_whole = |place: Location| {
        Location::new(
            from.line.saturating_add(place.line) - 1,
            if place.line == 1 { from.column + place.column - 1 } else { place.column },
        )
    };
    let mut tokens = Vec::new();
    let result = Tokenizer::new(Grammar::of(dialect), &text.as_str()[text.offset(from)..])
        .tokenize_with_location_into_buf(&mut tokens);
    for token in &mut tokens {
        token.span = in_whole(token.span.start).span_to(in_whole(token.span.end));
    }
    // The token that could not be read starts where the last good one ends.
    let place = position_at(tokens.last().map_or(from, |token| token.span.end));
    let error = result.err().map(|error| {
        let message = error.message.to_lowercase();
        let message = if message.contains("close delimiter") { "unterminated quoted identifier" } else { &message };
        Error::syntax(
            message
                .replace("string literal", "quoted string")
                .replace("unexpected eof while in a multi-line", "unterminated /*"),
        )
        .at(place)
    });
    (tokens, error)
}

/// `r'...'`, in which nothing is an escape.
fn raw_string(text: &Text, prefix: Span) -> Option<TokenWithSpan> {
    let rest = &text.as_str()[text.offset(prefix.end)..];
    let quote = rest.chars().next().filter(|quote| matches!(quote, '\'' | '"'))?;
    let (value, _) = rest[1..].split_once(quote)?;
    let end = rest[..value.len() + 2].chars().fold(prefix.end, |at, letter| match letter {
        '\n' => Location::new(at.line + 1, 1),
        _ => Location::new(at.line, at.column + 1),
    });
    Some(TokenWithSpan::new(Token::SingleQuotedString(value.to_owned()), prefix.start.span_to(end)))
}

/// The value of a string with its quotes, by Spark's `unescapeSQLString`.
fn unescape(written: &str) -> String {
    let (quote, mut rest) = (&written[..1], &written[1..written.len() - 1]);
    let mut units: Vec<u16> = Vec::new();
    while let Some(letter) = rest.chars().next() {
        rest = &rest[letter.len_utf8()..];
        let code = |skip: usize, digits: usize, radix: u32| {
            let digits =
                rest.get(skip..skip + digits).filter(|digits| digits.chars().all(|digit| digit.is_digit(radix)))?;
            Some((u32::from_str_radix(digits, radix).ok()?, skip + digits.len()))
        };
        let (meant, length) = match (letter, rest.chars().next()) {
            ('\\', Some(next)) => {
                let numbered = match next {
                    'u' => code(1, 4, 16),
                    'U' => code(1, 8, 16),
                    '0' | '1' => code(0, 3, 8),
                    _ => None,
                };
                numbered.unwrap_or(match next {
                    '0' => (0, 1),
                    'b' => (8, 1),
                    't' => (9, 1),
                    'n' => (10, 1),
                    'r' => (13, 1),
                    'Z' => (26, 1),
                    // These stay escaped, for LIKE.
                    '%' | '_' => ('\\'.into(), 0),
                    other => (other.into(), other.len_utf8()),
                })
            }
            _ => (letter.into(), usize::from(quote.starts_with(letter) && rest.starts_with(quote))),
        };
        rest = &rest[length..];
        // Two escapes may make one character.
        match u16::try_from(meant) {
            Ok(unit) => units.push(unit),
            Err(_) => units.extend_from_slice(
                char::from_u32(meant).unwrap_or(char::REPLACEMENT_CHARACTER).encode_utf16(&mut [0; 2]),
            ),
        }
    }
    String::from_utf16_lossy(&units)
}
