//! Aggregates that gather their rows into an array, a string or a JSON document.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, StringViewBuilder, StructArray};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::functions::core::coalesce;
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::functions_aggregate::string_agg::string_agg_udaf;
use datafusion::logical_expr::lit;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

use super::Apply;
use super::adapted::Adapted;
use super::arguments::Arguments;
use crate::cast::conform;
use crate::operator::sort_key;
use crate::overload::Call;
use crate::text::Printer;
use crate::{Type, Typed, array_function};

fn gatherer() -> Adapted {
    Adapted::new(array_agg_udaf()).ordered()
}

fn gather(value: Typed, function: Adapted, apply: Apply) -> Result<Typed> {
    Ok(Typed::new(apply(function.build(), vec![value.expr])?, Type::array(value.ty)))
}

/// An array of the values that are not NULL.
pub(super) fn present(value: Typed, apply: Apply) -> Result<Typed> {
    gather(value, gatherer().skipping_nulls(), apply)
}

pub(super) fn array(args: &Arguments, apply: Apply) -> Result<Typed> {
    if args.cx.is_spark() {
        return spark_list(args, apply);
    }
    let [value] = args.exactly()?;
    gather(args.known(value)?, gatherer(), apply)
}

pub(super) fn spark_list(args: &Arguments, apply: Apply) -> Result<Typed> {
    never_null(args, gatherer(), apply)
}

pub(super) fn spark_set(args: &Arguments, apply: Apply) -> Result<Typed> {
    let [value] = args.exactly()?;
    let value = match value.ty {
        Type::Map(..) => return Err(args.undefined()),
        Type::Float4 | Type::Float8 => Typed::new(sort_key(value.clone()), value.ty.clone()),
        _ => value.clone(),
    };
    never_null(&Arguments::new(args.name, vec![value], args.cx), gatherer().always_distinct(), apply)
}

/// Spark leaves NULLs out, and gives an empty array for no rows.
fn never_null(args: &Arguments, function: Adapted, apply: Apply) -> Result<Typed> {
    let [value] = args.exactly()?;
    let value = args.known(value)?;
    let empty = ScalarValue::List(ScalarValue::new_list_nullable(&[], &value.ty.arrow()));
    let list = gather(value, function.skipping_nulls(), apply)?;
    Ok(Typed::new(coalesce().call(vec![list.expr, lit(empty)]), list.ty))
}

pub(super) fn string(args: &Arguments, apply: Apply) -> Result<Typed> {
    let is_spark = args.cx.is_spark() || args.name == "listagg";
    let (value, delimiter) = match args.all() {
        [value] if is_spark => (value, Typed::null(Type::Unknown)),
        [value, delimiter] => (value, delimiter.clone()),
        _ => return Err(args.undefined()),
    };
    if value.ty == Type::Bytea {
        return bytes(value, &delimiter, args, apply);
    }
    let cx = if is_spark { args.cx.as_spark() } else { *args.cx };
    let args = Arguments::new(args.name, args.all().to_vec(), &cx);
    let (value, delimiter) = (args.implicit(value, &Type::Text)?, args.implicit(&delimiter, &Type::Text)?);
    if delimiter.any_column_refs() {
        return Err(Error::unsupported("a delimiter of string_agg that differs from row to row"));
    }
    let joined = apply(Adapted::new(string_agg_udaf()).ordered().build(), vec![value, delimiter])?;
    Ok(conform(joined, &DataType::LargeUtf8, Type::Text))
}

fn bytes(value: &Typed, delimiter: &Typed, args: &Arguments, apply: Apply) -> Result<Typed> {
    let delimiter = Typed::new(args.implicit(delimiter, &Type::Bytea)?, Type::Bytea);
    if delimiter.expr.any_column_refs() {
        return Err(Error::unsupported("a delimiter of string_agg that differs from row to row"));
    }
    Call::new("joined_bytes", vec![present(value.clone(), apply)?, delimiter], args.cx).rows_with_nulls(
        Type::Bytea,
        |row| {
            let (values, delimiter) = (row.elements(0), if row.is_null(1) { &[][..] } else { row.bytes(1) });
            let parts: Vec<_> = values.as_binary::<i32>().iter().flatten().collect();
            Ok((!row.is_null(0) && !parts.is_empty()).then(|| parts.join(delimiter)))
        },
    )
}

