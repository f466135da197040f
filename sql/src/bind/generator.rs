//! `explode` and its kin, in a select list, in FROM and as a `LATERAL VIEW`.

use datafusion::logical_expr::Expr;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result};
use lakewire_functions::Typed;
use lakewire_functions::generator::{self, Generated, MARK};
use sqlparser::ast::{self, FunctionArguments};

use super::expr::{element_of, function_name, positional};
use super::scope::{Bound, Scope};
use super::select::members_of;
use super::{Binder, plan};

pub(super) fn is_generator(name: &str) -> bool {
    generator::NAMES.contains(&name)
}

/// Whether it stands for a generator's rows. Those multiply, where PostgreSQL's sets advance together.
pub(super) fn is_generated(expr: &Expr) -> bool {
    matches!(expr, Expr::Unnest(set) if matches!(&*set.expr, Expr::ScalarFunction(call) if call.name() == MARK))
}

impl Binder<'_> {
    /// The columns of a generator, which stand for each of its rows until the rows are made.
    pub(super) fn generated(&mut self, name: &str, args: Vec<Typed>, is_outer: bool) -> Result<Vec<(Name, Typed)>> {
        let Generated { array, column } = generator::call(name, args, is_outer, &self.cx)?;
        let element = element_of(generator::marked(array, &self.fresh(MARK)))?;
        match column {
            Some(column) => Ok(vec![(Name::new(column), element)]),
            None => members_of(&element).unwrap_or_else(|| Err(Error::internal("a generator has no columns"))),
        }
    }

    /// The columns of a select item, if it is the call of a generator.
    pub(super) fn generator_item(&mut self, scope: &Scope, item: &ast::Expr) -> Result<Option<Vec<(Name, Typed)>>> {
        let ast::Expr::Function(ast::Function {
            name,
            args: FunctionArguments::List(list),
            over: None,
            filter: None,
            ..
        }) = item
        else {
            return Ok(None);
        };
        let Some((name, ident)) = function_name(name).ok().filter(|(name, _)| is_generator(name) && scope.allows_sets)
        else {
            return Ok(None);
        };
        let args = self.exprs(&Scope { allows_sets: false, ..*scope }, positional(&list.args)?)?;
        self.generated(&name, args, false).map(Some).map_err(|error| error.at(crate::parse::ast::position_of(&ident)))
    }

    pub(super) fn generator_rows(&mut self, name: &str, args: Vec<Typed>, is_outer: bool) -> Result<Bound> {
        let columns = self.generated(name, args, is_outer)?;
        let (fields, mut exprs) = self.fields_for(columns);
        let rows = self.expand_sets(plan::single_row(), &mut exprs)?;
        Ok(Bound::new(plan::project(rows, exprs)?, fields))
    }
}
