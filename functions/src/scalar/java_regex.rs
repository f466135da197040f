//! Matches Java's regular expressions: in linear time where the pattern allows, and otherwise by backtracking.

use std::ops::Range;
use std::sync::OnceLock;

use lakewire_error::{Error, Result, SqlState};

use super::java_syntax::{LINE_ENDS, Translation, translate};
use super::regexp_syntax::invalid;

/// How often one search may go back before it fails, so that no pattern runs for ever.
const MOST_BACKTRACKS: usize = 10_000_000;

/// For a compiled pattern. The default has no room for `\p{L}{1,255}`.
const MOST_BYTES: usize = 64 << 20;

/// Where a match and its groups lie in the text.
pub(super) type Groups = [Option<Range<usize>>];

enum Engine {
    Linear(regex::Regex),
    Backtracking(Box<fancy_regex::Regex>),
}

impl Engine {
    fn new(translation: &Translation) -> Result<Self> {
        if !translation.is_possessive
            && let Ok(regex) = regex::RegexBuilder::new(&translation.pattern).size_limit(MOST_BYTES).build()
        {
            return Ok(Self::Linear(regex));
        }
        match fancy_regex::RegexBuilder::new(&translation.pattern).backtrack_limit(MOST_BACKTRACKS).build() {
            Ok(regex) => Ok(Self::Backtracking(Box::new(regex))),
            // Its position would be one in the translation.
            Err(fancy_regex::Error::ParseError(_, reason)) => Err(invalid(&reason.to_string().to_lowercase())),
            Err(_) => {
                Err(invalid("it is too large, or has an unknown class, a missing group or an unbounded lookbehind"))
            }
        }
    }

    /// Leaves `groups` empty if nothing matches. Finding the whole match alone is faster.
    fn search(&self, text: &str, from: usize, with_groups: bool, groups: &mut Vec<Option<Range<usize>>>) -> Result<()> {
        groups.clear();
        match self {
            Self::Linear(regex) if with_groups => {
                if let Some(found) = regex.captures_at(text, from) {
                    groups.extend(found.iter().map(|group| group.map(|group| group.range())));
                }
            }
            Self::Linear(regex) => groups.extend(regex.find_at(text, from).map(|found| Some(found.range()))),
            Self::Backtracking(regex) => {
                if let Some(found) = regex.captures_from_pos(text, from).map_err(|_| too_complex())? {
                    groups.extend((0..regex.captures_len()).map(|index| found.get(index).map(|group| group.range())));
                }
            }
        }
        Ok(())
    }
}

fn too_complex() -> Error {
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "regular expression is too complex for this text")
        .with_hint("A pattern without lookaround, back references and possessive quantifiers has no such limit.")
}

pub(super) struct JavaRegex {
    source: String,
    translation: Translation,
    usual: Engine,
    /// For a text that ends in a line break, before which `$` matches too.
    for_final_break: OnceLock<Result<Engine>>,
}

impl JavaRegex {
    pub fn new(pattern: &str) -> Result<Self> {
        let translation = translate(pattern, false)?;
        let usual = Engine::new(&translation)?;
        Ok(Self { source: pattern.to_owned(), translation, usual, for_final_break: OnceLock::new() })
    }

    fn engine(&self, text: &str) -> Result<&Engine> {
        if !(self.translation.has_end_anchor && text.ends_with(LINE_ENDS)) {
            return Ok(&self.usual);
        }
        self.for_final_break.get_or_init(|| Engine::new(&translate(&self.source, true)?)).as_ref().map_err(Error::clone)
    }

    pub fn group_named(&self, name: &str) -> Option<usize> {
        self.translation.names.iter().position(|other| other.as_deref() == Some(name)).map(|index| index + 1)
    }

    pub fn is_match(&self, text: &str) -> Result<bool> {
        match self.engine(text)? {
            Engine::Linear(regex) => Ok(regex.is_match(text)),
            Engine::Backtracking(regex) => regex.is_match(text).map_err(|_| too_complex()),
        }
    }

    /// Visits the first `most` matches. As in Java, an empty match may come right after another.
    pub fn each_match(
        &self,
        text: &str,
        most: usize,
        with_groups: bool,
        mut visit: impl FnMut(Range<usize>, &Groups) -> Result<()>,
    ) -> Result<()> {
        let engine = self.engine(text)?;
        let (mut groups, mut from) = (Vec::new(), 0);
        for _ in 0..most {
            engine.search(text, from, with_groups, &mut groups)?;
            let Some(Some(whole)) = groups.first().cloned() else { break };
            visit(whole.clone(), &groups)?;
            from = match text[whole.end..].chars().next() {
                _ if !whole.is_empty() => whole.end,
                Some(next) => whole.end + next.len_utf8(),
                None => break,
            };
        }
        Ok(())
    }

    pub fn first_match(&self, text: &str) -> Result<Option<Range<usize>>> {
        let mut groups = Vec::new();
        self.engine(text)?.search(text, 0, false, &mut groups)?;
        Ok(groups.into_iter().next().flatten())
    }
}
