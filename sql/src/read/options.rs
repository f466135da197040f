//! The options of a read, under their Spark, Databricks and T-SQL names. None is ever ignored.

use std::collections::BTreeMap;

use encoding_rs::Encoding;
use lakewire_error::{Error, Result};

use super::listing::File;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Format {
    Csv,
    Json,
    Parquet,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Options {
    pub format: Format,
    pub encoding: Option<&'static Encoding>,
    pub infer_types: bool,
    pub header: bool,
    pub separator: Option<String>,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
    pub comment: Option<u8>,
    pub null_value: Option<String>,
    pub multi_line: bool,
    pub trim_start: bool,
    pub trim_end: bool,
    /// Lines before the header.
    pub skip_lines: Option<usize>,
    /// The first row of data, from 1, counting the header.
    pub first_row: usize,
}

type Setter = fn(&mut Options, &Value) -> Result<()>;

const ANY: &[Format] = &[Format::Csv, Format::Json, Format::Parquet];
const TEXT: &[Format] = &[Format::Csv, Format::Json];
const CSV: &[Format] = &[Format::Csv];

/// The names of each option, the formats that have it, and what it does.
const BUILT: &[(&[&str], &[Format], Setter)] = &[
    (&["header", "header_row"], CSV, |options, value| value.flag().map(|on| options.header = on)),
    (&["sep", "delimiter", "fieldterminator"], CSV, |options, value| {
        value.separator().map(|separator| options.separator = Some(separator))
    }),
    (&["quote", "fieldquote"], CSV, |options, value| value.character().map(|quote| options.quote = quote)),
    (&["escape"], CSV, |options, value| value.character().map(|escape| options.escape = escape)),
    (&["comment"], CSV, |options, value| value.character().map(|comment| options.comment = comment)),
    (&["nullValue"], CSV, |options, value| {
        options.null_value = Some(value.text.to_owned());
        Ok(())
    }),
    (&["skipRows"], CSV, |options, value| value.count(0).map(|lines| options.skip_lines = Some(lines))),
    (&["firstrow"], CSV, |options, value| value.count(1).map(|row| options.first_row = row)),
    (&["ignoreLeadingWhiteSpace"], CSV, |options, value| value.flag().map(|on| options.trim_start = on)),
    (&["ignoreTrailingWhiteSpace"], CSV, |options, value| value.flag().map(|on| options.trim_end = on)),
    (&["parser_version"], CSV, |_, value| value.one_of(&["1.0", "2.0"])),
    (&["lineSep", "rowterminator"], TEXT, |_, value| value.line_end()),
    (&["multiLine"], TEXT, |options, value| value.flag().map(|on| options.multi_line = on)),
    (&["encoding", "charset"], TEXT, |options, value| value.encoding().map(|found| options.encoding = Some(found))),
    (&["inferSchema", "inferColumnTypes"], ANY, |options, value| value.flag().map(|on| options.infer_types = on)),
    (&["mode"], TEXT, |_, value| value.one_of(&["failfast"])),
    (&["mergeSchema", "recursiveFileLookup"], ANY, |_, value| value.one_of(&["true"])),
];

/// Options that other engines have.
const UNBUILT: &[&str] = &[
    "allowComments",
    "allowSingleQuotes",
    "badRecordsPath",
    "basePath",
    "codepage",
    "columnNameOfCorruptRecord",
    "compression",
    "data_compression",
    "data_source",
    "datafiletype",
    "dateFormat",
    "emptyValue",
    "enforceSchema",
    "errorfile",
    "escapechar",
    "fileNamePattern",
    "ignoreCorruptFiles",
    "ignoreMissingFiles",
    "lastrow",
    "locale",
    "maxerrors",
    "modifiedAfter",
    "modifiedBefore",
    "nanValue",
    "partitionColumns",
    "pathGlobFilter",
    "prefersDecimal",
    "primitivesAsString",
    "rescuedDataColumn",
    "rowset_options",
    "samplingRatio",
    "schemaEvolutionMode",
    "schemaHints",
    "timestampFormat",
    "timestampNTZFormat",
    "timeZone",
    "unescapedQuoteHandling",
];

impl Options {
    pub fn new(given: &BTreeMap<String, String>, files: &[File]) -> Result<Self> {
        let format_name = given.get("format").map(|name| name.to_ascii_lowercase());
        let format = match &format_name {
            Some(name) => Format::from_option(name)?,
            None => Format::of_files(files)?,
        };
        let mut options = Self {
            format,
            encoding: None,
            infer_types: true,
            header: true,
            separator: (format_name.as_deref() == Some("tsv")).then(|| "\t".to_owned()),
            quote: Some(b'"'),
            escape: None,
            comment: None,
            null_value: None,
            multi_line: true,
            trim_start: false,
            trim_end: false,
            skip_lines: None,
            first_row: 1,
        };
        for (name, text) in given.iter().filter(|(name, _)| *name != "format") {
            let is_named = |known: &&str| known.eq_ignore_ascii_case(name);
            let Some((names, formats, set)) = BUILT.iter().find(|(names, ..)| names.iter().any(is_named)) else {
                return Err(not_built(name));
            };
            if !formats.contains(&format) {
                return Err(Error::invalid_parameter(format!(
                    "option \"{name}\" does not apply to {} files",
                    format.name()
                )));
            }
            let mut synonyms = names.iter().filter_map(|synonym| given.get_key_value(&synonym.to_ascii_lowercase()));
            if let Some((other, _)) = synonyms.find(|(_, other_text)| *other_text != text) {
                return Err(Error::invalid_parameter(format!("options \"{name}\" and \"{other}\" conflict")));
            }
            set(&mut options, &Value { name, text })?;
        }
        if options.quote.zip(options.separator.as_ref()).is_some_and(|(quote, sep)| sep.as_bytes().contains(&quote)) {
            return Err(Error::invalid_parameter("the separator and the quote must be different"));
        }
        if format == Format::Parquet && !options.infer_types {
            return Err(Error::unsupported("reading Parquet columns as text"));
        }
        Ok(options)
    }
}

fn not_built(name: &str) -> Error {
    if let Some(known) = UNBUILT.iter().find(|known| known.eq_ignore_ascii_case(name)) {
        return Error::unsupported(format!("option \"{known}\""));
    }
    let error = Error::invalid_parameter(format!("option \"{name}\" not recognized"));
    let distance = |known: &str| strsim::damerau_levenshtein(name, &known.to_ascii_lowercase());
    let known = BUILT.iter().flat_map(|(names, ..)| names.iter().copied()).chain(["format", "schema"]);
    match known.min_by_key(|known| distance(known)) {
        Some(nearest) if distance(nearest) <= 2 => error.with_hint(format!("Perhaps you meant \"{nearest}\".")),
        _ => error,
    }
}

impl Format {
    fn name(self) -> &'static str {
        match self {
            Self::Csv => "CSV",
            Self::Json => "JSON",
            Self::Parquet => "Parquet",
        }
    }

    fn from_extension(extension: &str) -> Option<Self> {
        match extension {
            "csv" | "tsv" | "txt" => Some(Self::Csv),
            "json" | "jsonl" | "ndjson" => Some(Self::Json),
            "parquet" => Some(Self::Parquet),
            _ => None,
        }
    }

    fn from_option(name: &str) -> Result<Self> {
        if ["avro", "binaryfile", "excel", "orc", "text", "xml"].contains(&name) {
            return Err(Error::unsupported(format!("format \"{name}\"")));
        }
        Self::from_extension(name).ok_or_else(|| {
            Error::invalid_parameter(format!("format \"{name}\" not recognized"))
                .with_hint("The formats are csv, json, parquet and delta.")
        })
    }

    fn of_files(files: &[File]) -> Result<Self> {
        let undecided = |message: String| {
            Error::invalid_parameter(message).with_hint(
                "Give format => 'csv', 'json' or 'parquet', or narrow the path with a pattern such as *.csv.",
            )
        };
        let mut found: Option<(Self, &File)> = None;
        for file in files {
            let name = file.location.name().to_ascii_lowercase();
            let extension = name.trim_end_matches(".gz").rsplit_once('.').map(|(_, extension)| extension);
            let format = extension.and_then(Self::from_extension).ok_or_else(|| {
                undecided(format!("cannot tell the format of file \"{}\" from its name", file.location))
            })?;
            let (first_format, first) = *found.get_or_insert((format, file));
            if first_format != format {
                return Err(undecided(format!(
                    "files \"{}\" and \"{}\" differ in format",
                    first.location, file.location
                )));
            }
        }
        found.map(|(format, _)| format).ok_or_else(|| Error::internal("a read has no files"))
    }
}

