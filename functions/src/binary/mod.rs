//! The binary forms of values: PostgreSQL's send and receive functions.

mod decode;
mod decode_array;
mod encode;

pub use decode::decode;
pub use decode_array::decode_array;
pub use encode::Encoder;

/// PostgreSQL counts from 2000-01-01, and Arrow from 1970-01-01.
const EPOCH_DAYS: i32 = 10_957;
const JSONB_VERSION: u8 = 1;
const NUMERIC_NEGATIVE: u16 = 0x4000;
