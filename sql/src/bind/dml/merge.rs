//! `MERGE`: one join, a column that says which clause applies to each row, and a `CASE` over that for each column.

use std::collections::BTreeMap;

use datafusion::logical_expr::{Expr, JoinType, lit};
use lakewire_delta::{Operation, Repeats, RowAction};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed};
use sqlparser::ast;

use super::super::join::check_distinct_tables;
use super::super::scope::{Bound, Field, Reach, Scope};
use super::super::stored::Scanned;
use super::super::{Binder, plan};
use super::update::updated;
use super::{Edit, Effects, Target, action, affects_twice};
use crate::parse::ast::{MergeAction, MergeClause, MergeWhen};
use crate::table::Table;

/// What one clause does: its action and its row.
type Outcome = (RowAction, Vec<Expr>);

/// Picks for each row the value of the outcome whose number `chosen` holds.
fn choose(chosen: &Expr, mut values: Vec<(i32, Expr)>) -> Expr {
    let last = values.pop().map(|(_, value)| value).unwrap_or_default();
    let differing = values.into_iter().filter(|(_, value)| *value != last);
    plan::case(differing.map(|(number, value)| (chosen.clone().eq(lit(number)), value)).collect(), last.clone())
}

impl Binder<'_> {
    pub(super) fn merge(
        &mut self,
        target: Target,
        source: Bound,
        on: &ast::Expr,
        clauses: &[MergeClause],
        evolves: bool,
    ) -> Result<Edit> {
        let (table, Scanned { bound: old, row }) =
            (target.table, self.scan_target(target, Some(lakewire_catalog::access::Privilege::Select))?);
        check_distinct_tables(&old.fields, &source.fields)?;
        let both = [old.fields.as_slice(), &source.fields].concat();
        let condition = self.condition(&Scope::plain(&both, "MERGE conditions"), on)?;

        let (in_source, chosen) = (self.fresh("in_source"), self.fresh("clause"));
        let acts =
            |when| clauses.iter().any(|clause| clause.when == when && !matches!(clause.action, MergeAction::Nothing));
        let kind = match (acts(MergeWhen::NotMatched), acts(MergeWhen::NotMatchedBySource)) {
            (true, true) => JoinType::Full,
            (true, false) => JoinType::Left,
            (false, true) => JoinType::Right,
            (false, false) => JoinType::Inner,
        };
        let marked = plan::extend(source.plan, vec![lit(true).alias(&in_source)])?;
        let joined = self.join(marked, old.plan, kind, Some(condition))?;

        let none = || Typed::null(Type::Int4).expr;
        let (mut tests, mut outcomes) = (Vec::new(), Vec::new());
        let mut assigned = Some(std::collections::BTreeSet::new());
        for (number, clause) in (0..).zip(clauses) {
            let visible = match clause.when {
                MergeWhen::Matched => &both,
                MergeWhen::NotMatched => &source.fields,
                MergeWhen::NotMatchedBySource => &old.fields,
            };
            let scope = Scope::plain(visible, "MERGE WHEN clauses");
            let test =
                clause.condition.as_ref().map_or(Ok(lit(true)), |condition| self.condition(&scope, condition))?;
            let outcome = self.outcome(target, &scope, &old.fields, &source.fields, &clause.action, evolves)?;
            tests.push((clause.when, test, if outcome.is_some() { lit(number) } else { none() }));
            if let Some((kind, row)) = outcome {
                assigned.take_if(|_| kind == RowAction::Insert);
                assigned.iter_mut().for_each(|assigned| {
                    assigned.extend((0..row.len()).filter(|index| row[*index] != old.fields[*index].expr()))
                });
                outcomes.push((number, kind, row));
            }
        }
        // The first clause that applies wins, and no condition is evaluated for a row of another kind.
        let first_of = |wanted| {
            plan::case(
                tests
                    .iter()
                    .filter(|(when, ..)| *when == wanted)
                    .map(|(_, test, number)| (test.clone(), number.clone()))
                    .collect(),
                none(),
            )
        };
        let kinds = vec![
            (row.position.clone().is_null(), first_of(MergeWhen::NotMatched)),
            (plan::column(&in_source).is_null(), first_of(MergeWhen::NotMatchedBySource)),
        ];
        let (joined, choice) =
            self.lower(joined, vec![plan::case(kinds, first_of(MergeWhen::Matched)).alias(&chosen)])?;
        let chosen = plan::column(&chosen);
        let input = plan::filter(plan::extend(joined, choice)?, vec![chosen.clone().is_not_null()])?;

        if outcomes.is_empty() {
            outcomes.push((0, RowAction::Delete, updated(&old.fields, table.columns.len(), &BTreeMap::new())));
        }
        let column = |index: usize| {
            choose(&chosen, outcomes.iter().map(|(number, _, row)| (*number, row[index].clone())).collect())
        };
        let repeats =
            affects_twice("MERGE").with_hint("Ensure that not more than one source row matches any one target row.");
        let operation = Operation::named("MERGE").with("predicate", on.to_string());
        let taken = choose(&chosen, outcomes.iter().map(|(number, kind, _)| (*number, action(*kind))).collect());
        Ok(Edit {
            input: self.check_old_rows(target, input, &old.fields, &taken)?,
            values: (0..table.columns.len()).map(column).collect(),
            action: taken,
            stored: row,
            others: source.fields,
            effects: Effects {
                repeats: Repeats::Fail(repeats),
                relies_on_absence: acts(MergeWhen::NotMatched),
                assigned,
                ..Effects::new("MERGE", operation)
            },
        })
    }

    fn outcome(
        &mut self,
        target: Target,
        scope: &Scope,
        old: &[Field],
        source: &[Field],
        action: &MergeAction,
        evolves: bool,
    ) -> Result<Option<Outcome>> {
        let (table, width) = (target.table, target.table.columns.len());
        Ok(Some(match action {
            MergeAction::Nothing => return Ok(None),
            MergeAction::Delete => (RowAction::Delete, updated(old, width, &BTreeMap::new())),
            MergeAction::Update(assignments) => {
                (RowAction::Update, updated(old, width, &self.assignments(target, scope, assignments)?))
            }
            MergeAction::UpdateAll => {
                (RowAction::Update, updated(old, width, &self.by_name(table, source, evolves)?.into_iter().collect()))
            }
            MergeAction::InsertAll => {
                let given = self.by_name(table, source, evolves)?;
                (RowAction::Insert, self.with_defaults(table, given)?)
            }
            MergeAction::Insert { columns, overriding, values } => {
                let indexes = self.insert_columns(table, columns, values.len())?;
                let given = indexes
                    .into_iter()
                    .zip(values)
                    .map(|(index, value)| Ok((index, self.written_value(table, index, scope, value, *overriding)?)));
                let given = given.collect::<Result<_>>()?;
                (RowAction::Insert, self.with_defaults(table, given)?)
            }
        }))
    }

    /// What `*` means: each column from the source's column of the same name. Only one that fills itself may lack it,
    /// unless the schema evolves.
    fn by_name(&mut self, table: &Table, source: &[Field], evolves: bool) -> Result<Vec<(usize, Expr)>> {
        let mut given = Vec::new();
        for (index, column) in
            table.columns.iter().enumerate().filter(|(index, _)| Self::takes_values(table, *index, false))
        {
            match source
                .iter()
                .filter(|field| field.reach == Reach::Everywhere && field.name == column.name)
                .collect::<Vec<_>>()
                .as_slice()
            {
                [field] => {
                    self.found.columns_read.insert(field.column.clone());
                    let value = super::evolve::with_fields_of(field.value(), &column.ty, evolves)?;
                    given.push((index, self.given_value(table, index, value, false)?));
                }
                [] if evolves || table.filler(index).is_some() => {}
                [] => {
                    return Err(Error::new(
                        SqlState::UNDEFINED_COLUMN,
                        format!("column \"{}\" does not exist in the source of MERGE", column.name),
                    )
                    .with_hint("With *, the source needs every column of the target. Add it, or list the columns."));
                }
                _ => {
                    return Err(Error::new(
                        SqlState::AMBIGUOUS_COLUMN,
                        format!("column \"{}\" appears more than once in the source of MERGE", column.name),
                    ));
                }
            }
        }
        Ok(given)
    }
}
