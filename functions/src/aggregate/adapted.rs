//! Makes an aggregate right under DISTINCT and in moving window frames.
//!
//! Some of DataFusion's ignore DISTINCT or refuse a moving frame, and those over floats subtract the rows that leave
//! it, which loses digits and never recovers from a NaN. Plain and grouped aggregation still run at full speed.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::replay::{DistinctRows, MovingFrame, Recipe};
use super::weighed::Weighed;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Adapted {
    pub inner: Arc<AggregateUDF>,
    pub how: Adaptation,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Adaptation {
    /// Plans tell aggregates apart by name, so each setting that changes the answer changes the name.
    name: String,
    ordered: bool,
    skip_nulls: bool,
    always_distinct: bool,
    vectorized: bool,
}

impl Adapted {
    pub fn new(inner: Arc<AggregateUDF>) -> Self {
        let name = inner.name().to_owned();
        Self {
            inner,
            how: Adaptation { name, ordered: false, skip_nulls: false, always_distinct: false, vectorized: true },
        }
    }

    /// The answer depends on the order of the rows, and the inner function sees to ORDER BY and DISTINCT.
    pub fn ordered(self) -> Self {
        Self { how: Adaptation { ordered: true, ..self.how }, ..self }
    }

    pub fn skipping_nulls(self) -> Self {
        Self { how: Adaptation { name: format!("{}_not_null", self.how.name), skip_nulls: true, ..self.how }, ..self }
    }

    pub fn always_distinct(self) -> Self {
        Self {
            how: Adaptation { name: format!("{}_distinct", self.how.name), always_distinct: true, ..self.how },
            ..self
        }
    }

    /// Gives each group an accumulator of its own.
    pub fn group_by_group(self) -> Self {
        Self { how: Adaptation { vectorized: false, ..self.how }, ..self }
    }

    pub fn build(self) -> Arc<AggregateUDF> {
        Arc::new(AggregateUDF::new_from_impl(self))
    }

    /// With DISTINCT or ORDER BY it makes copies, which it counts.
    fn keeps_its_input(&self, args: &AccumulatorArgs) -> bool {
        self.inner.name() == "array_agg" && !args.is_distinct && args.order_bys.is_empty()
    }

    fn settings<'a>(&self, mut args: AccumulatorArgs<'a>) -> AccumulatorArgs<'a> {
        args.ignore_nulls |= self.how.skip_nulls;
        args.is_distinct |= self.how.always_distinct;
        args
    }
}

impl AggregateUDFImpl for Adapted {
    fn name(&self) -> &str {
        &self.how.name
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.inner.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.inner.return_type(types)
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        self.inner.return_field(fields)
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.inner.default_value(data_type)
    }

    fn state_fields(&self, mut args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        args.is_distinct |= self.how.always_distinct;
        if self.how.ordered || !args.is_distinct {
            return self.inner.state_fields(args);
        }
        let lists = args.input_fields.iter().enumerate().map(|(index, field)| {
            let list = DataType::new_list(field.data_type().clone(), true);
            Arc::new(Field::new(format_state_name(args.name, &format!("distinct {index}")), list, true))
        });
        Ok(lists.collect())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let mut args = self.settings(args);
        if self.keeps_its_input(&args) {
            return Ok(Weighed::new(self.inner.accumulator(args)?));
        }
        if self.how.ordered || !args.is_distinct {
            return self.inner.accumulator(args);
        }
        args.is_distinct = false;
        Ok(Box::new(DistinctRows::new(Recipe::new(Arc::clone(&self.inner), &args))))
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if !self.how.ordered && !args.is_distinct {
            let own = self.inner.create_sliding_accumulator(self.settings(args.clone()))?;
            let exact = !args.expr_fields.iter().any(|field| field.data_type().is_floating());
            if exact && own.supports_retract_batch() {
                return Ok(own);
            }
        }
        Ok(Box::new(MovingFrame::new(Recipe::new(self.clone().build(), &args))))
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        let args = self.settings(args);
        self.how.vectorized && !args.is_distinct && self.inner.groups_accumulator_supported(args)
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        let args = self.settings(args);
        let (is_weighed, own) = (self.keeps_its_input(&args), self.inner.create_groups_accumulator(args)?);
        Ok(if is_weighed { Weighed::new(own) } else { own })
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        if self.how.ordered { self.inner.order_sensitivity() } else { AggregateOrderSensitivity::Insensitive }
    }

    fn with_beneficial_ordering(self: Arc<Self>, sorted: bool) -> Result<Option<Arc<dyn AggregateUDFImpl>>> {
        let Some(inner) = AggregateUDF::clone(&self.inner).with_beneficial_ordering(sorted)? else { return Ok(None) };
        Ok(Some(Arc::new(Self { inner: Arc::new(inner), ..Self::clone(&self) })))
    }
}
