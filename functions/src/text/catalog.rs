//! Input functions of the system catalog's types.

use std::net::IpAddr;
use std::sync::Arc;

use datafusion::arrow::array::StringViewArray;
use datafusion::arrow::datatypes::Int64Type;
use lakewire_error::{Error, Result, SqlState};

use super::invalid_syntax;
use super::parse::{Parsed, parse_array, primitives, strings};
use crate::{CatalogType, Reg, Type, Zone};

pub(super) fn parse(values: &StringViewArray, own: CatalogType) -> Parsed {
    let ty = Type::Catalog(own);
    match own {
        CatalogType::Oid | CatalogType::Xid | CatalogType::Cid => {
            primitives::<Int64Type>(&values.iter().collect::<Vec<_>>(), &ty, |text| unsigned(text, &ty).map(i64::from))
        }
        CatalogType::Char => strings(values, |text| Ok(text[..text.ceil_char_boundary(1)].into())),
        CatalogType::Void => strings(values, |_| Ok("".into())),
        CatalogType::Inet => strings(values, |text| {
            text.parse::<IpAddr>().map(|address| address.to_string().into()).map_err(|_| invalid_syntax(text, &ty))
        }),
        CatalogType::Reg(_) => strings(values, |text| match (Reg::parts(text), text) {
            (Some(_), _) => Ok(text.into()),
            (None, "-" | "0") => Ok(Reg::value(0, "").into()),
            (None, _) => Err(Error::unsupported(format!("reading \"{text}\" as {ty} here"))
                .with_hint(format!("Write the cast, as in '{text}'::{ty}."))),
        }),
        CatalogType::Int2Vector | CatalogType::OidVector => {
            let braced = |text: &str| format!("{{{}}}", text.split_ascii_whitespace().collect::<Vec<_>>().join(","));
            parse_array(&values.iter().map(|text| text.map(braced)).collect(), &own.held_as(), Zone::UTC)
        }
        CatalogType::FromZero(_) => parse_array(values, &own.held_as(), Zone::UTC),
        CatalogType::Name
        | CatalogType::NodeTree
        | CatalogType::AclItem
        | CatalogType::Lsn
        | CatalogType::AnyArray
        | CatalogType::Tid => Ok(Arc::new(values.clone())),
    }
}

/// As in PostgreSQL's `oidin`, a negative number stands for the one with the same 32 bits.
fn unsigned(text: &str, ty: &Type) -> Result<u32> {
    let number: i128 = text.trim_ascii().parse().map_err(|_| invalid_syntax(text, ty))?;
    u32::try_from(number).or_else(|_| i32::try_from(number).map(i32::cast_unsigned)).map_err(|_| {
        Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, format!("value \"{text}\" is out of range for type {ty}"))
    })
}
