//! The `||` operator.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::interleave;
use datafusion::arrow::compute::kernels::concat_elements::concat_elements_dyn;
use datafusion::logical_expr::{Operator, binary_expr};
use lakewire_error::{Result, SqlState};

use super::Binary;
use crate::cast::{Coercion, cast, unify};
use crate::column::span;
use crate::text::{concat_jsonb, list_array};
use crate::{Context, Type, Typed, array_function};

pub(super) fn concat(left: Typed, right: Typed, cx: &Context) -> Result<Typed> {
    let (left, right) = (left.vector_as_array(), right.vector_as_array());
    let is_array = |value: &Typed| matches!(value.ty, Type::Array(_));
    if is_array(&left) || is_array(&right) {
        return concat_arrays(left, right, cx);
    }
    let ty = match (&left.ty, &right.ty) {
        _ if cx.is_spark() && (left.ty == Type::Bytea) != (right.ty == Type::Bytea) => Type::Text,
        (Type::Bytea, Type::Bytea | Type::Unknown) | (Type::Unknown, Type::Bytea) => Type::Bytea,
        (Type::Jsonb, Type::Jsonb | Type::Unknown) | (Type::Unknown, Type::Jsonb) => Type::Jsonb,
        _ if cx.is_spark() || left.ty.or_text().is_text() || right.ty.or_text().is_text() => Type::Text,
        _ => return Err(Binary::Concat.undefined(&left.ty, &right.ty)),
    };
    let (left, right) = (cast(left, &ty, Coercion::Explicit, cx)?.expr, cast(right, &ty, Coercion::Explicit, cx)?.expr);
    let kernel = match ty {
        Type::Bytea => array_function("||", ty, |args, _| Ok(concat_elements_dyn(&args[0], &args[1])?)),
        Type::Jsonb => array_function("||", ty, |args, _| {
            let pairs = args[0].as_string_view().iter().zip(args[1].as_string_view());
            let joined =
                pairs.map(|(left, right)| left.zip(right).map(|(left, right)| concat_jsonb(left, right)).transpose());
            Ok(Arc::new(joined.collect::<Result<StringViewArray>>()?))
        }),
        _ => return Ok(Typed::new(binary_expr(left, Operator::StringConcat, right), ty)),
    };
    Ok(kernel.fold(vec![left, right]))
}

fn concat_arrays(left: Typed, right: Typed, cx: &Context) -> Result<Typed> {
    let undefined = Binary::Concat.undefined(&left.ty, &right.ty);
    let lists = unify(vec![as_array(left), as_array(right)], "||", cx)
        .map_err(|error| if error.code() == SqlState::DATATYPE_MISMATCH { undefined } else { error })?;
    let strict = cx.is_spark();
    let kernel = array_function("||", lists[0].ty.clone(), move |args, rows| join_lists(args, rows, strict));
    Ok(kernel.keyed(strict).fold(lists.into_iter().map(|list| list.expr).collect()))
}

/// An element becomes an array of one. A quoted literal is read as an array.
fn as_array(value: Typed) -> Typed {
    if matches!(value.ty, Type::Array(_) | Type::Unknown) {
        return value;
    }
    let kernel = array_function("array", Type::array(value.ty), |args, rows| {
        list_array(OffsetBuffer::from_lengths(std::iter::repeat_n(1, rows)), args[0].clone(), None)
    });
    kernel.fold(vec![value.expr])
}

/// PostgreSQL takes one null array as empty. Spark, which is `strict`, gives null.
fn join_lists(args: &[ArrayRef], rows: usize, strict: bool) -> Result<ArrayRef> {
    let lists = [args[0].as_list::<i32>(), args[1].as_list::<i32>()];
    let (mut picks, mut lengths, mut valid) = (Vec::new(), Vec::with_capacity(rows), Vec::with_capacity(rows));
    for row in 0..rows {
        let [has_left, has_right] = lists.map(|list| list.is_valid(row));
        let has_value = if strict { has_left && has_right } else { has_left || has_right };
        let start = picks.len();
        for (side, list) in lists.iter().enumerate().filter(|(_, list)| has_value && list.is_valid(row)) {
            picks.extend(span(list.offsets(), row).map(|element| (side, element)));
        }
        lengths.push(picks.len() - start);
        valid.push(has_value);
    }
    let elements = interleave(&[lists[0].values().as_ref(), lists[1].values().as_ref()], &picks)?;
    list_array(OffsetBuffer::from_lengths(lengths), elements, Some(&NullBuffer::from(valid)))
}
