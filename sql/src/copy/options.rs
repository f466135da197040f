//! The options of `COPY`, checked as PostgreSQL's `ProcessCopyOptions` checks them.

use std::collections::HashSet;

use lakewire_catalog::Name;
use lakewire_error::{Error, Position, Result, SqlState};

use super::charset::Charset;

pub(crate) struct WrittenOption {
    pub name: String,
    pub argument: Argument,
    pub position: Option<Position>,
}

pub(crate) enum Argument {
    Absent,
    Text(String),
    Number(i64),
    AllColumns,
    Columns(Vec<Name>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Format {
    #[default]
    Text,
    Csv,
    Binary,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Header {
    #[default]
    Absent,
    Present,
    Match,
}

#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub(super) format: Format,
    /// It is ASCII, as are the quote and the escape.
    pub(super) delimiter: u8,
    pub(super) quote: u8,
    pub(super) escape: u8,
    pub(super) null: String,
    pub(super) header: Header,
    pub(super) charset: Charset,
    pub(super) quotes_all: bool,
    pub(super) force_quote: Vec<Name>,
    pub(super) force_not_null: Vec<Name>,
    pub(super) force_null: Vec<Name>,
}

/// The options before they are checked against each other.
#[derive(Default)]
struct Given {
    format: Format,
    delimiter: Option<String>,
    quote: Option<String>,
    escape: Option<String>,
    null: Option<String>,
    header: Header,
    charset: Charset,
    quotes_all: bool,
    force_quote: Vec<Name>,
    force_not_null: Vec<Name>,
    force_null: Vec<Name>,
}

impl Options {
    pub(crate) fn new(written: Vec<WrittenOption>, is_load: bool) -> Result<Self> {
        let (mut given, mut seen) = (Given::default(), HashSet::new());
        for option in &written {
            if !seen.insert(&option.name) {
                return Err(Error::syntax("conflicting or redundant options").at(option.position));
            }
            given.set(option).map_err(|error| error.at(option.position))?;
        }
        given.check_use(is_load)?;
        given.settle()
    }

    /// The columns that the `FORCE` options name.
    pub(crate) fn forced(&self) -> impl Iterator<Item = &Name> {
        self.force_quote.iter().chain(&self.force_not_null).chain(&self.force_null)
    }
}

/// For each of the copied columns, whether the option names it.
pub(super) fn named_by(option: &str, named: &[Name], copied: &[&str]) -> Result<Vec<bool>> {
    if let Some(name) = named.iter().find(|name| !copied.iter().any(|column| name.is(column))) {
        let message = format!("{option} column \"{name}\" not referenced by COPY");
        return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message));
    }
    Ok(copied.iter().map(|column| named.iter().any(|name| name.is(column))).collect())
}

impl Given {
    fn set(&mut self, option: &WrittenOption) -> Result<()> {
        match option.name.as_str() {
            "format" => self.format = option.format()?,
            "delimiter" => self.delimiter = Some(option.text()?),
            "quote" => self.quote = Some(option.text()?),
            "escape" => self.escape = Some(option.text()?),
            "null" => self.null = Some(option.text()?),
            "header" => self.header = option.header()?,
            "encoding" => self.charset = Charset::named(&option.text()?)?,
            "force_quote" if matches!(option.argument, Argument::AllColumns) => self.quotes_all = true,
            "force_quote" => self.force_quote = option.columns()?,
            "force_not_null" => self.force_not_null = option.columns()?,
            "force_null" => self.force_null = option.columns()?,
            // It spares PostgreSQL a later vacuum of the new rows, which Delta's rows never need.
            "freeze" if option.boolean().is_some() => {}
            "freeze" => return Err(Error::syntax("freeze requires a Boolean value")),
            other => return Err(Error::syntax(format!("option \"{other}\" not recognized"))),
        }
        Ok(())
    }

    /// Whether each option fits the format and the direction.
    fn check_use(&self, is_load: bool) -> Result<()> {
        if self.header == Header::Match && !is_load {
            return Err(refused("cannot use \"match\" with HEADER in COPY TO"));
        }
        if self.format == Format::Binary {
            for (option, value) in [("DELIMITER", &self.delimiter), ("NULL", &self.null)] {
                if value.is_some() {
                    return Err(Error::syntax(format!("cannot specify {option} in BINARY mode")));
                }
            }
            if self.header != Header::Absent {
                return Err(refused("cannot specify HEADER in BINARY mode"));
            }
        }
        let (direction, other) = if is_load { ("FROM", "TO") } else { ("TO", "FROM") };
        let of_csv = [
            ("quote", self.quote.is_some(), direction),
            ("escape", self.escape.is_some(), direction),
            ("force quote", self.quotes_all || !self.force_quote.is_empty(), "TO"),
            ("force not null", !self.force_not_null.is_empty(), "FROM"),
            ("force null", !self.force_null.is_empty(), "FROM"),
        ];
        for (option, _, needs) in of_csv.into_iter().filter(|(_, is_given, _)| *is_given) {
            if self.format != Format::Csv {
                return Err(refused(format!("COPY {option} available only in CSV mode")));
            }
            if needs == other {
                return Err(refused(format!("COPY {option} only available using COPY {needs}")));
            }
        }
        Ok(())
    }

