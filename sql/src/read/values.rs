//! Parses a column of text. Values that are spelt otherwise are first written as SQL writes them, so the types' own
//! input functions decide what fits.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewArray};
use lakewire_error::{Error, SqlState};
use lakewire_functions::text::{parse_array, parse_fixed};
use lakewire_functions::{Type, Zone};

use super::dates::{self, Date};
use super::numbers::{self, Mark};
use super::spelling::{Seen, Spelling};
use super::survey::Source;
use super::{excerpt, reworded};

/// A text for each row. `None` is NULL.
pub(super) type Texts<'a> = [Option<&'a str>];

/// A value that its column cannot hold.
pub(super) struct Misfit {
    pub row: usize,
    pub column: Option<String>,
    pub error: Error,
    /// The value is good in two ways. That is for the user to settle, so it is never rescued.
    pub is_ambiguous: bool,
}

impl Misfit {
    pub fn new(row: usize, error: impl Into<Error>) -> Self {
        Self { row, column: None, error: error.into(), is_ambiguous: false }
    }

    fn ambiguous(row: usize, error: Error) -> Self {
        Self { is_ambiguous: true, ..Self::new(row, error) }
    }

    #[must_use]
    pub fn under(self, name: &str) -> Self {
        let column = self.column.as_ref().map_or_else(|| name.to_owned(), |inner| format!("{name}.{inner}"));
        Self { column: Some(column), ..self }
    }
}

/// What is known about how a column is written.
#[derive(Clone, Copy)]
pub(super) enum Known {
    Surveyed(Spelling),
    /// `may_have_commas` is false where the file's syntax leaves no room for a decimal comma.
    Nothing {
        may_have_commas: bool,
    },
}

/// `None` if it takes a survey to read these values.
pub(super) fn column(texts: &Texts, ty: &Type, known: Known, source: &Source) -> Result<Option<ArrayRef>, Misfit> {
    match ty {
        Type::Date | Type::Timestamp | Type::TimestampTz => moments(texts, ty, known, source),
        _ if ty.is_number() => amounts(texts, ty, known, source),
        _ => typed(texts, ty, source.zone).map(Some),
    }
}

/// Parses values as they are. An error shows the value.
pub(super) fn typed(texts: &Texts, ty: &Type, zone: Zone) -> Result<ArrayRef, Misfit> {
    let parsed = parse_fixed(texts, ty, zone).unwrap_or_else(|| {
        let texts: StringViewArray = texts.iter().copied().collect();
        if *ty == Type::Text { Ok(Arc::new(texts) as ArrayRef) } else { parse_array(&texts, ty, zone) }
    });
    parsed.map_err(|(row, error)| {
        let value = excerpt(texts.get(row).copied().flatten().unwrap_or_default());
        if error.message().contains(&format!("\"{value}")) {
            return Misfit::new(row, error);
        }
        let detail = format!("The value is \"{value}\". {}", error.detail().unwrap_or_default());
        Misfit::new(row, error.with_detail(detail.trim_end()))
    })
}

fn amounts(texts: &Texts, ty: &Type, known: Known, source: &Source) -> Result<Option<ArrayRef>, Misfit> {
    let given = source.options.mark;
    let may_be_plain = ty.is_integer()
        || match (given, known) {
            (Some(mark), _) => mark == Mark::Point,
            (None, Known::Surveyed(spelling)) => spelling.mark == Some(Mark::Point),
            (None, Known::Nothing { may_have_commas }) => !may_have_commas || !points_may_group(texts),
        };
    if may_be_plain && let Ok(values) = typed(texts, ty, source.zone) {
        return Ok(Some(values));
    }
    let spelling = match known {
        Known::Surveyed(spelling) => spelling,
        Known::Nothing { .. } if texts.iter().flatten().any(|text| Seen::of(text).needs_file()) => return Ok(None),
        Known::Nothing { .. } => Spelling::default(),
    };
    let spelling = Spelling { mark: given.or(spelling.mark), ..spelling };
    respelt(texts, ty, source.zone, |row, text| plain_number(row, text, ty, spelling)).map(Some)
}

/// Whether there are points, and each may stand between thousands. In most files the first value says no.
fn points_may_group(texts: &Texts) -> bool {
    let mut pointed = texts.iter().flatten().filter(|text| text.contains('.')).peekable();
    pointed.peek().is_some() && pointed.all(|text| numbers::may_be_thousands(text))
}

