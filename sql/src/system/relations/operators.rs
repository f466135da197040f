//! `pg_operator`, `pg_opclass` and `pg_opfamily`.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use lakewire_functions::Type;

use super::types::type_oid;
use super::{Filling, Routine, number, records};
use crate::system::cell;
use crate::system::model::Oid;

#[derive(Debug)]
pub(crate) struct Operator {
    pub oid: Oid,
    pub name: &'static str,
    /// 0 for a prefix operator.
    pub left: Oid,
    pub right: Oid,
    pub(super) function: Routine,
    commutator: Oid,
    negator: Oid,
    merges: bool,
    hashes: bool,
}

pub(crate) fn operators() -> &'static [Operator] {
    static ALL: LazyLock<Vec<Operator>> =
        LazyLock::new(|| records(include_str!("data/operators.txt")).map(Operator::parse).collect());
    &ALL
}

impl Operator {
    fn parse(fields: [&'static str; 11]) -> Self {
        let [oid, name, left, right, result, commutator, negator, merges, hashes, code, code_name] = fields;
        let (left, right) = (type_oid(left), type_oid(right));
        let arguments = [left, right].into_iter().filter(|ty| *ty != 0).collect();
        Self {
            oid: number(oid),
            name,
            left,
            right,
            function: Routine::plain(number(code), code_name, arguments, type_oid(result)),
            commutator: number(commutator),
            negator: number(negator),
            merges: merges == "t",
            hashes: hashes == "t",
        }
    }
}

/// The type whose operators compare values of this one.
fn compared_as(ty: &Type) -> Oid {
    match ty {
        Type::Varchar(_) => Type::Text.oid(),
        Type::Array(_) => type_oid("anyarray"),
        other => other.oid(),
    }
}

pub(super) fn equality(left: &Type, right: &Type) -> Option<Oid> {
    static BY_TYPES: LazyLock<HashMap<(Oid, Oid), Oid>> = LazyLock::new(|| {
        let equalities = operators().iter().filter(|operator| operator.name == "=");
        equalities.map(|operator| ((operator.left, operator.right), operator.oid)).collect()
    });
    let (left, right) = (compared_as(left), compared_as(right));
    BY_TYPES.get(&(left, right)).or_else(|| BY_TYPES.get(&(left, left))).copied()
}

fn class_records() -> impl Iterator<Item = [&'static str; 5]> {
    records(include_str!("data/operator_classes.txt"))
}

/// The operator class of an index on this type, or 0.
pub(super) fn class_of(ty: &Type) -> Oid {
    static BY_TYPE: LazyLock<HashMap<Oid, Oid>> =
        LazyLock::new(|| class_records().map(|[oid, _, ty, ..]| (type_oid(ty), number(oid))).collect());
    BY_TYPE.get(&compared_as(ty)).copied().unwrap_or(0)
}

pub(super) fn listed(rows: &mut Filling) {
    for operator in operators() {
        rows.row([
            ("oid", cell(operator.oid)),
            ("oprname", cell(operator.name)),
            ("oprkind", cell(if operator.left == 0 { 'l' } else { 'b' })),
            ("oprcanmerge", cell(operator.merges)),
            ("oprcanhash", cell(operator.hashes)),
            ("oprleft", cell(operator.left)),
            ("oprright", cell(operator.right)),
            ("oprresult", cell(operator.function.signature.returns)),
            ("oprcom", cell(operator.commutator)),
            ("oprnegate", cell(operator.negator)),
            ("oprcode", operator.function.reference()),
        ]);
    }
}

pub(super) fn classes(rows: &mut Filling) {
    for [oid, name, ty, family, _] in class_records() {
        rows.row([
            ("oid", cell(oid)),
            ("opcname", cell(name)),
            ("opcfamily", cell(family)),
            ("opcintype", cell(type_oid(ty))),
        ]);
    }
}

pub(super) fn families(rows: &mut Filling) {
    let families: BTreeMap<_, _> = class_records().map(|[.., oid, name]| (number(oid), name)).collect();
    for (oid, name) in families {
        rows.row([("oid", cell(oid)), ("opfname", cell(name))]);
    }
}
