//! `COPY TO` a file in the lake. The file appears whole or not at all.

use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use flate2::write::GzEncoder;
use lakewire_delta::Location;
use lakewire_error::{Error, Result};
use lakewire_functions::Zone;
use object_store::buffered::BufWriter;
use tokio::io::AsyncWriteExt;

use super::{Argument, CopyWriter, Options, WrittenOption};
use crate::Rows;

const ROW_GROUP_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileFormat {
    /// One of PostgreSQL's, which the options name.
    Copy,
    /// An object on each line.
    Json,
    Parquet,
}

#[derive(Debug)]
pub(crate) struct Export {
    pub path: String,
    pub format: FileFormat,
    /// Of Parquet.
    compression: Compression,
}

impl Export {
    /// Without the option `FORMAT` the file's name tells, and CSV gets a header.
    /// `options` are left fit for [`Options`].
    pub(crate) fn new(path: String, options: &mut Vec<WrittenOption>) -> Result<Self> {
        let lower = path.to_lowercase();
        let name = lower.strip_suffix(".gz").or(lower.strip_suffix(".zst")).unwrap_or(&lower);
        let extension = name.rsplit('.').next().unwrap_or_default();
        let given = options.iter().find_map(|option| match (option.name.as_str(), &option.argument) {
            ("format", Argument::Text(format)) => Some(format.to_lowercase()),
            _ => None,
        });
        let format = match given.as_deref().unwrap_or(extension) {
            "json" | "jsonl" | "ndjson" => FileFormat::Json,
            "parquet" if name != lower => {
                return Err(Error::invalid_parameter("a Parquet file is compressed inside, and takes no .gz or .zst"));
            }
            other @ ("avro" | "orc" | "xls" | "xlsx" | "xml" | "delta") => {
                return Err(Error::unsupported(format!("writing a file as {other}"))
                    .with_hint("The formats are CSV, JSON and Parquet."));
            }
            "parquet" => FileFormat::Parquet,
            _ => FileFormat::Copy,
        };
        let chosen =
            options.extract_if(.., |option| option.name == "compression" && format == FileFormat::Parquet).last();
        let compression = match chosen.map(|option| option.argument) {
            None => Compression::SNAPPY,
            Some(Argument::Text(name)) if name.eq_ignore_ascii_case("snappy") => Compression::SNAPPY,
            Some(Argument::Text(name)) if name.eq_ignore_ascii_case("zstd") => Compression::ZSTD(Default::default()),
            Some(Argument::Text(name)) if name.eq_ignore_ascii_case("gzip") => Compression::GZIP(Default::default()),
            Some(Argument::Text(name)) if name.eq_ignore_ascii_case("uncompressed") => Compression::UNCOMPRESSED,
            Some(_) => {
                return Err(Error::invalid_parameter(
                    "the compression of Parquet is snappy, zstd, gzip or uncompressed",
                ));
            }
        };
        if format != FileFormat::Copy {
            options.retain(|option| option.name != "format");
            if let Some(option) = options.first() {
                return Err(Error::invalid_parameter(format!(
                    "option \"{}\" does not apply to JSON or Parquet",
                    option.name
                ))
                .at(option.position));
            }
        } else if given.is_none() && matches!(extension, "csv" | "tsv") {
            for (name, value) in
                [("format", "csv"), ("header", "true"), ("delimiter", if extension == "csv" { "," } else { "\t" })]
            {
                if options.iter().all(|option| option.name != name) {
                    options.push(WrittenOption {
                        name: name.to_owned(),
                        argument: Argument::Text(value.to_owned()),
                        position: None,
                    });
                }
            }
        }
        Ok(Self { path, format, compression })
    }

