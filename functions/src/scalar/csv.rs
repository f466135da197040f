//! `from_csv` and `to_csv`, between one line and a struct.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use lakewire_error::{Error, Result, SqlState};

use super::from_json::records;
use super::options::{Options, malformed, schema_at};
use crate::overload::Param::{Any, Map, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("from_csv", &[Text, Text, Map], from_csv).optional(1),
    function("to_csv", &[Any, Map], to_csv).optional(1),
];

pub(super) struct Layout {
    separator: String,
    quote: char,
    escape: char,
    null: String,
    trims_start: bool,
    trims_end: bool,
    quotes_all: bool,
}

impl Layout {
    /// Unless told otherwise, Spark trims the fields that it writes and not those that it reads.
    pub fn new(options: &Options, is_writing: bool) -> Result<Self> {
        let character = |name: &str, default: char| match options.get(name) {
            Some(text) if text.chars().nth(1).is_some() => {
                Err(Error::invalid_parameter(format!("the option {name} must be one character")))
            }
            given => Ok(given.map_or(default, |text| text.chars().next().unwrap_or('\0'))),
        };
        let separator = options.get("sep").or(options.get("delimiter")).unwrap_or(",");
        let separator = separator.split("\\\\").map(|part| part.replace("\\t", "\t")).collect::<Vec<_>>().join("\\");
        if separator.is_empty() {
            return Err(Error::invalid_parameter("the separator must not be empty"));
        }
        Ok(Self {
            separator,
            quote: character("quote", '"')?,
            escape: character("escape", '\\')?,
            null: options.get("nullValue").unwrap_or_default().to_owned(),
            trims_start: options.flag("ignoreLeadingWhiteSpace", is_writing)?,
            trims_end: options.flag("ignoreTrailingWhiteSpace", is_writing)?,
            quotes_all: options.flag("quoteAll", false)?,
        })
    }

    fn trimmed<'a>(&self, text: &'a str) -> &'a str {
        let text = if self.trims_start { text.trim_ascii_start() } else { text };
        if self.trims_end { text.trim_ascii_end() } else { text }
    }

    /// A field that is NULL is `None`.
    pub fn split(&self, line: &str) -> Vec<Option<String>> {
        let (mut fields, mut rest) = (Vec::new(), Some(line));
        while let Some(text) = rest {
            let start = if self.trims_start { self.without_blanks(text) } else { text };
            let (field, after) = match start.strip_prefix(self.quote) {
                Some(inside) => {
                    let (field, after) = self.quoted(inside);
                    (Some(field), after)
                }
                None => {
                    let (field, after) = self.cut(text);
                    (Some(self.trimmed(field)).filter(|field| !field.is_empty()).map(str::to_owned), after)
                }
            };
            fields.push(field.filter(|field| *field != self.null));
            rest = after;
        }
        fields
    }

    fn without_blanks<'a>(&self, text: &'a str) -> &'a str {
        text.trim_start_matches(|next: char| next.is_ascii_whitespace() && !self.separator.starts_with(next))
    }

    /// The text before the next separator, and any after it.
    fn cut<'a>(&self, text: &'a str) -> (&'a str, Option<&'a str>) {
        text.split_once(self.separator.as_str()).map_or((text, None), |(field, rest)| (field, Some(rest)))
    }

    /// `text` follows an opening quote. If more than blanks follow the closing one, both are part of the field.
    fn quoted<'a>(&self, text: &'a str) -> (String, Option<&'a str>) {
        let (mut field, mut characters) = (String::new(), text.chars());
        while let Some(next) = characters.next() {
            if next == self.escape && characters.as_str().starts_with([self.quote, self.escape]) {
                field.extend(characters.next());
            } else if next == self.quote {
                let (stray, rest) = self.cut(characters.as_str());
                return (
                    if stray.trim_ascii().is_empty() { field } else { format!("{next}{field}{next}{stray}") },
                    rest,
                );
            } else {
                field.push(next);
            }
        }
        (field, None)
    }

    fn write(&self, field: Option<&str>, is_first: bool, out: &mut String) {
        let text = field.map_or(self.null.as_str(), |field| self.trimmed(field));
        let is_ambiguous = text.contains([self.quote, '\n', '\r']) || text.contains(self.separator.as_str());
        // A line that begins with # would be read as a comment.
        if !(self.quotes_all || is_ambiguous || field.is_some() && text.is_empty() || is_first && text.starts_with('#'))
        {
            return out.push_str(text);
        }
        out.push(self.quote);
        for character in text.chars() {
            out.extend((character == self.quote || character == self.escape).then_some(self.escape));
            out.push(character);
        }
        out.push(self.quote);
    }
}

