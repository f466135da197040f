//! Functions that choose among their arguments, or ask about or change their types.

use std::sync::Arc;

use datafusion::arrow::array::{Array, make_comparator};
use datafusion::arrow::compute::{SortOptions, interleave};
use datafusion::logical_expr::{Case, Expr};
use lakewire_error::Result;

use super::rows::count;
use crate::cast::{Coercion, IntervalKind, cast, spark_reading, try_cast, unify};
use crate::operator::{Binary, binary, forgiving, sort_key};
use crate::overload::Param::{Any, Bool};
use crate::overload::{Call, Overload, function};
use crate::types::UNKNOWN_OID;
use crate::{Reg, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("coalesce", &[Any], coalesce).variadic(),
    function("nvl ifnull", &[Any, Any], coalesce),
    function("isnull", &[Any, Any], isnull),
    function("isnull", &[Any], |call| Ok(Typed::boolean(call.unknown_as_text()?.arg(0).expr.is_null()))),
    function("isnotnull", &[Any], |call| Ok(Typed::boolean(call.unknown_as_text()?.arg(0).expr.is_not_null()))),
    function("nvl2", &[Any, Any, Any], |call| choose(call.arg(0).expr.is_not_null(), &call)),
    function("if iff iif", &[Bool, Any, Any], |call| choose(call.arg(0).expr, &call)),
    function("nullif", &[Any, Any], nullif),
    function("nullifzero", &[Any], |call| nullif(with_zero(call))),
    function("zeroifnull", &[Any], |call| coalesce(with_zero(call))),
    function("nanvl", &[Any, Any], nanvl),
    function("equal_null", &[Any, Any], |call| binary(Binary::NotDistinct, call.arg(0), call.arg(1), &call.cx)),
    function("try_add", &[Any, Any], |call| attempt(call, Binary::Add)),
    function("try_subtract", &[Any, Any], |call| attempt(call, Binary::Subtract)),
    function("try_multiply", &[Any, Any], |call| attempt(call, Binary::Multiply)),
    function("try_divide", &[Any, Any], |call| attempt(call, Binary::Divide)),
    function("try_mod", &[Any, Any], |call| attempt(call, Binary::Modulo)),
    function("decode", &[Any, Any, Any], decode).variadic(),
    function("greatest", &[Any], |call| extreme(call, true)).variadic(),
    function("least", &[Any], |call| extreme(call, false)).variadic(),
    function("num_nulls", &[Any], |call| count_nulls(call, true)).variadic(),
    function("num_nonnulls", &[Any], |call| count_nulls(call, false)).variadic(),
    function("pg_typeof", &[Any], |call| {
        let ty = call.ty(0);
        let oid = if ty == Type::Unknown { UNKNOWN_OID } else { ty.oid() };
        Ok(Typed::new(Typed::text(Reg::value(oid, &ty.base_name())).expr, Reg::Type.ty()))
    }),
    function("name", &[Any], |call| convert(&call, &Type::NAME)),
    function("oid", &[Any], |call| convert(&call, &Type::OID)),
    function("typeof", &[Any], |call| Ok(Typed::text(type_of(&call.args[0])))),
    function("string text bpchar", &[Any], |call| convert(&call, &Type::Text)),
    function("boolean bool", &[Any], |call| convert(&call, &Type::Bool)),
    function("tinyint", &[Any], |call| convert(&call, &Type::Int1)),
    function("smallint int2", &[Any], |call| convert(&call, &Type::Int2)),
    function("int int4", &[Any], |call| convert(&call, &Type::Int4)),
    function("bigint int8", &[Any], |call| convert(&call, &Type::Int8)),
    function("float float4", &[Any], |call| convert(&call, &Type::Float4)),
    function("double float8", &[Any], |call| convert(&call, &Type::Float8)),
    function("decimal", &[Any], |call| as_spark(&call, &Type::numeric(10, 0))),
    function("binary", &[Any], |call| as_spark(&call, &Type::Bytea)),
    function("date", &[Any], |call| convert(&call, &Type::Date)),
    function("timestamp", &[Any], |call| convert(&call, &Type::Timestamp)).postgres_only(),
    function("timestamp", &[Any], |call| convert(&call, &Type::TimestampTz)).spark_only(),
    function("timestamptz", &[Any], |call| convert(&call, &Type::TimestampTz)),
];

