//! Raw files as tables: what is behind `read_files`, `OPENROWSET` and ``csv.`path` ``.
//!
//! Opening lists the files and settles the columns. Types and spellings are inferred from every value, so that survey
//! reads each file once, and its result is cached. A scan then streams the files again. With a declared schema, the
//! survey waits until the scan meets a value that can be read in two ways.
//!
//! Invariant: a row that does not fit is an error or is rescued, and a value with two readings is an error.

mod cache;
mod columns;
mod convert;
mod csv;
mod csv_layout;
mod csv_rows;
mod csv_survey;
mod csv_syntax;
mod csv_title;
mod date_pattern;
mod dates;
mod folders;
mod format;
mod infer;
mod json;
mod json_objects;
mod json_values;
mod listing;
mod numbers;
mod option_value;
mod options;
mod parquet;
mod raw;
mod rescue;
mod scan;
mod spelling;
mod survey;
mod text;
mod values;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::catalog::TableProvider;
use lakewire_catalog::Name;
use lakewire_delta::{Location, Places};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Zone};

pub(crate) use self::convert::as_delta_table;
use self::date_pattern::Patterns;
pub(crate) use self::folders::FolderColumn;
use self::format::Format;
pub(crate) use self::listing::File;
use self::options::Options;
use self::scan::TextTable;
use self::survey::Source;

type Columns = Vec<(String, Type)>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileRequest {
    pub path: String,
    /// Keys are in lower case.
    pub options: BTreeMap<String, String>,
    /// The declared schema.
    pub columns: Option<Vec<(String, Type)>>,
}

#[derive(Clone)]
pub(crate) struct FileTable {
    pub columns: Vec<(String, Type)>,
    /// Its fields are `columns`, then the path of each row's file.
    pub provider: Arc<dyn TableProvider>,
    /// Further columns, whose values follow from that path.
    pub folders: Vec<FolderColumn>,
    pub files: Arc<[File]>,
    /// The files do not say what types their values have.
    pub is_inferred: bool,
}

/// As [`read`], but it is an error if there are no files.
pub(crate) async fn open(folder: &Location, files: Vec<File>, request: &FileRequest, zone: Zone) -> Result<FileTable> {
    if files.is_empty() {
        return Err(listing::no_match(&request.path, folder));
    }
    read(folder, files, request, &[], zone).await
}

/// The folder where the search began, and the files that the request means, in the order of their paths.
pub(crate) async fn list(places: &Places<'_>, request: &FileRequest) -> Result<(Location, Vec<File>)> {
    listing::search(places, &request.path, &Options::new(&request.options)?).await
}

/// How many files, and how many bytes of them, one step of a load may take.
pub(crate) fn batch_limits(request: &FileRequest) -> Result<(Option<usize>, Option<u64>)> {
    Options::new(&request.options).map(|options| (options.most_files, options.most_bytes))
}

/// A table over just these files. A column that is `expected` has that type, and the others are inferred.
pub(crate) async fn read(
    folder: &Location,
    files: Vec<File>,
    request: &FileRequest,
    expected: &[(String, Type)],
    zone: Zone,
) -> Result<FileTable> {
    let options = Arc::new(Options::new(&request.options)?);
    let format = match options.format {
        Some(format) => Some(format),
        None => format::of_files(&files, &options).await?,
    };
    if let Some(format) = format {
        options.check_for(format)?;
    }
    let format = format.unwrap_or(Format::Csv);
    let mut folders = folders::columns(folder, files.iter().map(|file| &file.location));
    let declared = columns::declared(request.columns.as_deref(), &mut folders, expected, &options);
    let source = Arc::new(Source {
        files: files.iter().filter(|file| file.meta.size > 0 || format == Format::Binary).cloned().collect(),
        format,
        patterns: Patterns::new(&options)?,
        zone: options.zone.unwrap_or(zone),
        declared,
        options,
    });
    let (columns, provider) = if format == Format::Parquet && !source.files.is_empty() {
        parquet::open(folder, &source, expected).await?
    } else {
        let (columns, findings) = columns::of(&source, expected, &folders).await?;
        if columns.is_empty() {
            return Err(if files.is_empty() { listing::no_match(&request.path, folder) } else { no_columns(request) });
        }
        let table = TextTable::new(source, columns, findings)?;
        (table.columns(), Arc::new(table) as Arc<dyn TableProvider>)
    };
    folders.retain(|column| columns.iter().all(|(name, _)| !Name::new(name).is(&column.name)));
    Ok(FileTable { columns, provider, folders, files: files.into(), is_inferred: format != Format::Parquet })
}

fn no_columns(request: &FileRequest) -> Error {
    Error::new(SqlState::BAD_COPY_FILE_FORMAT, format!("no columns were found in \"{}\"", request.path))
        .with_detail("The data is empty.")
        .with_hint("To read it as a table with no rows, declare its columns with the schema option.")
}

fn arrow_fields(columns: &[(String, Type)]) -> Vec<Field> {
    columns.iter().map(|(name, ty)| Field::new(name, ty.arrow(), true)).collect()
}

/// Adds to an error's message where it happened.
fn located(error: &Error, place: &str) -> Error {
    reworded(error, format!("{} ({place})", error.message()))
}

fn reworded(error: &Error, message: String) -> Error {
    let mut reworded = Error::new(error.code(), message);
    if let Some(detail) = error.detail() {
        reworded = reworded.with_detail(detail);
    }
    match error.hint() {
        Some(hint) => reworded.with_hint(hint),
        None => reworded,
    }
}

/// As much of a value as a message can show.
fn excerpt(value: &str) -> &str {
    const SHOWN: usize = 100;
    let end = value.char_indices().take(SHOWN).take_while(|(_, character)| !matches!(character, '\n' | '\r')).last();
    &value[..end.map_or(0, |(start, character)| start + character.len_utf8())]
}
