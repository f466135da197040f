//! Applies a scan's conditions one after the other, each to the rows that are left, in the order that proves quickest.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::TreeNode;
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{
    BinaryExpr, Column as Reference, InListExpr, IsNotNullExpr, IsNullExpr, Literal, NotExpr,
};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, conjunction};

use crate::column::{Form, Offsets};
use crate::verdicts::Verdicts;
use crate::{Column, Formula, Frame, Keys, Rows};

/// A set of keys that lets more than this pass is not worth testing, since its join does so anyway.
const USELESS_SHARE: f64 = 0.8;
/// It is tried again after so many blocks.
const REST_BLOCKS: u32 = 16;
/// A column's possible values are tested instead of its rows if one block has a row for every so many.
const VALUES_FOR_A_ROW: usize = 4;
/// How much of what was measured counts for the next block.
const MEMORY: f64 = 0.8;
const COMPARISONS: [Operator; 6] =
    [Operator::Eq, Operator::NotEq, Operator::Lt, Operator::LtEq, Operator::Gt, Operator::GtEq];

pub struct Sieve {
    /// Those that cannot fail, so that their order does not matter.
    free: Vec<Measured>,
    /// An earlier one may be what keeps a later one from failing.
    ordered: Vec<Formula>,
}

enum Test {
    Condition(Formula),
    Among(Among),
}

struct Among {
    column: usize,
    keys: Keys,
    /// For the last column, if it has few possible values.
    verdicts: Option<(Arc<Column>, Verdicts)>,
}

impl Among {
    fn apply(&mut self, frame: &Frame) -> Result<Rows> {
        let vector = &frame.vectors[self.column];
        self.verdicts.take_if(|(known, _)| !Arc::ptr_eq(known, &vector.column));
        if self.verdicts.is_none() && vector.column.possible_values() <= frame.row_count * VALUES_FOR_A_ROW {
            self.verdicts =
                self.judge(&vector.column).map(|passes| (Arc::clone(&vector.column), Verdicts::new(passes)));
        }
        match (&self.verdicts, &vector.column.form, &self.keys) {
            (Some((_, verdicts)), Form::Offsets(Offsets { codes, .. }) | Form::Dictionary { codes, .. }, _) => {
                Ok(verdicts.of_codes(codes, &vector.rows))
            }
            (_, _, Keys::Integers(keys)) => vector.rows_among(keys),
            // To look each text up would be the join's own work.
            (_, _, Keys::Words(_)) => Ok(Rows::Run(0..frame.row_count)),
        }
    }

    fn judge(&self, column: &Column) -> Option<Vec<bool>> {
        match (&column.form, &self.keys) {
            (Form::Offsets(offsets), Keys::Integers(keys)) => {
                let values = (0..offsets.count).map(|code| offsets.base + i64::from(code));
                Some(values.map(keys.test()).chain(offsets.has_nulls.then_some(false)).collect())
            }
            (Form::Dictionary { values, .. }, Keys::Words(words)) => Some(words.holds(values)),
            _ => None,
        }
    }
}

struct Measured {
    test: Test,
    seconds: f64,
    dropped: f64,
    resting: u32,
}

fn cannot_fail(condition: &Arc<dyn PhysicalExpr>) -> Result<bool> {
    let is_harmless = |part: &Arc<dyn PhysicalExpr>| match part.downcast_ref::<BinaryExpr>().map(BinaryExpr::op) {
        Some(op) => op.is_logic_operator() || COMPARISONS.contains(op),
        None => {
            part.is::<Reference>()
                || part.is::<Literal>()
                || part.is::<InListExpr>()
                || part.is::<IsNullExpr>()
                || part.is::<IsNotNullExpr>()
                || part.is::<NotExpr>()
        }
    };
    Ok(!condition.exists(|part| Ok(!is_harmless(part)))?)
}

impl Sieve {
    pub fn new(conditions: &[Arc<dyn PhysicalExpr>], keys: Vec<(usize, Keys)>, schema: &Schema) -> Result<Self> {
        let (mut by_columns, mut ordered) = (Vec::<(_, Vec<_>)>::new(), Vec::new());
        for condition in conditions {
            if !cannot_fail(condition)? {
                ordered.push(Formula::new(condition, schema)?);
                continue;
            }
            let columns = collect_columns(condition);
            match by_columns.iter_mut().find(|(known, _)| *known == columns) {
                Some((_, together)) => together.push(Arc::clone(condition)),
                None => by_columns.push((columns, vec![Arc::clone(condition)])),
            }
        }
        let mut tests: Vec<_> =
            keys.into_iter().map(|(column, keys)| Test::Among(Among { column, keys, verdicts: None })).collect();
        for (_, together) in by_columns {
            tests.push(Test::Condition(Formula::new(&conjunction(together), schema)?));
        }
        let free = tests.into_iter().map(|test| Measured { test, seconds: 0.0, dropped: 0.0, resting: 0 }).collect();
        Ok(Self { free, ordered })
    }

    pub fn is_empty(&self) -> bool {
        self.free.is_empty() && self.ordered.is_empty()
    }

    /// Those of `rows` that pass.
    pub fn sift(&mut self, columns: &[Arc<Column>], mut rows: Rows) -> Result<Rows> {
        for measured in &mut self.free {
            if measured.resting > 0 {
                measured.resting -= 1;
            } else if !rows.is_empty() {
                rows = rows.pick(&measured.apply(&Frame::of(columns, &rows))?);
            }
        }
        self.free.sort_by(|one, other| one.cost().total_cmp(&other.cost()));
        for condition in &mut self.ordered {
            if !rows.is_empty() {
                rows = rows.pick(&condition.evaluate(&Frame::of(columns, &rows))?.true_rows());
            }
        }
        Ok(rows)
    }
}

impl Measured {
    fn apply(&mut self, frame: &Frame) -> Result<Rows> {
        let began = Instant::now();
        let kept = match &mut self.test {
            Test::Condition(formula) => formula.evaluate(frame)?.true_rows(),
            Test::Among(among) => among.apply(frame)?,
        };
        self.seconds = self.seconds * MEMORY + began.elapsed().as_secs_f64();
        self.dropped = self.dropped * MEMORY + (frame.row_count - kept.len()) as f64;
        if matches!(self.test, Test::Among(..)) && kept.len() as f64 > frame.row_count as f64 * USELESS_SHARE {
            self.resting = REST_BLOCKS;
            // Unbroken rows are quicker for all that follows.
            return Ok(Rows::Run(0..frame.row_count));
        }
        Ok(kept)
    }

    /// The time that it takes to drop a row.
    fn cost(&self) -> f64 {
        self.seconds / (self.dropped + 1.0)
    }
}
