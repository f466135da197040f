//! One partition of a join's second side, as it streams past the first.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::new_null_array;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::JoinType;
use datafusion::error::Result;
use datafusion::physical_plan::joins::utils::ColumnIndex;
use datafusion::physical_plan::metrics::BaselineMetrics;
use futures::{StreamExt, TryStreamExt, stream};
use lakewire_columns::{Column, FRAME_ROWS, Formula, Frame, Frames, Mapper, Rows};

use super::join::{Held, Shape, side_of};
use super::join_table::NO_ROW;

pub(super) fn run(
    shape: Arc<Shape>,
    held: Arc<Held>,
    input: Frames,
    schema: SchemaRef,
    metrics: BaselineMetrics,
) -> Result<Frames> {
    let keys = shape.keys.iter().map(|[_, key]| Ok((Formula::new(key, &schema)?, Mapper::default())));
    let keys = keys.collect::<Result<_>>()?;
    let condition = shape.condition.as_ref().map(|own| Formula::new(own.expression(), own.schema())).transpose()?;
    let probe = Probe { shape, held, input, schema, keys, condition, stage: Stage::Waiting, metrics };
    Ok(stream::try_unfold(probe, Probe::next).boxed())
}

struct Probe {
    shape: Arc<Shape>,
    held: Arc<Held>,
    input: Frames,
    schema: SchemaRef,
    /// Each with what numbers it, if it is text.
    keys: Vec<(Formula, Mapper)>,
    condition: Option<Formula>,
    stage: Stage,
    metrics: BaselineMetrics,
}

enum Stage {
    Waiting,
    Pairing(Pairing),
    /// The partition that ends last gives the first side's own rows, from this one on.
    Ending(usize),
}

/// A frame whose rows may have any number of partners.
struct Pairing {
    frame: Frame,
    /// For each row, the next row of the first side that has its key.
    candidates: Vec<u32>,
    next_row: usize,
    has_partner: Vec<bool>,
}

fn combine(columns: &[ColumnIndex], sides: [Frame; 2]) -> Frame {
    let vectors = columns.iter().map(|column| sides[side_of(column)].vectors[column.index].clone());
    Frame { vectors: vectors.collect(), row_count: sides[1].row_count }
}

impl Probe {
    async fn next(mut self) -> Result<Option<(Frame, Self)>> {
        let time = self.metrics.elapsed_compute().clone();
        loop {
            tokio::task::coop::consume_budget().await;
            let output = match std::mem::replace(&mut self.stage, Stage::Waiting) {
                Stage::Waiting => match self.input.try_next().await? {
                    Some(frame) => {
                        let _timer = time.timer();
                        self.begin(frame)?
                    }
                    None if self.shape.tracks_first()
                        && self.held.partitions_left.fetch_sub(1, Ordering::AcqRel) == 1 =>
                    {
                        Some(self.first_side_from(0))
                    }
                    None => return Ok(None),
                },
                Stage::Pairing(pairing) => {
                    let _timer = time.timer();
                    self.pair(pairing)?
                }
                Stage::Ending(start) if start < self.held.rows => Some(self.first_side_from(start)),
                Stage::Ending(_) => return Ok(None),
            };
            if let Some(frame) = output.filter(|frame| frame.row_count > 0) {
                self.metrics.record_output(frame.row_count);
                return Ok(Some((frame, self)));
            }
        }
    }

    fn output(&self, first: &Rows, second: Frame) -> Frame {
        combine(&self.shape.outputs, [Frame::of(&self.held.columns, first), second])
    }

    fn begin(&mut self, frame: Frame) -> Result<Option<Frame>> {
        let keys = self.keys.iter_mut().zip(&self.held.words).map(|((key, mapper), words)| match words {
            Some(words) => mapper.apply(&key.evaluate(&frame)?, |texts| Ok(words.numbers(&texts))),
            None => key.evaluate(&frame),
        });
        let keys = keys.collect::<Result<Vec<_>>>()?;
        let (mut found, is_unique) = (self.held.table.find(&keys)?, self.held.table.is_unique());
        let having = |wanted: bool| {
            if wanted && found.iter().fold(true, |all, row| all & (*row != NO_ROW)) {
                return Rows::Run(0..found.len());
            }
            Rows::passing(&found, |row| (row != NO_ROW) == wanted)
        };
        let kind = self.shape.kind;
        Ok(match kind {
            JoinType::Inner if is_unique && self.condition.is_none() => {
                let matched = having(true);
                Some(self.output(&matched.gather(&found, |row| row - 1).into(), frame.pick(&matched)))
            }
            JoinType::Right if is_unique && self.condition.is_none() => {
                found.iter_mut().for_each(|row| *row = row.wrapping_sub(1).min(self.held.rows as u32));
                Some(self.output(&found.into(), frame))
            }
            JoinType::RightSemi | JoinType::RightAnti if self.condition.is_none() => {
                Some(self.output(&Rows::Run(0..0), frame.pick(&having(kind == JoinType::RightSemi))))
            }
            JoinType::LeftSemi | JoinType::LeftAnti if self.condition.is_none() => {
                found.into_iter().for_each(|row| self.mark_all_from(row));
                None
            }
            _ => {
                let has_partner = vec![false; frame.row_count];
                self.stage = Stage::Pairing(Pairing { frame, candidates: found, next_row: 0, has_partner });
                None
            }
        })
    }

