//! The array functions whose answers differ for the catalog's vectors, which count from 0.

use super::rows::count;
use crate::operator::{Binary, binary};
use crate::overload::Param::{Any, Bool, Int, Vector};
use crate::overload::{Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("array_lower", &[Vector, Int], |call| call.rows(Type::Int4, |row| Ok((row.int(1) == 1).then_some(0_i64)))),
    function("array_length array_upper", &[Vector, Int], |call| {
        let less = i64::from(call.name == "array_upper");
        call.rows(Type::Int4, move |row| Ok((row.int(1) == 1).then(|| count(row.elements(0).len()) - less)))
    }),
    function("array_dims", &[Vector], |call| {
        call.rows(Type::Text, |row| Ok(format!("[0:{}]", count(row.elements(0).len()) - 1)))
    }),
    function("array_position", &[Vector, Any], |call| {
        let from_one = super::call(call.name, vec![call.arg(0).plain(), call.arg(1)], &call.cx)?;
        binary(Binary::Subtract, from_one, Typed::int4(1), &call.cx)
    }),
];

pub(super) const SET_RETURNING: &[Overload] = &[function("generate_subscripts", &[Vector, Int, Bool], |call| {
    call.rows(Type::array(Type::Int4), |row| {
        let rising = 0..if row.int(1) == 1 { count(row.elements(0).len()) } else { 0 };
        Ok(if row.arity() > 2 && row.boolean(2) { rising.rev().collect::<Vec<_>>() } else { rising.collect() })
    })
})
.optional(1)];