/// The first argument as another type.
pub(super) fn convert(call: &Call, to: &Type) -> Result<Typed> {
    cast(call.arg(0), to, Coercion::Explicit, &call.cx)
}

pub(super) fn as_spark(call: &Call, to: &Type) -> Result<Typed> {
    cast(call.arg(0), to, Coercion::Explicit, &call.cx.as_spark())
}

/// A `CASE`, which evaluates only the value that it picks. The last value, which has no condition, is the default.
fn case(conditions: Vec<Expr>, values: Vec<Typed>) -> Typed {
    let default = values[values.len() - 1].clone();
    if conditions.is_empty() {
        return default;
    }
    let branches = conditions.into_iter().zip(values).map(|(when, then)| (Box::new(when), Box::new(then.expr)));
    Typed::new(Expr::Case(Case::new(None, branches.collect(), Some(Box::new(default.expr)))), default.ty)
}

fn unified(values: Vec<Typed>, call: &Call) -> Result<Vec<Typed>> {
    unify(values, &call.name.to_uppercase(), &call.cx)
}

fn coalesce(call: Call) -> Result<Typed> {
    let values = unified(call.args.clone(), &call)?;
    let conditions = values[..values.len() - 1].iter().map(|value| value.expr.clone().is_not_null()).collect();
    Ok(case(conditions, values))
}

/// T-SQL's, whose result has the type of the first argument.
fn isnull(mut call: Call) -> Result<Typed> {
    if call.args[0].ty != Type::Unknown {
        call.args[1] = cast(call.arg(1), &call.ty(0), Coercion::Assignment, &call.cx)?;
    }
    coalesce(call)
}

fn choose(condition: Expr, call: &Call) -> Result<Typed> {
    Ok(case(vec![condition], unified(call.args[1..].to_vec(), call)?))
}

fn nullif(call: Call) -> Result<Typed> {
    let is_equal = binary(Binary::Equal, call.arg(0), call.arg(1), &call.cx)?;
    // PostgreSQL gives the first argument as its equality operator took it. Integers compare across widths.
    let (first, second) = (call.ty(0), call.ty(1));
    let is_widened = first.is_integer() && matches!(second, Type::Numeric(_)) || !first.is_float() && second.is_float();
    let value = if call.cx.is_spark() && first == Type::Unknown && call.args[0].as_text().is_some() {
        Typed::new(call.arg(0).expr, Type::Text)
    } else if first == Type::Unknown || is_widened && !call.cx.is_spark() {
        unified(call.args.clone(), &call)?.swap_remove(0)
    } else if matches!(first, Type::Varchar(_)) {
        Typed::new(call.arg(0).expr, Type::Text)
    } else {
        call.arg(0)
    };
    Ok(case(vec![is_equal.expr], vec![Typed::null(value.ty.clone()), value]))
}

fn with_zero(mut call: Call) -> Call {
    call.args.push(Typed::int4(0));
    call
}

fn nanvl(call: Call) -> Result<Typed> {
    let ty = if call.args.iter().all(|arg| arg.ty == Type::Float4) { Type::Float4 } else { Type::Float8 };
    let float = |position| cast(call.arg(position), &ty, Coercion::Implicit, &call.cx.as_spark());
    let (value, other) = (float(0)?, float(1)?);
    let double = cast(value.clone(), &Type::Float8, Coercion::Implicit, &call.cx)?;
    let is_nan = Call::new("is_nan", vec![double], &call.cx).rows(Type::Bool, |row| Ok(row.float(0).is_nan()))?;
    Ok(case(vec![is_nan.expr], vec![other, value]))
}

