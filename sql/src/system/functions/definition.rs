//! The definitions of objects as SQL, and their comments.

use std::sync::Arc;

use lakewire_error::{Error, Result};
use lakewire_functions::define::Param::{Bool, Int, Object as AnObject, Oid as AnOid, Text};
use lakewire_functions::define::{Call, Row};
use lakewire_functions::keywords::quote_name;
use lakewire_functions::{Signature, Type, Typed};

use super::lookup::{Object, column_named};
use super::{Function, of_names, of_session, of_tables};
use crate::system::model::{Catalog, Class, ClassKind, Oid, Rule, without_needless_parentheses};
use crate::system::relations::routines;
use crate::system::routines::{parameter_list, result_of};

pub(super) const FUNCTIONS: &[Function] = &[
    of_session("pg_get_expr", &[Text, AnOid, Bool], "text", |_, call, ty| {
        call.rows(ty, |row| Ok(condition(row.text(0), is_pretty(row, 2))))
    })
    .optional(1),
    of_tables("pg_get_constraintdef", &[AnOid, Bool], "text", |catalog, call, ty| {
        call.rows(ty, move |row| Ok(constraint(&catalog, row.oid(0), is_pretty(row, 1))))
    })
    .optional(1),
    of_tables("pg_get_indexdef", &[AnOid], "text", index),
    of_tables("pg_get_indexdef", &[AnOid, Int, Bool], "text", index),
    of_names("pg_get_viewdef", &[AnObject, Bool], "text", view).optional(1),
    of_names("pg_get_viewdef", &[AnOid, Int], "text", view),
    of_names("pg_get_ruledef", &[AnOid, Bool], "text", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let found = catalog
                .user_classes()
                .find_map(|class| Some((class, class.view().filter(|rule| rule.oid == row.oid(0))?)));
            Ok(found.map(|(view, rule)| {
                format!(
                    "CREATE RULE \"_RETURN\" AS\n    ON SELECT TO {} DO INSTEAD {}",
                    view.qualified_name(),
                    rule.sql
                )
            }))
        })
    })
    .optional(1),
    of_tables("pg_get_serial_sequence", &[Text, Text], "text", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let owner = catalog.class_named(row.text(0))?;
            let wanted = (owner.oid, column_named(owner, row.text(1))?);
            Ok(catalog.sequence_of(wanted).map(Class::qualified_name))
        })
    }),
    of_names("pg_get_function_arguments pg_get_function_identity_arguments", &[AnOid], "text", |catalog, call, ty| {
        let with_defaults = call.name == "pg_get_function_arguments";
        call.rows(ty, move |row| {
            let own = catalog.user_function(row.oid(0)).map(|own| parameter_list(&own.function, with_defaults));
            Ok(own.or_else(|| routine(row).map(|routine| arguments(&catalog, routine))))
        })
    }),
    of_names("pg_get_function_result", &[AnOid], "text", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let own = catalog.user_function(row.oid(0)).map(|own| result_of(&own.function));
            Ok(own.or_else(|| routine(row).map(|routine| result(&catalog, routine))))
        })
    }),
    of_names("pg_get_functiondef", &[AnOid], "text", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let own = catalog.user_function(row.oid(0)).map(|own| user_function(&own.function));
            Ok(own.or_else(|| routine(row).map(|routine| function(&catalog, routine))))
        })
    }),
    // A lake has no object of these kinds, and PostgreSQL gives NULL for an OID that is not one.
    of_session("pg_get_triggerdef", &[AnOid, Bool], "text", |_, _, ty| Ok(Typed::null(ty))).optional(1),
    of_session(
        "pg_get_partkeydef pg_get_partition_constraintdef pg_get_function_sqlbody \
         pg_get_statisticsobjdef pg_get_statisticsobjdef_columns",
        &[AnOid],
        "text",
        |_, _, ty| Ok(Typed::null(ty)),
    ),
    of_session("pg_get_statisticsobjdef_expressions", &[AnOid], "_text", |_, _, ty| Ok(Typed::null(ty))),
    of_session("pg_get_function_arg_default", &[AnOid, Int], "text", |_, _, ty| Ok(Typed::null(ty))),
    of_session("pg_partition_root pg_get_replica_identity_index", &[AnObject], "regclass", |_, _, ty| {
        Ok(Typed::null(ty))
    }),
    of_session("pg_partition_ancestors", &[AnObject], "regclass", |_, _, ty| Ok(Typed::null(Type::array(ty)))).set(),
    of_names("shobj_description", &[AnOid, Text], "text", |catalog, call, ty| {
        call.rows(ty, move |row| Ok(catalog.comment.clone().filter(|_| row.oid(0) == catalog.database_oid)))
    }),
    of_tables("obj_description", &[AnOid, Text], "text", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let is_in = |relation: &str| row.optional_text(1).is_none_or(|given| given == relation);
            let of_class = catalog.class(row.oid(0)).filter(|_| is_in("pg_class")).map(|class| &class.comment);
            let of_schema = || catalog.namespace(row.oid(0)).filter(|_| is_in("pg_namespace")).map(|own| &own.comment);
            let of_function =
                || catalog.user_function(row.oid(0)).filter(|_| is_in("pg_proc")).map(|own| &own.function.comment);
            let of_constraint = || {
                let mut all = catalog.user_classes().flat_map(Class::constraints).filter(|_| is_in("pg_constraint"));
                all.find(|own| own.oid == row.oid(0)).map(|own| &own.comment)
            };
            Ok(of_class.or_else(of_schema).or_else(of_function).or_else(of_constraint).cloned().flatten())
        })
    })
    .optional(1),
    of_tables("col_description", &[AnOid, Int], "text", |catalog, call, ty| {
        call.rows(ty, move |row| {
            Ok(catalog.class(row.oid(0)).and_then(|class| match i16::try_from(row.int(1)).ok()? {
                0 => class.comment.clone(),
                number => class.attribute(number)?.comment.clone(),
            }))
        })
    }),
];

