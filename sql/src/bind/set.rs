//! `UNION`, `INTERSECT` and `EXCEPT`.

use datafusion::logical_expr::{JoinType, LogicalPlan};
use lakewire_error::{Error, Result};
use lakewire_functions::cast::{Coercion, cast, unify};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{SetExpr, SetOperator, SetQuantifier};

use super::scope::{Bound, Field};
use super::{Binder, plan};

pub(super) fn keeps_duplicates(quantifier: SetQuantifier) -> Result<bool> {
    match quantifier {
        SetQuantifier::All => Ok(true),
        SetQuantifier::Distinct | SetQuantifier::None => Ok(false),
        _ => Err(Error::unsupported("a set operation BY NAME")),
    }
}

fn compared(fields: &[Field]) -> Vec<datafusion::logical_expr::Expr> {
    fields.iter().map(Field::value).map(lakewire_functions::operator::sort_key).collect()
}

impl Binder<'_> {
    pub(super) fn set_operation(&mut self, body: &SetExpr) -> Result<Bound> {
        let SetExpr::SetOperation { op, set_quantifier, .. } = body else { return self.body(body) };
        // A chain of unions is one node, so that a long one neither nests nor binds in quadratic time.
        let (mut first, mut others) = (body, Vec::new());
        while let SetExpr::SetOperation { left, op: next, set_quantifier: quantifier, right } = first
            && (others.is_empty() || (*op == SetOperator::Union && next == op && quantifier == set_quantifier))
        {
            others.push(&**right);
            first = left;
        }
        let operands = [first].into_iter().chain(others.into_iter().rev());
        let operands =
            operands.map(|operand| self.nested(|binder| binder.body(operand))).collect::<Result<Vec<_>>>()?;
        let (all, fields) = (keeps_duplicates(*set_quantifier)?, self.common_fields(&operands, &op.to_string())?);
        let plan = match op {
            SetOperator::Union => plan::union(
                operands.into_iter().map(|operand| self.conformed(operand, &fields)).collect::<Result<_>>()?,
            )?,
            SetOperator::Intersect => self.compare_sets(operands, &fields, JoinType::LeftSemi, all)?,
            SetOperator::Except | SetOperator::Minus => {
                self.compare_sets(operands, &fields, JoinType::LeftAnti, all)?
            }
        };
        Ok(Bound::new(if all { plan } else { plan::distinct(plan)? }, fields))
    }

    /// New columns with the first operand's names, and types that hold every operand's values.
    pub(super) fn common_fields(&mut self, operands: &[Bound], what: &str) -> Result<Vec<Field>> {
        let first = &operands[0].fields;
        if operands.iter().any(|operand| operand.fields.len() != first.len()) {
            return Err(Error::syntax(format!("each {what} query must have the same number of columns")));
        }
        let mut fields = Vec::new();
        for (index, field) in first.iter().enumerate() {
            let unified =
                unify(operands.iter().map(|operand| operand.fields[index].loose_value()).collect(), what, &self.cx)?;
            let ty = unified.first().map_or(Type::Text, |value| value.ty.clone());
            fields.push(Field {
                is_folded: field.is_folded,
                ..Field::new(field.name.clone(), ty, self.fresh(field.name.as_str()))
            });
        }
        Ok(fields)
    }

    /// The operand's rows with the names and types of `fields`.
    pub(super) fn conformed(&mut self, operand: Bound, fields: &[Field]) -> Result<LogicalPlan> {
        let conform = |(own, wanted): (&Field, &Field)| {
            let Typed { expr, ty } = cast(own.loose_value(), &wanted.ty, Coercion::Assignment, &self.cx)?;
            Ok(if own.untyped.is_some() { plan::nullable(expr, &ty) } else { expr }.alias(&wanted.column))
        };
        let exprs = operand.fields.iter().zip(fields).map(conform).collect::<Result<_>>()?;
        let (rows, exprs) = self.lower(operand.plan, exprs)?;
        plan::project(rows, exprs)
    }

    /// With `ALL`, the nth copy of a row on the left is matched with the nth on the right.
    fn compare_sets(
        &mut self,
        operands: Vec<Bound>,
        fields: &[Field],
        kind: JoinType,
        all: bool,
    ) -> Result<LogicalPlan> {
        let copies: Vec<_> =
            fields.iter().map(|field| Field { column: self.fresh("other"), ..field.clone() }).collect();
        let mut sides = Vec::new();
        for (operand, fields) in operands.into_iter().zip([fields, &copies]) {
            let rows = self.conformed(operand, fields)?;
            sides.push(if all {
                plan::number_rows(rows, compared(fields), Vec::new(), &self.fresh("copy"))?
            } else {
                rows
            });
        }
        let [left, right] =
            <[_; 2]>::try_from(sides).map_err(|_| Error::internal("a set operation has two operands"))?;
        let keys_of = |side: &LogicalPlan, fields: &[Field]| {
            compared(fields).into_iter().chain(plan::columns_of(side).split_off(fields.len()))
        };
        let keys = keys_of(&left, fields).zip(keys_of(&right, &copies)).collect();
        plan::join_on_keys(left, right, kind, keys, true)
    }
}
