//! Kernels that work a row at a time. Arguments are downcast once for each batch, and constants are not repeated.

use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, Decimal128Array, Float64Array, Int64Array,
    IntervalMonthDayNanoArray, ListArray, StringViewArray, new_empty_array,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{CastOptions, cast_with_options, concat};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Field, Float64Type, Int32Type, Int64Type, IntervalMonthDayNano,
    IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};
use datafusion::logical_expr::ColumnarValue;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};

use crate::overload::Call;
use crate::temporal::Interval;
use crate::{Kernel, Type, Typed};

#[derive(Clone, Copy)]
enum Values<'a> {
    Text(&'a StringViewArray),
    Narrow(&'a [i32]),
    Wide(&'a [i64]),
    Float(&'a [f64]),
    Decimal(&'a [i128]),
    Interval(&'a [IntervalMonthDayNano]),
    Other,
}

struct Column<'a> {
    array: &'a ArrayRef,
    values: Values<'a>,
    nulls: Option<&'a NullBuffer>,
    is_constant: bool,
}

impl<'a> Column<'a> {
    fn new(array: &'a ArrayRef, is_constant: bool) -> Self {
        let values = match array.data_type() {
            DataType::Utf8View => Values::Text(array.as_string_view()),
            DataType::Int32 => Values::Narrow(array.as_primitive::<Int32Type>().values()),
            DataType::Date32 => Values::Narrow(array.as_primitive::<Date32Type>().values()),
            DataType::Int64 => Values::Wide(array.as_primitive::<Int64Type>().values()),
            DataType::Time64(_) => Values::Wide(array.as_primitive::<Time64MicrosecondType>().values()),
            DataType::Timestamp(..) => Values::Wide(array.as_primitive::<TimestampMicrosecondType>().values()),
            DataType::Float64 => Values::Float(array.as_primitive::<Float64Type>().values()),
            DataType::Decimal128(..) => Values::Decimal(array.as_primitive::<Decimal128Type>().values()),
            DataType::Interval(_) => Values::Interval(array.as_primitive::<IntervalMonthDayNanoType>().values()),
            _ => Values::Other,
        };
        Self { array, values, nulls: array.nulls(), is_constant }
    }
}

/// The arguments of one call. The overload's signature fixes which accessor suits each position.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    columns: &'a [Column<'a>],
    index: usize,
}

impl<'a> Row<'a> {
    fn at(self, position: usize) -> (&'a Column<'a>, usize) {
        let column = &self.columns[position];
        (column, if column.is_constant { 0 } else { self.index })
    }

    fn values(self, position: usize) -> (Values<'a>, usize) {
        let (column, index) = self.at(position);
        (column.values, index)
    }

    pub fn arity(self) -> usize {
        self.columns.len()
    }

    pub fn is_null(self, position: usize) -> bool {
        let (column, index) = self.at(position);
        column.nulls.is_some_and(|nulls| nulls.is_null(index))
    }

    fn has_null(self) -> bool {
        (0..self.arity()).any(|position| self.is_null(position))
    }

    pub fn text(self, position: usize) -> &'a str {
        let (Values::Text(values), index) = self.values(position) else { unreachable!("the argument is text") };
        values.value(index)
    }

    pub fn is_text(self, position: usize) -> bool {
        matches!(self.values(position).0, Values::Text(_))
    }

    pub fn oid(self, position: usize) -> u32 {
        self.int(position) as u32
    }

    /// `None` if the argument is NULL or left out.
    pub fn optional_text(self, position: usize) -> Option<&'a str> {
        (position < self.arity() && !self.is_null(position)).then(|| self.text(position))
    }

    /// An integer, the days of a date, or the microseconds of a time or timestamp.
    pub fn int(self, position: usize) -> i64 {
        match self.values(position) {
            (Values::Wide(values), index) => values[index],
            (Values::Narrow(values), index) => i64::from(values[index]),
            _ => unreachable!("the argument is held as an integer"),
        }
    }

    pub fn int_or(self, position: usize, default: i64) -> i64 {
        if position < self.arity() { self.int(position) } else { default }
    }

    pub fn float(self, position: usize) -> f64 {
        let (Values::Float(values), index) = self.values(position) else { unreachable!("the argument is a float") };
        values[index]
    }

    /// The digits of a numeric, without its point.
    pub fn decimal(self, position: usize) -> i128 {
        let (Values::Decimal(values), index) = self.values(position) else { unreachable!("the argument is numeric") };
        values[index]
    }

    pub fn date(self, position: usize) -> i32 {
        let (Values::Narrow(values), index) = self.values(position) else { unreachable!("the argument is a date") };
        values[index]
    }

    pub(crate) fn interval(self, position: usize) -> Interval {
        let (Values::Interval(values), index) = self.values(position) else { unreachable!("the argument is a span") };
        Interval::from_arrow(values[index])
    }

    pub fn boolean(self, position: usize) -> bool {
        let (column, index) = self.at(position);
        column.array.as_boolean().value(index)
    }

    /// The bytes of a `bytea`, or of text as UTF-8.
    pub fn bytes(self, position: usize) -> &'a [u8] {
        let (column, index) = self.at(position);
        match column.values {
            Values::Text(values) => values.value(index).as_bytes(),
            _ => column.array.as_binary::<i32>().value(index),
        }
    }

    pub fn elements(self, position: usize) -> ArrayRef {
        let (column, index) = self.at(position);
        column.array.as_list::<i32>().value(index)
    }

    /// A value of any type, as an array of one.
    pub fn single(self, position: usize) -> ArrayRef {
        let (column, index) = self.at(position);
        column.array.slice(index, 1)
    }
}