fn is_pretty(row: Row<'_>, position: usize) -> bool {
    position < row.arity() && row.boolean(position)
}

fn condition(sql: &str, is_pretty: bool) -> String {
    if is_pretty && sql.starts_with('(') { without_needless_parentheses(sql) } else { sql.to_owned() }
}

fn column_list(table: &Class, numbers: &[i16]) -> String {
    let columns = numbers.iter().filter_map(|number| table.attribute(*number));
    columns.map(|column| quote_name(&column.name)).collect::<Vec<_>>().join(", ")
}

fn constraint(catalog: &Catalog, oid: Oid, is_pretty: bool) -> Option<String> {
    let (table, constraint) = catalog.constraint(oid)?;
    let own = column_list(table, &constraint.columns);
    Some(match &constraint.rule {
        Rule::Primary => format!("PRIMARY KEY ({own})"),
        Rule::Unique { nulls_distinct: true } => format!("UNIQUE ({own})"),
        Rule::Unique { nulls_distinct: false } => format!("UNIQUE NULLS NOT DISTINCT ({own})"),
        Rule::Check(sql) => format!("CHECK ({})", condition(sql, is_pretty)),
        Rule::Foreign { table, columns, rules } => {
            let other = catalog.class(*table)?;
            format!(
                "FOREIGN KEY ({own}) REFERENCES {}({}){}",
                catalog.class_name(other),
                column_list(other, columns),
                rules.clauses()
            )
        }
    })
}

/// The whole definition, or one part by its number.
fn index(catalog: Arc<Catalog>, call: Call, ty: Type) -> Result<Typed> {
    call.rows(ty, move |row| {
        Ok(catalog.class(row.oid(0)).and_then(|class| match row.int_or(1, 0) {
            0 => catalog.index_definition_as(class, is_pretty(row, 2)),
            number => {
                let parts = &class.index()?.parts;
                Some(usize::try_from(number - 1).ok().and_then(|at| parts.get(at)).cloned().unwrap_or_default())
            }
        }))
    })
}

fn view(catalog: Arc<Catalog>, call: Call, ty: Type) -> Result<Typed> {
    call.rows(ty, move |row| {
        let rule = catalog.find_class(Object::at(row, 0))?.and_then(Class::view);
        Ok::<_, Error>(rule.filter(|rule| rule.oid != 0).map(|rule| rule.sql.clone()))
    })
}

fn routine(row: Row<'_>) -> Option<&'static Signature> {
    routines().iter().find(|routine| routine.oid == row.oid(0)).map(|routine| &routine.signature)
}

fn arguments(catalog: &Catalog, routine: &Signature) -> String {
    let (last, others) = routine.arguments.split_last().filter(|_| routine.is_variadic).unzip();
    let others = others.unwrap_or(&routine.arguments).iter().map(|oid| catalog.format_type(*oid, None));
    let last = last.map(|oid| format!("VARIADIC {}", catalog.format_type(*oid, None)));
    others.chain(last).collect::<Vec<_>>().join(", ")
}

fn function(catalog: &Catalog, routine: &Signature) -> String {
    let (name, arguments, result) = (routine.name, arguments(catalog, routine), result(catalog, routine));
    let head = format!("CREATE OR REPLACE FUNCTION pg_catalog.{}({arguments})", quote_name(name));
    format!("{head}\n RETURNS {result}\n LANGUAGE internal\nAS $function${name}$function$\n")
}

fn user_function(function: &lakewire_catalog::Function) -> String {
    let name = format!("{}.{}", quote_name(function.schema.as_str()), quote_name(function.name.as_str()));
    let (parameters, result) = (parameter_list(function, true), result_of(function));
    let strict = if function.is_strict { "\n STRICT" } else { "" };
    format!(
        "CREATE OR REPLACE FUNCTION {name}({parameters})\n RETURNS {result}\n LANGUAGE sql{strict}\nAS $function${}$function$\n",
        function.sql
    )
}

fn result(catalog: &Catalog, routine: &Signature) -> String {
    format!("{}{}", if routine.returns_set { "SETOF " } else { "" }, catalog.format_type(routine.returns, None))
}

impl Catalog {
    fn sequence_of(&self, wanted: (Oid, i16)) -> Option<&Class> {
        self.user_classes()
            .find(|class| matches!(class.kind, ClassKind::Sequence { table, column, .. } if (table, column) == wanted))
    }
}
