//! Measures, after Hyde and Fremlin's "Measures in SQL": aggregates that a relation names, and that each query
//! computes for its own groups.
//!
//! A relation with measures is not grouped. Its plan carries the columns that their aggregates read, with no `Field`,
//! so no name reaches them and the optimizer drops those of measures that are not used. To use a measure is to put its
//! aggregates into the query.
//! Invariant: those aggregates see each row of the relation at most once, or the query is refused (`repeat.rs`).

mod call;
mod define;
mod repeat;
mod total;

use std::collections::BTreeSet;

use datafusion::common::Column;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::scope::Field;
use super::{decorrelate, plan};
pub(super) use call::not_a_column;
pub(super) use define::{Definitions, Outlet, check_plain_columns, marked, misplaced, under_stars};
pub(super) use repeat::UniqueKey;
pub(super) use total::{MergedColumn, has_total};

/// The column of the measure's own `Field` is NULL, and nothing reads it.
#[derive(Clone, Debug)]
pub(super) struct Measure {
    value: Expr,
    text: String,
    /// A column that is true in each row of the measure's relation, and is made with that relation.
    marker: String,
    /// In the FROM clause that is being bound.
    standing: Standing,
}

/// What joins have done to the rows of a measure's relation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    Once,
    /// An outer join has added rows that are not the relation's.
    Padded,
    MayRepeat,
}

impl Field {
    /// The definition, if this is a measure.
    pub(crate) fn measure_text(&self) -> Option<&str> {
        self.measure.as_ref().map(|measure| measure.text.as_str())
    }
}

/// The columns that an expression reads, also from inside its subqueries.
fn names_read(expr: &Expr) -> BTreeSet<String> {
    let own = expr.column_refs().into_iter().map(|column| column.name.clone());
    own.chain(decorrelate::outer_columns_in(expr).into_iter().map(|column| column.name)).collect()
}

fn has_column(rows: &LogicalPlan, name: &str) -> bool {
    plan::has_column(rows, &Column::new_unqualified(name))
}

/// The columns of `rows` that a projection to `fields` must also keep, for the measures among them.
pub(super) fn inputs(rows: &LogicalPlan, fields: &[Field]) -> Vec<Expr> {
    let mut names = BTreeSet::new();
    for measure in fields.iter().filter_map(|field| field.measure.as_ref()) {
        names.extend(names_read(&measure.value));
        names.insert(measure.marker.clone());
    }
    names.retain(|name| has_column(rows, name) && fields.iter().all(|field| field.column != *name));
    names.iter().map(|name| plan::column(name)).collect()
}
