//! DataFusion's Parquet reader with cached footers, and with errors that keep their cause.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::datasource::physical_plan::parquet::CachedParquetFileReaderFactory;
use datafusion::execution::TaskContext;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::future::BoxFuture;
use lakewire_error::{Error, SqlState};

use super::ScanMeter;
use crate::Location;

#[derive(Debug)]
pub(super) struct Readers {
    folder: Location,
    cached: CachedParquetFileReaderFactory,
    meter: Option<Arc<ScanMeter>>,
}

struct Reader {
    file: Location,
    inner: Box<dyn AsyncFileReader + Send>,
    meter: Option<Arc<ScanMeter>>,
}

impl Reader {
    fn count(&self, ranges: &[Range<u64>]) {
        if let Some(meter) = &self.meter {
            meter.bytes.fetch_add(ranges.iter().map(|range| range.end - range.start).sum(), Relaxed);
        }
    }
}

impl Readers {
    pub(super) fn new(folder: &Location, context: &TaskContext) -> Self {
        let footers = context.runtime_env().cache_manager.get_file_metadata_cache();
        Self {
            folder: folder.clone(),
            meter: context.session_config().get_extension(),
            cached: CachedParquetFileReaderFactory::new(Arc::clone(folder.store()), footers),
        }
    }
}

impl ParquetFileReaderFactory for Readers {
    fn create_reader(
        &self,
        partition: usize,
        file: PartitionedFile,
        size_hint: Option<usize>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> datafusion::error::Result<Box<dyn AsyncFileReader + Send>> {
        let location = self.folder.at(file.path().clone());
        Ok(Box::new(Reader {
            file: location,
            meter: self.meter.clone(),
            inner: self.cached.create_reader(partition, file, size_hint, metrics)?,
        }))
    }
}

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, Result<Bytes>> {
        self.count(std::slice::from_ref(&range));
        self.inner.get_bytes(range)
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, Result<Vec<Bytes>>> {
        self.count(&ranges);
        self.inner.get_byte_ranges(ranges)
    }

    /// DataFusion turns any failure here into text, so the store is asked again for what is wrong.
    fn get_metadata<'a>(
        &'a mut self,
        options: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, Result<Arc<ParquetMetaData>>> {
        Box::pin(async move {
            let failure = match self.inner.get_metadata(options).await {
                Ok(metadata) => return Ok(metadata),
                Err(failure) => failure.to_string(),
            };
            let file = &self.file;
            let error = match file.exists().await {
                Ok(true) => Error::new(SqlState::DATA_CORRUPTED, format!("could not read \"{file}\" as Parquet"))
                    .with_detail(format!("{}.", failure.rsplit(": ").next().unwrap_or_default())),
                Ok(false) => crate::file::missing(file),
                Err(refused) => refused,
            };
            Err(ParquetError::External(Box::new(error)))
        })
    }
}
