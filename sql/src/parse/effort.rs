//! sqlparser reads some forms in one way and, if that fails, in another. Nested in each other with a fault inside, they
//! double the time at each level, and no timeout reaches the parser. So the expressions that it may begin are counted.

use std::cell::Cell;

use sqlparser::parser::ParserError;

const FOR_ANY_TEXT: usize = 20_000;
const FOR_EACH_TOKEN: usize = 32;

thread_local! {
    /// sqlparser calls a dialect that all threads share.
    static TRIES_LEFT: Cell<usize> = const { Cell::new(usize::MAX) };
}

pub(super) fn bounded<T>(tokens: usize, parse: impl FnOnce() -> Result<T, ParserError>) -> Result<T, ParserError> {
    let outer = TRIES_LEFT.replace(FOR_ANY_TEXT + FOR_EACH_TOKEN * tokens);
    let parsed = parse();
    // sqlparser may have passed over the refusal, and read the text in a way that was not meant.
    if TRIES_LEFT.replace(outer) == 0 { Err(ParserError::RecursionLimitExceeded) } else { parsed }
}

pub(super) fn try_once_more() -> Result<(), ParserError> {
    TRIES_LEFT.set(TRIES_LEFT.get().checked_sub(1).ok_or(ParserError::RecursionLimitExceeded)?);
    Ok(())
}