/// A Rust value that a kernel may give for a row.
pub trait Output: Sized {
    fn gather(values: Vec<Option<Self>>, ty: &Type) -> Result<ArrayRef>;
}

impl<T: Output> Output for Option<T> {
    fn gather(values: Vec<Option<Self>>, ty: &Type) -> Result<ArrayRef> {
        T::gather(values.into_iter().map(Option::flatten).collect(), ty)
    }
}

impl<T: Output> Output for Vec<T> {
    fn gather(values: Vec<Option<Self>>, ty: &Type) -> Result<ArrayRef> {
        let lengths: Vec<_> = values.iter().map(|list| list.as_ref().map(Vec::len)).collect();
        let elements = values.into_iter().flatten().flatten().map(Some).collect();
        list_of(T::gather(elements, element_type(ty)?)?, &lengths)
    }
}

impl Output for String {
    fn gather(values: Vec<Option<Self>>, _: &Type) -> Result<ArrayRef> {
        Ok(Arc::new(values.into_iter().collect::<StringViewArray>()))
    }
}

impl Output for Vec<u8> {
    fn gather(values: Vec<Option<Self>>, _: &Type) -> Result<ArrayRef> {
        Ok(Arc::new(values.into_iter().collect::<BinaryArray>()))
    }
}

impl Output for bool {
    fn gather(values: Vec<Option<Self>>, _: &Type) -> Result<ArrayRef> {
        Ok(Arc::new(BooleanArray::from(values)))
    }
}

impl Output for f64 {
    fn gather(values: Vec<Option<Self>>, ty: &Type) -> Result<ArrayRef> {
        narrowed(&Float64Array::from(values), ty)
    }
}

/// Integers of every width, dates, times and timestamps.
impl Output for i64 {
    fn gather(values: Vec<Option<Self>>, ty: &Type) -> Result<ArrayRef> {
        narrowed(&Int64Array::from(values), ty)
    }
}

/// The digits of a numeric.
impl Output for i128 {
    fn gather(values: Vec<Option<Self>>, ty: &Type) -> Result<ArrayRef> {
        let array = Decimal128Array::from(values).with_data_type(ty.arrow());
        array.validate_decimal_precision(array.precision()).map_err(|_| out_of_range(ty))?;
        Ok(Arc::new(array))
    }
}

impl Output for Interval {
    fn gather(values: Vec<Option<Self>>, _: &Type) -> Result<ArrayRef> {
        let values = values.into_iter().map(|value| value.map(Interval::to_arrow).transpose());
        Ok(Arc::new(values.collect::<Result<IntervalMonthDayNanoArray>>()?))
    }
}

/// The elements of an array.
impl Output for ArrayRef {
    fn gather(values: Vec<Option<Self>>, ty: &Type) -> Result<ArrayRef> {
        let lengths: Vec<_> = values.iter().map(|list| list.as_ref().map(|list| list.len())).collect();
        let lists: Vec<&dyn Array> = values.iter().flatten().map(|list| list.as_ref()).collect();
        let elements = if lists.is_empty() { new_empty_array(&element_type(ty)?.arrow()) } else { concat(&lists)? };
        list_of(elements, &lengths)
    }
}

fn narrowed(array: &dyn Array, ty: &Type) -> Result<ArrayRef> {
    let checked = CastOptions { safe: false, ..CastOptions::default() };
    cast_with_options(array, &ty.arrow(), &checked).map_err(|_| out_of_range(ty))
}

pub(super) fn out_of_range(ty: &Type) -> Error {
    Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, format!("{} out of range", ty.base_name()))
}

pub(super) fn element_type(ty: &Type) -> Result<&Type> {
    match ty {
        Type::Array(element) => Ok(element),
        other => Err(Error::new(SqlState::DATATYPE_MISMATCH, format!("type {} is not an array", other.base_name()))),
    }
}

/// Cuts `elements` into arrays of these lengths. `None` is a NULL array.
pub(super) fn list_of(elements: ArrayRef, lengths: &[Option<usize>]) -> Result<ArrayRef> {
    if i32::try_from(elements.len()).is_err() {
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "array size exceeds the maximum allowed"));
    }
    let field = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
    let offsets = OffsetBuffer::<i32>::from_lengths(lengths.iter().map(|length| length.unwrap_or(0)));
    let nulls: NullBuffer = lengths.iter().map(Option::is_some).collect();
    Ok(Arc::new(ListArray::try_new(field, offsets, elements, Some(nulls))?))
}

