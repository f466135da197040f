//! A data file, and the bounds that the log gives for its columns.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use deltalake::kernel::DeletionVectorDescriptor;
use lakewire_error::{Error, Result, SqlState};
use roaring::RoaringTreemap;
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::OnceCell;

use crate::action::FileAction;
use crate::partition::parse;
use crate::{Location, vector};

#[derive(Debug)]
pub struct DataFile {
    pub(crate) action: FileAction,
    stats: OnceLock<Stats>,
    deleted: OnceCell<Arc<RoaringTreemap>>,
    /// In a change feed, the only rows of the file that changed.
    pub(crate) only: Option<Arc<RoaringTreemap>>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Stats {
    num_records: Option<u64>,
    min_values: HashMap<String, Value>,
    max_values: HashMap<String, Value>,
    null_count: HashMap<String, Value>,
    tight_bounds: Option<bool>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Lower,
    Upper,
}

impl DataFile {
    pub(crate) fn new(action: FileAction) -> Arc<Self> {
        Self::part(action, None)
    }

    pub(crate) fn part(action: FileAction, only: Option<RoaringTreemap>) -> Arc<Self> {
        Arc::new(Self { action, stats: OnceLock::new(), deleted: OnceCell::new(), only: only.map(Arc::new) })
    }

    /// The same file with more rows hidden. Its bounds may then be wider than its rows.
    pub(crate) fn hiding(&self, rows: RoaringTreemap, vector: DeletionVectorDescriptor) -> Arc<Self> {
        let stats = self.action.stats_with("tightBounds", false.into());
        let action = FileAction { deletion_vector: Some(vector), stats, ..self.action.clone() };
        Arc::new(Self { action, stats: OnceLock::new(), deleted: OnceCell::from(Arc::new(rows)), only: None })
    }

    /// As the log spells it. No two files of a snapshot have the same.
    pub fn path(&self) -> &str {
        &self.action.path
    }

    pub fn location(&self, table: &Location) -> Result<Location> {
        table.follow(self.path())
    }

    /// When it was written, in microseconds since 1970.
    pub fn modified(&self) -> Option<i64> {
        self.action.modification_time.map(|millis| millis.saturating_mul(1000))
    }

    pub fn size(&self) -> u64 {
        self.action.size.unwrap_or_default()
    }

    fn stats(&self) -> &Stats {
        self.stats.get_or_init(|| {
            self.action.stats.as_ref().and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
        })
    }

    /// Counts the rows that a deletion vector hides too, as [`Self::null_count`] does.
    pub(crate) fn stored_rows(&self) -> Option<u64> {
        self.stats().num_records
    }

    pub fn rows(&self) -> Option<u64> {
        let hidden = self.action.deletion_vector.as_ref().map_or(0, |vector| vector.cardinality.unsigned_abs());
        self.stored_rows()?.checked_sub(hidden)
    }

    /// Whether the bounds of integers and dates are values of rows that a scan gives.
    pub(crate) fn has_tight_bounds(&self) -> bool {
        self.is_whole() && self.stats().tight_bounds != Some(false)
    }

    /// Whether all its stored rows count.
    pub(crate) fn is_whole(&self) -> bool {
        self.action.deletion_vector.is_none() && self.only.is_none()
    }

    pub(crate) fn null_count(&self, column: &str) -> Option<u64> {
        // With a deletion vector the count may be of the live rows or of all, so only "none" is safe to use.
        self.stats()
            .null_count
            .get(column)?
            .as_u64()
            .filter(|nulls| *nulls == 0 || self.action.deletion_vector.is_none())
    }

    /// A value that no row of the column passes. Statistics are bounds, not values: writers cut strings and
    /// timestamps short, round decimals to doubles and leave NaN out, so floats have no bounds at all.
    pub(crate) fn bound(&self, column: &str, data_type: &DataType, side: Side) -> Option<ScalarValue> {
        let stats = self.stats();
        let upper = side == Side::Upper;
        match (if upper { &stats.max_values } else { &stats.min_values }.get(column)?, data_type) {
            (Value::String(text), DataType::Utf8View) => {
                Some(ScalarValue::Utf8View(Some(if upper { format!("{text}{}", char::MAX) } else { text.clone() })))
            }
            (Value::String(text), DataType::Date32) => parse(text, data_type),
            (Value::String(text), DataType::Timestamp(..)) => match parse(text, data_type)? {
                ScalarValue::TimestampMicrosecond(Some(micros), zone) => {
                    Some(ScalarValue::TimestampMicrosecond(Some(micros + if upper { 1000 } else { -1000 }), zone))
                }
                _ => None,
            },
            (Value::Number(number), DataType::Decimal128(precision, scale)) => {
                let units = number.as_f64()? * 10f64.powi((*scale).into());
                // Some writers go through a 64-bit integer, and stop at its end.
                if number.as_i64().is_some_and(|whole| whole == i64::MAX || whole == i64::MIN) {
                    return None;
                }
                let slack = units.abs() * 1e-14;
                let units = if upper { (units + slack).ceil() } else { (units - slack).floor() };
                let limit = 10i128.pow((*precision).into()) - 1;
                Some(ScalarValue::Decimal128(Some((units as i128).clamp(-limit, limit)), *precision, *scale))
            }
            (Value::Number(number), _) if data_type.is_integer() => {
                ScalarValue::Int64(Some(number.as_i64()?)).cast_to(data_type).ok()
            }
            _ => None,
        }
    }

    pub(crate) fn partition_value(&self, column: &str, data_type: &DataType) -> Result<ScalarValue> {
        let values = self.action.partition_values.as_ref();
        match values.and_then(|values| values.get(column)?.as_deref()) {
            None | Some("") => Ok(ScalarValue::try_new_null(data_type)?),
            Some(text) => parse(text, data_type).ok_or_else(|| {
                Error::new(
                    SqlState::DATA_CORRUPTED,
                    format!("invalid partition value \"{text}\" for file \"{}\"", self.path()),
                )
            }),
        }
    }

    /// The positions that the file's deletion vector hides.
    pub(crate) async fn deleted_rows(&self, table: &Location) -> Result<Option<Arc<RoaringTreemap>>> {
        let Some(vector) = &self.action.deletion_vector else { return Ok(None) };
        let read = || async { vector::read(table, vector).await.map(Arc::new) };
        Ok(Some(Arc::clone(self.deleted.get_or_try_init(read).await?)))
    }
}

pub(crate) fn missing(file: &Location) -> Error {
    Error::new(SqlState::UNDEFINED_FILE, format!("data file \"{file}\" does not exist"))
        .with_hint("If only an earlier version of the table has it, VACUUM may have deleted it.")
}
