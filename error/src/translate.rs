//! Library errors become ours here, and ours travel through the libraries unchanged.

use std::error::Error as StdError;
use std::io;
use std::sync::Arc;

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::parquet::errors::ParquetError;

use crate::{Error, SqlState};

impl Error {
    /// Translates any library's error by the innermost cause that is understood.
    pub fn from_library(error: &(dyn StdError + 'static)) -> Option<Self> {
        let mut understood = None;
        let mut next = Some(error);
        while let Some(cause) = next {
            if let Some(ours) = cause.downcast_ref::<Error>() {
                return Some(ours.clone());
            }
            // A store's error names the file, and the system's error inside it does not.
            if !(cause.is::<io::Error>() && understood.is_some()) {
                understood = translate(cause).or(understood);
            }
            next = match cause.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
                Some(wrapped) => Some(wrapped),
                None => cause.source(),
            };
        }
        understood
    }
}

fn translate(cause: &(dyn StdError + 'static)) -> Option<Error> {
    if let Some(error) = unwrapped::<DataFusionError>(cause) {
        Some(from_datafusion(error))
    } else if let Some(error) = unwrapped::<ArrowError>(cause) {
        Some(from_arrow(error))
    } else if let Some(error) = unwrapped::<ParquetError>(cause) {
        Some(Error::new(SqlState::DATA_CORRUPTED, format!("could not read a Parquet file: {}", first_line(error))))
    } else if let Some(error) = unwrapped::<object_store::Error>(cause) {
        Some(from_store(error))
    } else {
        cause.downcast_ref::<io::Error>().map(|error| Error::new(io_code(error), error.to_string()))
    }
}

fn unwrapped<'a, T: StdError + 'static>(cause: &'a (dyn StdError + 'static)) -> Option<&'a T> {
    cause
        .downcast_ref::<T>()
        .or_else(|| cause.downcast_ref::<Box<T>>().map(AsRef::as_ref))
        .or_else(|| cause.downcast_ref::<Arc<T>>().map(AsRef::as_ref))
}

fn from_datafusion(error: &DataFusionError) -> Error {
    match error {
        DataFusionError::NotImplemented(what) | DataFusionError::Plan(what) => {
            let error = Error::new(SqlState::FEATURE_NOT_SUPPORTED, "cannot plan this statement");
            // A long reason is a dump of the plan.
            if what.len() < 200 { error.with_detail(first_line(what)) } else { error }
        }
        DataFusionError::ResourcesExhausted(_) => Error::new(SqlState::OUT_OF_MEMORY, "out of memory")
            .with_detail("The statement needs more than its share of the memory limit, or of the space to spill to."),
        DataFusionError::Execution(what) if what.contains("more than one row") => Error::subquery_has_many_rows(),
        DataFusionError::Execution(what) if what.to_lowercase().contains("overflow") => out_of_range(),
        DataFusionError::Execution(what) => Error::new(SqlState::DATA_EXCEPTION, first_line(what)),
        DataFusionError::IoError(error) => Error::new(io_code(error), error.to_string()),
        other => Error::internal(first_line(other.strip_backtrace())),
    }
}

fn from_arrow(error: &ArrowError) -> Error {
    match error {
        ArrowError::DivideByZero => Error::division_by_zero(),
        ArrowError::ArithmeticOverflow(_) => out_of_range(),
        ArrowError::CastError(what) | ArrowError::ParseError(what) => {
            Error::new(SqlState::INVALID_TEXT_REPRESENTATION, first_line(what))
        }
        ArrowError::CsvError(what) | ArrowError::JsonError(what) => {
            Error::new(SqlState::BAD_COPY_FILE_FORMAT, first_line(what))
        }
        ArrowError::ParquetError(what) => Error::new(SqlState::DATA_CORRUPTED, first_line(what)),
        ArrowError::NotYetImplemented(what) => Error::new(SqlState::FEATURE_NOT_SUPPORTED, first_line(what)),
        ArrowError::ComputeError(what) | ArrowError::InvalidArgumentError(what) => {
            Error::new(SqlState::DATA_EXCEPTION, first_line(what))
        }
        ArrowError::IoError(_, error) => Error::new(io_code(error), error.to_string()),
        other => Error::internal(first_line(other)),
    }
}

fn from_store(error: &object_store::Error) -> Error {
    match error {
        object_store::Error::NotFound { path, .. } => {
            Error::new(SqlState::UNDEFINED_FILE, format!("file \"{path}\" does not exist"))
        }
        other => {
            let mut causes = std::iter::successors(other.source(), |cause| (*cause).source());
            let code = causes.find_map(|cause| cause.downcast_ref::<io::Error>()).map_or(SqlState::IO_ERROR, io_code);
            let reason = other.source().map_or_else(|| first_line(other), first_line);
            Error::new(code, format!("could not access storage: {reason}"))
        }
    }
}

fn io_code(error: &io::Error) -> SqlState {
    match error.kind() {
        io::ErrorKind::NotFound => SqlState::UNDEFINED_FILE,
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => SqlState::INSUFFICIENT_PRIVILEGE,
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => SqlState::DISK_FULL,
        _ => SqlState::IO_ERROR,
    }
}

fn out_of_range() -> Error {
    Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "value out of range")
}

fn first_line(text: impl ToString) -> String {
    text.to_string().lines().next().unwrap_or_default().to_owned()
}

impl Error {
    pub fn subquery_has_many_rows() -> Self {
        Self::new(SqlState::CARDINALITY_VIOLATION, "more than one row returned by a subquery used as an expression")
    }
}

macro_rules! translated {
    ($($library:ty),*) => {$(
        impl From<$library> for Error {
            fn from(error: $library) -> Self {
                Self::from_library(&error).unwrap_or_else(|| Self::internal(error))
            }
        }
    )*};
}

translated!(DataFusionError, ArrowError, ParquetError, object_store::Error, io::Error);

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<Error> for object_store::Error {
    fn from(error: Error) -> Self {
        Self::Generic { store: "lakewire", source: Box::new(error) }
    }
}
