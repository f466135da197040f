//! The binder: a syntax tree becomes a DataFusion plan with PostgreSQL's names, types and errors.
//!
//! Invariant: every column of every plan has an unqualified name that no other column of the statement has. So
//! DataFusion never resolves a name, and moving an expression between plans never changes its meaning.
//! Binding has no side effects and never waits.

mod aggregate;
mod changes;
mod cte;
mod decorrelate;
pub(crate) mod dml;
mod exclusion;
mod expect;
mod export;
mod expr;
mod from;
mod function;
mod generator;
mod guard;
mod join;
mod keys;
mod measure;
mod metadata;
mod overload;
mod pivot;
mod plan;
mod query;
mod sample;
mod scope;
mod select;
mod select_list;
mod set;
mod sorted_input;
mod source;
mod stored;
mod stream;
mod subquery;
mod system;
mod table_function;
mod validate;
mod values;
mod window;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;
use lakewire_catalog::{Binding, Name, Relation, Sequence};
use lakewire_delta::Location;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::{Context, Dialect, Type, Typed};
use sqlparser::ast;

use crate::environment::Environment;
use crate::parse::Parsed;
use crate::resolve::{Request, Source, Sources};
use crate::table::Table;
use cte::Cte;
pub(crate) use expect::{Counter, EXPECTATIONS};
pub(crate) use expr::is_default;
pub(crate) use keys::{Search, Violation};
pub(crate) use scope::Bound;
use scope::{Field, Scope};
use subquery::Lowered;
pub(crate) use system::{OF_BINDER, is_built_in};

/// A CTE or view is bound once for each use, which a few lines of SQL can make exponential.
const MOST_COLUMNS: u32 = 500_000;

#[derive(Clone)]
pub(crate) enum Parameters {
    /// The types that are known so far, while a statement is described.
    Types(Vec<Type>),
    Values(Vec<Typed>),
}

/// The SQL that is being bound: the statement's own, a view's or a function's.
#[derive(Clone)]
struct Origin {
    parsed: Option<Arc<Parsed>>,
    search_path: Vec<Name>,
    /// The views that are being expanded, innermost last.
    views: Vec<Arc<Relation>>,
    /// Likewise the functions.
    calls: Vec<function::Invocation>,
    /// The innermost of them all is a function.
    is_function: bool,
    /// Whose privileges hold, if not the current user's.
    role: Option<Name>,
    /// As whom names and paths are looked up, if not as the session.
    finder: Option<Name>,
    /// The ids of the tables whose policies are being bound.
    policed: Vec<String>,
    /// Inside a policy, the ids of the relations that its names mean.
    policy_reads: Vec<(Vec<Name>, String)>,
}

pub(crate) struct Binder<'a> {
    env: &'a Environment,
    sources: &'a Sources,
    parameters: &'a Parameters,
    cx: Context,
    statement: Option<&'a Parsed>,
    origin: Origin,
    ctes: Vec<Arc<Cte>>,
    /// The columns of the enclosing queries, innermost last.
    outer: Vec<Vec<Field>>,
    /// The identity columns for which values are taken.
    sequences: Vec<(Name, Arc<Sequence>)>,
    lowered: Vec<Lowered>,
    /// Of the tables that are read.
    unique_keys: Vec<measure::UniqueKey>,
    /// Those that `USING` and `NATURAL` have made, in that order.
    merged_columns: Vec<measure::MergedColumn>,
    /// A column of each subquery that runs for every row and gives exactly one.
    applied: Vec<String>,
    /// The conditions of the `CASE` branches around the expression that is being lowered.
    guards: Vec<Expr>,
    columns_made: u32,
    depth: u32,
    /// Inside a query that has `FOR UPDATE` or `FOR SHARE`.
    is_locking: bool,
    streaming: stream::Streaming,
    pub found: Findings,
}

