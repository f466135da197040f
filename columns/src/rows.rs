use std::ops::Range;

use datafusion::arrow::buffer::ScalarBuffer;

/// Some rows of a column, by number.
#[derive(Clone, Debug)]
pub enum Rows {
    Run(Range<usize>),
    /// In any order, and maybe more than once.
    Picked(ScalarBuffer<u32>),
}

impl From<Vec<u32>> for Rows {
    fn from(rows: Vec<u32>) -> Self {
        Self::Picked(rows.into())
    }
}

impl Rows {
    pub fn len(&self) -> usize {
        match self {
            Self::Run(run) => run.len(),
            Self::Picked(rows) => rows.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether they are known to be the same rows, without looking at them.
    pub(crate) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Run(one), Self::Run(other)) => one == other,
            (Self::Picked(one), Self::Picked(other)) => one.ptr_eq(other),
            _ => false,
        }
    }

    /// The rows at these positions among them.
    #[must_use]
    pub fn pick(&self, positions: &Self) -> Self {
        match (self, positions) {
            (Self::Run(run), _) if run.start == 0 => positions.clone(),
            (Self::Run(run), Self::Run(part)) => Self::Run(run.start + part.start..run.start + part.end),
            (Self::Run(run), Self::Picked(at)) => Self::Picked(at.iter().map(|at| at + run.start as u32).collect()),
            (Self::Picked(rows), Self::Run(part)) => Self::Picked(rows.slice(part.start, part.len())),
            (Self::Picked(rows), Self::Picked(_)) => positions.gather(rows, |row| row).into(),
        }
    }

    pub fn for_each(&self, mut visit: impl FnMut(usize)) {
        match self {
            Self::Run(run) => run.clone().for_each(visit),
            Self::Picked(rows) => rows.iter().for_each(|row| visit(*row as usize)),
        }
    }

    pub fn append_to(&self, all: &mut Vec<u32>) {
        match self {
            Self::Run(run) => all.extend(run.start as u32..run.end as u32),
            Self::Picked(rows) => all.extend_from_slice(rows),
        }
    }

    #[inline]
    pub fn gather<T: Copy, O>(&self, values: &[T], convert: impl Fn(T) -> O) -> Vec<O> {
        match self {
            Self::Run(run) => values[run.clone()].iter().map(|value| convert(*value)).collect(),
            Self::Picked(rows) => rows.iter().map(|row| convert(values[*row as usize])).collect(),
        }
    }

    /// Changes each of `targets` by the value of its row.
    #[inline]
    pub(crate) fn update<T: Copy, O>(&self, values: &[T], targets: &mut [O], change: impl Fn(&mut O, T)) {
        match self {
            Self::Run(run) => targets.iter_mut().zip(&values[run.clone()]).for_each(|(to, value)| change(to, *value)),
            Self::Picked(rows) => {
                targets.iter_mut().zip(rows.iter()).for_each(|(to, row)| change(to, values[*row as usize]));
            }
        }
    }

    /// The positions, among these rows, of those whose value passes.
    #[inline]
    pub(crate) fn select<T: Copy>(&self, values: &[T], passes: impl Fn(T) -> bool) -> Self {
        match self {
            Self::Run(run) => Self::where_true(values[run.clone()].iter().map(|value| passes(*value))),
            Self::Picked(rows) => Self::where_true(rows.iter().map(|row| passes(values[*row as usize]))),
        }
    }

    /// Has no branch in its loop, since a filter's outcome cannot be predicted.
    #[inline]
    pub fn where_true(verdicts: impl ExactSizeIterator<Item = bool>) -> Self {
        let (mut positions, mut kept) = (vec![0; verdicts.len()], 0);
        for (position, passes) in verdicts.enumerate() {
            positions[kept] = position as u32;
            kept += usize::from(passes);
        }
        if kept == positions.len() {
            return Self::Run(0..kept);
        }
        positions.truncate(kept);
        positions.into()
    }
}
