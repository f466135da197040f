//! The items of a select list: values, stars and generators.

use datafusion::common::tree_node::{Transformed, TreeNode};
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{
    self, ExcludeSelectItem, Ident, ObjectName, SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use super::expr::struct_of;
use super::query::refuse;
use super::scope::{Field, Reach, Scope, missing_table};
use super::select::{Output, members_of};
use super::{Binder, plan};
use crate::parse::ast::{name_of, position_at, position_of};
use crate::parse::{ALL_FIELDS, EMBEDDED_QUOTE, PART_SEPARATOR};

fn is_all_fields(chain: &[ast::AccessExpr]) -> bool {
    let [ast::AccessExpr::Dot(ast::Expr::Identifier(field))] = chain else { return false };
    field.quote_style == Some(EMBEDDED_QUOTE) && field.value == ALL_FIELDS
}

/// Puts the value of each output in the place of its alias.
pub(super) fn inline_aliases(value: Typed, outputs: &[Output]) -> Result<Typed> {
    if !value.expr.any_column_refs() && !super::subquery::occurs_in(&value.expr) {
        return Ok(value);
    }
    let inner = super::decorrelate::outer_columns_in(&value.expr);
    let is_read_inside = outputs.iter().any(|output| inner.iter().any(|column| column.name == output.field.column));
    refuse([(is_read_inside, "an alias of the select list inside a subquery")])?;
    let inlined = value.expr.transform_up(|expr| {
        match expr.try_as_col().and_then(|column| outputs.iter().find(|output| output.field.column == column.name)) {
            Some(output) if output.value.expr.is_volatile() => {
                Err(Error::unsupported(format!("using the random value \"{}\" again by its alias", output.field.name))
                    .with_hint("Compute it in a subquery.")
                    .into())
            }
            Some(output) => Ok(Transformed::yes(output.value.expr.clone())),
            None => Ok(Transformed::no(expr)),
        }
    });
    Ok(Typed::new(inlined?.data, value.ty))
}

impl Binder<'_> {
    pub(super) fn select_list(&mut self, scope: &Scope, items: &[SelectItem]) -> Result<Vec<Output>> {
        Ok(self.placed_outputs(scope, &items.iter().collect::<Vec<_>>())?.0)
    }

    /// Also gives the place of each item's first output.
    pub(super) fn placed_outputs(&mut self, scope: &Scope, items: &[&SelectItem]) -> Result<(Vec<Output>, Vec<usize>)> {
        // In Spark an item may use the aliases before it, where no column has their names.
        let (mut outputs, mut visible) = (Vec::<Output>::new(), std::borrow::Cow::Borrowed(scope.fields));
        let mut starts = Vec::new();
        for &item in items {
            starts.push(outputs.len());
            let has_aliases = visible.len() > scope.fields.len();
            for mut output in self.select_item(&Scope { fields: &visible, ..*scope }, item)? {
                if has_aliases {
                    output.value = inline_aliases(output.value, &outputs)?;
                    self.count_nodes(&output.value.expr)?;
                }
                let is_alias = matches!(item, SelectItem::ExprWithAlias { .. } | SelectItem::ExprWithAliases { .. });
                if is_alias
                    && self.cx.is_spark()
                    && scope.fields.iter().all(|field| !field.is_listed() || field.name != output.field.name)
                {
                    visible.to_mut().push(Field { reach: Reach::ByName, ..output.field.clone() });
                }
                outputs.push(output);
            }
        }
        for Output { field, value } in &mut outputs {
            let source =
                value.expr.try_as_col().and_then(|own| scope.fields.iter().find(|field| field.column == own.name));
            if let Some(source) = source.filter(|source| source.ty == value.ty) {
                (field.origin, field.fraction_digits) = (source.origin, source.fraction_digits);
            }
        }
        Ok((outputs, starts))
    }

    /// Inlining copies expressions, which a few lines can make exponential. This counts them against the limit.
    pub(super) fn count_nodes(&mut self, expr: &datafusion::logical_expr::Expr) -> Result<()> {
        expr.exists(|_| {
            self.columns_made += 1;
            Ok(false)
        })?;
        self.nested(|_| Ok(()))
    }

    fn select_item(&mut self, scope: &Scope, item: &SelectItem) -> Result<Vec<Output>> {
        let (expr, aliases) = match item {
            SelectItem::UnnamedExpr(ast::Expr::CompoundFieldAccess { root, access_chain })
                if is_all_fields(access_chain) =>
            {
                let whole = self.expr(scope, root)?;
                let members = members_of(&whole).ok_or_else(|| {
                    Error::new(SqlState::WRONG_OBJECT_TYPE, format!("type {} is not composite", whole.ty))
                })??;
                return Ok(members.into_iter().map(|(name, value)| self.new_output(name, false, value)).collect());
            }
            SelectItem::Wildcard(options) => return self.star(scope, None, options),
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                return self.star(scope, Some(name), options);
            }
            SelectItem::QualifiedWildcard(..) => return Err(Error::unsupported(format!("the select item {item}"))),
            SelectItem::UnnamedExpr(expr) => (expr, &[][..]),
            SelectItem::ExprWithAlias { expr, alias } => (expr, std::slice::from_ref(alias)),
            SelectItem::ExprWithAliases { expr, aliases } => (expr, aliases.as_slice()),
        };
        let mut outputs = match self.generator_item(scope, expr)? {
            Some(columns) => columns.into_iter().map(|(name, value)| self.new_output(name, false, value)).collect(),
            None => {
                let value = self.expr(scope, expr)?;
                let (name, is_folded) = self.default_name(scope, expr, &value.ty);
                vec![self.new_output(name, is_folded, value)]
            }
        };
        if aliases.first().is_some_and(|_| aliases.len() != outputs.len()) {
            let message = format!("{} aliases are given for {} columns", aliases.len(), outputs.len());
            return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message).at(position_of(&aliases[0])));
        }
        for (output, alias) in outputs.iter_mut().zip(aliases) {
            output.field.rename(alias, self.cx.is_spark());
            output.field.column = self.fresh(&alias.value);
        }
        Ok(outputs)
    }

    fn new_output(&mut self, name: Name, is_folded: bool, value: Typed) -> Output {
        let column = self.fresh(name.as_str());
        let untyped = Some(&value).filter(|value| value.ty == Type::Unknown).cloned();
        Output {
            field: Field { is_folded, untyped, ..Field::new(name, value.ty.or_text(), column) },
            value: Typed::new(value.expr, value.ty.or_text()),
        }
    }

    pub(super) fn star(
        &mut self,
        scope: &Scope,
        qualifier: Option<&ObjectName>,
        options: &WildcardAdditionalOptions,
    ) -> Result<Vec<Output>> {
        let WildcardAdditionalOptions {
            wildcard_token,
            opt_ilike,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename,
            opt_alias,
        } = options;
        refuse([(
            opt_ilike.is_some() || opt_replace.is_some() || opt_rename.is_some() || opt_alias.is_some(),
            "this option of *",
        )])?;
        let qualifier: &[_] =
            &qualifier.iter().flat_map(|name| &name.0).filter_map(|part| part.as_ident().cloned()).collect::<Vec<_>>();
        let names: Vec<_> = qualifier.iter().map(name_of).collect();
        let is_meant =
            |field: &&Field| if names.is_empty() { field.reach == Reach::Everywhere } else { field.belongs_to(&names) };
        let mut columns: Vec<_> = scope
            .fields
            .iter()
            .filter(is_meant)
            .map(|field| (field.name.clone(), field.is_folded, field.value()))
            .collect();
        let is_measure = |field: &Field| field.measure.is_some() && (names.is_empty() || field.has_qualifier(&names));
        if columns.is_empty() && !scope.fields.iter().any(is_measure) {
            let Some(table) = qualifier.last() else {
                return Err(Error::syntax("SELECT * with no tables specified is not valid")
                    .at(position_at(wildcard_token.0.span.start)));
            };
            let whole = self.column(scope, qualifier).ok();
            if let Some(whole) =
                whole.as_ref().filter(|whole| self.cx.is_spark() && !matches!(whole.ty, Type::Struct(_)))
            {
                return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("type {} is not composite", whole.ty))
                    .at(position_of(table)));
            }
            let members = whole.as_ref().and_then(members_of);
            let members = members.ok_or_else(|| missing_table(&name_of(table)).at(position_of(table)))??;
            columns.extend(members.into_iter().map(|(name, value)| (name, false, value)));
        }

        let excluded = opt_exclude.iter().flat_map(|exclude| match exclude {
            ExcludeSelectItem::Single(name) => std::slice::from_ref(name),
            ExcludeSelectItem::Multiple(names) => names,
        });
        let excepted =
            opt_except.iter().flat_map(|except| [&except.first_element].into_iter().chain(&except.additional_elements));
        for unwanted in excepted.chain(excluded.filter_map(|name| name.0.last()?.as_ident())) {
            let parts: Vec<_> = unwanted.value.split(PART_SEPARATOR).map(Ident::new).collect();
            self.leave_out(scope, &mut columns, &parts).map_err(|error| error.at(position_of(unwanted)))?;
        }
        // A view needs also the columns that it leaves out, since it names them.
        let is_whole = self.only_defines() || (opt_except.is_none() && opt_exclude.is_none());
        let is_read = |field: &&Field| is_whole || columns.iter().any(|(name, ..)| *name == field.name);
        self.found
            .columns_read
            .extend(scope.fields.iter().filter(is_meant).filter(is_read).map(|field| field.column.clone()));
        Ok(columns.into_iter().map(|(name, is_folded, value)| self.new_output(name, is_folded, value)).collect())
    }

    /// Removes the column, or the field inside one, that `parts` names.
    fn leave_out(&mut self, scope: &Scope, columns: &mut Vec<(Name, bool, Typed)>, parts: &[Ident]) -> Result<()> {
        let qualified =
            if parts.len() > 1 { self.lookup(scope.fields, parts)?.filter(|(.., used)| *used > 1) } else { None };
        let (own, rest) = parts.split_at(qualified.as_ref().map_or(1, |(.., used)| *used));
        let is_meant = |column: &(Name, bool, Typed)| {
            column.0.is(&own[own.len() - 1].value)
                && qualified.as_ref().is_none_or(|(_, value, _)| !rest.is_empty() || *value == column.2)
        };
        let Some(at) = columns.iter().position(is_meant) else { return Err(self.unknown_column(scope.fields, own)) };
        if rest.is_empty() {
            columns.retain(|column| !is_meant(column));
        } else {
            columns[at].2 = self.without_field(&columns[at].2, rest)?;
        }
        Ok(())
    }

    fn without_field(&self, whole: &Typed, path: &[Ident]) -> Result<Typed> {
        let field = lakewire_functions::scalar::field(whole.clone(), &path[0].value)?;
        let mut members =
            members_of(whole).ok_or_else(|| Error::unsupported("EXCEPT of a field inside an array"))??;
        members.retain(|(name, _)| path.len() > 1 || !name.is(&path[0].value));
        if let Some((_, inner)) = members.iter_mut().find(|(name, _)| name.is(&path[0].value)) {
            *inner = self.without_field(&field, &path[1..])?;
        }
        refuse([(members.is_empty(), "a struct with no fields")])?;
        let Typed { expr, ty } = struct_of(members, &self.cx)?;
        Ok(Typed::new(plan::case(vec![(whole.expr.clone().is_not_null(), expr)], Typed::null(ty.clone()).expr), ty))
    }
}
