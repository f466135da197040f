//! `EXCLUDE` in a window frame, which DataFusion lacks: the function is computed anew over each row's frame.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::compute::{cast, filter, partition};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, UInt64Type};
use datafusion::error::Result;
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    Expr, PartitionEvaluator, Signature, Volatility, WindowFunctionDefinition, WindowUDF, WindowUDFImpl,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Column;
use datafusion::scalar::ScalarValue;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Exclusion {
    CurrentRow,
    Group,
    Ties,
}

/// Its arguments are the function's, then the condition of `FILTER`, then the window's sort keys.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Excluding {
    /// An aggregate, `first_value`, `last_value` or `nth_value`.
    function: WindowFunctionDefinition,
    arguments: usize,
    exclusion: Exclusion,
    signature: Signature,
}

impl Exclusion {
    /// The window function that stands for `function`, and its arguments.
    pub(super) fn around(
        self,
        function: WindowFunctionDefinition,
        args: Vec<Expr>,
        condition: Expr,
        keys: Vec<Expr>,
    ) -> (WindowUDF, Vec<Expr>) {
        let function = Excluding {
            function,
            arguments: args.len(),
            exclusion: self,
            signature: Signature::variadic_any(Volatility::Immutable),
        };
        (function.into(), [args, vec![condition], keys].concat())
    }
}

impl WindowUDFImpl for Excluding {
    fn name(&self) -> &str {
        self.function.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        let result = self.function.return_field(&args.input_fields()[..self.arguments], args.name())?;
        Ok(Arc::new(Field::new(args.name(), result.data_type().clone(), true)))
    }

    fn partition_evaluator(&self, args: PartitionEvaluatorArgs) -> Result<Box<dyn PartitionEvaluator>> {
        let fields = &args.input_fields()[..self.arguments];
        let columns = fields
            .iter()
            .enumerate()
            .map(|(index, field)| Arc::new(Column::new(field.name(), index)) as Arc<dyn PhysicalExpr>);
        let body = match &self.function {
            WindowFunctionDefinition::AggregateUDF(aggregate) => {
                let builder = AggregateExprBuilder::new(Arc::clone(aggregate), columns.collect());
                Body::Aggregate(Box::new(builder.schema(Arc::new(Schema::new(fields))).alias(self.name()).build()?))
            }
            WindowFunctionDefinition::WindowUDF(function) if function.name() == "last_value" => Body::Last,
            WindowFunctionDefinition::WindowUDF(_) => Body::Nth,
        };
        Ok(Box::new(Evaluator {
            body,
            arguments: self.arguments,
            exclusion: self.exclusion,
            row: 0,
            peers: Vec::new(),
        }))
    }
}

#[derive(Debug)]
enum Body {
    Aggregate(Box<AggregateFunctionExpr>),
    /// The second argument says which. Without one, the first.
    Nth,
    Last,
}

#[derive(Debug)]
struct Evaluator {
    body: Body,
    arguments: usize,
    exclusion: Exclusion,
    /// DataFusion asks for the rows of a partition in order, and does not say which one it is at.
    row: usize,
    peers: Vec<Range<usize>>,
}

impl PartitionEvaluator for Evaluator {
    fn uses_window_frame(&self) -> bool {
        true
    }

    fn evaluate(&mut self, values: &[ArrayRef], frame: &Range<usize>) -> Result<ScalarValue> {
        let (args, condition, keys) =
            (&values[..self.arguments], values[self.arguments].as_boolean(), &values[self.arguments + 1..]);
        if self.row == 0 {
            self.peers =
                if keys.is_empty() { std::iter::once(0..condition.len()).collect() } else { partition(keys)?.ranges() };
        }
        let (row, peers) = (self.row, &self.peers[self.peers.partition_point(|peers| peers.end <= self.row)]);
        let is_excluded = |other: usize| match self.exclusion {
            Exclusion::CurrentRow => other == row,
            Exclusion::Group => peers.contains(&other),
            Exclusion::Ties => peers.contains(&other) && other != row,
        };
        let counts: BooleanArray =
            frame.clone().map(|other| Some(condition.value(other) && !is_excluded(other))).collect();
        let counted = args
            .iter()
            .map(|arg| filter(&arg.slice(frame.start, frame.len()), &counts))
            .collect::<Result<Vec<_>, _>>()?;
        self.row += 1;
        let number = match (&self.body, args.get(1)) {
            (Body::Aggregate(aggregate), _) => {
                let mut accumulator = aggregate.create_accumulator()?;
                accumulator.update_batch(&counted)?;
                return accumulator.evaluate();
            }
            (Body::Last, _) => counted[0].len(),
            (Body::Nth, None) => 1,
            (Body::Nth, Some(numbers)) => {
                cast(numbers, &DataType::UInt64)?.as_primitive::<UInt64Type>().value(row) as usize
            }
        };
        match number.checked_sub(1).filter(|index| *index < counted[0].len()) {
            Some(index) => ScalarValue::try_from_array(&counted[0], index),
            None => ScalarValue::try_new_null(counted[0].data_type()),
        }
    }
}
