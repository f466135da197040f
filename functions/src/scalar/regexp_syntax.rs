//! Translates PostgreSQL's regular expressions, and `SIMILAR TO` patterns, for the regex crate.

use std::iter::Peekable;
use std::str::Chars;

use lakewire_error::{Error, Result, SqlState};
use regex::{Regex, RegexBuilder};

pub(super) struct Expression {
    pub regex: Regex,
    /// Whether the `g` flag asks for every match.
    pub is_global: bool,
}

/// `flags` are those of PostgreSQL's manual, table 9.24.
pub(super) fn compile(pattern: &str, flags: &str) -> Result<Expression> {
    let (mut ignore_case, mut by_line, mut expanded, mut literal) = (false, false, false, false);
    for flag in flags.chars() {
        match flag {
            'i' | 'c' => ignore_case = flag == 'i',
            'n' | 'm' | 's' => by_line = flag != 's',
            'x' | 't' => expanded = flag == 'x',
            'q' => literal = true,
            'g' => {}
            'b' | 'e' | 'p' | 'w' => return Err(Error::unsupported(format!("regular expression option \"{flag}\""))),
            _ => return Err(Error::invalid_parameter(format!("invalid regular expression option: \"{flag}\""))),
        }
    }
    let translated = if literal {
        regex::escape(pattern)
    } else {
        Translator { rest: pattern.chars().peekable(), out: String::new(), by_line, ignore_case }.run()?
    };
    let regex = RegexBuilder::new(&translated)
        .case_insensitive(ignore_case)
        .multi_line(by_line)
        .dot_matches_new_line(!by_line)
        .ignore_whitespace(expanded)
        .build()
        .map_err(|error| refusal(&error))?;
    Ok(Expression { regex, is_global: flags.contains('g') })
}

pub(super) fn invalid(reason: &str) -> Error {
    Error::new(SqlState::INVALID_REGULAR_EXPRESSION, format!("invalid regular expression: {reason}"))
}

fn refusal(error: &regex::Error) -> Error {
    let report = error.to_string();
    let reason = report.lines().last().unwrap_or_default().trim_start_matches("error: ");
    if reason.contains("look-around") {
        Error::unsupported("lookahead or lookbehind in a regular expression")
    } else if reason.contains("backreferences") {
        Error::unsupported("a back reference in a regular expression")
    } else {
        invalid(reason)
    }
}

struct Translator<'a> {
    rest: Peekable<Chars<'a>>,
    out: String,
    by_line: bool,
    ignore_case: bool,
}

impl Translator<'_> {
    fn run(mut self) -> Result<String> {
        while let Some(character) = self.rest.next() {
            match character {
                '\\' => self.escape()?,
                '[' => self.brackets()?,
                '{' if !self.rest.peek().is_some_and(char::is_ascii_digit) => self.out.push_str(r"\{"),
                '*' | '+' | '?' if self.rest.peek() == Some(&'+') => {
                    return Err(Error::unsupported("a possessive quantifier in a regular expression"));
                }
                _ => self.out.push(character),
            }
        }
        Ok(self.out)
    }

    fn escape(&mut self) -> Result<()> {
        let escaped = self.rest.next().ok_or_else(|| invalid("invalid escape \\ sequence"))?;
        let replacement = match escaped {
            'd' => "[0-9]",
            'D' => "[^0-9]",
            'y' => r"\b",
            'Y' => r"\B",
            'm' => r"\b{start}",
            'M' => r"\b{end}",
            'Z' => r"\z",
            'b' => r"\x08",
            'B' => r"\\",
            'e' => r"\x1B",
            '<' => "<",
            '>' => ">",
            _ => {
                if escaped.is_ascii() {
                    self.out.push('\\');
                }
                self.out.push(escaped);
                ""
            }
        };
        self.out.push_str(replacement);
        Ok(())
    }

    /// POSIX brackets do not nest and have no set operators, so what the crate would read that way is escaped.
    fn brackets(&mut self) -> Result<()> {
        self.out.push('[');
        let is_negated = self.rest.next_if_eq(&'^').is_some();
        if is_negated {
            self.out.push('^');
        }
        // In a class of its own, the line break cannot become one end of a range.
        let excludes_break = is_negated && self.by_line;
        if excludes_break {
            self.out.push_str(r"\n[");
        }
        if self.rest.next_if_eq(&']').is_some() {
            self.out.push_str(r"\]");
        }
        loop {
            match self.rest.next().ok_or_else(|| invalid("brackets [] not balanced"))? {
                ']' => break,
                '\\' => self.escape()?,
                '[' if self.rest.next_if_eq(&':').is_some() => self.named_class()?,
                '[' if matches!(self.rest.peek(), Some('.' | '=')) => {
                    return Err(Error::unsupported("a collating element in a regular expression"));
                }
                '-' => self.out.push('-'),
                ' ' => self.out.push_str(r"\x20"),
                other => push_literal(&mut self.out, other),
            }
        }
        self.out.push_str(if excludes_break { "]]" } else { "]" });
        Ok(())
    }

    fn named_class(&mut self) -> Result<()> {
        let name: String = self.rest.by_ref().take_while(|character| *character != ']').collect();
        match name.strip_suffix(':').unwrap_or_default() {
            // As in PostgreSQL, these then also take letters that have no case.
            "lower" | "upper" if self.ignore_case => self.out.push_str(r"\p{Alphabetic}"),
            "alpha" => self.out.push_str(r"\p{Alphabetic}"),
            "alnum" => self.out.push_str(r"[\p{Alphabetic}0-9]"),
            "lower" => self.out.push_str(r"\p{Lowercase}"),
            "upper" => self.out.push_str(r"\p{Uppercase}"),
            "word" => self.out.push_str(r"\w"),
            "ascii" | "blank" | "cntrl" | "digit" | "graph" | "print" | "punct" | "space" | "xdigit" => {
                self.out.extend(["[:", name.as_str(), "]"]);
            }
            _ => return Err(invalid("invalid character class")),
        }
        Ok(())
    }
}

fn push_literal(out: &mut String, character: char) {
    out.push_str(&regex::escape(character.encode_utf8(&mut [0; 4])));
}

/// The PostgreSQL regular expression that a `SIMILAR TO` pattern stands for.
pub(super) fn from_similar(pattern: &str, escape: Option<char>) -> String {
    let mut out = String::from("^(?:");
    let mut in_brackets = 0_usize;
    let mut rest = pattern.chars();
    while let Some(character) = rest.next() {
        match character {
            _ if Some(character) == escape => out.extend(rest.next().into_iter().flat_map(|next| ['\\', next])),
            '\\' => out.push_str(r"\\"),
            '[' | ']' => {
                in_brackets = if character == '[' { in_brackets + 1 } else { in_brackets.saturating_sub(1) };
                out.push(character);
            }
            _ if in_brackets > 0 => out.push(character),
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '.' | '^' | '$' => push_literal(&mut out, character),
            _ => out.push(character),
        }
    }
    out + ")$"
}
