//! A JSON document as a tree, read with the liberties that Spark allows and written as Spark writes it.

use std::borrow::Cow;
use std::fmt::Write;

use crate::text::spark_float;

/// A document that is nested deeper counts as malformed.
const MAX_DEPTH: usize = 500;

/// An object keeps the order of its members, repeated keys included.
pub(super) enum Node<'a> {
    Null,
    Bool(bool),
    Number(&'a str),
    Text(Cow<'a, str>),
    Array(Vec<Node<'a>>),
    Object(Vec<(Cow<'a, str>, Node<'a>)>),
}

/// What is allowed beyond standard JSON.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Syntax {
    pub single_quotes: bool,
    pub bare_names: bool,
    pub comments: bool,
    pub leading_zeros: bool,
    pub control_characters: bool,
    pub any_escape: bool,
    pub infinities: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Numbers {
    AsWritten,
    /// All but integers go through a double.
    Rounded,
    /// Decimals lose their trailing zeros, and only a number with an exponent goes through a double.
    Trimmed,
}

pub(super) const NOT_FINITE: [&str; 6] = ["NaN", "Infinity", "+Infinity", "-Infinity", "+INF", "-INF"];

impl Syntax {
    /// That of the functions that pick from a document, such as `get_json_object`.
    pub fn for_paths() -> Self {
        Self { single_quotes: true, control_characters: true, ..Self::default() }
    }

    /// The first value in the text. Spark does not look at what follows.
    pub fn first(self, text: &str) -> Option<Node<'_>> {
        Parser { rest: text, syntax: self }.value(0)
    }

    /// A value that is all of the text.
    pub fn whole(self, text: &str) -> Option<Node<'_>> {
        let mut parser = Parser { rest: text, syntax: self };
        let node = parser.value(0)?;
        parser.peek().is_none().then_some(node)
    }
}

pub(super) fn is_integer(number: &str) -> bool {
    number.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
}

impl Node<'_> {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// Puts the members of every object in the order of their keys, as a variant has them.
    pub fn sort(&mut self) {
        match self {
            Self::Array(elements) => elements.iter_mut().for_each(Self::sort),
            Self::Object(members) => {
                members.sort_by(|left, right| left.0.cmp(&right.0));
                members.iter_mut().for_each(|member| member.1.sort());
            }
            _ => {}
        }
    }

    pub fn compact(&self, numbers: Numbers) -> String {
        let mut out = String::new();
        self.write(numbers, None, &mut out);
        out
    }

    /// Each member on a line of its own.
    pub fn pretty(&self) -> String {
        let mut out = String::new();
        self.write(Numbers::AsWritten, Some(0), &mut out);
        out
    }

    /// A string without its quotes, and any other value as JSON.
    pub fn unquoted(&self, numbers: Numbers) -> Cow<'_, str> {
        match self {
            Self::Text(text) => Cow::Borrowed(text.as_ref()),
            other => Cow::Owned(other.compact(numbers)),
        }
    }

    fn write(&self, numbers: Numbers, indent: Option<usize>, out: &mut String) {
        let blank = if indent.is_some() { " " } else { "" };
        match self {
            Self::Null => out.push_str("null"),
            Self::Bool(truth) => out.push_str(if *truth { "true" } else { "false" }),
            Self::Number(number) => write_number(number, numbers, out),
            Self::Text(text) => write_string(text, out),
            Self::Array(elements) => {
                out.push('[');
                for (index, element) in elements.iter().enumerate() {
                    out.extend([if index > 0 { "," } else { "" }, blank]);
                    element.write(numbers, indent, out);
                }
                out.extend([blank, "]"]);
            }
            Self::Object(members) => {
                let line =
                    |depth: Option<usize>| depth.map_or_else(String::new, |depth| format!("\n{}", "  ".repeat(depth)));
                let inner = indent.map(|depth| depth + 1);
                out.push('{');
                for (index, (key, value)) in members.iter().enumerate() {
                    out.extend([if index > 0 { "," } else { "" }, line(inner).as_str()]);
                    write_string(key, out);
                    out.extend([blank, ":", blank]);
                    value.write(numbers, inner, out);
                }
                out.extend([if members.is_empty() { blank.to_owned() } else { line(indent) }.as_str(), "}"]);
            }
        }
    }
}

fn write_number(number: &str, numbers: Numbers, out: &mut String) {
    let is_decimal = || number.len() < 40 && number.contains('.') && !number.contains(['e', 'E']);
    match numbers {
        Numbers::AsWritten => out.push_str(number),
        _ if is_integer(number) => out.push_str(if number == "-0" { "0" } else { number }),
        Numbers::Trimmed if is_decimal() => out.push_str(number.trim_end_matches('0').trim_end_matches('.')),
        _ => match number.parse::<f64>().unwrap_or(f64::NAN) {
            double if double.is_finite() => out.push_str(&spark_float(double)),
            double => write_string(&spark_float(double), out),
        },
    }
}

