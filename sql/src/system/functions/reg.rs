//! Making values of `regclass` and its kin, from names and from OIDs.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::define::Call;
use lakewire_functions::define::Param::Text;
use lakewire_functions::keywords::quote_name;
use lakewire_functions::{Reg, Type, Typed, array_function};

use super::lookup::{Object, does_not_exist, qualified};
use super::{Function, of_names, of_tables};
use crate::system::model::{Catalog, Oid, UserFunction};
use crate::system::relations::{collations, oid_of, operators, routines};

pub(super) const FUNCTIONS: &[Function] = &[
    of_tables("to_regclass", &[Text], "regclass", or_null),
    of_names("to_regtype", &[Text], "regtype", or_null),
    of_names("to_regproc", &[Text], "regproc", or_null),
    of_names("to_regprocedure", &[Text], "regprocedure", or_null),
    of_names("to_regnamespace", &[Text], "regnamespace", or_null),
    of_names("to_regrole", &[Text], "regrole", or_null),
    of_names("to_regoper", &[Text], "regoper", or_null),
    of_names("to_regoperator", &[Text], "regoperator", or_null),
    of_names("to_regcollation", &[Text], "regcollation", or_null),
];

fn or_null(catalog: Arc<Catalog>, call: Call, ty: Type) -> Result<Typed> {
    let reg = ty.reg().ok_or_else(|| call.undefined())?;
    call.rows(ty, move |row| Ok(catalog.oid_named(reg, row.text(0)).ok().map(|oid| catalog.reg_value(reg, oid))))
}

/// Casts text or OIDs, or arrays of them.
pub(crate) fn cast(catalog: Arc<Catalog>, value: Typed, reg: Reg) -> Typed {
    let ty = if matches!(value.ty, Type::Array(_)) { Type::array(reg.ty()) } else { reg.ty() };
    array_function(format!("cast to {ty}"), ty, move |args, _| catalog.reg_values(reg, &args[0])).call(vec![value.expr])
}

/// `name(type, type)` as the name, and the types if there are parentheses.
fn with_arguments<'a>(catalog: &Catalog, text: &'a str) -> Result<(&'a str, Option<Vec<Oid>>)> {
    let Some((name, list)) = text.trim().strip_suffix(')').and_then(|text| text.split_once('(')) else {
        return Ok((text.trim(), None));
    };
    let types = list.split(',').map(str::trim).filter(|ty| !ty.is_empty());
    let types = types.map(|ty| if ty.eq_ignore_ascii_case("none") { Ok(0) } else { catalog.type_named(ty) });
    Ok((name.trim(), Some(types.collect::<Result<_>>()?)))
}

fn parameter_types(own: &UserFunction) -> Vec<Oid> {
    own.function.parameters.iter().map(|parameter| oid_of(&parameter.ty)).collect()
}

fn only(mut found: impl Iterator<Item = Oid>, noun: &str, text: &str) -> Result<Oid> {
    match (found.next(), found.next()) {
        (Some(oid), None) => Ok(oid),
        (Some(_), Some(_)) => {
            Err(Error::new(SqlState::AMBIGUOUS_FUNCTION, format!("more than one {noun} named \"{text}\"")))
        }
        (None, _) => Err(does_not_exist(noun, text, SqlState::UNDEFINED_FUNCTION)),
    }
}

impl Catalog {
    fn reg_values(&self, reg: Reg, values: &ArrayRef) -> Result<ArrayRef> {
        let made: StringViewArray = match values.data_type() {
            DataType::List(_) => {
                let lists = values.as_list::<i32>();
                let elements = self.reg_values(reg, lists.values())?;
                let field = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
                return Ok(Arc::new(ListArray::try_new(
                    field,
                    lists.offsets().clone(),
                    elements,
                    lists.nulls().cloned(),
                )?));
            }
            DataType::Int64 => {
                values.as_primitive::<Int64Type>().iter().map(|oid| Some(self.reg_value(reg, oid? as Oid))).collect()
            }
            _ => {
                let read = |text: &str| match Object::written(text) {
                    Object::Oid(oid) => Ok(self.reg_value(reg, oid)),
                    Object::Name("-") => Ok(self.reg_value(reg, 0)),
                    Object::Name(name) => self.oid_named(reg, name).map(|oid| self.reg_value(reg, oid)),
                };
                values.as_string_view().iter().map(|text| text.map(read).transpose()).collect::<Result<_>>()?
            }
        };
        Ok(Arc::new(made))
    }