fn has_parts(ty: &Type) -> bool {
    matches!(ty, Type::Array(_) | Type::Struct(_) | Type::Map(..) | Type::Jsonb)
}

fn from_csv(call: Call) -> Result<Typed> {
    let (ty, options) = (schema_at(&call, 1)?, Options::of(&call, 2)?);
    let fields = match &ty {
        Type::Struct(fields) if !fields.iter().any(|field| has_parts(&field.1)) => fields.clone(),
        _ => {
            return Err(Error::new(
                SqlState::DATATYPE_MISMATCH,
                "the schema of from_csv must list fields of plain types",
            ));
        }
    };
    let (layout, fails_fast, corrupt) =
        (Layout::new(&options, false)?, options.fails_fast()?, options.corrupt_field(&ty)?);
    Ok(options.bind(&call, ty, move |lines, options| {
        let lines = lines.as_string_view();
        let split: Vec<_> = lines.iter().map(|line| line.map(|line| layout.split(line)).unwrap_or_default()).collect();
        let width = fields.len() - usize::from(corrupt.is_some());
        let mut is_bad: Vec<_> = split.iter().map(|texts| texts.len() != width).collect();
        let mut columns: Vec<ArrayRef> = Vec::with_capacity(fields.len());
        for (_, (_, ty)) in fields.iter().enumerate().filter(|(position, _)| Some(*position) != corrupt) {
            let texts: StringViewArray = split.iter().map(|texts| texts.get(columns.len())?.as_deref()).collect();
            let column = options.read(texts.clone(), ty)?;
            for (row, is_bad) in is_bad.iter_mut().enumerate() {
                *is_bad |= texts.is_valid(row) && column.is_null(row);
            }
            columns.push(column);
        }
        let bad = || lines.iter().zip(&is_bad).map(|(line, is_bad)| line.filter(|_| *is_bad));
        if fails_fast && let Some(line) = bad().flatten().next() {
            return Err(malformed(line));
        }
        if let Some(position) = corrupt {
            columns.insert(position, Arc::new(bad().collect::<StringViewArray>()));
        }
        records(&fields, columns, lines.iter().map(|line| line.is_some()).collect())
    }))
}

fn to_csv(call: Call) -> Result<Typed> {
    let Type::Struct(fields) = call.ty(0) else { return Err(call.undefined()) };
    if let Some((_, ty)) = fields.iter().find(|field| has_parts(&field.1) || field.1 == Type::Bytea) {
        return Err(Error::unsupported(format!("a field of type {} in to_csv", ty.base_name()))
            .with_hint("Turn it into text first, as with to_json or base64."));
    }
    let options = Options::of(&call, 1)?;
    let layout = Layout::new(&options, true)?;
    Ok(options.bind(&call, Type::Text, move |records, options| {
        let columns = records.as_struct().columns().iter().zip(&fields);
        let columns = columns.map(|(column, field)| options.write(column, &field.1)).collect::<Result<Vec<_>>>()?;
        let lines = (0..records.len()).map(|row| {
            let mut line = String::new();
            for (position, column) in columns.iter().enumerate() {
                line.push_str(if position > 0 { layout.separator.as_str() } else { "" });
                layout.write(column.is_valid(row).then(|| column.value(row)), position == 0, &mut line);
            }
            // Spark writes no empty line.
            (records.is_valid(row) && !line.is_empty()).then_some(line)
        });
        Ok(Arc::new(lines.collect::<StringViewArray>()) as ArrayRef)
    }))
}
