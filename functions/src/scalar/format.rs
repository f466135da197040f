//! Functions that put values of any type into text: `concat`, `format` and the quoting of names and literals.

use std::iter::Peekable;
use std::str::Chars;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, StringViewBuilder};
use datafusion::arrow::datatypes::Field;
use lakewire_error::{Error, Result, SqlState};

use super::array::concatenate;
use super::rows::{Row, element_type};
use super::string::within_limit;
use crate::cast::{Coercion, cast};
use crate::keywords::{quote_name, split_name};
use crate::overload::Param::{Any, Bool, Text};
use crate::overload::{Call, Overload, function};
use crate::text::Printer;
use crate::{Context, Type, Typed, Zone};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("concat", &[Any], |call| {
        all_printed(call)?.rows_with_nulls(Type::Text, |row| {
            Ok(Some((0..row.arity()).filter_map(|position| row.optional_text(position)).collect::<String>()))
        })
    })
    .variadic()
    .postgres_only(),
    function("concat", &[Any], spark_concat).optional(1).variadic().spark_only(),
    function("concat_ws", &[Text, Any], concat_ws).variadic(),
    function("concat_ws", &[Text], concat_ws).spark_only(),
    function("format", &[Text, Any], |call| all_printed(call)?.rows_with_nulls(Type::Text, format))
        .optional(1)
        .variadic(),
    function("quote_ident", &[Text], |call| call.rows(Type::Text, |row| Ok(quote_name(row.text(0))))),
    function("parse_ident", &[Text, Bool], |call| call.rows(Type::array(Type::Text), parse_name)).optional(1),
    function("quote_literal quote_nullable", &[Any], |call| {
        let keeps_null = call.name == "quote_literal";
        Call::new(call.name, vec![super::conditional::convert(&call, &Type::Text)?], &call.cx)
            .rows_with_nulls(Type::Text, move |row| {
                Ok((!keeps_null || !row.is_null(0)).then(|| quote_literal(row.optional_text(0))))
            })
    }),
];

/// Writes each value that is not NULL with one of the printer's methods.
pub(super) fn print(
    values: &ArrayRef,
    ty: &Type,
    zone: Zone,
    write: fn(&Printer, usize, &mut Vec<u8>),
) -> Result<ArrayRef> {
    let printer = Printer::new(values, ty, zone)?;
    let mut texts = StringViewBuilder::with_capacity(values.len());
    let mut buffer = Vec::new();
    for row in 0..values.len() {
        if printer.is_null(row) {
            texts.append_null();
        } else {
            buffer.clear();
            write(&printer, row, &mut buffer);
            texts.append_value(String::from_utf8_lossy(&buffer));
        }
    }
    Ok(Arc::new(texts.finish()))
}

/// PostgreSQL shows a value as clients see it, so `true` is `t`. Spark casts it.
pub(super) fn printed(value: Typed, cx: &Context) -> Result<Typed> {
    if cx.is_spark() || matches!(value.ty, Type::Unknown | Type::Text | Type::Varchar(_)) {
        return cast(value, &Type::Text, Coercion::Explicit, cx);
    }
    let (ty, zone) = (value.ty.clone(), cx.zone);
    Call::new("output", vec![value], cx)
        .arrays(Type::Text, move |arrays, _| print(&arrays[0], &ty, zone, Printer::write))
}

/// Like `printed`, for each element of an array.
pub(super) fn printed_elements(array: Typed, cx: &Context) -> Result<Typed> {
    let (element, zone) = (element_type(&array.ty)?.clone(), cx.zone);
    if cx.is_spark() || element == Type::Text {
        return cast(array, &Type::array(Type::Text), Coercion::Explicit, cx);
    }
    Call::new("output_elements", vec![array], cx).arrays(Type::array(Type::Text), move |arrays, _| {
        let lists = arrays[0].as_list::<i32>();
        let texts = print(lists.values(), &element, zone, Printer::write)?;
        let field = Arc::new(Field::new_list_field(Type::Text.arrow(), true));
        Ok(Arc::new(ListArray::try_new(field, lists.offsets().clone(), texts, lists.nulls().cloned())?) as ArrayRef)
    })
}

fn all_printed(call: Call) -> Result<Call> {
    let args = call.args.into_iter().map(|arg| printed(arg, &call.cx)).collect::<Result<_>>()?;
    Ok(Call::new(call.name, args, &call.cx))
}

/// Spark makes text of such a value only when a cast asks for it.
fn is_nested(ty: &Type) -> bool {
    matches!(ty, Type::Array(_) | Type::Struct(_) | Type::Map(..))
}

