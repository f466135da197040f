use std::ops::Range;

use datafusion::arrow::buffer::ScalarBuffer;

const WORD: usize = u64::BITS as usize;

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
            Self::Run(run) => Self::passing(&values[run.clone()], passes),
            Self::Picked(rows) => Self::passing(rows, |row| passes(values[row as usize])),
        }
    }

    /// The positions of the values that pass. Verdicts are gathered as bits, since no branch could predict them.
    #[inline]
    pub fn passing<T: Copy>(values: &[T], passes: impl Fn(T) -> bool) -> Self {
        let (words, rest) = values.as_chunks::<WORD>();
        let mut bits: Vec<u64> = Vec::with_capacity(words.len() + 1);
        for word in words {
            let (bytes, _) = word.as_chunks::<8>();
            let byte =
                |eight: &[T; 8]| eight.iter().rev().fold(0_u8, |byte, value| byte * 2 + u8::from(passes(*value)));
            bits.push(u64::from_le_bytes(std::array::from_fn(|at| byte(&bytes[at]))));
        }
        bits.push(rest.iter().rev().fold(0, |word, value| word * 2 + u64::from(passes(*value))));
        Self::of_bits(&bits, values.len())
    }

    pub(crate) fn of_bits(words: &[u64], length: usize) -> Self {
        let count = words.iter().map(|word| word.count_ones() as usize).sum();
        if count == length {
            return Self::Run(0..length);
        }
        let mut positions = Vec::with_capacity(count);
        for (first, mut word) in (0..).step_by(WORD).zip(words.iter().copied()) {
            positions.extend((0..word.count_ones()).map(|_| {
                let position = first + word.trailing_zeros();
                word &= word.wrapping_sub(1);
                position
            }));
        }
        positions.into()
    }
}