    /// Gives the number of rows.
    pub(crate) async fn write(&self, file: &Location, rows: Rows, options: &Options, zone: Zone) -> Result<u64> {
        let encoder = match self.format {
            FileFormat::Copy => Encoder::Copy(Box::new(CopyWriter::new(options, rows.columns(), zone)?)),
            FileFormat::Json => Encoder::Json,
            FileFormat::Parquet => {
                let fields: Vec<_> =
                    rows.columns().iter().map(|column| Field::new(&column.name, column.ty.arrow(), true)).collect();
                let (schema, properties) =
                    (Arc::new(Schema::new(fields)), WriterProperties::builder().set_compression(self.compression));
                // Readers need no Arrow schema, and older ones refuse its string views.
                let options = datafusion::parquet::arrow::arrow_writer::ArrowWriterOptions::new()
                    .with_properties(properties.build());
                let writer = ArrowWriter::try_new_with_options(
                    Vec::new(),
                    Arc::clone(&schema),
                    options.with_skip_arrow_metadata(true),
                );
                Encoder::Parquet(Box::new(writer.map_err(Error::internal)?), schema)
            }
        };
        let mut upload = BufWriter::new(Arc::clone(file.store()), file.path().clone());
        let count = send(rows, encoder, Compressor::for_file(file.name())?, &mut upload).await;
        match count {
            Ok(_) => upload.shutdown().await?,
            Err(_) => drop(upload.abort().await),
        }
        count
    }
}

async fn send(mut rows: Rows, mut encoder: Encoder, mut compressor: Compressor, upload: &mut BufWriter) -> Result<u64> {
    let mut count = 0;
    loop {
        let batch = rows.next_batch().await.transpose()?;
        upload.put(compressor.compress(encoder.encode(batch.as_ref())?, batch.is_none())?.into()).await?;
        let Some(batch) = batch else { return Ok(count) };
        count += batch.num_rows() as u64;
    }
}

enum Encoder {
    Copy(Box<CopyWriter>),
    Json,
    Parquet(Box<ArrowWriter<Vec<u8>>>, SchemaRef),
}

impl Encoder {
    /// With no batch, gives the end of the file.
    fn encode(&mut self, batch: Option<&RecordBatch>) -> Result<Vec<u8>> {
        match self {
            Self::Copy(writer) => Ok(writer.write(batch)?.collect::<Vec<_>>().concat()),
            Self::Json => {
                let objects = batch.into_iter().flat_map(|batch| batch.column(0).as_string_view().iter().flatten());
                // A json value may have line breaks between its tokens.
                Ok(objects.map(|object| object.replace(['\n', '\r'], " ") + "\n").collect::<String>().into_bytes())
            }
            Self::Parquet(writer, schema) => {
                match batch {
                    Some(batch) => writer.write(&RecordBatch::try_new(Arc::clone(schema), batch.columns().to_vec())?),
                    None => writer.finish().map(drop),
                }
                .map_err(Error::internal)?;
                if batch.is_some() && writer.in_progress_size() > ROW_GROUP_BYTES {
                    writer.flush().map_err(Error::internal)?;
                }
                Ok(std::mem::take(writer.inner_mut()))
            }
        }
    }
}

enum Compressor {
    None,
    Gzip(GzEncoder<Vec<u8>>),
    Zstd(zstd::Encoder<'static, Vec<u8>>),
}

impl Compressor {
    fn for_file(name: &str) -> Result<Self> {
        Ok(match name.to_lowercase().rsplit('.').next() {
            Some("gz") => Self::Gzip(GzEncoder::new(Vec::new(), flate2::Compression::default())),
            Some("zst") => Self::Zstd(zstd::Encoder::new(Vec::new(), 0)?),
            _ => Self::None,
        })
    }

    fn compress(&mut self, bytes: Vec<u8>, is_last: bool) -> Result<Vec<u8>> {
        Ok(std::mem::take(match self {
            Self::None => return Ok(bytes),
            Self::Gzip(encoder) => {
                encoder.write_all(&bytes)?;
                is_last.then(|| encoder.try_finish()).transpose()?;
                encoder.get_mut()
            }
            Self::Zstd(encoder) => {
                encoder.write_all(&bytes)?;
                is_last.then(|| encoder.do_finish()).transpose()?;
                encoder.get_mut()
            }
        }))
    }
}