pub(super) fn json_array(args: &Arguments, apply: Apply, to: &Type) -> Result<Typed> {
    let [value] = args.exactly()?;
    let value = args.known(value)?;
    let (ty, zone) = (value.ty.clone(), args.cx.zone);
    // PostgreSQL starts a new line for each row or array.
    let separator = if matches!(ty, Type::Array(_) | Type::Struct(_)) { ", \n " } else { ", " };
    let key = (ty.clone(), zone);
    let kernel = array_function("json_array_of", Type::Json, move |columns, _| {
        let lists = columns[0].as_list::<i32>();
        let printer = Printer::new(lists.values(), &ty, zone)?;
        join(lists, ["[", separator, "]"], |element, out| {
            printer.write_json(element, out);
            Ok(())
        })
    });
    args.convert(kernel.keyed(key).call(vec![gather(value, gatherer(), apply)?.expr]), to)
}

pub(super) fn json_object(args: &Arguments, apply: Apply, to: &Type) -> Result<Typed> {
    let [name, value] = args.exactly()?;
    if matches!(name.ty, Type::Array(_) | Type::Struct(_) | Type::Map(..) | Type::Json | Type::Jsonb) {
        return Err(Error::invalid_parameter("key value must be scalar, not array, composite, or json"));
    }
    let value = args.known(value)?;
    let (ty, zone) = (value.ty.clone(), args.cx.zone);
    let members = gather(member(args.convert(name.clone(), &Type::Text)?, value), gatherer(), apply)?;
    let kernel = array_function("json_object_of", Type::Json, move |columns, _| {
        let lists = columns[0].as_list::<i32>();
        let members = lists.values().as_struct();
        let names = Printer::new(members.column(0), &Type::Text, zone)?;
        let values = Printer::new(members.column(1), &ty, zone)?;
        join(lists, ["{ ", ", ", " }"], |member, out| {
            if names.is_null(member) {
                return Err(Error::invalid_parameter("field name must not be null"));
            }
            names.write_json(member, out);
            out.extend_from_slice(b" : ");
            values.write_json(member, out);
            Ok(())
        })
    });
    args.convert(kernel.keyed((&members.ty, zone)).call(vec![members.expr]), to)
}

/// A struct of the two.
pub(super) fn member(name: Typed, value: Typed) -> Typed {
    let fields = vec![Field::new("name", name.ty.arrow(), true), Field::new("value", value.ty.arrow(), true)];
    let ty = Type::Struct(vec![("name".to_owned(), name.ty), ("value".to_owned(), value.ty)]);
    let kernel = array_function("json_member", ty, move |columns, _| {
        Ok(Arc::new(StructArray::try_new(fields.clone().into(), columns.to_vec(), None)?))
    });
    kernel.call(vec![name.expr, value.expr])
}

fn join(
    lists: &ListArray,
    [open, separator, close]: [&str; 3],
    write: impl Fn(usize, &mut Vec<u8>) -> Result<()>,
) -> Result<ArrayRef> {
    let mut documents = StringViewBuilder::with_capacity(lists.len());
    let mut out = Vec::new();
    for (row, ends) in lists.value_offsets().windows(2).enumerate() {
        if lists.is_null(row) || ends[0] == ends[1] {
            documents.append_null();
            continue;
        }
        out.clear();
        for element in ends[0]..ends[1] {
            out.extend_from_slice(if element == ends[0] { open } else { separator }.as_bytes());
            write(element as usize, &mut out)?;
        }
        out.extend_from_slice(close.as_bytes());
        documents.try_append_value(String::from_utf8_lossy(&out))?;
    }
    Ok(Arc::new(documents.finish()))
}