    /// Whoever has marked a row goes on to the others with its key.
    fn mark_all_from(&self, mut row: u32) {
        while row != NO_ROW && !self.held.has_partner[row as usize - 1].load(Ordering::Relaxed) {
            self.held.has_partner[row as usize - 1].store(true, Ordering::Relaxed);
            row = self.held.table.after(row);
        }
    }

    /// Up to a frame's worth of rows with equal keys, from either side.
    fn candidates(&self, pairing: &mut Pairing) -> [Rows; 2] {
        let (mut firsts, mut seconds) = (Vec::with_capacity(FRAME_ROWS), Vec::with_capacity(FRAME_ROWS));
        let (held, kind, mut position) = (&*self.held, self.shape.kind, pairing.next_row);
        let is_settled = |row: u32| {
            matches!(kind, JoinType::LeftSemi | JoinType::LeftAnti)
                && held.has_partner[row as usize - 1].load(Ordering::Relaxed)
        };
        let mut steps = 0;
        while let Some(row) = pairing.candidates.get_mut(position) {
            if matches!(kind, JoinType::RightSemi | JoinType::RightAnti) && pairing.has_partner[position] {
                *row = NO_ROW;
            }
            while *row != NO_ROW && steps < FRAME_ROWS {
                if !is_settled(*row) {
                    firsts.push(*row - 1);
                    seconds.push(position as u32);
                }
                (*row, steps) = (held.table.after(*row), steps + 1);
            }
            if *row != NO_ROW {
                break;
            }
            position += 1;
        }
        pairing.next_row = position;
        [firsts.into(), seconds.into()]
    }

    fn pair(&mut self, mut pairing: Pairing) -> Result<Option<Frame>> {
        if pairing.next_row == pairing.frame.row_count {
            return Ok(self.second_side(pairing));
        }
        let [mut firsts, mut seconds] = self.candidates(&mut pairing);
        if let (Some(formula), Some(condition), false) = (&mut self.condition, &self.shape.condition, firsts.is_empty())
        {
            let sides = [Frame::of(&self.held.columns, &firsts), pairing.frame.clone().pick(&seconds)];
            let kept = formula.evaluate(&combine(condition.column_indices(), sides))?.true_rows();
            (firsts, seconds) = (firsts.pick(&kept), seconds.pick(&kept));
        }
        if self.shape.tracks_first() {
            firsts.for_each(|row| self.held.has_partner[row].store(true, Ordering::Relaxed));
        }
        seconds.for_each(|row| pairing.has_partner[row] = true);
        let gives_pairs =
            matches!(self.shape.kind, JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full);
        let output = gives_pairs.then(|| self.output(&firsts, pairing.frame.clone().pick(&seconds)));
        self.stage = Stage::Pairing(pairing);
        Ok(output)
    }

    /// The rows of a frame that are given by themselves.
    fn second_side(&self, Pairing { frame, has_partner, .. }: Pairing) -> Option<Frame> {
        let wanted = self.shape.kind == JoinType::RightSemi;
        (wanted || self.shape.keeps_lone_second()).then(|| {
            let rows = Rows::passing(&has_partner, |has| has == wanted);
            self.output(&vec![self.held.rows as u32; rows.len()].into(), frame.pick(&rows))
        })
    }

    fn first_side_from(&mut self, start: usize) -> Frame {
        let (run, wanted) = (start..self.held.rows.min(start + FRAME_ROWS), self.shape.kind == JoinType::LeftSemi);
        self.stage = Stage::Ending(run.end);
        let found: Vec<_> = self.held.has_partner[run.clone()].iter().map(|has| has.load(Ordering::Relaxed)).collect();
        let rows = Rows::Run(run).pick(&Rows::passing(&found, |has| has == wanted));
        let nulls = self.schema.fields().iter().map(|field| Column::plain(new_null_array(field.data_type(), 1)));
        self.output(&rows, Frame::of(&nulls.collect::<Vec<_>>(), &vec![0; rows.len()].into()))
    }
}
