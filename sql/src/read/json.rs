//! JSON files. Each object is a row, whether the objects are on lines of their own, pretty-printed, or in an array.

use lakewire_error::Result;
use lakewire_functions::Type;
use serde::de::IgnoredAny;

use super::json_values::{Misfit, fields, observe_object};
use super::scan::{BATCH_BYTES, BATCH_ROWS, Emit, Reading};
use super::text::Text;
use super::{Columns, excerpt};

pub(super) fn shape(text: Text) -> Result<Columns> {
    let mut objects = Objects { text, place: Place::Outside };
    let (mut columns, mut object) = (Columns::new(), String::new());
    while let Some(line) = objects.append_next(&mut object)? {
        observe_object(&mut columns, &object, 0).map_err(|error| objects.text.at_line(&error, line))?;
        object.clear();
    }
    Ok(columns)
}

pub(super) fn read(text: Text, reading: &Reading, emit: Emit) -> Result<()> {
    let columns: Vec<(String, Type)> =
        reading.wanted.iter().map(|column| (column.name.clone(), column.ty.clone())).collect();
    let mut objects = Objects { text, place: Place::Outside };
    loop {
        let (mut batch, mut bounds, mut lines) = (String::new(), vec![0], Vec::new());
        while lines.len() < BATCH_ROWS
            && batch.len() < BATCH_BYTES
            && let Some(line) = objects.append_next(&mut batch)?
        {
            bounds.push(batch.len());
            lines.push(line);
        }
        if lines.is_empty() {
            return Ok(());
        }
        let rows: Vec<_> = bounds.windows(2).map(|bounds| Some(&batch[bounds[0]..bounds[1]])).collect();
        let arrays = fields(&rows, &columns, reading.zone).map_err(|Misfit { row, column, error }| match column {
            Some(column) => objects.text.at_column(&error, lines[row], &column),
            None => objects.text.at_line(&error, lines[row]),
        })?;
        emit(Box::new(|| Ok(arrays)), rows.len())?;
    }
}

/// Where the reader is with respect to an array that holds the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Outside,
    AfterBracket,
    AfterElement,
    AfterComma,
}

struct Objects {
    text: Text,
    place: Place,
}

impl Objects {
    /// Appends the next object's text, and gives the line on which it starts.
    fn append_next(&mut self, out: &mut String) -> Result<Option<usize>> {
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
                    .with_detail(format!("The object starts on line {line}: {}", excerpt(rest))));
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