struct Value<'a> {
    name: &'a str,
    text: &'a str,
}

impl Value<'_> {
    fn invalid(&self, expected: &str) -> Error {
        Error::invalid_parameter(format!(
            "invalid value for option \"{}\": \"{}\"",
            self.name,
            self.text.escape_debug()
        ))
        .with_hint(format!("It must be {expected}."))
    }

    fn flag(&self) -> Result<bool> {
        match self.text.to_ascii_lowercase().as_str() {
            "true" | "on" | "1" => Ok(true),
            "false" | "off" | "0" => Ok(false),
            _ => Err(self.invalid("true or false")),
        }
    }

    fn count(&self, least: usize) -> Result<usize> {
        let count = self.text.parse::<usize>().ok().filter(|count| *count >= least);
        count.ok_or_else(|| self.invalid(&format!("a whole number, {least} or more")))
    }

    /// For an option that has only the behaviour that we always have.
    fn one_of(&self, built: &[&str]) -> Result<()> {
        if built.iter().any(|built| built.eq_ignore_ascii_case(self.text)) {
            return Ok(());
        }
        Err(Error::unsupported(format!("option {} => '{}'", self.name, self.text.escape_debug())))
    }

    /// A standard SQL string has no escapes, but people write `'\t'`, and in T-SQL `'0x09'`.
    fn unescaped(&self) -> String {
        let code = self.text.strip_prefix("0x").or_else(|| self.text.strip_prefix("\\u"));
        match code.and_then(|digits| u32::from_str_radix(digits, 16).ok()).and_then(char::from_u32) {
            Some(character) => character.to_string(),
            None => self.text.replace("\\t", "\t").replace("\\n", "\n").replace("\\r", "\r").replace("\\\\", "\\"),
        }
    }

    fn line_end(&self) -> Result<()> {
        Value { name: self.name, text: &self.unescaped() }.one_of(&["\n", "\r\n", "\r"])
    }

    fn separator(&self) -> Result<String> {
        let separator = self.unescaped();
        if separator.is_empty() || separator.contains(['\n', '\r']) {
            return Err(self.invalid("one or more characters, with no line end"));
        }
        Ok(separator)
    }

    fn character(&self) -> Result<Option<u8>> {
        match self.unescaped().as_bytes() {
            [] | [0] => Ok(None),
            [byte] if !byte.is_ascii_whitespace() => Ok(Some(*byte)),
            _ => Err(self.invalid("one ASCII character, or empty for none")),
        }
    }

    fn encoding(&self) -> Result<&'static Encoding> {
        Encoding::for_label_no_replacement(self.text.as_bytes())
            .ok_or_else(|| self.invalid("the name of an encoding, such as UTF-8, UTF-16 or windows-1252"))
    }
}