/// What binding learns besides the plan.
#[derive(Default)]
pub(crate) struct Findings {
    /// Binding stopped because this has to be resolved first.
    pub missing: Option<Request>,
    /// By number, for the parameters that occur.
    pub parameter_types: BTreeMap<usize, Type>,
    /// The change of a WITH query that has to be made for that.
    pub missing_change: Option<dml::WritePlan>,
    /// What the statement's own names mean, with the plan's name for each column.
    uses: Vec<(Binding, Vec<String>)>,
    columns_read: HashSet<String>,
    /// The plan's columns that must not be among those.
    forbidden: Vec<(String, Error)>,
    pub tables_read: Vec<Location>,
    /// Those that are read with `FOR UPDATE` or `FOR SHARE`.
    pub tables_locked: Vec<Arc<Table>>,
    /// It calls a function that changes something, such as a setting or a lock.
    pub has_effects: bool,
    /// It calls a function that may give another value next time, though no table has changed.
    pub is_unrepeatable: bool,
    /// The ids of the SQL functions that the statement's own text calls.
    pub functions_called: BTreeSet<String>,
    /// Something that it uses and that only this session has, such as a variable.
    pub of_session: Option<String>,
    /// A column of each stream in the plan.
    pub streams: Vec<String>,
    /// Of the expectations in the plan.
    pub counters: Vec<Arc<Counter>>,
}

impl Findings {
    /// For a view that is being made.
    pub(crate) fn bindings(&self) -> Vec<Binding> {
        let mut bindings: Vec<Binding> = Vec::new();
        for (binding, columns) in &self.uses {
            let index = bindings.iter().position(|known| known.written == binding.written).unwrap_or_else(|| {
                bindings.push(binding.clone());
                bindings.len() - 1
            });
            bindings[index]
                .columns
                .iter_mut()
                .zip(columns)
                .for_each(|(bound, column)| bound.is_read |= self.columns_read.contains(column));
        }
        bindings
    }
}

impl<'a> Binder<'a> {
    pub(crate) fn new(
        env: &'a Environment,
        sources: &'a Sources,
        parameters: &'a Parameters,
        parsed: Option<&'a Arc<Parsed>>,
    ) -> Self {
        Self {
            env,
            sources,
            parameters,
            statement: parsed.map(AsRef::as_ref),
            cx: env.context(parsed.map_or(env.settings.dialect, |parsed| parsed.dialect)),
            origin: Origin {
                parsed: parsed.cloned(),
                search_path: env.settings.search_path.clone(),
                views: Vec::new(),
                calls: Vec::new(),
                is_function: false,
                role: None,
                finder: None,
                policed: Vec::new(),
                policy_reads: Vec::new(),
            },
            ctes: Vec::new(),
            outer: Vec::new(),
            sequences: Vec::new(),
            lowered: Vec::new(),
            unique_keys: Vec::new(),
            merged_columns: Vec::new(),
            applied: Vec::new(),
            guards: Vec::new(),
            columns_made: 0,
            depth: 0,
            is_locking: false,
            streaming: stream::Streaming::default(),
            found: Findings::default(),
        }
    }

    fn source(&mut self, request: Request) -> Result<Source> {
        // Those that tell of the session or of the catalog are always the current user's.
        let is_lookup = match &request {
            Request::Named { name, .. } => !crate::system::may_be_system(name),
            Request::Path(_)
            | Request::Earlier { .. }
            | Request::Changes { .. }
            | Request::Files(_)
            | Request::Stream { .. }
            | Request::Functions { .. }
            | Request::Rules(_)
            | Request::Inspect(_) => true,
            _ => false,
        };
        let request = match self.origin.finder.clone().filter(|_| is_lookup) {
            Some(role) => Request::As { role, request: Box::new(request) },
            None => request,
        };
        self.sources.get(&request).cloned().unwrap_or_else(|| {
            self.found.missing = Some(request);
            Err(Error::internal("a source is not resolved"))
        })
    }

    /// Whether the query is bound only to be stored, and does not run now.
    fn only_defines(&self) -> bool {
        use crate::parse::ast::{Ast, Define};
        let Some(Ast::Define(define)) = self.statement.map(|parsed| &parsed.ast) else { return false };
        matches!(**define, Define::CreateView(_) | Define::CreateFunction(_) | Define::Access(_))
    }

    /// A name for a new column. The hint keeps `EXPLAIN` readable.
    fn fresh(&mut self, hint: &str) -> String {
        self.columns_made += 1;
        format!("{}#{}", &hint[..hint.floor_char_boundary(32)], self.columns_made)
    }

