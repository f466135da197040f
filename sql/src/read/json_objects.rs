//! Cuts JSON text into objects, whether they are on lines of their own, pretty-printed, or in an array.

use lakewire_error::{Error, Result, SqlState};
use serde::de::IgnoredAny;

use super::excerpt;
use super::text::Text;

pub(super) enum Next {
    /// It starts on this line.
    Object(usize),
    Malformed {
        line: usize,
        text: String,
    },
    End,
}

/// Where the reader is with respect to an array that holds the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Outside,
    AfterBracket,
    AfterElement,
    AfterComma,
}

pub(super) struct Objects {
    pub text: Text,
    place: Place,
    keeps_malformed: bool,
}

impl Objects {
    pub fn new(text: Text, keeps_malformed: bool) -> Self {
        Self { text, place: Place::Outside, keeps_malformed }
    }

    /// Appends the next object's text.
    pub fn append_next(&mut self, out: &mut String) -> Result<Next> {
        match self.append_wellformed(out) {
            Ok(line) => Ok(line.map_or(Next::End, Next::Object)),
            Err(error) => self.malformed_line(error),
        }
    }

    /// Only where each row has its own line is it clear where the next one starts.
    fn malformed_line(&mut self, error: Error) -> Result<Next> {
        if !self.keeps_malformed || self.place != Place::Outside || error.code() != SqlState::BAD_COPY_FILE_FORMAT {
            return Err(error);
        }
        let (length, with_end) = self.text.next_line()?;
        let (line, text) = (self.text.line(), self.text.rest()[..length].to_owned());
        if text.trim_end() == "{" {
            return Err(error);
        }
        self.text.consume_line(with_end);
        Ok(Next::Malformed { line, text })
    }

    fn append_wellformed(&mut self, out: &mut String) -> Result<Option<usize>> {
        while let Some(next) = self.peek()? {
            self.place = match (self.place, next) {
                (Place::Outside, '[') => Place::AfterBracket,
                (Place::AfterBracket | Place::AfterElement, ']') => Place::Outside,
                (Place::AfterElement, ',') => Place::AfterComma,
                (Place::Outside | Place::AfterBracket | Place::AfterComma, '{') => {
                    return self.append_object(out).map(Some);
                }
                (place, _) => {
                    let expected =
                        if place == Place::AfterElement { "a comma or a closing bracket" } else { "an object" };
                    let message =
                        format!("invalid JSON: expected {expected}, but found: {}", excerpt(self.text.rest()));
                    return Err(self.text.malformed(message, self.text.line()).with_hint(
                        "A file must hold objects, or an array of objects, with no comments and no comma after the last.",
                    ));
                }
            };
            self.text.consume(1);
        }
        match self.place {
            Place::Outside => Ok(None),
            _ => Err(self.text.malformed("invalid JSON: the array is never closed", self.text.line())),
        }
    }

    /// The next character that is not white space. Files that were joined have byte-order marks in the middle.
    fn peek(&mut self) -> Result<Option<char>> {
        loop {
            let rest = self.text.rest();
            match rest.find(|next: char| !next.is_ascii_whitespace() && next != '\u{feff}') {
                Some(blank) => {
                    self.text.consume(blank);
                    return Ok(self.text.rest().chars().next());
                }
                None if self.text.is_complete() => return Ok(None),
                None => self.text.extend()?,
            }
        }
    }

    fn append_object(&mut self, out: &mut String) -> Result<usize> {
        let line = self.text.line();
        let length = loop {
            let rest = self.text.rest();
            let mut values = serde_json::Deserializer::from_str(rest).into_iter::<IgnoredAny>();
            let Some(Err(error)) = values.next() else { break values.byte_offset() };
            // A number that is cut short is reported as invalid, not as the end of the input.
            let cut_short = error.is_eof() || rest.ends_with(['-', '+', '.', 'e', 'E']);
            if !cut_short || self.text.is_complete() {
                let reason = error.to_string();
                let reason = reason.rsplit_once(" at line ").map_or(reason.as_str(), |(reason, _)| reason);
                return Err(self
                    .text
                    .malformed(format!("invalid JSON: {reason}"), line + error.line().saturating_sub(1))
                    .with_detail(format!("The object starts on line {line}: {}", excerpt(rest)))
                    .with_hint(
                        "JSON has no NaN, Infinity, comments or single quotes, and no comma after the last member.",
                    ));
            }
            self.text.extend()?;
        };
        out.push_str(&self.text.rest()[..length]);
        self.text.consume(length);
        if self.place != Place::Outside {
            self.place = Place::AfterElement;
        }
        Ok(line)
    }
}