    /// Fills in the defaults, and makes sure that the data can be read in only one way.
    fn settle(self) -> Result<Options> {
        let is_csv = self.format == Format::Csv;
        let delimiter = one_byte("delimiter", self.delimiter, if is_csv { b',' } else { b'\t' })?;
        let quote = one_byte("quote", self.quote, b'"')?;
        let escape = one_byte("escape", self.escape, quote)?;
        let null = self.null.unwrap_or_else(|| if is_csv { "" } else { "\\N" }.to_owned());
        if matches!(delimiter, b'\r' | b'\n') {
            return Err(Error::invalid_parameter("COPY delimiter cannot be newline or carriage return"));
        }
        if null.contains(['\r', '\n']) {
            return Err(Error::invalid_parameter("COPY null representation cannot use newline or carriage return"));
        }
        // After a backslash, these mean something else than themselves.
        if !is_csv && matches!(delimiter, b'\\' | b'.' | b'a'..=b'z' | b'0'..=b'9') {
            return Err(Error::invalid_parameter(format!("COPY delimiter cannot be \"{}\"", char::from(delimiter))));
        }
        if is_csv && delimiter == quote {
            return Err(Error::invalid_parameter("COPY delimiter and quote must be different"));
        }
        if null.as_bytes().contains(&delimiter) {
            return Err(refused("COPY delimiter must not appear in the NULL specification"));
        }
        if is_csv && null.as_bytes().contains(&quote) {
            return Err(refused("CSV quote character must not appear in the NULL specification"));
        }
        let Self { format, header, charset, quotes_all, force_quote, force_not_null, force_null, .. } = self;
        Ok(Options {
            format,
            delimiter,
            quote,
            escape,
            null,
            header,
            charset,
            quotes_all,
            force_quote,
            force_not_null,
            force_null,
        })
    }
}

impl WrittenOption {
    fn text(&self) -> Result<String> {
        match &self.argument {
            Argument::Text(text) => Ok(text.clone()),
            Argument::Number(number) => Ok(number.to_string()),
            Argument::AllColumns => Ok("*".to_owned()),
            Argument::Absent | Argument::Columns(_) => {
                Err(Error::syntax(format!("{} requires a parameter", self.name)))
            }
        }
    }

    fn is(&self, word: &str) -> bool {
        matches!(&self.argument, Argument::Text(text) if text.eq_ignore_ascii_case(word))
    }

    fn boolean(&self) -> Option<bool> {
        match self.argument {
            Argument::Absent | Argument::Number(1) => Some(true),
            Argument::Number(0) => Some(false),
            _ if self.is("true") || self.is("on") => Some(true),
            _ if self.is("false") || self.is("off") => Some(false),
            _ => None,
        }
    }

    fn format(&self) -> Result<Format> {
        match self.text()?.as_str() {
            "text" => Ok(Format::Text),
            "csv" => Ok(Format::Csv),
            "binary" => Ok(Format::Binary),
            other => Err(Error::invalid_parameter(format!("COPY format \"{other}\" not recognized"))),
        }
    }

    fn header(&self) -> Result<Header> {
        match self.boolean() {
            Some(true) => Ok(Header::Present),
            Some(false) => Ok(Header::Absent),
            None if self.is("match") => Ok(Header::Match),
            None => Err(Error::syntax("header requires a Boolean value or \"match\"")),
        }
    }

    fn columns(&self) -> Result<Vec<Name>> {
        let Argument::Columns(names) = &self.argument else {
            let message = format!("argument to option \"{}\" must be a list of column names", self.name);
            return Err(Error::invalid_parameter(message));
        };
        match names.iter().enumerate().find(|(index, name)| names[..*index].contains(name)) {
            Some((_, name)) => {
                Err(Error::new(SqlState::DUPLICATE_COLUMN, format!("column \"{name}\" specified more than once")))
            }
            None => Ok(names.clone()),
        }
    }
}

fn one_byte(option: &str, given: Option<String>, default: u8) -> Result<u8> {
    match given.as_deref().map(str::as_bytes) {
        None => Ok(default),
        Some([byte]) => Ok(*byte),
        Some(_) => Err(refused(format!("COPY {option} must be a single one-byte character"))),
    }
}

fn refused(message: impl Into<String>) -> Error {
    Error::new(SqlState::FEATURE_NOT_SUPPORTED, message)
}