    /// Guards the stack and the clock against a statement that nests or multiplies without end.
    fn nested<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        const DEEPEST: u32 = 600;
        if self.depth >= DEEPEST || self.columns_made > MOST_COLUMNS {
            return Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, "statement is too complex"));
        }
        self.depth += 1;
        let bound = bind(self);
        self.depth -= 1;
        bound
    }

    /// Binds something that may refer to `fields` from inside.
    fn within<T>(&mut self, fields: &[Field], bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.outer.push(fields.to_vec());
        let bound = bind(self);
        self.outer.pop();
        bound
    }

    /// Binds stored SQL, which sees nothing of the statement around it.
    fn elsewhere<T>(
        &mut self,
        origin: Origin,
        dialect: Dialect,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        use std::mem::{replace, take};
        let own = (
            replace(&mut self.origin, origin),
            replace(&mut self.cx.dialect, dialect),
            take(&mut self.ctes),
            take(&mut self.outer),
        );
        let bound = bind(self);
        (self.origin, self.cx.dialect, self.ctes, self.outer) = own;
        bound
    }

    /// One row with these values. Several types take the columns of a subquery, and None leaves a type as it is.
    pub(crate) fn assigned_row(
        &mut self,
        values: &[(&ast::Expr, Vec<Option<Type>>)],
        clause: &'static str,
    ) -> Result<Bound> {
        let (scope, mut columns) = (Scope::plain(&[], clause), Vec::new());
        for (expr, types) in values {
            let row = match expr {
                ast::Expr::Subquery(query) => self.row_subquery(&scope, query)?,
                ast::Expr::Tuple(members) if types.len() > 1 => self.exprs(&scope, members)?,
                other => vec![self.expr(&scope, other)?],
            };
            if row.len() != types.len() {
                return Err(Error::syntax(format!("{clause} has {} targets and {} values", types.len(), row.len())));
            }
            for (value, ty) in row.into_iter().zip(types) {
                let ty = ty.clone().unwrap_or_else(|| value.ty.or_text());
                columns.push((Name::new("value"), vec![self.coerce(value, &ty, Coercion::Assignment, clause)?]));
            }
        }
        self.rows_of(columns)
    }

    fn note_parameters(&mut self, expr: &Expr) -> Result<()> {
        if matches!(self.parameters, Parameters::Types(_)) {
            expr.apply(|expr| {
                if let Expr::Placeholder(placeholder) = expr
                    && let Some(json) = placeholder.field.as_ref().and_then(|field| field.metadata().get("type"))
                    && let (Ok(number), Ok(ty)) = (placeholder.id[1..].parse(), serde_json::from_str(json))
                    && let Some(known @ Type::Unknown) = self.found.parameter_types.get_mut(&number)
                {
                    *known = ty;
                }
                Ok(TreeNodeRecursion::Continue)
            })?;
        }
        Ok(())
    }

    /// The value of an expression that must be known before the statement runs. None if it waits for a parameter.
    pub(crate) fn constant(
        &mut self,
        expr: &ast::Expr,
        ty: Option<&Type>,
        clause: &'static str,
    ) -> Result<Option<Typed>> {
        let value = self.expr(&Scope::plain(&[], clause), expr)?;
        let ty = ty.cloned().unwrap_or_else(|| value.ty.or_text());
        let value = self.coerce(value, &ty, Coercion::Assignment, clause)?;
        self.note_parameters(&value.expr)?;
        if value.expr.exists(|expr| Ok(matches!(expr, Expr::Placeholder(_))))? {
            return Ok(None);
        }
        if subquery::occurs_in(&value.expr) || value.expr.contains_outer() {
            return Err(Error::unsupported(format!("a subquery or column in {clause}")));
        }
        Ok(Some(Typed::constant(self.evaluate(value.expr)?, ty)))
    }

    fn evaluate(&self, expr: Expr) -> Result<ScalarValue> {
        if let Expr::Literal(value, _) = expr {
            return Ok(value);
        }
        let physical = self.env.engine.state.create_physical_expr(expr, &DFSchema::empty())?;
        Ok(ScalarValue::try_from_array(&physical.evaluate(&plan::one_row()?)?.into_array(1)?, 0)?)
    }

    /// A cast that a clause asks for.
    fn coerce(&self, value: Typed, ty: &Type, how: Coercion, clause: &str) -> Result<Typed> {
        let from = value.ty.base_name();
        cast(value, ty, how, &self.cx).map_err(|error| match error.code() {
            SqlState::CANNOT_COERCE => Error::new(
                SqlState::DATATYPE_MISMATCH,
                format!("argument of {clause} must be type {}, not type {from}", ty.base_name()),
            ),
            _ => error,
        })
    }
}
