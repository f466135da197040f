//! Scalar and set-returning functions: one table by name, and a file for each family.

mod array;
mod clock;
mod conditional;
mod date_field;
mod date_format;
mod date_parse;
mod date_pattern;
mod datetime;
mod encoding;
mod format;
mod json;
mod json_edit;
mod library;
mod magnitude;
mod math;
mod nested;
mod number_format;
mod pattern;
mod record;
mod regexp;
mod regexp_syntax;
pub(crate) mod rows;
mod series;
mod spark_datetime;
mod string;
mod vector;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use lakewire_error::Result;

pub use self::array::{any_element, make_array};
pub(crate) use self::json_edit::jsonb_minus;
pub use self::nested::{field, slice, subscript};
pub use self::pattern::{Pattern, matches};
use crate::overload::{Overload, resolve, undefined};
use crate::{Context, Typed};

type Table = BTreeMap<&'static str, Vec<&'static Overload>>;

static SCALAR: LazyLock<Table> = LazyLock::new(|| {
    by_name(&[
        array::FUNCTIONS,
        clock::FUNCTIONS,
        conditional::FUNCTIONS,
        date_field::FUNCTIONS,
        date_format::FUNCTIONS,
        // Before `date_parse`, so that `to_timestamp` takes a parameter as a number.
        datetime::FUNCTIONS,
        date_parse::FUNCTIONS,
        encoding::FUNCTIONS,
        format::FUNCTIONS,
        json::FUNCTIONS,
        json_edit::FUNCTIONS,
        magnitude::FUNCTIONS,
        math::FUNCTIONS,
        nested::FUNCTIONS,
        number_format::FUNCTIONS,
        regexp::FUNCTIONS,
        series::FUNCTIONS,
        spark_datetime::FUNCTIONS,
        string::FUNCTIONS,
        vector::FUNCTIONS,
    ])
});

static SET_RETURNING: LazyLock<Table> = LazyLock::new(|| {
    by_name(&[
        array::SET_RETURNING,
        json::SET_RETURNING,
        regexp::SET_RETURNING,
        series::SET_RETURNING,
        string::SET_RETURNING,
        record::SET_RETURNING,
        vector::SET_RETURNING,
    ])
});

fn by_name(families: &[&'static [Overload]]) -> Table {
    let mut table = Table::new();
    for overload in families.iter().copied().flatten() {
        for name in overload.names() {
            table.entry(name).or_default().push(overload);
        }
    }
    table
}

/// Whether a scalar function has this lower-case name.
pub fn exists(name: &str) -> bool {
    SCALAR.contains_key(name)
}

/// The names of all scalar and set-returning functions.
pub fn names() -> Vec<&'static str> {
    SCALAR.keys().chain(SET_RETURNING.keys()).copied().collect()
}

/// Each overload with its name, and whether it returns a set.
pub(crate) fn overloads() -> impl Iterator<Item = (&'static str, &'static Overload, bool)> {
    [(&*SCALAR, false), (&*SET_RETURNING, true)].into_iter().flat_map(|(table, is_set)| {
        table.iter().flat_map(move |(name, overloads)| overloads.iter().map(move |overload| (*name, *overload, is_set)))
    })
}

pub fn call(name: &str, args: Vec<Typed>, cx: &Context) -> Result<Typed> {
    match SCALAR.get_key_value(name) {
        Some((name, overloads)) => resolve(name, overloads, args, cx),
        None => Err(undefined(name, &args)),
    }
}

pub fn is_set_returning(name: &str) -> bool {
    SET_RETURNING.contains_key(name)
}

/// The rows of a set-returning function as an array, for the binder to unnest.
pub fn set_returning(name: &str, args: Vec<Typed>, cx: &Context) -> Result<Option<Typed>> {
    SET_RETURNING.get_key_value(name).map(|(name, overloads)| resolve(name, overloads, args, cx)).transpose()
}
