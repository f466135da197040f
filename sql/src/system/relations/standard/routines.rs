use lakewire_catalog::access::Privilege;

use super::{data_type, type_name};
use crate::system::model::{Catalog, UserFunction};
use crate::system::relations::routines::{oid_of, result_oid};
use crate::system::relations::types::{Known, known};
use crate::system::relations::{Filling, Routine, routines};
use crate::system::{Cell, cell};

fn specific_name(routine: &Routine) -> Cell {
    Some(format!("{}_{}", routine.signature.name, routine.oid))
}

fn callable(catalog: &Catalog) -> impl Iterator<Item = &UserFunction> {
    catalog.functions.iter().filter(move |own| catalog.rights.may(&own.protection, Privilege::Execute, None))
}

pub(super) fn listed(catalog: &Catalog, rows: &mut Filling) {
    for UserFunction { oid, function, protection, .. } in callable(catalog) {
        let result = known(result_oid(&function.returns));
        rows.row([
            ("specific_schema", cell(&function.schema)),
            ("specific_name", Some(format!("{}_{oid}", function.name))),
            ("routine_schema", cell(&function.schema)),
            ("routine_name", cell(&function.name)),
            ("routine_type", cell("FUNCTION")),
            ("data_type", result.and_then(data_type)),
            ("type_udt_name", result.map(Known::name)),
            ("routine_body", cell("SQL")),
            ("routine_definition", cell(&function.sql).filter(|_| catalog.rights.owns(protection))),
            ("external_language", cell("SQL")),
        ]);
    }
    for routine in routines() {
        let result = known(routine.signature.returns);
        rows.row([
            ("specific_name", specific_name(routine)),
            ("routine_name", cell(routine.signature.name)),
            ("routine_type", cell("FUNCTION").filter(|_| routine.signature.kind == 'f')),
            ("data_type", result.and_then(data_type)),
            ("type_udt_name", result.map(Known::name)),
            ("routine_definition", cell(routine.signature.name)),
        ]);
    }
}

pub(super) fn parameters(catalog: &Catalog, rows: &mut Filling) {
    for UserFunction { oid, function, .. } in callable(catalog) {
        for (position, parameter) in (1_usize..).zip(&function.parameters) {
            rows.row([
                ("specific_schema", cell(&function.schema)),
                ("specific_name", Some(format!("{}_{oid}", function.name))),
                ("ordinal_position", cell(position)),
                ("parameter_name", parameter.name.as_ref().and_then(cell)),
                ("parameter_default", parameter.default.clone()),
            ]);
            rows.also(type_name(oid_of(&parameter.ty)));
        }
    }
    for routine in routines() {
        for (position, ty) in (1_usize..).zip(&routine.signature.arguments) {
            rows.row([("specific_name", specific_name(routine)), ("ordinal_position", cell(position))]);
            rows.also(type_name(*ty));
            rows.also([("dtd_identifier", cell(position))]);
        }
    }
}
