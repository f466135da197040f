//! The options of a read, under their Spark, Databricks and T-SQL names. None is ever ignored.

use std::collections::BTreeMap;

use encoding_rs::Encoding;
use lakewire_error::{Error, Result};
use lakewire_functions::Zone;

use super::Columns;
use super::format::Format;
use super::numbers::Mark;
use super::option_value::Value;
use super::text::Compression;

const AUTO_LOADER_PREFIX: &str = "cloudfiles.";
const RESCUED_DATA: &str = "_rescued_data";

/// What becomes of a column that earlier loads did not have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum NewColumns {
    #[default]
    Add,
    /// Its values are rescued, if any are.
    Omit,
    Fail,
}

/// Where a field is `None`, the files decide.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Options {
    /// Each option that was given, and the formats that have it.
    given: Vec<(String, &'static [Format])>,
    pub format: Option<Format>,
    pub compression: Option<Compression>,
    pub encoding: Option<&'static Encoding>,

    pub recursive: bool,
    pub name_pattern: Option<String>,
    modified_after: Option<String>,
    modified_before: Option<String>,
    pub most_files: Option<usize>,
    pub most_bytes: Option<u64>,

    pub infer_types: bool,
    pub hints: Columns,
    pub merges: bool,
    pub new_columns: NewColumns,
    /// The name of the column for what does not fit.
    pub rescued: Option<String>,
    pub mark: Option<Mark>,
    pub date_format: Option<String>,
    pub timestamp_format: Option<String>,
    pub zone: Option<Zone>,

    pub header: bool,
    pub separator: Option<String>,
    pub quote: Option<Option<u8>>,
    pub escape: Option<Option<u8>>,
    pub comment: Option<u8>,
    pub null_value: Option<String>,
    pub multi_line: bool,
    pub trim_start: bool,
    pub trim_end: bool,
    /// Lines before the header.
    pub skip_lines: Option<usize>,
    /// The first row of data, from 1, counting the header.
    pub first_row: usize,
    pub footer_rows: Option<usize>,
    pub whole_text: bool,
}

type Setter = fn(&mut Options, &Value) -> Result<()>;

const ANY: &[Format] = &[Format::Csv, Format::Json, Format::Parquet, Format::Text, Format::Binary];
const TABLES: &[Format] = &[Format::Csv, Format::Json, Format::Parquet];
const TEXT: &[Format] = &[Format::Csv, Format::Json, Format::Text];
const PARSED: &[Format] = &[Format::Csv, Format::Json];
const CSV: &[Format] = &[Format::Csv];

