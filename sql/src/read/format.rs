//! Tells the format of files: from their names, and where those say nothing, from their first bytes.

use std::collections::HashSet;
use std::io::Read;
use std::sync::Arc;

use lakewire_error::{Error, Result};
use tokio_util::sync::CancellationToken;

use super::options::Options;
use super::text::{Text, stored_bytes};
use super::{File, located};

const COMPRESSED: [&str; 4] = [".gz", ".gzip", ".zst", ".zstd"];
const PARQUET_MAGIC: &[u8] = b"PAR1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Format {
    Csv,
    Json,
    Parquet,
    Text,
    Binary,
}

impl Format {
    pub fn name(self) -> &'static str {
        match self {
            Self::Csv => "CSV",
            Self::Json => "JSON",
            Self::Parquet => "Parquet",
            Self::Text => "text",
            Self::Binary => "binary",
        }
    }

    /// `name` is in lower case.
    pub fn named(name: &str) -> Result<Self> {
        match name {
            "avro" | "excel" | "orc" | "xml" => Err(Error::unsupported(format!("format \"{name}\""))),
            "txt" => Ok(Self::Csv),
            "text" => Ok(Self::Text),
            "binaryfile" => Ok(Self::Binary),
            _ => Self::from_extension(name).ok_or_else(|| {
                Error::invalid_parameter(format!("format \"{name}\" not recognized"))
                    .with_hint("The formats are csv, json, parquet, text, binaryFile and delta.")
            }),
        }
    }

    fn from_extension(extension: &str) -> Option<Self> {
        match extension {
            "csv" | "tsv" => Some(Self::Csv),
            "json" | "jsonl" | "ndjson" => Some(Self::Json),
            "parquet" => Some(Self::Parquet),
            _ => None,
        }
    }
}

/// `None` if no file has any bytes. One file stands for all that have its extension.
pub(super) async fn of_files(files: &[File], options: &Arc<Options>) -> Result<Option<Format>> {
    let undecided = |message: String| {
        Error::invalid_parameter(message)
            .with_hint("Give format => 'csv', 'json' or 'parquet', or narrow the path with a pattern such as *.csv.")
    };
    let (mut extensions, mut samples) = (HashSet::new(), Vec::new());
    for file in files.iter().filter(|file| file.meta.size > 0) {
        let extension = extension(file);
        if !extensions.contains(&extension) {
            extensions.insert(extension.clone());
            samples.push((extension, file));
        }
    }
    let some_tell = extensions.iter().any(|extension| Format::from_extension(extension).is_some());
    let mut found: Option<(Format, &File)> = None;
    for (extension, file) in samples {
        let format = match Format::from_extension(&extension) {
            Some(format) => format,
            // Any text passes for CSV, and a README.md among the data must not.
            None if some_tell && !matches!(extension.as_str(), "" | "txt") => {
                return Err(undecided(format!("cannot tell the format of file \"{}\" from its name", file.location)));
            }
            None => {
                let (file, options) = (file.clone(), Arc::clone(options));
                tokio::task::spawn_blocking(move || of_content(&file, &options)).await.map_err(Error::internal)??
            }
        };
        let (first_format, first) = *found.get_or_insert((format, file));
        if first_format != format {
            return Err(undecided(format!("files \"{}\" and \"{}\" differ in format", first.location, file.location)));
        }
    }
    Ok(found.map(|(format, _)| format))
}

fn extension(file: &File) -> String {
    let name = file.location.name().to_ascii_lowercase();
    let name = COMPRESSED.iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(&name);
    name.rsplit_once('.').map_or("", |(_, extension)| extension).to_owned()
}

fn of_content(file: &File, options: &Options) -> Result<Format> {
    let mut start = Vec::new();
    stored_bytes(file)
        .and_then(|bytes| Ok(bytes.take(PARQUET_MAGIC.len() as u64 + 1).read_to_end(&mut start)?))
        .map_err(|error| located(&error, &format!("file \"{}\"", file.location)))?;
    // After the magic number comes Thrift's first field, which no column name has there.
    if start
        .strip_prefix(PARQUET_MAGIC)
        .is_some_and(|next| next.first().is_some_and(|byte| matches!(byte, 0x15..=0x19)))
    {
        return Ok(Format::Parquet);
    }
    let text = Text::open(file, options, CancellationToken::new())?;
    let mut marks = text.rest().chars().filter(|character| !character.is_whitespace());
    Ok(match (marks.next(), marks.next()) {
        (Some('{'), Some('"' | '}')) | (Some('['), Some('{' | ']')) => Format::Json,
        _ => Format::Csv,
    })
}
