//! The log on stderr.

use std::io::{self, IsTerminal};
use std::panic;

use tracing::{Level, Metadata};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::report::Failure;

pub(crate) const LEVELS: [&str; 6] = ["off", "error", "warn", "info", "debug", "trace"];

/// A level wins over `RUST_LOG`.
pub(crate) fn start(format: Option<&str>, level: Option<&str>) -> Result<(), Failure> {
    let up_to = |level: &str| EnvFilter::new(format!("off,lakewire={level}"));
    let filter = match level {
        None => EnvFilter::try_from_default_env().unwrap_or_else(|_| up_to("warn")),
        Some(level) if LEVELS.contains(&level) => up_to(level),
        Some(level) => return Err(Failure::new(format!("unknown log level \"{level}\": use {}", LEVELS.join(", ")))),
    };
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    match format.unwrap_or("text") {
        "text" => log.with_ansi(io::stderr().is_terminal()).finish().with(filter_fn(is_discreet)).init(),
        "json" => {
            log.json().flatten_event(true).finish().with(filter_fn(is_discreet)).init();
            // The default hook writes several lines of plain text.
            panic::set_hook(Box::new(|report| tracing::error!("{report}")));
        }
        other => return Err(Failure::new(format!("unknown log format \"{other}\": use text or json"))),
    }
    Ok(())
}

/// Below `info`, libraries print SQL tokens, plans and requests, any of which may hold a secret.
fn is_discreet(line: &Metadata<'_>) -> bool {
    line.target().starts_with("lakewire") || *line.level() <= Level::INFO
}
