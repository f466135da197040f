use datafusion::arrow::buffer::ScalarBuffer;

use crate::Rows;

/// A small number for each row, in as few bytes as the largest needs.
#[derive(Clone, Debug)]
pub(crate) enum Codes {
    One(ScalarBuffer<u8>),
    Two(ScalarBuffer<u16>),
    Four(ScalarBuffer<u32>),
}

impl Codes {
    #[inline]
    pub(crate) fn new(codes: impl Iterator<Item = u32>, count: u32) -> Self {
        match count {
            0..=0x100 => Self::One(codes.map(|code| code as u8).collect::<Vec<_>>().into()),
            0x101..=0x1_0000 => Self::Two(codes.map(|code| code as u16).collect::<Vec<_>>().into()),
            _ => Self::Four(codes.collect::<Vec<_>>().into()),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::One(codes) => codes.inner().len(),
            Self::Two(codes) => codes.inner().len(),
            Self::Four(codes) => codes.inner().len(),
        }
    }

    #[inline]
    pub(crate) fn gather<O>(&self, rows: &Rows, convert: impl Fn(u32) -> O) -> Vec<O> {
        match self {
            Self::One(codes) => rows.gather(codes, |code| convert(code.into())),
            Self::Two(codes) => rows.gather(codes, |code| convert(code.into())),
            Self::Four(codes) => rows.gather(codes, convert),
        }
    }

    #[inline]
    pub(crate) fn update<O>(&self, rows: &Rows, targets: &mut [O], change: impl Fn(&mut O, u32)) {
        match self {
            Self::One(codes) => rows.update(codes, targets, |to, code| change(to, code.into())),
            Self::Two(codes) => rows.update(codes, targets, |to, code| change(to, code.into())),
            Self::Four(codes) => rows.update(codes, targets, change),
        }
    }

    #[inline]
    pub(crate) fn select(&self, rows: &Rows, passes: impl Fn(u32) -> bool) -> Rows {
        match self {
            Self::One(codes) => rows.select(codes, |code| passes(code.into())),
            Self::Two(codes) => rows.select(codes, |code| passes(code.into())),
            Self::Four(codes) => rows.select(codes, passes),
        }
    }
}
