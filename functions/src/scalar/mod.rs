//! Scalar and set-returning functions: one table by name, and a file for each family.

mod array;
mod array_order;
mod array_set;
mod array_shape;
mod array_types;
mod bytes;
mod charset;
mod clock;
mod conditional;
mod csv;
mod date_field;
mod date_format;
mod date_making;
mod date_parse;
mod date_pattern;
mod date_reading;
mod datetime;
mod decimal_format;
mod digits;
mod document;
mod dotnet_date;
mod dotnet_number;
mod encoding;
pub(crate) mod evaluate;
mod format;
mod from_json;
mod infer;
mod java_class;
mod java_format;
mod java_parse;
mod java_pattern;
mod java_regex;
mod java_syntax;
mod json;
mod json_edit;
mod json_path;
mod library;
mod magnitude;
mod map;
mod math;
mod nested;
mod number_format;
mod options;
mod pattern;
mod printf;
mod radix;
mod raise;
mod random;
mod record;
mod regexp;
mod regexp_syntax;
mod row_hash;
pub(crate) mod rows;
mod schema;
mod selection;
mod series;
mod spark_date_field;
mod spark_datetime;
mod spark_math;
mod spark_number_format;
mod spark_regexp;
mod spark_string;
mod string;
mod to_json;
mod tsql_dates;
mod tsql_text;
mod url;
mod variant;
mod vector;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use lakewire_error::Result;

pub use self::array::{any_element, make_array};
pub use self::array_shape::zip_arrays;
pub(crate) use self::evaluate::constant;
pub(crate) use self::json_edit::jsonb_minus;
pub use self::json_path::{JsonStep, json_member, json_path};
pub(crate) use self::nested::checked_map;
pub use self::nested::{field, slice, subscript};
pub use self::pattern::{Pattern, matches};
pub use self::schema::spark_schema;
pub use self::variant::variant_as;
use crate::overload::{Overload, resolve, undefined};
use crate::portable::{Step, noting};
use crate::{Context, Typed};

type Table = BTreeMap<&'static str, Vec<&'static Overload>>;

static SCALAR: LazyLock<Table> = LazyLock::new(|| {
    by_name(&[
        array::FUNCTIONS,
        array_order::FUNCTIONS,
        array_set::FUNCTIONS,
        array_shape::FUNCTIONS,
        bytes::FUNCTIONS,
        charset::FUNCTIONS,
        clock::FUNCTIONS,
        conditional::FUNCTIONS,
        csv::FUNCTIONS,
        date_field::FUNCTIONS,
        date_format::FUNCTIONS,
        // Before `date_parse`, so that `to_timestamp` takes a parameter as a number.
        datetime::FUNCTIONS,
        date_parse::FUNCTIONS,
        date_making::FUNCTIONS,
        date_reading::FUNCTIONS,
        decimal_format::FUNCTIONS,
        dotnet_date::FUNCTIONS,
        dotnet_number::FUNCTIONS,
        encoding::FUNCTIONS,
        format::FUNCTIONS,
        from_json::FUNCTIONS,
        infer::FUNCTIONS,
        java_format::FUNCTIONS,
        json::FUNCTIONS,
        json_edit::FUNCTIONS,
        json_path::FUNCTIONS,
        magnitude::FUNCTIONS,
        map::FUNCTIONS,
        math::FUNCTIONS,
        nested::FUNCTIONS,
        number_format::FUNCTIONS,
        pattern::FUNCTIONS,
        printf::FUNCTIONS,
        radix::FUNCTIONS,
        raise::FUNCTIONS,
        random::FUNCTIONS,
        regexp::FUNCTIONS,
        row_hash::FUNCTIONS,
        series::FUNCTIONS,
        spark_date_field::FUNCTIONS,
        spark_datetime::FUNCTIONS,
        spark_math::FUNCTIONS,
        spark_number_format::FUNCTIONS,
        spark_regexp::FUNCTIONS,
        spark_string::FUNCTIONS,
        string::FUNCTIONS,
        to_json::FUNCTIONS,
        tsql_text::FUNCTIONS,
        url::FUNCTIONS,
        variant::FUNCTIONS,
        tsql_dates::FUNCTIONS,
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
    let _noting = noting(Step::Scalar(name.to_owned()), &args, cx);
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
    let _noting = noting(Step::SetReturning(name.to_owned()), &args, cx);
    SET_RETURNING.get_key_value(name).map(|(name, overloads)| resolve(name, overloads, args, cx)).transpose()
}