/// The names of each option, the formats that have it, and what it does.
const BUILT: &[(&[&str], &[Format], Setter)] = &[
    (&["format"], ANY, |options, value| {
        if value.text.eq_ignore_ascii_case("tsv") {
            options.separator.get_or_insert_with(|| "\t".to_owned());
        }
        Format::named(&value.text.to_ascii_lowercase()).map(|format| options.format = Some(format))
    }),
    (&["compression"], TEXT, |options, value| {
        let [none, gzip, zstd] = [Compression::None, Compression::Gzip, Compression::Zstd].map(Some);
        let choices = [("auto", None), ("none", none), ("uncompressed", none), ("gzip", gzip), ("zstd", zstd)];
        value.choice(&choices).map(|compression| options.compression = compression)
    }),
    (&["encoding", "charset"], TEXT, |options, value| value.encoding().map(|found| options.encoding = Some(found))),
    (&["lineSep", "rowterminator"], TEXT, |_, value| value.line_end()),
    (&["recursiveFileLookup"], ANY, |options, value| value.flag().map(|on| options.recursive = on)),
    (&["pathGlobFilter", "fileNamePattern"], ANY, |options, value| set(&mut options.name_pattern, value.nonempty())),
    (&["modifiedAfter"], ANY, |options, value| set(&mut options.modified_after, value.nonempty())),
    (&["modifiedBefore"], ANY, |options, value| set(&mut options.modified_before, value.nonempty())),
    (&["maxFilesPerTrigger"], ANY, |options, value| set(&mut options.most_files, value.count(1))),
    (&["maxBytesPerTrigger"], ANY, |options, value| set(&mut options.most_bytes, value.bytes())),
    (&["includeExistingFiles"], ANY, |_, value| value.one_of(&["true"])),
    (&["allowOverwrites"], ANY, |_, value| value.one_of(&["false"])),
    (&["useNotifications"], ANY, |_, value| value.one_of(&["false"])),
    (&["ignoreCorruptFiles"], ANY, |_, value| value.one_of(&["false"])),
    (&["ignoreMissingFiles"], ANY, |_, value| value.one_of(&["false"])),
    (&["inferSchema", "inferColumnTypes"], ANY, |options, value| value.flag().map(|on| options.infer_types = on)),
    (&["schemaHints"], TABLES, |options, value| value.columns().map(|hints| options.hints = hints)),
    // It asks that the schema be remembered between loads, and the table that is loaded does that.
    (&["schemaLocation"], ANY, |_, value| value.nonempty().map(drop)),
    (&["mergeSchema"], ANY, |options, value| value.flag().map(|on| options.merges = on)),
    (&["schemaEvolutionMode"], ANY, |options, value| {
        use NewColumns::{Add, Fail, Omit};
        if value.text.eq_ignore_ascii_case("rescue") {
            options.rescued.get_or_insert_with(|| RESCUED_DATA.to_owned());
            options.given.push((format!("{} => 'rescue'", value.name), PARSED));
        }
        let choices = [("addNewColumns", Add), ("rescue", Omit), ("none", Omit), ("failOnNewColumns", Fail)];
        value.choice(&choices).map(|mode| options.new_columns = mode)
    }),
    (&["rescuedDataColumn"], PARSED, |options, value| set(&mut options.rescued, value.nonempty())),
    (&["mode"], PARSED, |_, value| value.one_of(&["failfast", "permissive"]).map_err(never_silent)),
    (&["decimalSeparator"], PARSED, |options, value| {
        set(&mut options.mark, value.choice(&[(".", Mark::Point), (",", Mark::Comma)]))
    }),
    (&["dateFormat"], PARSED, |options, value| set(&mut options.date_format, value.nonempty())),
    (&["timestampFormat", "timestampNTZFormat"], PARSED, |options, value| {
        set(&mut options.timestamp_format, value.nonempty())
    }),
    (&["timeZone"], ANY, |options, value| set(&mut options.zone, Zone::parse_iso(value.text))),
    (&["multiLine"], PARSED, |options, value| value.flag().map(|on| options.multi_line = on)),
    (&["header", "header_row"], CSV, |options, value| value.flag().map(|on| options.header = on)),
    (&["sep", "delimiter", "fieldterminator"], CSV, |options, value| set(&mut options.separator, value.separator())),
    (&["quote", "fieldquote"], CSV, |options, value| set(&mut options.quote, value.character())),
    (&["escape"], CSV, |options, value| set(&mut options.escape, value.character())),
    (&["comment"], CSV, |options, value| value.character().map(|comment| options.comment = comment)),
    (&["nullValue"], CSV, |options, value| set(&mut options.null_value, Ok(value.text.to_owned()))),
    (&["skipRows"], CSV, |options, value| set(&mut options.skip_lines, value.count(0))),
    (&["firstRow"], CSV, |options, value| value.count(1).map(|row| options.first_row = row)),
    (&["skipFooter"], CSV, |options, value| set(&mut options.footer_rows, value.count(0))),
    (&["ignoreLeadingWhiteSpace"], CSV, |options, value| value.flag().map(|on| options.trim_start = on)),
    (&["ignoreTrailingWhiteSpace"], CSV, |options, value| value.flag().map(|on| options.trim_end = on)),
    (&["parser_version"], CSV, |_, value| value.one_of(&["1.0", "2.0"])),
    (&["wholeText"], &[Format::Text], |options, value| value.flag().map(|on| options.whole_text = on)),
];

/// Options that other engines have.
const UNBUILT: &[&str] = &[
    "allowComments",
    "allowSingleQuotes",
    "backfillInterval",
    "badRecordsPath",
    "basePath",
    "cleanSource",
    "codepage",
    "columnNameOfCorruptRecord",
    "data_compression",
    "data_source",
    "datafiletype",
    "emptyValue",
    "enforceSchema",
    "errorfile",
    "escapechar",
    "inferTimestamp",
    "lastrow",
    "locale",
    "maxerrors",
    "maxFileAge",
    "nanValue",
    "partitionColumns",
    "preferDate",
    "prefersDecimal",
    "primitivesAsString",
    "readerCaseSensitive",
    "rowset_options",
    "samplingRatio",
    "unescapedQuoteHandling",
];

