//! `GROUP BY`, grouping sets and the aggregates above them.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::GroupingSet;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, cast, lit};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Kernel, Type, Typed};
use sqlparser::ast::{self, GroupByExpr, GroupByWithModifier};

use super::expr::{function_name, members, positional};
use super::scope::{Field, Reach, Scope};
use super::select::Output;
use super::{Binder, decorrelate, plan};

const GROUPING: &str = "grouping";
const MOST_GROUPING_SETS: usize = 4096;

/// Each set of expressions to group by. A plain `GROUP BY` is one set.
pub(super) type Groups = Vec<Vec<Expr>>;

/// Stands for `GROUPING(...)` until the groups are known.
pub(super) fn grouping_call(args: Vec<Expr>) -> Typed {
    Kernel::new(GROUPING, Type::Int4, |_, _| Err(Error::internal("GROUPING was left in a plan"))).call(args)
}

fn is_grouping_call(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.name() == GROUPING)
}

pub(super) fn has_aggregate(expr: &Expr) -> bool {
    expr.exists(|expr| Ok(matches!(expr, Expr::AggregateFunction(_)) || is_grouping_call(expr))).unwrap_or(true)
}

/// Whether `GROUP BY ALL` takes it. Windows come after the groups, and beside aggregates a constant divides none.
fn is_plain_key(expr: &Expr, has_aggregates: bool) -> bool {
    let is_window = expr.exists(|expr| Ok(matches!(expr, Expr::WindowFunction(_)))).unwrap_or(true);
    !(is_window || (has_aggregates && matches!(expr, Expr::Literal(..))))
}

fn too_many_sets() -> Error {
    Error::new(
        SqlState::STATEMENT_TOO_COMPLEX,
        format!("too many grouping sets present (maximum {MOST_GROUPING_SETS})"),
    )
}

fn rollup(units: &[Vec<Expr>]) -> Groups {
    (0..=units.len()).rev().map(|count| units[..count].concat()).collect()
}

fn cube(units: &[Vec<Expr>]) -> Result<Groups> {
    if units.len() > MOST_GROUPING_SETS.ilog2() as usize {
        return Err(too_many_sets());
    }
    let subset = |mask: usize| {
        units.iter().enumerate().filter(|(bit, _)| mask >> bit & 1 == 0).flat_map(|(_, unit)| unit.clone()).collect()
    };
    Ok((0..1 << units.len()).map(subset).collect())
}

