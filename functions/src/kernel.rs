//! Turns a Rust closure into a DataFusion function, so that a function of ours is its logic and nothing else.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TypeSignature, Volatility,
};
use datafusion::scalar::ScalarValue;
use lakewire_error::Result;

use crate::portable::Origin;
use crate::{Type, Typed};

type Body = dyn Fn(&[ColumnarValue], usize) -> Result<ColumnarValue> + Send + Sync;

/// A function over columns.
///
/// DataFusion merges calls that are equal, and two kernels are equal if their name, key and result type are.
/// So whatever the closure captures, such as a time zone or a pattern, must be in the name or the key.
pub struct Kernel {
    pub(crate) name: String,
    pub(crate) key: String,
    pub(crate) origin: Option<Origin>,
    returns: Type,
    signature: Signature,
    body: Box<Body>,
}

impl Kernel {
    /// `body` gets the arguments, where constants stay scalars, and the number of rows.
    pub fn new(
        name: impl Into<String>,
        returns: Type,
        body: impl Fn(&[ColumnarValue], usize) -> Result<ColumnarValue> + Send + Sync + 'static,
    ) -> Self {
        let signature =
            Signature::one_of(vec![TypeSignature::Nullary, TypeSignature::VariadicAny], Volatility::Immutable);
        Self {
            name: name.into(),
            key: String::new(),
            origin: Origin::take_next(),
            returns,
            signature,
            body: Box::new(body),
        }
    }

    /// Records what the closure captures.
    #[must_use]
    pub fn keyed(mut self, captured: impl fmt::Debug) -> Self {
        self.key = format!("{captured:?}");
        self
    }

    /// Marks a function that gives a new value on each call. Its body must return one for every row.
    #[must_use]
    pub fn volatile(mut self) -> Self {
        self.signature.volatility = Volatility::Volatile;
        self
    }

    pub fn call(self, args: Vec<Expr>) -> Typed {
        let ty = self.returns.clone();
        Typed::new(ScalarUDF::new_from_impl(self).call(args), ty)
    }

    /// Like `call`, but constant arguments give a constant. A failure waits for run time, which a `CASE` may avoid.
    pub fn fold(self, args: Vec<Expr>) -> Typed {
        let constants: Option<Vec<_>> =
            args.iter().map(|arg| arg.as_literal().cloned().map(ColumnarValue::Scalar)).collect();
        match constants.map(|constants| (self.body)(&constants, 1)) {
            Some(Ok(ColumnarValue::Scalar(value))) => Typed::constant(value, self.returns),
            _ => self.call(args),
        }
    }
}

/// A kernel whose body gets every argument as an array of the same length.
/// If there are arguments and all are constants, it runs on one row.
pub fn array_function(
    name: impl Into<String>,
    returns: Type,
    body: impl Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Kernel {
    Kernel::new(name, returns, move |args, rows| {
        let constant = !args.is_empty() && args.iter().all(|arg| matches!(arg, ColumnarValue::Scalar(_)));
        let rows = if constant { 1 } else { rows };
        let arrays = args.iter().map(|arg| arg.to_array(rows)).collect::<Result<Vec<_>, _>>()?;
        let result = body(&arrays, rows)?;
        Ok(if constant {
            ColumnarValue::Scalar(ScalarValue::try_from_array(&result as &dyn Array, 0)?)
        } else {
            ColumnarValue::Array(Arc::clone(&result))
        })
    })
}

impl ScalarUDFImpl for Kernel {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> datafusion::error::Result<DataType> {
        Ok(self.returns.arrow())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> datafusion::error::Result<ColumnarValue> {
        // The optimizer tries conditions on a column without a type. An error makes it assume nothing.
        if call.args.iter().any(|arg| arg.data_type() == DataType::Null) {
            return Err(lakewire_error::Error::internal("an argument has no type").into());
        }
        Ok((self.body)(&call.args, call.number_rows)?)
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.key, &self.returns) == (&other.name, &other.key, &other.returns)
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.name, &self.key, &self.returns).hash(state);
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