/// Spark's operator in either dialect, with NULL for an overflow or a division by zero.
fn attempt(call: Call, op: Binary) -> Result<Typed> {
    let cx = call.cx.as_spark();
    let read = |value: Typed, other: Type| match spark_reading(&other) {
        Some(number) if number.is_number() && (value.ty.is_text() || value.as_text().is_some()) => {
            try_cast(value, &number, &cx)
        }
        _ => Ok(value),
    };
    let (left, mut right) = (read(call.arg(0), call.ty(1))?, read(call.arg(1), call.ty(0))?);
    // Zeros are common, and finding them by their errors is slow.
    if matches!(op, Binary::Divide | Binary::Modulo) && right.ty.is_number() && right.as_constant().is_none() {
        right = nullif(with_zero(Call::new(call.name, vec![right], &cx)))?;
    }
    Ok(forgiving(binary(op, left, right, &cx)?, &cx))
}

/// `decode(value, search, result, ..., default)`, in which NULL matches NULL.
fn decode(call: Call) -> Result<Typed> {
    let pairs = call.args[1..].chunks_exact(2);
    let default = pairs.remainder().first().cloned().unwrap_or_else(|| Typed::null(Type::Unknown));
    let (mut conditions, mut results) = (Vec::new(), Vec::new());
    for pair in pairs {
        conditions.push(binary(Binary::NotDistinct, call.arg(0), pair[0].clone(), &call.cx)?.expr);
        results.push(pair[1].clone());
    }
    results.push(default);
    Ok(case(conditions, unified(results, &call)?))
}

fn extreme(mut call: Call, descending: bool) -> Result<Typed> {
    call.args = unified(call.args.clone(), &call)?;
    let (ty, arity) = (call.ty(0), call.args.len());
    // The last `arity` arguments are what is compared: intervals and floats need keys apart from their values.
    if ty == Type::Interval || ty.is_float() {
        let keys: Vec<_> = call.args.iter().map(|arg| Typed::new(sort_key(arg.clone()), ty.clone())).collect();
        call.args.extend(keys);
    }
    call.arrays(ty, move |arrays, rows| {
        let keys = &arrays[arrays.len() - arity..];
        let options = SortOptions { descending, nulls_first: false };
        let mut picks: Vec<_> = (0..rows).map(|row| (0, row)).collect();
        for (position, key) in keys.iter().enumerate().skip(1) {
            let against = keys[..position].iter().map(|other| make_comparator(key.as_ref(), other.as_ref(), options));
            let against = against.collect::<Result<Vec<_>, _>>()?;
            for (best, row) in &mut picks {
                if against[*best](*row, *row).is_lt() {
                    *best = position;
                }
            }
        }
        let values: Vec<&dyn Array> = arrays[..arity].iter().map(Arc::as_ref).collect();
        Ok(interleave(&values, &picks)?)
    })
}

fn count_nulls(call: Call, is_null: bool) -> Result<Typed> {
    call.unknown_as_text()?.rows_with_nulls(Type::Int4, move |row| {
        Ok(Some(count((0..row.arity()).filter(|position| row.is_null(*position) == is_null).count())))
    })
}

fn type_of(value: &Typed) -> String {
    match IntervalKind::marked_on(value) {
        Some(kind) => kind.name().to_owned(),
        None if value.is_null() => spark_type_name(&value.ty),
        None => spark_type_name(&value.ty.or_text()),
    }
}

pub(super) fn spark_type_name(ty: &Type) -> String {
    match ty {
        Type::Unknown => "void".to_owned(),
        Type::Int4 => "int".to_owned(),
        Type::Float4 => "float".to_owned(),
        Type::Float8 => "double".to_owned(),
        Type::Numeric(numeric) => format!("decimal({},{})", numeric.precision, numeric.scale),
        Type::Text | Type::Varchar(_) | Type::Char(_) => "string".to_owned(),
        Type::Bytea => "binary".to_owned(),
        Type::Jsonb => "variant".to_owned(),
        Type::Time => "time".to_owned(),
        Type::Timestamp => "timestamp_ntz".to_owned(),
        Type::TimestampTz => "timestamp".to_owned(),
        Type::Array(element) => format!("array<{}>", spark_type_name(element)),
        Type::Map(key, value) => format!("map<{},{}>", spark_type_name(key), spark_type_name(value)),
        Type::Struct(fields) => {
            let fields: Vec<_> = fields.iter().map(|(name, ty)| format!("{name}:{}", spark_type_name(ty))).collect();
            format!("struct<{}>", fields.join(","))
        }
        other => other.to_string(),
    }
}
