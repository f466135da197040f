//! DataFusion's `array_agg` keeps the arrays that it is given. Of text it counts only the views and not what they point
//! to, so it would neither spill nor fail at the memory limit.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use datafusion::scalar::ScalarValue;

#[derive(Debug)]
pub(super) struct Weighed<A> {
    inner: A,
    text_bytes: usize,
}

fn text_bytes(array: &ArrayRef) -> usize {
    match array.data_type() {
        DataType::Utf8View => array.as_string_view().total_buffer_bytes_used(),
        DataType::Struct(_) => array.as_struct().columns().iter().map(text_bytes).sum(),
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            let [start, end] = [0, lists.len()].map(|row| lists.value_offsets()[row] as usize);
            text_bytes(&lists.values().slice(start, end - start))
        }
        _ => 0,
    }
}

impl<A> Weighed<A> {
    pub(super) fn new(inner: A) -> Box<Self> {
        Box::new(Self { inner, text_bytes: 0 })
    }

    fn taking(&mut self, arrays: &[ArrayRef]) -> &mut A {
        self.text_bytes += arrays.iter().map(text_bytes).sum::<usize>();
        &mut self.inner
    }

    /// Only sorted input is given out in parts, and then a single group stays behind.
    fn giving(&mut self) -> &mut A {
        self.text_bytes = 0;
        &mut self.inner
    }
}

impl Accumulator for Weighed<Box<dyn Accumulator>> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.taking(values).update_batch(values)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.taking(states).merge_batch(states)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.inner.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn size(&self) -> usize {
        self.inner.size() + self.text_bytes
    }
}

impl GroupsAccumulator for Weighed<Box<dyn GroupsAccumulator>> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.taking(values).update_batch(values, groups, filter, group_count)
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()> {
        self.taking(states).merge_batch(states, groups, group_count)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        self.giving().evaluate(emit_to)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        self.giving().state(emit_to)
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        self.inner.convert_to_state(values, filter)
    }

    fn size(&self) -> usize {
        self.inner.size() + self.text_bytes
    }
}