impl Options {
    pub fn new(written: &BTreeMap<String, String>) -> Result<Self> {
        let conflict =
            |one: &str, other: &str| Error::invalid_parameter(format!("options \"{one}\" and \"{other}\" conflict"));
        let mut options = Self {
            recursive: true,
            infer_types: true,
            merges: true,
            header: true,
            multi_line: true,
            first_row: 1,
            ..Self::default()
        };
        // By the first name of each option, how it was written and its value.
        let mut given: BTreeMap<&str, (&str, &str)> = BTreeMap::new();
        for (name, text) in written {
            let bare = name.strip_prefix(AUTO_LOADER_PREFIX).unwrap_or(name);
            let is_named = |known: &&str| known.eq_ignore_ascii_case(bare);
            let Some((names, formats, set)) = BUILT.iter().find(|(names, ..)| names.iter().any(is_named)) else {
                return Err(not_built(name, bare));
            };
            if let Some((other, _)) =
                given.insert(names[0], (name.as_str(), text.as_str())).filter(|(_, other_text)| other_text != text)
            {
                return Err(conflict(other, name));
            }
            options.given.push((name.clone(), *formats));
            set(&mut options, &Value { name, text })?;
        }
        match given.get("mode").map(|(_, mode)| mode.eq_ignore_ascii_case("permissive")) {
            Some(true) if options.rescued.is_none() => {
                return Err(never_silent(Error::unsupported("option mode => 'PERMISSIVE' without rescuedDataColumn")));
            }
            Some(false) if options.rescued.is_some() => return Err(conflict("mode", "rescuedDataColumn")),
            _ => {}
        }
        let quote = options.quote.unwrap_or(Some(b'"'));
        if quote.zip(options.separator.as_ref()).is_some_and(|(quote, sep)| sep.as_bytes().contains(&quote)) {
            return Err(Error::invalid_parameter("the separator and the quote must be different"));
        }
        Ok(options)
    }

    pub fn check_for(&self, format: Format) -> Result<()> {
        if let Some((name, _)) = self.given.iter().find(|(_, formats)| !formats.contains(&format)) {
            return Err(Error::invalid_parameter(format!(
                "option \"{name}\" does not apply to {} files",
                format.name()
            )));
        }
        if format == Format::Parquet && !self.infer_types {
            return Err(Error::unsupported("reading Parquet columns as text"));
        }
        Ok(())
    }

    /// In microseconds since 1970, without either end. Which files a load takes must not depend on who starts it, so
    /// the session's time zone has no say.
    pub fn modified_between(&self) -> Result<(i64, i64)> {
        let instant = |name: &str, text: &Option<String>, otherwise: i64| {
            text.as_deref().map_or(Ok(otherwise), |text| Value { name, text }.instant(self.zone.unwrap_or(Zone::UTC)))
        };
        Ok((
            instant("modifiedAfter", &self.modified_after, i64::MIN)?,
            instant("modifiedBefore", &self.modified_before, i64::MAX)?,
        ))
    }
}

fn set<T>(option: &mut Option<T>, value: Result<T>) -> Result<()> {
    value.map(|value| *option = Some(value))
}

fn never_silent(error: Error) -> Error {
    error.with_hint("No row or value is dropped silently. To read on past bad ones, give rescuedDataColumn.")
}

fn not_built(name: &str, bare: &str) -> Error {
    if let Some(known) = UNBUILT.iter().find(|known| known.eq_ignore_ascii_case(bare)) {
        return Error::unsupported(format!("option \"{known}\""));
    }
    let error = Error::invalid_parameter(format!("option \"{name}\" not recognized"));
    let distance = |known: &str| strsim::damerau_levenshtein(bare, &known.to_ascii_lowercase());
    let known = BUILT.iter().flat_map(|(names, ..)| names.iter().copied()).chain(["schema"]);
    match known.min_by_key(|known| distance(known)) {
        Some(nearest) if distance(nearest) <= 2 => error.with_hint(format!("Perhaps you meant \"{nearest}\".")),
        _ => error,
    }
}