fn write_string(text: &str, out: &mut String) {
    out.push('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => out.extend(['\\', character]),
            '\n' => out.push_str("\\n"),
            '\r' => out.push_str("\\r"),
            '\t' => out.push_str("\\t"),
            '\x08' => out.push_str("\\b"),
            '\x0c' => out.push_str("\\f"),
            '\0'..='\x1f' => {
                // A string gives the writer no way to fail.
                let _ = write!(out, "\\u{:04X}", u32::from(character));
            }
            _ => out.push(character),
        }
    }
    out.push('"');
}

/// Each step gives `None` if the text is malformed.
struct Parser<'a> {
    rest: &'a str,
    syntax: Syntax,
}

impl<'a> Parser<'a> {
    /// The first byte of the next token.
    fn peek(&mut self) -> Option<u8> {
        loop {
            self.rest = self.rest.trim_ascii_start();
            self.rest = match self.rest.as_bytes() {
                [b'/', b'/', ..] if self.syntax.comments => self.rest.split_once('\n').map_or("", |parts| parts.1),
                [b'/', b'*', ..] if self.syntax.comments => self.rest[2..].split_once("*/")?.1,
                bytes => return bytes.first().copied(),
            };
        }
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn skip(&mut self, mark: u8) -> bool {
        self.peek() == Some(mark) && !self.take(1).is_empty()
    }

    fn value(&mut self, depth: usize) -> Option<Node<'a>> {
        match self.peek().filter(|_| depth <= MAX_DEPTH)? {
            b'[' => self.list(b']', |parser| parser.value(depth + 1)).map(Node::Array),
            b'{' => self.list(b'}', |parser| Some((parser.key()?, parser.value(depth + 1)?))).map(Node::Object),
            b'"' | b'\'' => self.string().map(Node::Text),
            _ => match self.word() {
                "null" => Some(Node::Null),
                "true" => Some(Node::Bool(true)),
                "false" => Some(Node::Bool(false)),
                word => self.is_number(word).then_some(Node::Number(word)),
            },
        }
    }

    fn list<T>(&mut self, close: u8, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        self.take(1);
        let mut items = Vec::new();
        while !self.skip(close) {
            if !items.is_empty() && !self.skip(b',') {
                return None;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    fn word(&mut self) -> &'a str {
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"+-._$@#".contains(byte);
        self.take(self.rest.bytes().take_while(is_part).count())
    }

    fn is_number(&self, word: &str) -> bool {
        let are_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let unsigned = word.strip_prefix('-').unwrap_or(word);
        let (digits, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, "0"));
        let is_plain =
            [whole, fraction, exponent.strip_prefix(['+', '-']).unwrap_or(exponent)].into_iter().all(are_digits);
        let is_padded = whole.len() > 1 && whole.starts_with('0');
        if is_plain {
            !is_padded || self.syntax.leading_zeros
        } else {
            self.syntax.infinities && NOT_FINITE.contains(&word)
        }
    }

    fn key(&mut self) -> Option<Cow<'a, str>> {
        let key = match self.peek()? {
            b'"' | b'\'' => self.string()?,
            _ if self.syntax.bare_names => Some(self.word()).filter(|word| !word.is_empty())?.into(),
            _ => return None,
        };
        self.skip(b':').then_some(key)
    }

    fn string(&mut self) -> Option<Cow<'a, str>> {
        let quote = self.take(1).bytes().next().filter(|quote| *quote == b'"' || self.syntax.single_quotes)?;
        let least = if self.syntax.control_characters { 0 } else { b' ' };
        let mut text = Cow::Borrowed("");
        loop {
            let plain = self.take(self.rest.bytes().position(|byte| byte == quote || byte == b'\\' || byte < least)?);
            if text.is_empty() {
                text = Cow::Borrowed(plain);
            } else {
                text.to_mut().push_str(plain);
            }
            match self.take(1).as_bytes() {
                b"\\" => text.to_mut().push(self.escaped()?),
                end => return (*end == [quote]).then_some(text),
            }
        }
    }

    fn escaped(&mut self) -> Option<char> {
        let letter = self.rest.chars().next()?;
        self.take(letter.len_utf8());
        Some(match letter {
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'b' => '\x08',
            'f' => '\x0c',
            'u' => {
                let mut units = vec![self.code_unit()?];
                if (0xD800..0xDC00).contains(&units[0]) && self.rest.starts_with("\\u") {
                    self.take(2);
                    units.push(self.code_unit()?);
                }
                // Java writes half a pair as a question mark.
                char::decode_utf16(units).next()?.unwrap_or('?')
            }
            '"' | '\\' | '/' => letter,
            _ if self.syntax.any_escape || letter == '\'' && self.syntax.single_quotes => letter,
            _ => return None,
        })
    }

    fn code_unit(&mut self) -> Option<u16> {
        self.rest.get(..4).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        u16::from_str_radix(self.take(4), 16).ok()
    }
}
