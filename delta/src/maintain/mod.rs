//! Keeping a table healthy: compaction, vacuum, restore, and making one of plain Parquet files.

mod compact;
mod convert;
mod restore;
mod vacuum;
mod zorder;

pub use compact::Compaction;
pub use convert::Footer;
pub use vacuum::Sweep;
