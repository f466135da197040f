//! Spark's generators: functions that give rows, with columns that have names of their own.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int32Array};
use datafusion::logical_expr::when;
use lakewire_error::{Error, Result};

use crate::cast::unify;
use crate::overload::undefined;
use crate::portable::{Step, noting};
use crate::text::{list_array, struct_array};
use crate::{Context, Kernel, Type, Typed, array_function, scalar};

pub const NAMES: [&str; 9] = [
    "explode",
    "explode_outer",
    "posexplode",
    "posexplode_outer",
    "inline",
    "inline_outer",
    "stack",
    "json_tuple",
    "string_split",
];

/// The name of the function that [`marked`] calls.
pub const MARK: &str = "generator";

/// The rows of a generator, for the binder to unnest.
pub struct Generated {
    pub array: Typed,
    /// The name of the one column. With none, the elements are structs whose fields are the columns.
    pub column: Option<&'static str>,
}

/// With `is_outer`, no rows become one row of NULLs.
pub fn call(name: &str, args: Vec<Typed>, is_outer: bool, cx: &Context) -> Result<Generated> {
    let _noting = noting(Step::Generator { name: name.to_owned(), is_outer }, &args, cx);
    let (plain, is_outer) = name.strip_suffix("_outer").map_or((name, is_outer), |plain| (plain, true));
    let types: Vec<_> = args.iter().map(|arg| &arg.ty).collect();
    let (array, column) = match (plain, types.as_slice()) {
        ("explode", [Type::Array(_)]) => (args[0].clone(), Some("col")),
        ("explode", [Type::Map(..)]) => (scalar::call("map_entries", args, cx)?, None),
        ("posexplode", [Type::Array(_)]) => (numbered(args[0].clone(), false)?, None),
        ("posexplode", [Type::Map(..)]) => (numbered(scalar::call("map_entries", args, cx)?, true)?, None),
        ("inline", [Type::Array(element)]) if matches!(**element, Type::Struct(_)) => (args[0].clone(), None),
        ("stack", [_, _, ..]) => (stack(&args, cx)?, None),
        ("json_tuple", [_, _, ..]) => {
            let members = args[1..].iter().map(|member| scalar::json_member(args[0].clone(), member.clone(), cx));
            (scalar::make_array(vec![row("c", members.collect::<Result<_>>()?, cx)?], cx)?, None)
        }
        ("string_split", [_, _]) => (scalar::call("string_to_array", args, cx)?, Some("value")),
        _ => return Err(undefined(name, &args)),
    };
    Ok(Generated { array: if is_outer { never_empty(array, cx)? } else { array }, column })
}

/// The same array, known as a generator's. Two equal calls are still two generators, so each has its own `key`.
pub fn marked(array: Typed, key: &str) -> Typed {
    let _noting = noting(Step::Marked(key.to_owned()), [&array], &Context::PLAIN);
    Kernel::new(MARK, array.ty, |args, _| Ok(args[0].clone())).keyed(key).call(vec![array.expr])
}

/// An array with one NULL in the place of one that is empty or NULL.
pub fn never_empty(array: Typed, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::NeverEmpty, [&array], cx);
    let Type::Array(element) = &array.ty else { return Err(Error::internal("a set is not an array")) };
    let one_null = scalar::make_array(vec![Typed::null((**element).clone())], cx)?;
    let has_elements = array_function("has_elements", Type::Bool, |arrays, _| {
        let lists = arrays[0].as_list::<i32>();
        let verdicts = (0..lists.len()).map(|row| Some(lists.is_valid(row) && lists.value_length(row) > 0));
        Ok(Arc::new(verdicts.collect::<BooleanArray>()))
    });
    Ok(Typed::new(
        when(has_elements.call(vec![array.expr.clone()]).expr, array.expr).otherwise(one_null.expr)?,
        array.ty,
    ))
}

fn numbered(array: Typed, has_entries: bool) -> Result<Typed> {
    let Type::Array(element) = array.ty else { return Err(Error::internal("a set is not an array")) };
    let own = match *element {
        Type::Struct(fields) if has_entries => fields,
        other => vec![("col".to_owned(), other)],
    };
    let fields = [vec![("pos".to_owned(), Type::Int4)], own].concat();
    let kernel = array_function("numbered", Type::array(Type::Struct(fields.clone())), move |arrays, _| {
        let lists = arrays[0].as_list::<i32>();
        let (elements, mut positions) = (lists.values(), vec![0; lists.values().len()]);
        for ends in lists.value_offsets().windows(2) {
            positions[ends[0] as usize..ends[1] as usize]
                .iter_mut()
                .zip(0..)
                .for_each(|(position, number)| *position = number);
        }
        let positions: ArrayRef = Arc::new(Int32Array::from(positions));
        let own = if has_entries { elements.as_struct().columns() } else { std::slice::from_ref(elements) };
        let columns = [std::slice::from_ref(&positions), own].concat();
        list_array(lists.offsets().clone(), struct_array(&fields, columns, positions.as_ref())?, lists.nulls())
    });
    Ok(kernel.call(vec![array.expr]))
}

/// A struct whose fields are numbered from 0.
fn row(prefix: &str, values: Vec<Typed>, cx: &Context) -> Result<Typed> {
    let named = values.into_iter().enumerate().flat_map(|(at, value)| [Typed::text(format!("{prefix}{at}")), value]);
    scalar::call("named_struct", named.collect(), cx)
}

fn stack(args: &[Typed], cx: &Context) -> Result<Typed> {
    const MOST_ROWS: usize = 10_000;
    let count = args[0]
        .as_integer()
        .and_then(|count| usize::try_from(count).ok())
        .filter(|count| (1..=MOST_ROWS).contains(count));
    let count = count.ok_or_else(|| {
        Error::invalid_parameter(format!("stack needs a constant number of rows, from 1 to {MOST_ROWS}"))
    })?;
    let (values, width) = (&args[1..], (args.len() - 1).div_ceil(count));
    let cell = |at: usize| values.get(at).cloned().unwrap_or_else(|| Typed::null(Type::Unknown));
    let column = |column: usize| unify((0..count).map(|row| cell(row * width + column)).collect(), "stack", cx);
    let columns = (0..width).map(column).collect::<Result<Vec<_>>>()?;
    let rows = (0..count).map(|at| row("col", columns.iter().map(|column| column[at].clone()).collect(), cx));
    scalar::make_array(rows.collect::<Result<_>>()?, cx)
}
