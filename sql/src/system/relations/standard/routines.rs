use super::{data_type, type_name};
use crate::environment::Environment;
use crate::system::relations::types::{Known, known};
use crate::system::relations::{Filling, Routine, routines};
use crate::system::{Cell, cell};

fn specific_name(routine: &Routine) -> Cell {
    Some(format!("{}_{}", routine.signature.name, routine.oid))
}

pub(super) fn listed(_: &Environment, rows: &mut Filling) {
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

pub(super) fn parameters(_: &Environment, rows: &mut Filling) {
    for routine in routines() {
        for (position, ty) in (1_usize..).zip(&routine.signature.arguments) {
            rows.row([("specific_name", specific_name(routine)), ("ordinal_position", cell(position))]);
            rows.also(type_name(*ty));
            rows.also([("dtd_identifier", cell(position))]);
        }
    }
}