fn plain_number(row: usize, text: &str, ty: &Type, spelling: Spelling) -> Result<Option<String>, Misfit> {
    let read = |mark| numbers::read(text, mark).filter(|number| number.currency == 0 || spelling.drops_currency);
    let number = match spelling.mark {
        Some(mark) => read(mark),
        None => match (read(Mark::Point), read(Mark::Comma)) {
            (Some(point), Some(comma)) if point != comma => {
                let message = format!("number \"{text}\" is ambiguous without option decimalSeparator");
                let error = Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message)
                    .with_detail(format!(
                        "It is {} or {}, and no value in the file says which.",
                        point.plain, comma.plain
                    ))
                    .with_hint("Give decimalSeparator => '.' or decimalSeparator => ','.");
                return Err(Misfit::ambiguous(row, error));
            }
            (point, comma) => point.or(comma),
        },
    };
    if number.is_none() && spelling.mark == Some(Mark::Comma) && text.contains('.') {
        let message = format!("invalid input syntax for type {ty}: \"{}\"", excerpt(text));
        let error = Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message);
        return Err(Misfit::new(row, error.with_detail("The column's decimal separator is the comma.")));
    }
    Ok(number.map(|number| number.plain))
}

fn moments(texts: &Texts, ty: &Type, known: Known, source: &Source) -> Result<Option<ArrayRef>, Misfit> {
    if source.patterns.is_empty() && texts.iter().flatten().all(|text| dates::is_iso(text)) {
        return typed(texts, ty, source.zone).map(Some);
    }
    let mut matched = source.patterns.in_iso(texts, ty).map_err(|error| Misfit::new(0, error))?;
    let is_ambiguous = |(text, iso): (&Option<&str>, &Option<String>)| {
        iso.is_none() && text.and_then(Date::read).is_some_and(|date| date.is_ambiguous())
    };
    let order = match (source.patterns.order(ty), known) {
        (Some(order), _) => order,
        (None, Known::Surveyed(spelling)) => spelling.order,
        (None, Known::Nothing { .. }) if texts.iter().zip(&matched).any(is_ambiguous) => return Ok(None),
        (None, Known::Nothing { .. }) => dates::Order::Open,
    };
    let in_iso = |row: usize, text: &str| match matched[row].take() {
        Some(iso) => Ok(Some(iso)),
        None => match Date::read(text) {
            Some(date) if !order.is_settled() && date.is_ambiguous() => {
                Err(Misfit::ambiguous(row, ambiguous_date(text, date.separator)))
            }
            date => Ok(date.map(|date| date.in_iso(order))),
        },
    };
    respelt(texts, ty, source.zone, in_iso).map(Some)
}

fn ambiguous_date(text: &str, separator: &str) -> Error {
    Error::new(SqlState::INVALID_DATETIME_FORMAT, format!("date \"{text}\" is ambiguous without option dateFormat"))
        .with_detail("The values of the column do not say whether the day or the month comes first.")
        .with_hint(format!(
            "Give dateFormat => 'dd{separator}MM{separator}yyyy' or dateFormat => 'MM{separator}dd{separator}yyyy'."
        ))
}

/// Parses what `respell` makes of each value, or the value itself. An error shows the value as the file has it.
fn respelt(
    texts: &Texts,
    ty: &Type,
    zone: Zone,
    mut respell: impl FnMut(usize, &str) -> Result<Option<String>, Misfit>,
) -> Result<ArrayRef, Misfit> {
    let mut plain: Vec<Option<Cow<str>>> = Vec::with_capacity(texts.len());
    for (row, text) in texts.iter().enumerate() {
        plain.push(match *text {
            Some(text) => Some(respell(row, text)?.map_or(Cow::Borrowed(text), Cow::Owned)),
            None => None,
        });
    }
    let plain: Vec<_> = plain.iter().map(Option::as_deref).collect();
    typed(&plain, ty, zone).map_err(|misfit| {
        let [parsed, written] =
            [plain[misfit.row], texts[misfit.row]].map(|text| format!("\"{}\"", text.unwrap_or_default()));
        Misfit::new(misfit.row, reworded(&misfit.error, misfit.error.message().replace(&parsed, &written)))
    })
}