impl Binder<'_> {
    pub(super) fn grouping(
        &mut self,
        fields: &[Field],
        outputs: &[Output],
        group_by: &GroupByExpr,
    ) -> Result<Option<Groups>> {
        let (items, modifiers) = match group_by {
            GroupByExpr::Expressions(items, modifiers) if items.is_empty() && modifiers.is_empty() => return Ok(None),
            GroupByExpr::Expressions(items, modifiers) => (items, modifiers),
            GroupByExpr::All(modifiers) if modifiers.is_empty() => {
                let is_grouped = outputs.iter().any(|output| has_aggregate(&output.value.expr));
                return Ok(Some(vec![
                    outputs
                        .iter()
                        .map(|output| output.value.expr.clone())
                        .filter(|expr| !has_aggregate(expr) && is_plain_key(expr, is_grouped))
                        .collect(),
                ]));
            }
            GroupByExpr::All(_) => return Err(Error::unsupported("GROUP BY ALL with a modifier")),
        };
        let singles: Vec<_> = items.iter().map(|item| vec![item.clone()]).collect();
        match modifiers.as_slice() {
            [] => {}
            [GroupByWithModifier::Rollup] => return Ok(Some(rollup(&self.group_units(fields, outputs, &singles)?))),
            [GroupByWithModifier::Cube] => return cube(&self.group_units(fields, outputs, &singles)?).map(Some),
            [GroupByWithModifier::GroupingSets(ast::Expr::GroupingSets(units))] => {
                return self.grouping_sets(fields, outputs, units).map(Some);
            }
            _ => return Err(Error::unsupported("this form of GROUP BY")),
        }
        let mut sets: Groups = vec![Vec::new()];
        for item in items {
            let choices = match item {
                ast::Expr::GroupingSets(units) => self.grouping_sets(fields, outputs, units)?,
                ast::Expr::Rollup(units) => rollup(&self.group_units(fields, outputs, units)?),
                ast::Expr::Cube(units) => cube(&self.group_units(fields, outputs, units)?)?,
                ast::Expr::Tuple(unit) => self.group_units(fields, outputs, std::slice::from_ref(unit))?,
                single => vec![vec![self.group_key(fields, outputs, single)?]],
            };
            if sets.len() * choices.len() > MOST_GROUPING_SETS {
                return Err(too_many_sets());
            }
            sets = sets
                .iter()
                .flat_map(|set| choices.iter().map(move |choice| [set.as_slice(), choice].concat()))
                .collect();
        }
        Ok(Some(sets))
    }

    /// Inside `GROUPING SETS`, sqlparser takes `ROLLUP` and `CUBE` for functions.
    fn grouping_sets(&mut self, fields: &[Field], outputs: &[Output], units: &[Vec<ast::Expr>]) -> Result<Groups> {
        let mut sets = Groups::new();
        for unit in units {
            let (name, args) = match unit.as_slice() {
                [ast::Expr::Function(ast::Function { name, args: ast::FunctionArguments::List(list), .. })] => {
                    (function_name(name).map(|(name, _)| name).unwrap_or_default(), list.args.as_slice())
                }
                _ => (String::new(), &[][..]),
            };
            if name != "rollup" && name != "cube" {
                sets.extend(self.group_units(fields, outputs, std::slice::from_ref(unit))?);
                continue;
            }
            let inner = positional(args)?
                .into_iter()
                .map(|arg| Ok(members(arg)?.into_iter().cloned().collect()))
                .collect::<Result<Vec<_>>>()?;
            let inner = self.group_units(fields, outputs, &inner)?;
            sets.extend(if name == "rollup" { rollup(&inner) } else { cube(&inner)? });
        }
        Ok(sets)
    }

    fn group_units(&mut self, fields: &[Field], outputs: &[Output], units: &[Vec<ast::Expr>]) -> Result<Groups> {
        units.iter().map(|unit| unit.iter().map(|key| self.group_key(fields, outputs, key)).collect()).collect()
    }

    /// Unlike in `ORDER BY`, a column of the input comes before an alias.
    fn group_key(&mut self, fields: &[Field], outputs: &[Output], key: &ast::Expr) -> Result<Expr> {
        let is_column = matches!(key, ast::Expr::Identifier(ident) if fields.iter().any(|field| field.reach == Reach::Everywhere && field.name.is(&ident.value)));
        let Some(output) = self.named_output(if is_column { &[] } else { outputs }, key, "GROUP BY")? else {
            return Ok(self
                .with_aliases(&Scope::plain(fields, "GROUP BY"), outputs, |binder, scope| {
                    binder.typed_expr(scope, key)
                })?
                .expr);
        };
        if has_aggregate(&output.expr) {
            return Err(Error::new(SqlState::GROUPING_ERROR, "aggregate functions are not allowed in GROUP BY"));
        }
        if output.expr.exists(|expr| Ok(matches!(expr, Expr::WindowFunction(_))))? {
            return Err(Error::new(SqlState::WINDOWING_ERROR, "window functions are not allowed in GROUP BY"));
        }
        Ok(output.expr)
    }

    /// Groups `rows` if the query does, and rewrites the expressions above to read the groups.
    pub(super) fn aggregate(
        &mut self,
        rows: LogicalPlan,
        fields: &[Field],
        groups: Option<Groups>,
        exprs: &mut Vec<Expr>,
        having: &mut Option<Expr>,
    ) -> Result<LogicalPlan> {
        let has_having = having.is_some();
        if groups.is_none() && !has_having && !exprs.iter().any(has_aggregate) {
            return Ok(rows);
        }
        exprs.extend(having.take());
        let sets = groups.unwrap_or_else(|| vec![Vec::new()]);
        let mut aggregates = self.extract(exprs, "aggregate", |expr| matches!(expr, Expr::AggregateFunction(_)))?;
        let rows = self.inherit_order(rows, &mut aggregates)?;

        // A key that is a column keeps its name, so that subqueries above can go on referring to it.
        let mut keys: Vec<(Expr, Expr)> = Vec::new();
        let mut computed = Vec::new();
        for key in sets.iter().flatten() {
            if keys.iter().all(|(known, _)| known != key) {
                let name = (!matches!(key, Expr::Column(_))).then(|| self.fresh("group"));
                keys.push((key.clone(), name.as_deref().map_or_else(|| key.clone(), plan::column)));
                computed.extend(name.map(|name| key.clone().alias(name)));
            }
        }
        let set_id = self.fresh("grouping");
        for expr in exprs.iter_mut() {
            *expr = read_groups(std::mem::take(expr), &keys, (sets.len() > 1).then_some(&set_id))?;
        }
        let sets: Groups = sets
            .iter()
            .map(|set| keys.iter().filter(|(key, _)| set.contains(key)).map(|(_, column)| column.clone()).collect())
            .collect();
        let mut columns: Vec<_> = keys.into_iter().map(|(_, column)| column).collect();
        for field in ungrouped(fields, exprs, &columns) {
            let is_fixed = |key: &[String]| {
                !key.is_empty() && sets.len() == 1 && key.iter().all(|part| columns.contains(&plan::column(part)))
            };
            if !field.table.as_ref().is_some_and(|table| is_fixed(&table.primary_key)) {
                let message = format!(
                    "column \"{}\" must appear in the GROUP BY clause or be used in an aggregate function",
                    field.described()
                );
                return Err(Error::new(SqlState::GROUPING_ERROR, message));
            }
            columns.push(field.expr());
        }
        *having = exprs.pop_if(|_| has_having);

        let rows = self.expand_sets(rows, &mut computed)?;
        let (rows, computed) = self.lower(rows, computed)?;
        let (rows, mut aggregates) = self.lower(
            plan::extend(rows, computed)?,
            aggregates.into_iter().map(|(name, call)| call.alias(name)).collect(),
        )?;
        if aggregates.is_empty() && (columns.is_empty() || sets.len() > 1) {
            aggregates.push(plan::count_rows().alias(self.fresh("count")));
        }
        let rows = plan::merge_equal_keys(rows, &columns)?;
        if sets.len() == 1 {
            return plan::aggregate(rows, columns, aggregates);
        }
        // DataFusion numbers the keys in the order in which the sets first name them, and so does `keys`.
        let grouped = plan::aggregate(rows, vec![Expr::GroupingSet(GroupingSet::GroupingSets(sets))], aggregates)?;
        let id = plan::column(Aggregate::INTERNAL_GROUPING_ID);
        let named = plan::columns_of(&grouped)
            .into_iter()
            .map(|column| if column == id { cast(column, DataType::Int64).alias(&set_id) } else { column });
        let named = named.collect();
        plan::project(grouped, named)
    }
}