    /// An OID that no object has prints as its digits.
    fn reg_value(&self, reg: Reg, oid: Oid) -> String {
        Reg::value(oid, &self.object_name(reg, oid).unwrap_or_else(|| oid.to_string()))
    }

    fn user_function_name(&self, reg: Reg, own: &UserFunction) -> String {
        let mut name = quote_name(own.function.name.as_str());
        if !self.search_path.contains(&own.namespace) {
            name = format!("{}.{name}", quote_name(own.function.schema.as_str()));
        }
        if reg == Reg::Proc {
            name
        } else {
            format!("{name}({})", self.format_types(parameter_types(own).into_iter(), ","))
        }
    }

    pub(super) fn object_name(&self, reg: Reg, oid: Oid) -> Option<String> {
        if matches!(reg, Reg::Proc | Reg::Procedure)
            && let Some(own) = self.user_function(oid)
        {
            return Some(self.user_function_name(reg, own));
        }
        let routine = || routines().iter().find(|routine| routine.oid == oid).map(|routine| &routine.signature);
        let operator = || operators().iter().find(|operator| operator.oid == oid);
        Some(match reg {
            Reg::Class => self.class_name(self.class(oid)?),
            Reg::Type => self.type_name(oid, None)?,
            Reg::Namespace => quote_name(self.namespace(oid)?.name.as_str()),
            Reg::Role => quote_name(&self.roles.iter().find(|role| role.oid == oid)?.name),
            Reg::Collation => quote_name(collations().iter().find(|(own, _)| *own == oid)?.1),
            Reg::Proc => quote_name(routine()?.name),
            Reg::Procedure => {
                let routine = routine()?;
                format!("{}({})", quote_name(routine.name), self.format_types(routine.arguments.iter().copied(), ","))
            }
            Reg::Oper => operator()?.name.to_owned(),
            Reg::Operator => {
                let operator = operator()?;
                let side = |oid| if oid == 0 { "NONE".to_owned() } else { self.format_type(oid, None) };
                format!("{}({},{})", operator.name, side(operator.left), side(operator.right))
            }
            Reg::Config | Reg::Dictionary => return None,
        })
    }

    pub(super) fn oid_named(&self, reg: Reg, text: &str) -> Result<Oid> {
        let undefined = |noun| does_not_exist(noun, text, SqlState::UNDEFINED_OBJECT);
        match reg {
            Reg::Class => Ok(self.class_named(text)?.oid),
            Reg::Type => self.type_named(text),
            Reg::Namespace => Ok(self.schema_named(&qualified(text)?.1)?.oid),
            Reg::Role => Ok(self.find_role(Object::Name(&qualified(text)?.1))?.ok_or_else(|| undefined("role"))?.oid),
            Reg::Collation => {
                let name = qualified(text)?.1;
                collations()
                    .iter()
                    .find(|(_, own)| *own == name)
                    .map(|found| found.0)
                    .ok_or_else(|| undefined("collation"))
            }
            Reg::Proc | Reg::Procedure => {
                let (name, types) = with_arguments(self, text)?;
                let (schema, name) = qualified(name)?;
                let found = routines().iter().filter(|routine| {
                    schema.as_deref().is_none_or(|schema| schema == "pg_catalog")
                        && routine.signature.name == name
                        && types.as_ref().is_none_or(|types| *types == routine.signature.arguments)
                });
                let own = self.functions.iter().filter(|own| {
                    schema
                        .as_deref()
                        .map_or(self.search_path.contains(&own.namespace), |schema| own.function.schema.is(schema))
                        && own.function.name.is(&name)
                        && types.as_ref().is_none_or(|types| *types == parameter_types(own))
                });
                only(found.map(|routine| routine.oid).chain(own.map(|own| own.oid)), "function", text)
            }
            Reg::Oper | Reg::Operator => {
                let (name, types) = with_arguments(self, text)?;
                let found = operators().iter().filter(|operator| {
                    operator.name == name.trim_start_matches("pg_catalog.")
                        && types.as_ref().is_none_or(|types| *types == [operator.left, operator.right])
                });
                only(found.map(|operator| operator.oid), "operator", text)
            }
            Reg::Config => Err(undefined("text search configuration")),
            Reg::Dictionary => Err(undefined("text search dictionary")),
        }
    }
}
