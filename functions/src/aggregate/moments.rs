//! `skewness` and `kurtosis` of a population. Moments are kept about the mean, so large values do not cancel.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility};
use datafusion::scalar::ScalarValue;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Shape {
    Skewness,
    /// Less that of a normal distribution.
    Kurtosis,
}

pub(super) fn shape_udaf(shape: Shape) -> Arc<AggregateUDF> {
    let signature = Signature::exact(vec![DataType::Float64], Volatility::Immutable);
    Arc::new(AggregateUDF::new_from_impl(OfShape { shape, signature }))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct OfShape {
    shape: Shape,
    signature: Signature,
}

impl AggregateUDFImpl for OfShape {
    fn name(&self) -> &str {
        if self.shape == Shape::Skewness { "skewness" } else { "kurtosis" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |part: &str| Arc::new(Field::new(format_state_name(args.name, part), DataType::Float64, true));
        Ok(["count", "mean", "m2", "m3", "m4"].map(field).to_vec())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Moments { shape: self.shape, state: [0.0; 5] }))
    }
}

#[derive(Debug)]
struct Moments {
    shape: Shape,
    /// The count, the mean, and the sums of the second, third and fourth powers of the distances from it.
    state: [f64; 5],
}

impl Moments {
    /// Pébay's formulas for the moments of two sets together.
    fn add(&mut self, [b, b_mean, b2, b3, b4]: [f64; 5]) {
        let [a, a_mean, a2, a3, a4] = self.state;
        if b == 0.0 {
            return;
        }
        let gap = b_mean - a_mean;
        let step = gap / (a + b);
        let spread = gap * step * a * b;
        let third = spread * step * (a - b) + 3.0 * step * (a * b2 - b * a2);
        let fourth = spread * step * step * (a * a - a * b + b * b)
            + 6.0 * step * step * (a * a * b2 + b * b * a2)
            + 4.0 * step * (a * b3 - b * a3);
        self.state = [a + b, a_mean + step * b, a2 + b2 + spread, a3 + b3 + third, a4 + b4 + fourth];
    }
}

impl Accumulator for Moments {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for value in values[0].as_primitive::<Float64Type>().iter().flatten() {
            self.add([1.0, value, 0.0, 0.0, 0.0]);
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for row in 0..states[0].len() {
            self.add(std::array::from_fn(|part| states[part].as_primitive::<Float64Type>().value(row)));
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(self.state.map(ScalarValue::from).to_vec())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let [count, _, m2, m3, m4] = self.state;
        Ok(ScalarValue::Float64((m2 != 0.0).then(|| match self.shape {
            Shape::Skewness => count.sqrt() * m3 / (m2 * m2 * m2).sqrt(),
            Shape::Kurtosis => count * m4 / (m2 * m2) - 3.0,
        })))
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}
