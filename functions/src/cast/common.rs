//! The one type for values that must share a column (PostgreSQL's manual, 10.5).

use lakewire_error::{Error, Result, SqlState};

use super::rules::rank;
use super::{Coercion, cast, to_bare_numeric};
use crate::decimal::{shape_of, shape_with, spark_shape_of};
use crate::{Context, Numeric, Type, Typed};

/// `what` names the construct in the error, such as `UNION`.
pub fn common_type(types: &[&Type], what: &str, cx: &Context) -> Result<Type> {
    let mut known = types.iter().copied().filter(|ty| **ty != Type::Unknown);
    let first = known.next().map_or(Type::Text, Type::clone);
    let common = known.try_fold(first, |common, next| {
        merge(&common, next, cx.is_spark()).ok_or_else(|| {
            let message = format!("{what} types {} and {} cannot be matched", common.base_name(), next.base_name());
            Error::new(SqlState::DATATYPE_MISMATCH, message)
        })
    })?;
    // A quoted literal may be longer than the others allow.
    Ok(match common {
        Type::Varchar(_) if types.contains(&&Type::Unknown) => Type::Varchar(None),
        Type::Char(_) if types.contains(&&Type::Unknown) => Type::Text,
        common => common,
    })
}

/// Casts all values to their common type.
pub fn unify(values: Vec<Typed>, what: &str, cx: &Context) -> Result<Vec<Typed>> {
    let common = |values: &[Typed]| {
        let informative = values.iter().filter(|value| !(value.ty == Type::Unknown && value.is_null()));
        common_type(&informative.map(|value| &value.ty).collect::<Vec<_>>(), what, cx)
    };
    let first_guess = common(&values)?;
    let values = values.into_iter().map(|value| match &first_guess {
        _ if value.ty != Type::Unknown || value.is_null() || value.expr.is_volatile() => Ok(value),
        number if cx.is_spark() && number.is_number() && value.as_text().is_some() => {
            Ok(Typed::new(value.expr, Type::Text))
        }
        Type::Numeric(_) => to_bare_numeric(value, cx),
        Type::Array(_) => cast(value, &unconstrained(&first_guess), Coercion::Implicit, cx),
        _ => Ok(value),
    });
    let values = values.collect::<Result<Vec<_>>>()?;
    let to = common(&values)?;
    values.into_iter().map(|value| cast(value, &to, Coercion::Implicit, cx)).collect()
}

/// The type without its length or precision.
pub(crate) fn unconstrained(ty: &Type) -> Type {
    match ty {
        Type::Numeric(_) => Type::Numeric(Numeric::BARE),
        _ if ty.or_text().is_text() => Type::Text,
        _ if ty.is_oid() => Type::OID,
        Type::Array(element) => Type::array(unconstrained(element)),
        other => other.clone(),
    }
}

/// The type in which Spark reads text that meets a value of type `other`.
pub(crate) fn spark_reading(other: &Type) -> Option<Type> {
    match other {
        _ if other.is_integer() => Some(Type::Int8),
        _ if other.is_number() => Some(Type::Float8),
        Type::Bool | Type::Bytea | Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz => Some(other.clone()),
        _ => None,
    }
}

fn merge(left: &Type, right: &Type, spark: bool) -> Option<Type> {
    Some(match (left, right) {
        _ if left == right => left.clone(),
        (Type::Unknown, other) | (other, Type::Unknown) => other.clone(),
        (oid, other) | (other, oid) if oid.is_oid() && (other.is_oid() || other.is_integer()) => Type::OID,
        (vector, other) | (other, vector) if vector.counted_from_zero().is_some() => {
            merge(&vector.counted_from_zero()?, other, spark)?
        }
        // Each converts to the other, and then PostgreSQL keeps the first.
        (Type::Varchar(_), Type::Varchar(_) | Type::Text) => Type::Varchar(None),
        (&Type::NAME, Type::Text | Type::Varchar(_)) => Type::NAME,
        _ if left.is_text() && right.is_text() => Type::Text,
        (text, other) | (other, text) if spark && text.is_text() => spark_reading(other)?,
        (Type::Float4, other) | (other, Type::Float4) if spark && other.is_number() => Type::Float8,
        (Type::Numeric(numeric), other) | (other, Type::Numeric(numeric))
            if spark && !numeric.trimmed && shape_of(other).is_some_and(|shape| !shape.trimmed) =>
        {
            let other = spark_shape_of(other)?;
            let (whole, scale) = (numeric.whole_digits().max(other.whole_digits()), numeric.scale.max(other.scale));
            Type::Numeric(Numeric { trimmed: false, ..shape_with(whole, scale, Numeric::MAX_PRECISION, false) })
        }
        (Type::Numeric(numeric), other) | (other, Type::Numeric(numeric)) if !other.is_float() => {
            let other = shape_of(other)?;
            let (whole, scale) = (numeric.whole_digits().max(other.whole_digits()), numeric.scale.max(other.scale));
            Type::Numeric(shape_with(whole, scale, Numeric::BARE.whole_digits(), numeric.trimmed || other.trimmed))
        }
        (Type::Array(left), Type::Array(right)) => Type::array(merge(left, right, spark)?),
        (Type::Map(left_key, left), Type::Map(right_key, right)) => {
            Type::Map(merge(left_key, right_key, spark)?.into(), merge(left, right, spark)?.into())
        }
        (Type::Struct(left), Type::Struct(right)) if left.len() == right.len() => {
            let fields =
                left.iter().zip(right).map(|(left, right)| Some((left.0.clone(), merge(&left.1, &right.1, spark)?)));
            Type::Struct(fields.collect::<Option<_>>()?)
        }
        _ => match (rank(left)?, rank(right)?) {
            (first, second) if first.0 != second.0 => return None,
            (first, second) if first.1 < second.1 => right.clone(),
            _ => left.clone(),
        },
    })
}
