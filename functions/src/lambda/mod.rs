//! Spark's higher-order functions. A lambda's body runs once for a batch, over the elements of all its rows.

mod arrays;
mod maps;

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::logical_expr::{ColumnarValue, Expr};
use datafusion::physical_expr::PhysicalExpr;
use lakewire_error::{Error, Result, SqlState};

use crate::cast::{Coercion, cast};
use crate::column::strict_cast;
use crate::{Context, Kernel, Type, Typed, array_function};

type Build = fn(&mut Arguments) -> Result<Typed>;

/// Names are separated by blanks.
const FUNCTIONS: [(&str, Build); 9] = [
    ("transform", arrays::transform),
    ("filter", arrays::filter),
    ("exists forall", arrays::quantify),
    ("aggregate reduce", arrays::fold),
    ("zip_with", arrays::zip),
    ("array_sort", arrays::sort),
    ("map_filter", maps::filter),
    ("transform_keys transform_values", maps::transform),
    ("map_zip_with", maps::zip),
];

/// A bound lambda.
pub struct Lambda {
    /// Over a batch with its parameters, and then the captured values.
    pub body: Arc<dyn PhysicalExpr>,
    pub schema: SchemaRef,
    /// What it reads of the row that it is called for.
    pub captured: Vec<Expr>,
    pub returns: Type,
    /// Equal for lambdas that compute the same.
    pub fingerprint: u64,
    pub is_volatile: bool,
}

/// What a function offers a lambda, and asks of it.
pub struct Wanted<'a> {
    pub position: usize,
    pub parameters: &'a [Type],
    /// How many of the last parameters it may leave out.
    pub optional: usize,
    pub returns: Option<&'a Type>,
}

pub type Bind<'a> = &'a mut dyn FnMut(Wanted) -> Result<Lambda>;

pub fn names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().flat_map(|(names, _)| names.split(' '))
}

/// Whether the lower-case `name` takes a lambda.
pub fn exists(name: &str) -> bool {
    names().any(|known| known == name)
}

/// `values` has None where an argument is a lambda, which `bind` binds.
pub fn call(name: &str, values: Vec<Option<Typed>>, bind: Bind, cx: &Context) -> Result<Typed> {
    let mut arguments =
        Arguments { name, values, bind, cx, inputs: Vec::new(), fingerprints: Vec::new(), is_volatile: false };
    let found = FUNCTIONS.iter().find(|(names, _)| names.split(' ').any(|known| known == name));
    found.ok_or_else(|| arguments.undefined())?.1(&mut arguments)
}

struct Arguments<'a> {
    name: &'a str,
    values: Vec<Option<Typed>>,
    bind: Bind<'a>,
    cx: &'a Context,
    /// The kernel's: the values that were asked for, and what the lambdas capture.
    inputs: Vec<Expr>,
    fingerprints: Vec<u64>,
    is_volatile: bool,
}

/// A lambda inside a kernel.
struct Body {
    lambda: Lambda,
    first_captured: usize,
}

/// The elements of the rows that are not NULL, one after the other.
struct Spread {
    /// Each one's row, and its place among all elements of the input.
    rows: UInt32Array,
    places: UInt32Array,
    offsets: OffsetBuffer<i32>,
}

