//! Raw files as tables: what is behind `read_files`, `OPENROWSET` and ``csv.`path` ``.
//!
//! Opening lists the files and settles the columns. Types are inferred from every value, so that pass reads each file
//! once, and its result is cached. A scan then streams the files again. A row that does not fit is always an error.

mod cache;
mod convert;
mod csv;
mod csv_layout;
mod csv_syntax;
mod folders;
mod infer;
mod json;
mod json_values;
mod listing;
mod options;
mod parquet;
mod scan;
mod text;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::catalog::TableProvider;
use futures::{StreamExt, stream};
use lakewire_catalog::Name;
use lakewire_delta::{Location, Places};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Zone};
use tokio_util::sync::CancellationToken;

pub(crate) use self::convert::as_delta_table;
pub(crate) use self::folders::FolderColumn;
pub(crate) use self::listing::File;
use self::options::{Format, Options};
use self::scan::TextTable;
use self::text::Text;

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
}

pub(crate) async fn open(places: &Places<'_>, request: &FileRequest, zone: Zone) -> Result<FileTable> {
    let (folder, files) = listing::find(places, &request.path).await?;
    let (mut request, mut folders) =
        (request.clone(), folders::columns(&folder, files.iter().map(|file| &file.location)));
    if let Some(declared) = &mut request.columns {
        for column in &mut folders {
            let named = declared.extract_if(.., |(name, _)| Name::new(name).is(&column.name)).next();
            column.ty = named.map_or_else(|| column.ty.clone(), |(_, ty)| ty);
        }
    }
    let listed = files.as_slice().into();
    let table = open_files(&folder, files, &request, zone).await?;
    folders.retain(|column| table.columns.iter().all(|(name, _)| !Name::new(name).is(&column.name)));
    Ok(FileTable { folders, files: listed, ..table })
}

async fn open_files(folder: &Location, files: Vec<File>, request: &FileRequest, zone: Zone) -> Result<FileTable> {
    let options = Arc::new(Options::new(&request.options, &files)?);
    if options.format == Format::Parquet {
        return parquet::open(folder, files, request.columns.as_deref(), zone).await;
    }
    let columns = match &request.columns {
        Some(declared) => declared.clone(),
        None => inferred_columns(&files, &options).await?,
    };
    if columns.is_empty() {
        return Err(Error::new(
            SqlState::BAD_COPY_FILE_FORMAT,
            format!("no columns were found in \"{}\"", request.path),
        )
        .with_detail("The data is empty.")
        .with_hint("To read it as a table with no rows, declare its columns with the schema option."));
    }
    let table = TextTable::new(files, options, columns.clone(), request.columns.is_some(), zone);
    Ok(FileTable { columns, provider: Arc::new(table), folders: Vec::new(), files: Arc::default() })
}

async fn inferred_columns(files: &[File], options: &Arc<Options>) -> Result<Columns> {
    let stop = CancellationToken::new();
    // Blocking threads cannot be aborted, so they watch for the statement being dropped.
    let _stop_when_dropped = stop.clone().drop_guard();
    let passes: Vec<_> = files.iter().map(|file| shape_of(file.clone(), Arc::clone(options), stop.clone())).collect();
    let mut shapes = stream::iter(passes).buffered(std::thread::available_parallelism().map_or(1, usize::from));
    let mut columns = Columns::new();
    while let Some(shape) = shapes.next().await {
        infer::merge_columns(&mut columns, shape?)?;
    }
    let settle = |ty: Type| if options.infer_types { infer::settle(ty) } else { Type::Text };
    Ok(columns.into_iter().map(|(name, ty)| (name, settle(ty))).collect())
}

async fn shape_of(file: File, options: Arc<Options>, stop: CancellationToken) -> Result<Columns> {
    let key = cache::Key::new(&file, &options);
    if let Some(shape) = cache::get(&key) {
        return Ok(shape);
    }
    let pass = tokio::task::spawn_blocking(move || {
        let text = Text::open(&file, options.encoding, stop)?;
        if options.format == Format::Json { json::shape(text) } else { csv::shape(text, &options) }
    });
    let shape = pass.await.map_err(|_| Error::internal("the reader of a file stopped"))??;
    cache::put(key, shape.clone());
    Ok(shape)
}

fn arrow_fields(columns: &[(String, Type)]) -> Vec<Field> {
    columns.iter().map(|(name, ty)| Field::new(name, ty.arrow(), true)).collect()
}

/// Adds to an error's message where it happened.
fn located(error: &Error, place: &str) -> Error {
    let mut located = Error::new(error.code(), format!("{} ({place})", error.message()));
    if let Some(detail) = error.detail() {
        located = located.with_detail(detail);
    }
    match error.hint() {
        Some(hint) => located.with_hint(hint),
        None => located,
    }
}

/// As much of a value as a message can show.
fn excerpt(value: &str) -> &str {
    const SHOWN: usize = 100;
    let line = value.lines().next().unwrap_or_default();
    line.char_indices().nth(SHOWN).map_or(line, |(end, _)| &line[..end])
}
