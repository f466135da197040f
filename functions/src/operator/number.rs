//! Arithmetic on integers and floats. Nothing wraps around, and only in Spark does a float become infinite.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Datum};
use datafusion::arrow::array::{AsArray, downcast_integer_array};
use datafusion::arrow::compute::kernels::bitwise::bitwise_xor;
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{Float32Type, Float64Type};
use datafusion::arrow::error::ArrowError;
use datafusion::logical_expr::{Operator, binary_expr};
use datafusion::physical_expr_common::datum;
use lakewire_error::{Error, Result, SqlState};

use super::pairwise::Operation;
use super::{Binary, exact, power};
use crate::cast::{Coercion, cast, common_type, integer_out_of_range};
use crate::{Context, Kernel, Type, Typed, array_function};

/// `None` if the operator does not exist for these numbers.
pub(super) fn binary(op: Binary, left: Typed, right: Typed, cx: &Context) -> Result<Option<Typed>> {
    let integers = left.ty.is_integer() && right.ty.is_integer();
    let floats = left.ty.is_float() || right.ty.is_float();
    let bitwise = bitwise(op);
    let ty = match op {
        _ if bitwise.is_some() && !integers => return Ok(None),
        Binary::IntegerDivide if floats => return Ok(None),
        Binary::Power if integers || floats || cx.is_spark() => Type::Float8,
        Binary::Power => return power::exact(left, right, cx).map(Some),
        _ if !integers && !floats => return exact::binary(op, left, right, cx).map(Some),
        Binary::Divide if cx.is_spark() => Type::Float8,
        Binary::IntegerDivide => Type::Int8,
        Binary::ShiftLeft | Binary::ShiftRight if cx.is_spark() && left.ty != Type::Int8 => Type::Int4,
        Binary::ShiftLeft | Binary::ShiftRight => left.ty.clone(),
        _ if floats && left.ty != right.ty => Type::Float8,
        _ => common_type(&[&left.ty, &right.ty], op.symbol(), cx)?,
    };
    let (left, right) = (cast(left, &ty, Coercion::Assignment, cx)?, cast(right, &ty, Coercion::Assignment, cx)?);
    Ok(Some(match bitwise {
        // DataFusion simplifies `a # a` and its kin without regard to NULL, and does not look inside a function.
        Some(Operator::BitwiseXor) => {
            let xor = array_function(op.symbol(), ty, |args, _| {
                let (left, right) = (&args[0], &args[1]);
                Ok(
                    downcast_integer_array!(left => Arc::new(bitwise_xor(left, right.as_primitive())?), other => return Err(Error::internal(other))),
                )
            });
            xor.fold(vec![left.expr, right.expr])
        }
        Some(native) => Typed::new(binary_expr(left.expr, native, right.expr), ty),
        None if ty.is_integer() => integer(op, left, right),
        None => float(Operation { op, left, right }, cx.is_spark()),
    }))
}

pub(super) fn negate(value: Typed, cx: &Context) -> Result<Typed> {
    if value.ty.is_integer() {
        return Ok(integer(Binary::Subtract, cast(Typed::int4(0), &value.ty, Coercion::Assignment, cx)?, value));
    }
    Ok(match value.as_constant().and_then(|constant| constant.arithmetic_negate().ok()) {
        Some(negated) => Typed::constant(negated, value.ty),
        // Not DataFusion's own negation, by which it cannot plan a window's order.
        None => array_function("-", value.ty, |args, _| Ok(numeric::neg(&args[0])?)).call(vec![value.expr]),
    })
}

fn bitwise(op: Binary) -> Option<Operator> {
    Some(match op {
        Binary::BitAnd => Operator::BitwiseAnd,
        Binary::BitOr => Operator::BitwiseOr,
        Binary::BitXor => Operator::BitwiseXor,
        Binary::ShiftLeft => Operator::BitwiseShiftLeft,
        Binary::ShiftRight => Operator::BitwiseShiftRight,
        _ => return None,
    })
}

fn integer(op: Binary, left: Typed, right: Typed) -> Typed {
    let checked: fn(&dyn Datum, &dyn Datum) -> Result<ArrayRef, ArrowError> = match op {
        Binary::Add => numeric::add,
        Binary::Subtract => numeric::sub,
        Binary::Multiply => numeric::mul,
        Binary::Modulo => numeric::rem,
        _ => numeric::div,
    };
    let ty = left.ty;
    let kernel = Kernel::new(op.symbol(), ty.clone(), move |args, _| {
        datum::apply(&args[0], &args[1], checked).map_err(|error| match Error::from(error) {
            error if error.code() == SqlState::NUMERIC_VALUE_OUT_OF_RANGE => integer_out_of_range(&ty),
            error => error,
        })
    });
    kernel.fold(vec![left.expr, right.expr])
}

fn float(operation: Operation, spark: bool) -> Typed {
    match operation.op {
        Binary::Add => float_with(operation, spark, |a, b| a + b),
        Binary::Subtract => float_with(operation, spark, |a, b| a - b),
        Binary::Multiply => float_with(operation, spark, |a, b| a * b),
        Binary::Divide => float_with(operation, spark, |a, b| a / b),
        Binary::Modulo => float_with(operation, spark, |a, b| a % b),
        _ => operation.pairwise::<Float64Type, Float64Type, Float64Type>(Type::Float8, (), power::float),
    }
}

/// Computing in doubles and rounding once more gives exactly the result that reals would.
fn float_with(operation: Operation, spark: bool, compute: impl Fn(f64, f64) -> f64 + Send + Sync + 'static) -> Typed {
    let op = operation.op;
    let check = move |a: f64, b: f64, result: f64| match op {
        _ if !spark => check_float(op, a, b, result),
        Binary::Divide | Binary::Modulo if b == 0.0 => Err(Error::division_by_zero()),
        _ => Ok(result),
    };
    if operation.left.ty == Type::Float8 {
        return operation.pairwise::<Float64Type, Float64Type, Float64Type>(Type::Float8, spark, move |a, b| {
            check(a, b, compute(a, b))
        });
    }
    operation.pairwise::<Float32Type, Float32Type, Float32Type>(Type::Float4, spark, move |a, b| {
        let (a, b) = (f64::from(a), f64::from(b));
        let real = compute(a, b) as f32;
        check(a, b, real.into()).map(|_| real)
    })
}

#[inline]
pub(super) fn check_float(op: Binary, a: f64, b: f64, result: f64) -> Result<f64> {
    if result.is_finite() && result != 0.0 {
        return Ok(result);
    }
    let fault = match op {
        Binary::Divide | Binary::Modulo if b == 0.0 && !a.is_nan() => return Err(Error::division_by_zero()),
        _ if !a.is_finite() || !b.is_finite() => return Ok(result),
        _ if result.is_infinite() => "overflow",
        Binary::Multiply | Binary::Divide | Binary::Power if a != 0.0 && b != 0.0 => "underflow",
        _ => return Ok(result),
    };
    Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, format!("value out of range: {fault}")))
}