impl Arguments<'_> {
    fn undefined(&self) -> Error {
        let name_of =
            |value: &Option<Typed>| value.as_ref().map_or_else(|| "lambda".to_owned(), |it| it.ty.base_name());
        let types: Vec<_> = self.values.iter().map(name_of).collect();
        Error::new(SqlState::UNDEFINED_FUNCTION, format!("function {}({}) does not exist", self.name, types.join(", ")))
            .with_hint(format!("DESCRIBE FUNCTION {} shows what it takes.", self.name))
    }

    /// Takes the next argument, which is a value. `untyped` is the type of a bare NULL there.
    fn value(&mut self, untyped: &Type) -> Result<Type> {
        let value = self.values.get(self.inputs.len()).cloned().flatten().ok_or_else(|| self.undefined())?;
        let value = if value.ty == Type::Unknown { cast(value, untyped, Coercion::Implicit, self.cx)? } else { value };
        self.inputs.push(value.expr);
        Ok(value.ty)
    }

    fn array(&mut self) -> Result<Type> {
        let Type::Array(element) = self.value(&Type::array(Type::Text))? else { return Err(self.undefined()) };
        Ok(*element)
    }

    fn map(&mut self) -> Result<[Type; 2]> {
        let Type::Map(key, value) = self.value(&Type::Text)? else { return Err(self.undefined()) };
        Ok([*key, *value])
    }

    fn lambda(
        &mut self,
        position: usize,
        parameters: &[Type],
        optional: usize,
        returns: Option<&Type>,
    ) -> Result<Body> {
        if !matches!(self.values.get(position), Some(None)) {
            return Err(self.undefined());
        }
        let lambda = (self.bind)(Wanted { position, parameters, optional, returns })?;
        let first_captured = self.inputs.len();
        self.inputs.extend(lambda.captured.iter().cloned());
        self.fingerprints.push(lambda.fingerprint);
        self.is_volatile |= lambda.is_volatile;
        Ok(Body { lambda, first_captured })
    }

    /// `count` is the number of arguments that have been used.
    fn finish(
        &mut self,
        count: usize,
        returns: Type,
        body: impl Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> Result<Typed> {
        if self.values.len() != count {
            return Err(self.undefined());
        }
        let kernel = if self.is_volatile {
            let each_row = move |args: &[ColumnarValue], rows| {
                let arrays = args.iter().map(|arg| arg.to_array(rows)).collect::<Result<Vec<_>, _>>()?;
                body(&arrays).map(ColumnarValue::Array)
            };
            Kernel::new(self.name, returns, each_row).volatile()
        } else {
            array_function(self.name, returns, move |arrays, _| body(arrays))
        };
        Ok(kernel.keyed(&self.fingerprints).call(std::mem::take(&mut self.inputs)))
    }
}

impl Body {
    fn arity(&self) -> usize {
        self.lambda.schema.fields().len() - self.lambda.captured.len()
    }

    /// `rows` says for which of the kernel's `inputs` each set of `parameters` is.
    fn run(&self, mut parameters: Vec<ArrayRef>, inputs: &[ArrayRef], rows: &UInt32Array) -> Result<ArrayRef> {
        let Lambda { body, schema, captured, returns, .. } = &self.lambda;
        if rows.is_empty() {
            return Ok(datafusion::arrow::array::new_empty_array(&returns.arrow()));
        }
        parameters.truncate(self.arity());
        for input in &inputs[self.first_captured..][..captured.len()] {
            parameters.push(pick(input, rows)?);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        let batch = RecordBatch::try_new_with_options(Arc::clone(schema), parameters, &options)?;
        strict_cast(&body.evaluate(&batch)?.into_array(rows.len())?, returns)
    }
}

impl Spread {
    fn of(container: &dyn Array, offsets: &[i32]) -> Self {
        let range = |row: usize| {
            if container.is_null(row) { 0..0 } else { offsets[row].cast_unsigned()..offsets[row + 1].cast_unsigned() }
        };
        let rows = 0..container.len();
        Self {
            rows: rows.clone().flat_map(|row| range(row).map(move |_| row as u32)).collect(),
            places: rows.clone().flat_map(range).collect(),
            offsets: OffsetBuffer::from_lengths(rows.map(|row| range(row).len())),
        }
    }

    /// Without the elements whose verdict is not true.
    fn keeping(&self, verdicts: &ArrayRef) -> Self {
        let verdicts = datafusion::arrow::array::AsArray::as_boolean(verdicts);
        let is_kept = |at: &usize| verdicts.is_valid(*at) && verdicts.value(*at);
        let kept = |all: &UInt32Array| (0..all.len()).filter(is_kept).map(|at| all.value(at)).collect();
        let lengths = self.offsets.windows(2).map(|ends| (ends[0] as usize..ends[1] as usize).filter(is_kept).count());
        Self { rows: kept(&self.rows), places: kept(&self.places), offsets: OffsetBuffer::from_lengths(lengths) }
    }
}

fn pick(values: &ArrayRef, places: &UInt32Array) -> Result<ArrayRef> {
    Ok(take(values.as_ref(), places, None)?)
}
