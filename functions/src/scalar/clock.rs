//! The present moment, and functions that give a new value on each call.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};

use chrono::Utc;
use datafusion::arrow::array::{ArrayRef, Int64Array, StringViewArray, TimestampMicrosecondArray};
use datafusion::functions::math;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};
use uuid::Uuid;

use super::rows::count;
use crate::cast::{Coercion, cast};
use crate::overload::Param::Int;
use crate::overload::{Call, Overload, function};
use crate::temporal::MICROS_PER_SECOND;
use crate::{Context, Type, Typed, array_function};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("now current_timestamp transaction_timestamp", &[], |call| now(&Type::TimestampTz, &call.cx)),
    function("current_timestamp", &[Int], |call| rounded_now(call, Type::TimestampTz)),
    function("localtimestamp", &[Int], |call| rounded_now(call, Type::Timestamp)),
    function("current_date curdate", &[], |call| now(&Type::Date, &call.cx)),
    function("localtimestamp", &[], |call| now(&Type::Timestamp, &call.cx)),
    function("localtime", &[], |call| now(&Type::Time, &call.cx)),
    function("getdate sysdatetime", &[], |call| now(&Type::Timestamp, &call.cx)).postgres_only(),
    function("getdate", &[], |call| now(&Type::TimestampTz, &call.cx)).spark_only(),
    function("getutcdate sysutcdatetime", &[], |call| {
        Ok(Typed::constant(ScalarValue::TimestampMicrosecond(Some(call.cx.read_instant()), None), Type::Timestamp))
    }),
    function("unix_timestamp", &[], |call| Ok(Typed::int8(call.cx.read_instant().div_euclid(MICROS_PER_SECOND)))),
    function("clock_timestamp", &[], |call| {
        volatile(&call, Type::TimestampTz, |rows| {
            let instants = TimestampMicrosecondArray::from_value(Utc::now().timestamp_micros(), rows);
            Arc::new(instants.with_data_type(Type::TimestampTz.arrow()))
        })
    }),
    function("random rand", &[], |_| Ok(Typed::new(math::random().call(Vec::new()), Type::Float8))),
    function("gen_random_uuid newid", &[], |call| volatile(&call, Type::Uuid, uuids)),
    function("uuid", &[], |call| volatile(&call, Type::Text, uuids)),
    function("monotonically_increasing_id", &[], |call| {
        let next = AtomicI64::new(0);
        volatile(&call, Type::Int8, move |rows| {
            let first = next.fetch_add(count(rows), Ordering::Relaxed);
            Arc::new(Int64Array::from_iter_values(first..first + count(rows)))
        })
    }),
];

/// The start of the transaction, as a literal.
pub(super) fn now(ty: &Type, cx: &Context) -> Result<Typed> {
    if *ty == Type::Date {
        return Ok(Typed::constant(ScalarValue::Date32(Some(cx.read_day())), Type::Date));
    }
    let instants = TimestampMicrosecondArray::from(vec![cx.read_instant()]).with_data_type(Type::TimestampTz.arrow());
    cast(Typed::constant(ScalarValue::try_from_array(&instants, 0)?, Type::TimestampTz), ty, Coercion::Explicit, cx)
}

/// The argument is the number of digits after the seconds.
fn rounded_now(mut call: Call, ty: Type) -> Result<Typed> {
    call.args.push(now(&ty, &call.cx)?);
    call.rows(ty, |row| {
        let digits =
            u32::try_from(row.int(0)).map_err(|_| Error::invalid_parameter("precision must not be negative"))?;
        let unit = 10_i64.pow(6_u32.saturating_sub(digits));
        Ok((row.int(1) + unit / 2).div_euclid(unit) * unit)
    })
}

pub(super) fn volatile(
    call: &Call,
    returns: Type,
    generate: impl Fn(usize) -> ArrayRef + Send + Sync + 'static,
) -> Result<Typed> {
    /// Each call gets a number of its own, so that no two are taken for the same.
    static CALL_SITES: AtomicU64 = AtomicU64::new(0);
    let kernel = array_function(call.name, returns, move |_, rows| Ok(generate(rows)));
    Ok(kernel.keyed(CALL_SITES.fetch_add(1, Ordering::Relaxed)).volatile().call(Vec::new()))
}

fn uuids(rows: usize) -> ArrayRef {
    Arc::new(StringViewArray::from_iter_values((0..rows).map(|_| Uuid::new_v4().to_string())))
}
