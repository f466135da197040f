//! The first stage of a grouped aggregate. The accumulators and the final stage, which can spill, are DataFusion's.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::InputOrderMode;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::metrics::Time;
use futures::{StreamExt, TryStreamExt, stream};
use lakewire_columns::{Column, FRAME_ROWS, Formula, Frame, Frames, Rows, Slots, Vector};

use super::groups::Groups;

/// More groups than this are handed on, and it starts again.
const MOST_GROUPS: usize = 1 << 20;
/// If nearly every row so far has had a group of its own, the rest go to the final stage as they are.
const ROWS_BEFORE_DOUBT: usize = 1 << 17;

pub(super) fn can_run(aggregate: &AggregateExec) -> bool {
    let keys = aggregate.group_expr();
    *aggregate.mode() == AggregateMode::Partial
        && keys.is_single()
        && !keys.is_empty()
        && *aggregate.input_order_mode() == InputOrderMode::Linear
        && aggregate.limit_options().is_none()
        && aggregate.aggr_expr().iter().all(|call| call.groups_accumulator_supported() && call.order_bys().is_empty())
}

pub(super) fn partial(aggregate: &AggregateExec, input: Frames, context: &TaskContext, time: Time) -> Result<Frames> {
    let schema = aggregate.input().schema();
    // Calls share an argument, so that it is unpacked once.
    let mut arguments: Vec<Arc<dyn PhysicalExpr>> = Vec::new();
    let mut place_of = |expr: Arc<dyn PhysicalExpr>| {
        arguments.iter().position(|known| known.eq(&expr) && !is_volatile(known)).unwrap_or_else(|| {
            arguments.push(expr);
            arguments.len() - 1
        })
    };
    let mut calls = Vec::new();
    for (call, filter) in aggregate.aggr_expr().iter().zip(aggregate.filter_expr()) {
        let (arguments, filter) = (call.expressions().into_iter().map(&mut place_of).collect(), filter.clone());
        calls.push(Call {
            accumulator: call.create_groups_accumulator()?,
            arguments,
            filter: filter.map(&mut place_of),
        });
    }
    let keys = aggregate.group_expr();
    let grouping = Grouping {
        input: Some(input),
        keys: keys.expr().iter().map(|(key, _)| Formula::new(key, &schema)).collect::<Result<_>>()?,
        arguments: arguments.iter().map(|argument| Formula::new(argument, &schema)).collect::<Result<_>>()?,
        calls,
        groups: Groups::new(keys.group_schema(&schema)?),
        slots: Slots::default(),
        passes_rows_on: false,
        memory: MemoryConsumer::new("grouping").with_can_spill(true).register(context.memory_pool()),
        time,
    };
    let in_frames = |all: Frame| {
        let runs =
            (0..all.row_count).step_by(FRAME_ROWS).map(move |start| start..all.row_count.min(start + FRAME_ROWS));
        stream::iter(runs.map(move |run| Ok(all.clone().pick(&Rows::Run(run)))))
    };
    Ok(stream::try_unfold(grouping, Grouping::next).map_ok(in_frames).try_flatten().boxed())
}

struct Call {
    accumulator: Box<dyn GroupsAccumulator>,
    /// Places among the arguments of all calls.
    arguments: Vec<usize>,
    filter: Option<usize>,
}

impl Call {
    fn input<'a>(&self, all: &'a [ArrayRef]) -> (Vec<ArrayRef>, Option<&'a BooleanArray>) {
        let arguments = self.arguments.iter().map(|place| Arc::clone(&all[*place])).collect();
        (arguments, self.filter.map(|place| all[place].as_boolean()))
    }
}

struct Grouping {
    /// None when it has ended.
    input: Option<Frames>,
    keys: Vec<Formula>,
    arguments: Vec<Formula>,
    calls: Vec<Call>,
    groups: Groups,
    slots: Slots,
    passes_rows_on: bool,
    memory: MemoryReservation,
    time: Time,
}

impl Grouping {
    async fn next(mut self) -> Result<Option<(Frame, Self)>> {
        while let Some(input) = &mut self.input {
            let frame = input.try_next().await?;
            let time = self.time.clone();
            let _timer = time.timer();
            let output = match frame {
                Some(frame) => self.take(&frame)?,
                None => {
                    self.input = None;
                    self.hand_on()?
                }
            };
            if let Some(output) = output {
                return Ok(Some((output, self)));
            }
        }
        Ok(None)
    }

    fn take(&mut self, frame: &Frame) -> Result<Option<Frame>> {
        let mut keys = self.keys.iter_mut().map(|key| key.evaluate(frame)).collect::<Result<Vec<_>>>()?;
        let arguments = self.arguments.iter_mut().map(|argument| argument.evaluate(frame)?.to_array());
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        if self.passes_rows_on {
            for call in &self.calls {
                let (values, filter) = call.input(&arguments);
                keys.extend(call.accumulator.convert_to_state(&values, filter)?.into_iter().map(Vector::from));
            }
            return Ok(Some(Frame { vectors: keys, row_count: frame.row_count }));
        }
        let finished = self.find_groups(&keys)?;
        let (count, mut bytes) = (self.groups.count, self.groups.bytes());
        for call in &mut self.calls {
            let (values, filter) = call.input(&arguments);
            call.accumulator.update_batch(&values, &self.groups.of_rows, filter, count)?;
            bytes += call.accumulator.size();
        }
        if finished.is_some() {
            return Ok(finished);
        }
        self.passes_rows_on = self.groups.hashed_rows > ROWS_BEFORE_DOUBT && count * 10 > self.groups.rows * 9;
        let is_full = count > MOST_GROUPS || self.memory.try_resize(bytes).is_err();
        if self.passes_rows_on || is_full { self.hand_on() } else { Ok(None) }
    }

    /// Gives the groups so far if no later row can find them.
    fn find_groups(&mut self, keys: &[Vector]) -> Result<Option<Frame>> {
        let Some((slots, are_new)) = self.slots.assign(keys) else {
            return self.groups.find_by_hashing(keys).map(|()| None);
        };
        let finished = if are_new && self.groups.count >= FRAME_ROWS { self.hand_on()? } else { None };
        if are_new {
            self.groups.forget_slots();
        }
        self.groups.find_by_slots(keys, &slots, self.slots.count()).map(|()| finished)
    }

    fn hand_on(&mut self) -> Result<Option<Frame>> {
        let row_count = self.groups.count;
        if row_count == 0 {
            return Ok(None);
        }
        let mut arrays = self.groups.take()?;
        for call in &mut self.calls {
            arrays.extend(call.accumulator.state(EmitTo::All)?);
        }
        self.memory.free();
        Ok(Some(Frame::of(&arrays.into_iter().map(Column::plain).collect::<Vec<_>>(), &Rows::Run(0..row_count))))
    }
}
