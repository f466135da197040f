//! Which casts exist, and where each may be used.

use crate::decimal::shape_of;
use crate::{CatalogType, Context, Type, Zone};
use serde::{Deserialize, Serialize};

/// Where a cast happens. Each place allows the casts of those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Coercion {
    Implicit,
    Assignment,
    Explicit,
}

pub fn can_cast(from: &Type, to: &Type, how: Coercion, cx: &Context) -> bool {
    least_coercion(from, to, cx.is_spark()).is_some_and(|least| least <= how)
}

/// A type's family and its place there. Casts upwards within a family are implicit.
pub(super) fn rank(ty: &Type) -> Option<(&'static str, u8)> {
    Some(match ty {
        Type::Int1 => ("number", 0),
        Type::Int2 => ("number", 1),
        Type::Int4 => ("number", 2),
        Type::Int8 => ("number", 3),
        Type::Numeric(_) => ("number", 4),
        Type::Float4 => ("number", 5),
        Type::Float8 => ("number", 6),
        Type::Date => ("moment", 0),
        Type::Timestamp => ("moment", 1),
        Type::TimestampTz => ("moment", 2),
        Type::Time => ("duration", 0),
        Type::Interval => ("duration", 1),
        _ => return None,
    })
}

fn least_coercion(from: &Type, to: &Type, spark: bool) -> Option<Coercion> {
    use Coercion::{Assignment, Explicit, Implicit};
    if let (Some(source), Some(target)) = (rank(from), rank(to))
        && source.0 == target.0
    {
        return Some(if source.1 <= target.1 { Implicit } else { Assignment });
    }
    let is_nested = |ty: &Type| matches!(ty, Type::Array(_) | Type::Struct(_) | Type::Map(..));
    Some(match (from, to) {
        _ if from == to || *from == Type::Unknown || (from.is_text() && to.is_text()) => Implicit,
        (_, Type::Unknown) => return None,
        (Type::Catalog(CatalogType::Reg(_)), &Type::OID) => Implicit,
        (_, Type::Catalog(CatalogType::Oid | CatalogType::Reg(_))) if from.is_integer() || from.is_oid() => Implicit,
        (_, Type::Int4 | Type::Int8) if from.is_oid() => Assignment,
        (_, Type::Array(_) | Type::Catalog(CatalogType::FromZero(_))) if from.counted_from_zero().is_some() => {
            least_coercion(&from.counted_from_zero()?, &to.counted_from_zero().unwrap_or_else(|| to.clone()), spark)?
        }
        (Type::Array(from), Type::Array(to)) => least_coercion(from, to, spark)?,
        (Type::Map(from_key, from), Type::Map(to_key, to)) => {
            least_coercion(from_key, to_key, spark)?.max(least_coercion(from, to, spark)?)
        }
        (Type::Struct(from), Type::Struct(to)) if from.len() == to.len() => from
            .iter()
            .zip(to)
            .try_fold(Implicit, |least, (from, to)| Some(least.max(least_coercion(&from.1, &to.1, spark)?)))?,
        _ if spark && to.is_text() && is_nested(from) => Explicit,
        (Type::Interval, other) if spark && shape_of(other).is_some() => Explicit,
        _ if spark && (to.is_text() || (from.is_text() && !is_nested(to))) => Implicit,
        _ if to.is_text() => Assignment,
        _ if from.is_text() => Explicit,
        (Type::Timestamp | Type::TimestampTz, Type::Time) | (Type::Json, Type::Jsonb) | (Type::Jsonb, Type::Json) => {
            Assignment
        }
        (Type::Jsonb, other) if other.is_number() || *other == Type::Bool => Explicit,
        (Type::Bool, other) | (other, Type::Bool) if other.is_integer() || (spark && other.is_number()) => Explicit,
        (Type::TimestampTz, other) | (other, Type::TimestampTz) if spark && other.is_number() => Explicit,
        _ => return None,
    })
}

/// Whether Arrow's cast, or none at all, gives the right answer for every value.
pub(super) fn is_native(from: &Type, to: &Type, zone: Zone) -> bool {
    match (from, to) {
        _ if from == to => true,
        (_, Type::Text | Type::Varchar(None) | &Type::NAME) => from.arrow() == to.arrow() && from.reg().is_none(),
        (&Type::OID, Type::Int8) => true,
        (Type::Varchar(Some(from)) | Type::Char(from), Type::Varchar(Some(to)))
        | (Type::Char(from), Type::Char(to)) => from <= to,
        (Type::Jsonb, Type::Json) | (Type::Float4, Type::Float8) | (Type::Date, Type::Timestamp) => true,
        (Type::Date | Type::Timestamp, Type::TimestampTz) => zone == Zone::UTC,
        (_, Type::Numeric(to)) => {
            shape_of(from).is_some_and(|from| from.scale <= to.scale && from.whole_digits() <= to.whole_digits())
        }
        _ => from.is_integer() && to.is_number() && rank(from) <= rank(to),
    }
}
