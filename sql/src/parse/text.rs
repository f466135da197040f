use std::cell::Cell;

use sqlparser::tokenizer::Location;

/// What the stack and the planner are sure to bear.
pub(crate) const DEEPEST_NESTING: usize = 300;

/// SQL text that can be cut at the tokenizer's lines and columns.
pub(super) struct Text {
    text: String,
    /// The place of its first character in the script.
    pub start: Location,
    pub deepest_nesting: usize,
    /// The last place that was looked up, with its offset. Places are mostly asked for in order.
    last: Cell<(u64, u64, usize)>,
}

impl Text {
    pub(super) fn new(text: String) -> Self {
        Self::starting_at(text, Location::new(1, 1))
    }

    pub(super) fn starting_at(text: String, start: Location) -> Self {
        Self { text, start, deepest_nesting: DEEPEST_NESTING, last: Cell::new((start.line, start.column, 0)) }
    }

    /// Text that stands for a part of this one.
    pub(super) fn rewritten(&self, text: String, start: Location) -> Self {
        Self { deepest_nesting: self.deepest_nesting, ..Self::starting_at(text, start) }
    }

    pub(super) fn as_str(&self) -> &str {
        &self.text
    }

    pub(super) fn offset(&self, place: Location) -> usize {
        let last = self.last.get();
        let (mut line, mut column, mut offset) =
            if (last.0, last.1) <= (place.line, place.column) { last } else { (self.start.line, self.start.column, 0) };
        for letter in self.text[offset..].chars() {
            if (line, column) >= (place.line, place.column) {
                break;
            }
            (line, column) = if letter == '\n' { (line + 1, 1) } else { (line, column + 1) };
            offset += letter.len_utf8();
        }
        self.last.set((line, column, offset));
        offset
    }

    pub(super) fn between(&self, start: Location, end: Location) -> &str {
        let start = self.offset(start);
        &self.text[start..self.offset(end).max(start)]
    }
}