fn spark_concat(call: Call) -> Result<Typed> {
    if call.args.is_empty() {
        return Ok(Typed::text(""));
    }
    if call.args.iter().any(|arg| matches!(arg.ty, Type::Array(_))) {
        return concatenate(call, true);
    }
    if call.args.iter().any(|arg| is_nested(&arg.ty)) {
        return Err(call.undefined());
    }
    if call.args.iter().all(|arg| arg.ty == Type::Bytea) {
        return call
            .rows(Type::Bytea, |row| Ok((0..row.arity()).flat_map(|at| row.bytes(at)).copied().collect::<Vec<u8>>()));
    }
    all_printed(call)?
        .rows(Type::Text, |row| Ok((0..row.arity()).map(|position| row.text(position)).collect::<String>()))
}

/// Spark takes an array as that many more arguments.
fn concat_ws(mut call: Call) -> Result<Typed> {
    let cx = call.cx;
    if cx.is_spark() && call.args.iter().any(|arg| is_nested(element_type(&arg.ty).unwrap_or(&arg.ty))) {
        return Err(call.undefined());
    }
    let is_spread: Vec<_> = call.args.iter().map(|arg| cx.is_spark() && matches!(arg.ty, Type::Array(_))).collect();
    for (arg, is_spread) in call.args.iter_mut().zip(&is_spread) {
        *arg = if *is_spread { printed_elements(arg.clone(), &cx)? } else { printed(arg.clone(), &cx)? };
    }
    call.rows_with_nulls(Type::Text, move |row| {
        let Some(separator) = row.optional_text(0) else { return Ok(None) };
        let mut joined: Option<String> = None;
        let mut add = |text: &str| match &mut joined {
            Some(joined) => joined.extend([separator, text]),
            None => joined = Some(text.to_owned()),
        };
        for position in (1..row.arity()).filter(|position| !row.is_null(*position)) {
            if is_spread[position] {
                row.elements(position).as_string_view().iter().flatten().for_each(&mut add);
            } else {
                add(row.text(position));
            }
        }
        Ok(Some(joined.unwrap_or_default()))
    })
}

fn parse_name(row: Row<'_>) -> Result<Vec<String>> {
    let is_strict = row.arity() < 2 || row.boolean(1);
    let parts = split_name(row.text(0)).filter(|(_, rest)| rest.is_empty() || !is_strict);
    let invalid = || Error::invalid_parameter(format!("string is not a valid identifier: \"{}\"", row.text(0)));
    parts.map(|(parts, _)| parts).ok_or_else(invalid)
}

fn quote_literal(text: Option<&str>) -> String {
    let Some(text) = text else { return "NULL".to_owned() };
    let prefix = if text.contains('\\') { "E" } else { "" };
    format!("{prefix}'{}'", text.replace('\'', "''").replace('\\', "\\\\"))
}

fn number(rest: &mut Peekable<Chars<'_>>) -> Option<usize> {
    let digits: String = std::iter::from_fn(|| rest.next_if(char::is_ascii_digit)).collect();
    (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
}

/// Each specifier is `%[position$][-][width]` and then `s`, `I` or `L`.
fn format(row: Row<'_>) -> Result<Option<String>> {
    let Some(template) = row.optional_text(0) else { return Ok(None) };
    let mut rest = template.chars().peekable();
    let mut out = String::new();
    let mut position = 0;
    while let Some(character) = rest.next() {
        if character != '%' || rest.next_if_eq(&'%').is_some() {
            out.push(character);
            continue;
        }
        let mut width = number(&mut rest);
        position =
            if width.is_some() && rest.next_if_eq(&'$').is_some() { width.take().unwrap_or(0) } else { position + 1 };
        let is_left = rest.next_if_eq(&'-').is_some();
        let width = within_limit(width.or_else(|| number(&mut rest)).unwrap_or(0))?;
        if !(1..row.arity()).contains(&position) {
            return Err(Error::invalid_parameter("too few arguments for format()"));
        }
        let value = row.optional_text(position);
        let text = match rest.next() {
            Some('s') => value.unwrap_or_default().to_owned(),
            Some('L') => quote_literal(value),
            Some('I') => quote_name(value.ok_or_else(|| {
                Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "null values cannot be formatted as an SQL identifier")
            })?),
            Some('*') => return Err(Error::unsupported("a width given by an argument of format()")),
            Some(other) => {
                return Err(Error::invalid_parameter(format!("unrecognized format() type specifier \"{other}\"")));
            }
            None => return Err(Error::invalid_parameter("unterminated format() type specifier")),
        };
        let padding = " ".repeat(width.saturating_sub(text.chars().count()));
        out.extend(if is_left { [text, padding] } else { [padding, text] });
    }
    Ok(Some(out))
}
