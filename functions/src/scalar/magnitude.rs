//! Factorials, and shorter ways to show a number.

use lakewire_error::{Error, Result, SqlState};

use super::rows::{Row, out_of_range};
use crate::cast::{Coercion, cast};
use crate::overload::Param::{Decimal, Int};
use crate::overload::{Call, Overload, function};
use crate::{Numeric, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("factorial", &[Int], |call| call.rows(whole_number(), factorial)).postgres_only(),
    function("trim_scale", &[Decimal], trim_scale),
    function("pg_size_pretty", &[Int], |call| call.rows(Type::Text, |row| Ok(pretty_size(row.int(0))))),
    function("pg_size_pretty", &[Decimal], |call| {
        let bytes = cast(call.arg(0), &Type::Int8, Coercion::Explicit, &call.cx)?;
        super::call(call.name, vec![bytes], &call.cx)
    }),
];

fn whole_number() -> Type {
    Type::numeric(Numeric::MAX_PRECISION, 0)
}

fn factorial(row: Row<'_>) -> Result<i128> {
    if row.int(0) < 0 {
        return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "factorial of a negative number is undefined"));
    }
    (1..=i128::from(row.int(0))).try_fold(1_i128, i128::checked_mul).ok_or_else(|| out_of_range(&whole_number()))
}

fn trim_scale(call: Call) -> Result<Typed> {
    let Type::Numeric(numeric) = call.ty(0) else { return Err(call.undefined()) };
    call.rows(Type::Numeric(Numeric { trimmed: true, ..numeric }), |row| Ok(row.decimal(0)))
}

/// Takes the first unit in which the rounded size is below 10240.
fn pretty_size(bytes: i64) -> String {
    let (mut size, mut unit) = (bytes.unsigned_abs(), "bytes");
    for (larger, shift) in [("kB", 9), ("MB", 19), ("GB", 29), ("TB", 39), ("PB", 49)] {
        if size >= 10_240 {
            // Counted in halves of the unit, so that a half rounds up.
            (size, unit) = ((bytes.unsigned_abs() >> shift).div_ceil(2), larger);
        }
    }
    format!("{}{size} {unit}", if bytes < 0 { "-" } else { "" })
}