/// `set_id` has a bit for each key, the first key's highest, which is set where the key is not in the row's set.
fn read_groups(expr: Expr, keys: &[(Expr, Expr)], set_id: Option<&String>) -> Result<Expr> {
    let index_of = |expr: &Expr| keys.iter().position(|(key, _)| key == expr);
    let rewritten = expr.transform_down(|expr| {
        // A constant is the same in every group, and inside a call it may be an option rather than the key.
        let replacement = match (&expr, index_of(&expr)) {
            (Expr::Literal(..), _) => return Ok(Transformed::no(expr)),
            (_, Some(index)) => keys[index].1.clone(),
            (Expr::ScalarFunction(call), None) if is_grouping_call(&expr) => {
                let mut mask = lit(0_i64);
                // `grouping_id()` is about all keys.
                let all = keys.iter().map(|(key, _)| key).filter(|_| call.args.is_empty());
                for arg in call.args.iter().chain(all) {
                    let not_a_key = || {
                        Error::new(
                            SqlState::GROUPING_ERROR,
                            "arguments to GROUPING must be grouping expressions of the associated query level",
                        )
                    };
                    let shift = (keys.len() - 1 - index_of(arg).ok_or_else(not_a_key)?) as i64;
                    mask = mask * lit(2_i64)
                        + set_id.map_or(lit(0_i64), |id| (plan::column(id) >> lit(shift)) & lit(1_i64));
                }
                cast(mask, DataType::Int32)
            }
            _ => return Ok(Transformed::no(expr)),
        };
        Ok(Transformed::new(replacement, true, TreeNodeRecursion::Jump))
    });
    Ok(rewritten?.data)
}

/// The input columns that `exprs`, or subqueries in them, read although they are not keys.
fn ungrouped<'f>(fields: &'f [Field], exprs: &[Expr], keys: &[Expr]) -> Vec<&'f Field> {
    let mut read = std::collections::HashSet::new();
    for expr in exprs {
        read.extend(expr.column_refs().into_iter().map(|column| column.name.clone()));
        read.extend(decorrelate::outer_columns_in(expr).into_iter().map(|column| column.name));
    }
    fields.iter().filter(|field| read.remove(&field.column) && !keys.contains(&field.expr())).collect()
}
