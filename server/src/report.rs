//! What a command says on stderr, and how it ends when it fails.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use lakewire_error::{Error, Position};
use lakewire_sql::{Notice, Session, Severity};
use unicode_width::UnicodeWidthStr;

use crate::source::Source;

/// What a shell reports for a process that SIGPIPE ended.
const CLOSED_PIPE_STATUS: u8 = 141;
/// How many characters of a source line to show on each side of an error.
const EXCERPT_REACH: usize = 100;

pub(crate) enum Failure {
    Report(String),
    /// Whoever read stdout has gone, as `head` does.
    ClosedPipe,
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Report(format!("lakewire: {message}"))
    }

    /// An error in a script, as `file:line:column` and the line itself where the error has a position.
    pub fn in_source(source: &Source, error: &Error) -> Self {
        Self::Report(match error.position() {
            Some(at) => {
                let place = format!("{}:{}:{}", source.name, at.line, at.column);
                describe(&place, "ERROR", error, excerpt(&source.text, at))
            }
            None => describe(&source.name, "ERROR", error, None),
        })
    }

    pub fn exit(self) -> ExitCode {
        match self {
            Self::Report(report) => {
                tell(report);
                ExitCode::FAILURE
            }
            Self::ClosedPipe => ExitCode::from(CLOSED_PIPE_STATUS),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Report(describe("lakewire", "ERROR", &error, None))
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe { Self::ClosedPipe } else { Self::new(error) }
    }
}

/// Writes a line to stderr. Unlike `eprintln!`, it does not panic when nobody is listening.
pub(crate) fn tell(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub(crate) fn tell_notices(session: &mut Session, place: &str) {
    for notice in session.take_notices() {
        tell(describe(place, severity_name(&notice), &notice.report, None));
    }
}

pub(crate) fn severity_name(notice: &Notice) -> &'static str {
    match notice.severity {
        Severity::Notice => "NOTICE",
        Severity::Warning => "WARNING",
    }
}

fn describe(place: &str, severity: &str, error: &Error, excerpt: Option<String>) -> String {
    let mut lines = vec![format!("{place}: {severity} {}: {}", error.code(), error.message())];
    lines.extend(excerpt);
    lines.extend(error.detail().map(|detail| format!("DETAIL: {detail}")));
    lines.extend(error.hint().map(|hint| format!("HINT: {hint}")));
    lines.extend(error.context().map(|context| format!("CONTEXT: {context}")));
    lines.join("\n")
}

/// The line that holds a position, with a caret under it.
fn excerpt(text: &str, at: Position) -> Option<String> {
    let line = text.lines().nth(at.line.checked_sub(1)? as usize)?;
    let shown = line.chars().map(|character| if character.is_control() { ' ' } else { character });
    let column = at.column.saturating_sub(1) as usize;
    let skipped = column.saturating_sub(EXCERPT_REACH);
    let mut rest = shown.skip(skipped);
    let mut before = String::from(if skipped > 0 { "..." } else { "" });
    before.extend(rest.by_ref().take(column - skipped));
    let after: String = rest.by_ref().take(EXCERPT_REACH).collect();
    let ellipsis = if rest.next().is_some() { "..." } else { "" };
    Some(format!("  {before}{after}{ellipsis}\n  {}^", " ".repeat(before.width())))
}
