//! Privileges and row policies, for the tables and views that a plan reads and writes.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use lakewire_catalog::access::{ADMINISTRATOR, Access, Condition, Policy, Privilege, Protection, Rights, Securable};
use lakewire_catalog::{Function, Name, Relation};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Dialect, Type, Typed, array_function};

use super::scope::{Bound, Field, Reach, Scope};
use super::{Binder, Findings, Origin, Parameters, measure, plan};
use crate::authorize::denied;
use crate::optimize::Barrier;
use crate::parse::ast::{Ast, Define};
use crate::parse::parse_expression;
use crate::resolve::{Request, Source, TEMPORARY_SCHEMA};
use crate::table::Table;

/// What the role that reads or writes may do with one relation.
pub(super) struct Guard {
    relation: Arc<Relation>,
    rights: Rights,
    protection: Arc<Protection>,
}

impl Guard {
    fn denied(&self) -> Error {
        denied(self.relation.noun(), &self.relation.name)
    }

    /// On each of the columns. With none, on the whole relation.
    pub(super) fn require<'a>(&self, privilege: Privilege, columns: impl IntoIterator<Item = &'a Name>) -> Result<()> {
        let mut columns = columns.into_iter().peekable();
        let may = |column| self.rights.may(&self.protection, privilege, column);
        if may(None) || (columns.peek().is_some() && columns.all(|column| may(Some(column)))) {
            Ok(())
        } else {
            Err(self.denied())
        }
    }

    pub(super) fn require_ownership(&self) -> Result<()> {
        if self.rights.owns(&self.protection) {
            Ok(())
        } else {
            Err(crate::authorize::not_owner("table", &self.relation.name))
        }
    }

    pub(super) fn has_policies(&self) -> bool {
        self.rights.is_bound_by_policies(&self.protection)
    }
}

impl Findings {
    /// Which columns a statement reads is known only when all of it is bound.
    pub(crate) fn check_columns(&self) -> Result<()> {
        self.forbidden
            .iter()
            .find(|(column, _)| self.columns_read.contains(column))
            .map_or(Ok(()), |(_, error)| Err(error.clone()))
    }
}