/// A length or position, as SQL counts it.
pub(super) fn count(length: usize) -> i64 {
    i64::try_from(length).unwrap_or(i64::MAX)
}

/// A count from SQL, where a negative one means none.
pub(super) fn at_least_zero(number: i64) -> usize {
    usize::try_from(number).unwrap_or(0)
}

struct Batch<'a> {
    columns: Vec<Column<'a>>,
    rows: usize,
}

impl Batch<'_> {
    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.rows).map(|index| Row { columns: &self.columns, index })
    }

    /// NULL in any argument gives NULL.
    fn strictly<'b, T>(&'b self, mut body: impl FnMut(Row<'b>) -> Result<T>) -> Result<Vec<Option<T>>> {
        let has_nulls = self.columns.iter().any(|column| column.nulls.is_some());
        let mut results = Vec::with_capacity(self.rows);
        for row in self.rows() {
            results.push(if has_nulls && row.has_null() { None } else { Some(body(row)?) });
        }
        Ok(results)
    }
}

/// A closure given to these methods may capture only what follows from the call's name, arguments and context.
impl Call {
    pub fn apply(self, kernel: Kernel) -> Typed {
        let (exprs, types): (Vec<_>, Vec<_>) = self.args.into_iter().map(|arg| (arg.expr, arg.ty)).unzip();
        kernel.keyed((types, self.cx.dialect, self.cx.zone)).call(exprs)
    }

    /// `body` gets each argument as a whole array.
    pub fn arrays(
        self,
        returns: Type,
        body: impl Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> Result<Typed> {
        let kernel = crate::array_function(self.name, returns, body);
        Ok(self.apply(kernel))
    }

    fn batches(self, returns: Type, body: impl Fn(&Batch, &Type) -> Result<ArrayRef> + Send + Sync + 'static) -> Typed {
        let kernel = Kernel::new(self.name, returns.clone(), move |args, rows| {
            let is_constant = |arg: &ColumnarValue| matches!(arg, ColumnarValue::Scalar(_));
            let all_constant = args.iter().all(is_constant);
            let arrays = args.iter().map(|arg| arg.to_array(1)).collect::<Result<Vec<_>, _>>()?;
            let columns = arrays.iter().zip(args).map(|(array, arg)| Column::new(array, is_constant(arg))).collect();
            let result = body(&Batch { columns, rows: if all_constant { 1 } else { rows } }, &returns)?;
            Ok(if all_constant {
                ColumnarValue::Scalar(ScalarValue::try_from_array(result.as_ref(), 0)?)
            } else {
                ColumnarValue::Array(result)
            })
        });
        self.apply(kernel)
    }

    /// A function that gives NULL if any argument is NULL.
    pub fn rows<T: Output>(
        self,
        returns: Type,
        body: impl Fn(Row<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Typed> {
        Ok(self.batches(returns, move |batch, ty| T::gather(batch.strictly(&body)?, ty)))
    }

    /// A function that sees NULL arguments.
    pub fn rows_with_nulls<T: Output>(
        self,
        returns: Type,
        body: impl Fn(Row<'_>) -> Result<Option<T>> + Send + Sync + 'static,
    ) -> Result<Typed> {
        Ok(self.batches(returns, move |batch, ty| T::gather(batch.rows().map(&body).collect::<Result<_>>()?, ty)))
    }

    /// Like `rows`, for a function that gives a part of an argument and so needs no string of its own.
    pub(super) fn parts(
        self,
        body: impl for<'a> Fn(Row<'a>) -> Result<&'a str> + Send + Sync + 'static,
    ) -> Result<Typed> {
        Ok(self.batches(Type::Text, move |batch, _| {
            Ok(Arc::new(StringViewArray::from(batch.strictly(&body)?)) as ArrayRef)
        }))
    }

    /// Like `rows`, for a function that first compiles the text arguments at `sources`, such as a pattern and its
    /// flags. That happens once if they are constants, and otherwise whenever they change.
    pub(super) fn compiled<S: Send + Sync + 'static, T: Output>(
        self,
        returns: Type,
        sources: &[usize],
        compile: impl Fn(Row<'_>) -> Result<S> + Send + Sync + 'static,
        body: impl Fn(&S, Row<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Typed> {
        let sources: Vec<_> = sources.iter().copied().filter(|source| *source < self.args.len()).collect();
        let is_fixed = sources.iter().all(|source| self.args[*source].as_constant().is_some());
        let fixed: OnceLock<Result<S>> = OnceLock::new();
        Ok(self.batches(returns, move |batch, ty| {
            let mut latest: Option<(Row<'_>, S)> = None;
            let results = batch.strictly(|row| {
                if is_fixed {
                    return body(fixed.get_or_init(|| compile(row)).as_ref().map_err(Error::clone)?, row);
                }
                let current = match latest.take() {
                    Some(kept) if sources.iter().all(|source| kept.0.text(*source) == row.text(*source)) => kept,
                    _ => (row, compile(row)?),
                };
                body(&latest.insert(current).1, row)
            })?;
            T::gather(results, ty)
        }))
    }
}
