//! `TABLESAMPLE`. Rows are chosen one by one, which serves for every method.

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::{Type, Typed, scalar};
use sqlparser::ast::{TableSample, TableSampleKind, TableSampleUnit};

use super::query::refuse;
use super::scope::Bound;
use super::{Binder, plan};

const CLAUSE: &str = "TABLESAMPLE";

impl Binder<'_> {
    pub(super) fn sample(&mut self, mut bound: Bound, sample: Option<&TableSampleKind>) -> Result<Bound> {
        let Some(TableSampleKind::BeforeTableAlias(sample) | TableSampleKind::AfterTableAlias(sample)) = sample else {
            return Ok(bound);
        };
        let TableSample { modifier: _, name: _, quantity, seed, bucket, offset } = &**sample;
        let quantity = quantity.as_ref().ok_or_else(|| Error::unsupported("TABLESAMPLE by bucket"))?;
        refuse([
            (seed.is_some(), "TABLESAMPLE with REPEATABLE"),
            (bucket.is_some() || offset.is_some(), "this form of TABLESAMPLE"),
        ])?;
        let invalid = |message| Error::new(SqlState::INVALID_TABLESAMPLE_ARGUMENT, message);
        if quantity.unit == Some(TableSampleUnit::Rows) {
            let Some(rows) = self.constant(&quantity.value, Some(&Type::Int8), CLAUSE)? else { return Ok(bound) };
            let rows = rows.as_integer().filter(|rows| *rows >= 0);
            bound.plan =
                plan::limit(bound.plan, 0, Some(rows.ok_or_else(|| invalid("sample size must not be negative"))?));
            return Ok(bound);
        }
        let Some(percent) = self.constant(&quantity.value, Some(&Type::Float8), CLAUSE)? else { return Ok(bound) };
        if !matches!(percent.as_constant(), Some(datafusion::scalar::ScalarValue::Float64(Some(0.0..=100.0)))) {
            return Err(invalid("sample percentage must be between 0 and 100"));
        }
        let draw = operator::binary(
            Binary::Multiply,
            scalar::call("random", Vec::new(), &self.cx)?,
            Typed::int4(100),
            &self.cx,
        )?;
        bound.plan = plan::filter(bound.plan, vec![operator::binary(Binary::Less, draw, percent, &self.cx)?.expr])?;
        Ok(bound)
    }
}