impl Binder<'_> {
    pub(super) fn privileges(&mut self) -> Result<Arc<Access>> {
        if let Source::Access(access) = self.source(Request::Access)? {
            Ok(access)
        } else {
            Err(Error::internal("not the privileges"))
        }
    }

    /// None where nothing is checked: for a superuser, and in a statement that is only described or stored.
    fn limited_rights(&mut self, role: Option<Name>) -> Result<Option<(Arc<Access>, Rights)>> {
        let is_administrator =
            role.as_ref().map_or(self.env.identity.is_administrator(), |role| role.is(ADMINISTRATOR));
        if is_administrator || matches!(self.parameters, Parameters::Types(_)) || self.only_defines() {
            return Ok(None);
        }
        let access = self.privileges()?;
        let rights = access.rights(role.as_ref().unwrap_or(&self.env.identity.current));
        Ok((!rights.is_superuser).then_some((access, rights)))
    }

    pub(super) fn guard(&mut self, relation: Option<&Arc<Relation>>) -> Result<Option<Guard>> {
        let Some(relation) = relation.filter(|relation| !relation.schema.is(TEMPORARY_SCHEMA)) else { return Ok(None) };
        let limits = self.limited_rights(self.origin.role.clone())?;
        Ok(limits.map(|(access, rights)| Guard {
            relation: Arc::clone(relation),
            rights,
            protection: access.of_relation(relation),
        }))
    }

    /// The role whose rights hold inside a view. None for the current user.
    pub(super) fn role_in(&mut self, view: &Relation) -> Result<Option<Name>> {
        if view.schema.is(TEMPORARY_SCHEMA)
            || view.view().is_some_and(|view| view.is_on(crate::parse::SECURITY_INVOKER))
        {
            return Ok(None);
        }
        let owner = self.privileges()?.of_relation(view).owner.clone();
        Ok(Some(owner).filter(|owner| !(owner.is(ADMINISTRATOR) && self.env.identity.is_administrator())))
    }

    pub(super) fn require_execution(&mut self, function: &Function) -> Result<()> {
        match self.limited_rights(None)?.filter(|_| !function.schema.is(TEMPORARY_SCHEMA)) {
            Some((access, rights))
                if !rights.may(&access.of(Securable::Function(function.id.clone())), Privilege::Execute, None) =>
            {
                Err(denied("function", &function.name))
            }
            _ => Ok(()),
        }
    }

    /// From now on it is an error to read those of the columns that the role may not read. Gives their positions.
    pub(super) fn forbid_reading(&mut self, guard: &Guard, fields: &[Field]) -> Vec<usize> {
        let is_hidden = |field: &Field| {
            field.is_listed() && !guard.rights.may(&guard.protection, Privilege::Select, Some(&field.name))
        };
        let hidden: Vec<_> = (0..fields.len()).filter(|index| is_hidden(&fields[*index])).collect();
        self.found.forbidden.extend(hidden.iter().map(|index| (fields[*index].column.clone(), guard.denied())));
        hidden
    }

    /// For earlier versions, in which the name of a column may have been another's.
    pub(super) fn require_all_columns(&mut self, source: &Source) -> Result<()> {
        let Source::Table(table) = source else { return Ok(()) };
        self.guard(table.relation.as_ref())?.map_or(Ok(()), |guard| guard.require(Privilege::Select, []))
    }

    /// The rows and columns of a relation that the role may read.
    pub(super) fn readable(&mut self, relation: Option<&Arc<Relation>>, rows: Bound) -> Result<Bound> {
        let Some(guard) = self.guard(relation)? else { return Ok(rows) };
        let may = |privilege| guard.rights.may_on_any_column(&guard.protection, privilege);
        if !may(Privilege::Select) || (self.is_locking && !may(Privilege::Update)) {
            return Err(guard.denied());
        }
        let Bound { plan: rows, fields, order } = self.policed(
            &guard,
            rows,
            if self.is_locking { &[Privilege::Select, Privilege::Update] } else { &[Privilege::Select] },
        )?;
        let hidden = self.forbid_reading(&guard, &fields);
        if hidden.is_empty() {
            return Ok(Bound { plan: rows, fields, order });
        }
        // Should some way of reading a column go unnoticed, it still does not get the values.
        // A file's path has those of the partition columns.
        let value = |(index, field): (usize, &Field)| {
            if hidden.contains(&index) || field.reach == Reach::FileName {
                Typed::null(field.ty.clone()).expr.alias(&field.column)
            } else {
                field.expr()
            }
        };
        let exprs = fields.iter().enumerate().map(value).chain(measure::inputs(&rows, &fields)).collect();
        Ok(Bound::new(plan::project(rows, exprs)?, fields))
    }

    /// The rows that the policies of all the commands let through. No expression of the user's sees the others.
    pub(super) fn policed(&mut self, guard: &Guard, rows: Bound, commands: &[Privilege]) -> Result<Bound> {
        if !guard.has_policies() {
            return Ok(rows);
        }
        let condition = self.policy_condition(guard, &rows.fields, commands, false)?;
        Ok(Bound::new(Barrier::plan(self.filter(rows.plan, Some(condition))?), rows.fields))
    }

    /// With `is_new`, the first command's is what a row that is written must meet.
    pub(super) fn policy_condition(
        &mut self,
        guard: &Guard,
        fields: &[Field],
        commands: &[Privilege],
        is_new: bool,
    ) -> Result<Expr> {
        if self.env.settings.show("row_security")?.1 == "off" {
            let message =
                format!("query would be affected by row-level security policy for table \"{}\"", guard.relation.name);
            return Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message));
        }
        let mut all = Vec::new();
        for (index, command) in commands.iter().enumerate() {
            let mut any = Vec::new();
            for Policy { is_restrictive, using, check, .. } in guard.rights.policies(&guard.protection, *command) {
                let Some(condition) = check.as_ref().filter(|_| is_new && index == 0).or(using.as_ref()) else {
                    continue;
                };
                let condition = self.policy(&guard.relation, &guard.protection.owner, fields, condition)?;
                if *is_restrictive { &mut all } else { &mut any }.push(condition);
            }
            all.push(plan::balanced(any, Expr::or).unwrap_or(lit(false)));
        }
        Ok(plan::all_of(all).unwrap_or(lit(false)))
    }

    fn policy(&mut self, table: &Relation, owner: &Name, fields: &[Field], condition: &Condition) -> Result<Expr> {
        if self.origin.policed.contains(&table.id) {
            let message = format!("infinite recursion detected in policy for relation \"{}\"", table.name);
            return Err(Error::new(SqlState::INVALID_OBJECT_DEFINITION, message));
        }
        let dialect =
            Dialect::named(&condition.dialect).ok_or_else(|| Error::internal("a policy has an unknown dialect"))?;
        let origin = Origin {
            parsed: None,
            search_path: condition.search_path.clone(),
            views: Vec::new(),
            calls: Vec::new(),
            is_function: false,
            role: self.origin.role.clone(),
            finder: Some(owner.clone()),
            policed: self.origin.policed.iter().chain([&table.id]).cloned().collect(),
            policy_reads: condition.relations.clone(),
        };
        let mut own = Bound::new(plan::single_row(), fields.to_vec());
        own.qualify(Some(table.schema.clone()), table.name.clone(), Vec::new());
        // What the policy reads of its own table, the user has not read.
        let unread: Vec<_> = fields.iter().filter(|field| !self.found.columns_read.contains(&field.column)).collect();
        let (syntax, uses) = (parse_expression(&condition.sql, dialect)?, self.found.uses.len());
        let is_locking = std::mem::take(&mut self.is_locking);
        let bound =
            self.elsewhere(origin, dialect, |binder| binder.condition(&Scope::plain(&own.fields, "POLICY"), &syntax));
        self.found.columns_read.retain(|column| unread.iter().all(|field| field.column != *column));
        self.is_locking = is_locking;
        // A view or a table that is being made has not named these.
        let is_policy = |ast: &Ast| matches!(ast, Ast::Define(define) if matches!(**define, Define::Access(_)));
        if !self.statement.is_some_and(|parsed| is_policy(&parsed.ast)) {
            self.found.uses.truncate(uses);
        }
        bound.map_err(Error::without_position)
    }

    pub(crate) fn try_policy(&mut self, table: &Table, owner: &Name, condition: &Condition) -> Result<()> {
        let fields = self.scan(table, lakewire_delta::ScanTable::new(&table.snapshot)?)?.bound.fields;
        table.relation.iter().try_for_each(|relation| self.policy(relation, owner, &fields, condition).map(drop))
    }

    /// `rows`, but failing if one does not pass, before anything else sees it.
    pub(super) fn all_passing(
        &mut self,
        guard: &Guard,
        rows: LogicalPlan,
        passes: Expr,
        which: &str,
    ) -> Result<LogicalPlan> {
        let message = format!("{which} for table \"{}\"", guard.relation.name);
        let check =
            array_function("check_policies", Type::Bool, move |args, _| match args[0].as_boolean().false_count() {
                0 => Ok(Arc::clone(&args[0])),
                _ => Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, &message)),
            });
        let (column, (rows, passes)) = (self.fresh("passes"), self.lower(rows, vec![passes.is_true()])?);
        let checked = plan::extend(rows, vec![check.keyed(&column).volatile().call(passes).expr.alias(&column)])?;
        Ok(Barrier::plan(plan::filter(checked, vec![plan::column(&column)])?))
    }
}
