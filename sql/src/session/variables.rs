//! Session variables, and the statements whose text depends on them.

use std::collections::BTreeMap;
use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::Expr;

use super::Session;
use crate::bind::{Parameters, is_default};
use crate::environment::Environment;
use crate::parse::ast::{Ast, DeclareVariable, VariableChange};
use crate::parse::{Value, parse_expression};
use crate::settings::{Variable, WIDGET_PREFIX};
use crate::{Script, Statement};

fn undefined(name: &Name) -> Error {
    Error::new(SqlState::UNDEFINED_OBJECT, format!("variable \"{name}\" does not exist"))
        .with_hint("Make it with DECLARE VARIABLE.")
}

impl Session {
    /// The script's next statement, with values in the place of `${name}`: those of [`crate::Options::variables`],
    /// or else of the session's own settings and widgets.
    pub fn next_statement(&self, script: &mut Script) -> Option<Result<Statement>> {
        let (given, settings) = (&self.engine.options.variables, &self.settings.current);
        let lookup = |name: &str| {
            let given = given
                .iter()
                .rfind(|(own, _)| own.eq_ignore_ascii_case(name))
                .map(|(_, value)| Value::Text(value.clone()));
            let set = || settings.custom(name).cloned().map(Value::Sql);
            given.or_else(set).or_else(|| settings.custom(&format!("{WIDGET_PREFIX}{name}")).cloned().map(Value::Text))
        };
        let limit = self.engine.options.limits.sql_length;
        if script.is_longer(limit) {
            let error =
                Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("the statement is longer than {limit} bytes"));
            return Some(Err(error.with_hint("Load large data with COPY, or raise max_sql_length.")));
        }
        script.limit_nesting(self.engine.options.limits.sql_nesting);
        script.next_with(self.dialect(), Some(&lookup))
    }

    pub(super) fn change_variables(&mut self, change: impl Fn(&mut BTreeMap<Name, Variable>)) -> Result<()> {
        self.change_settings(false, |settings| {
            change(Arc::make_mut(&mut settings.variables));
            Ok(())
        })
    }

    /// Gives the statement's tag.
    pub(super) async fn variable_statement(
        &mut self,
        env: &Environment,
        statement: &Statement,
        change: &VariableChange,
        parameters: Parameters,
    ) -> Result<&'static str> {
        let known = &env.settings.variables;
        let (tag, changed) = match change {
            VariableChange::Drop { name, if_exists } if !if_exists && !known.contains_key(name) => {
                return Err(undefined(name));
            }
            VariableChange::Drop { name, .. } => {
                return self.change_variables(|variables| drop(variables.remove(name))).map(|()| "DROP VARIABLE");
            }
            VariableChange::Declare(declare) => {
                let DeclareVariable { names, replaces, ty, default } = &**declare;
                if let Some(name) = names.iter().find(|name| !replaces && known.contains_key(name)) {
                    return Err(Error::new(SqlState::DUPLICATE_OBJECT, format!("variable \"{name}\" already exists"))
                        .with_hint("Write DECLARE OR REPLACE."));
                }
                let null = Expr::value(sqlparser::ast::Value::Null);
                let wanted = [(default.as_ref().map_or(&null, |(value, _)| value), vec![ty.clone()])];
                let (value, ty) = self.job(env, statement, parameters)?.values(&wanted, "DECLARE").await?.remove(0);
                let variable = Variable {
                    ty,
                    value,
                    default: default.as_ref().map(|(_, sql)| (sql.clone(), statement.0.dialect)),
                };
                ("DECLARE VARIABLE", names.iter().map(|name| (name.clone(), variable.clone())).collect::<Vec<_>>())
            }
            VariableChange::Set(assignments) => {
                let (mut targets, mut sources) = (Vec::<(Name, Variable)>::new(), Vec::new());
                for (names, value) in assignments {
                    let first = targets.len();
                    for name in names {
                        if targets.iter().any(|(earlier, _)| earlier == name) {
                            return Err(Error::syntax(format!("multiple assignments to variable \"{name}\"")));
                        }
                        targets.push((name.clone(), known.get(name).cloned().ok_or_else(|| undefined(name))?));
                    }
                    let value = match &targets[first].1.default {
                        _ if !is_default(value) => value.clone(),
                        Some((sql, dialect)) => parse_expression(sql, *dialect)?,
                        None => Expr::value(sqlparser::ast::Value::Null),
                    };
                    sources.push((
                        value,
                        targets[first..].iter().map(|(_, variable)| Some(variable.ty.clone())).collect::<Vec<_>>(),
                    ));
                }
                let wanted: Vec<_> = sources.iter().map(|(value, types)| (value, types.clone())).collect();
                let values = self.job(env, statement, parameters)?.values(&wanted, "SET VAR").await?;
                targets.iter_mut().zip(values).for_each(|((_, variable), (value, _))| variable.value = value);
                ("SET", targets)
            }
        };
        self.change_variables(|variables| variables.extend(changed.iter().cloned())).map(|()| tag)
    }

    /// The statement that `IDENTIFIER()` or `EXECUTE IMMEDIATE` stands for now, and its parameters.
    pub(super) async fn expand(
        &mut self,
        env: &Environment,
        mut statement: Statement,
        mut parameters: Parameters,
    ) -> Result<(Statement, Parameters)> {
        while statement.0.is_computed() {
            let (parsed, text) = (Arc::clone(&statement.0), || vec![Some(Type::Text)]);
            let immediate = if let Ast::ExecuteImmediate(immediate) = &parsed.ast { Some(immediate) } else { None };
            let immediate = immediate.filter(|_| parsed.computed_names.is_empty());
            let (wanted, clause): (Vec<_>, _) = match immediate {
                Some(immediate) => {
                    let arguments = immediate.arguments.iter().map(|(_, value)| (value, vec![None]));
                    ([(&immediate.sql, text())].into_iter().chain(arguments).collect(), "EXECUTE IMMEDIATE")
                }
                None => (parsed.computed_names.iter().map(|name| (&name.value, text())).collect(), "IDENTIFIER"),
            };
            let values = self.job(env, &statement, parameters.clone())?.values(&wanted, clause).await?;
            let mut values: Vec<_> = values.into_iter().map(|(value, ty)| Typed::constant(value, ty)).collect();
            let text_of = |value: &Typed| {
                value.as_text().map(str::to_owned).ok_or_else(|| {
                    Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, format!("the text of {clause} must not be null"))
                })
            };
            statement = match immediate {
                Some(immediate) => {
                    let sql = text_of(&values.remove(0))?;
                    parameters = Parameters::Values(values);
                    immediate.statement(&sql, parsed.dialect).map_err(Error::without_position)?
                }
                None => parsed.with_names(&values.iter().map(text_of).collect::<Result<Vec<_>>>()?)?,
            };
        }
        Ok((statement, parameters))
    }
}
