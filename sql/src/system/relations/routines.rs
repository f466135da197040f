//! `pg_proc` and `pg_aggregate`.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::LazyLock;

use lakewire_catalog::Returns;
use lakewire_catalog::access::Privilege;
use lakewire_functions::{Reg, Signature};

use super::access::owner_oid;
use super::filling::{array, vector};
use super::types::{Known, known, type_oid};
use super::{Filling, number, operators, records};
use crate::parse::parse_type;
use crate::system::model::{Catalog, Oid, UserFunction, acl};
use crate::system::{Cell, cell, functions, text_array};

/// PostgreSQL 15 gives none of these to any object.
const OWN_OIDS: Range<Oid> = 6400..10000;
const ANY_ARRAY: Oid = 2277;
const ANY_ELEMENT: Oid = 2283;

#[derive(Clone, Debug)]
pub(crate) struct Routine {
    pub oid: Oid,
    pub signature: Signature,
}

/// The functions that types and access methods point to.
static SUPPORT: LazyLock<Vec<Routine>> = LazyLock::new(|| {
    let parse = |[oid, name, returns, arguments]: [&'static str; 4]| {
        Routine::plain(number(oid), name, arguments.split_whitespace().map(type_oid).collect(), type_oid(returns))
    };
    records(include_str!("data/routines.txt")).map(parse).collect()
});

impl Routine {
    pub(super) fn plain(oid: Oid, name: &'static str, arguments: Vec<Oid>, returns: Oid) -> Self {
        let signature =
            Signature { name, kind: 'f', arguments, optional: 0, is_variadic: false, returns, returns_set: false };
        Self { oid, signature }
    }

    /// As a `regproc`, which names the schema if the name is overloaded.
    pub(super) fn reference(&self) -> Cell {
        static OVERLOADED: LazyLock<HashSet<&str>> = LazyLock::new(|| {
            let mut seen = HashSet::new();
            routines().iter().map(|routine| routine.signature.name).filter(|name| !seen.insert(*name)).collect()
        });
        let name = self.signature.name;
        let schema = if OVERLOADED.contains(name) { "pg_catalog." } else { "" };
        Some(Reg::value(self.oid, &format!("{schema}{name}")))
    }
}

/// Every row of `pg_proc`.
pub(crate) fn routines() -> &'static [Routine] {
    static ALL: LazyLock<Vec<Routine>> = LazyLock::new(|| {
        let mut seen = HashSet::new();
        let mut is_new = |signature: &Signature| seen.insert((signature.name, signature.arguments.clone()));
        let pointed_to = SUPPORT.iter().chain(operators().iter().map(|operator| &operator.function));
        let mut all: Vec<_> = pointed_to.filter(|routine| is_new(&routine.signature)).cloned().collect();
        let mut taken = HashSet::new();
        for signature in functions::signatures() {
            let mut candidates = (first_choice(&signature)..OWN_OIDS.end).chain(OWN_OIDS);
            if is_new(&signature) {
                let oid = candidates.find(|oid| taken.insert(*oid)).expect("there are more OIDs than functions");
                all.push(Routine { oid, signature });
            }
        }
        all
    });
    &ALL
}

/// An FNV-1a hash, so that adding a function leaves nearly all the others their OIDs.
fn first_choice(signature: &Signature) -> Oid {
    let parts = signature.name.bytes().map(u32::from).chain(signature.arguments.iter().copied());
    let hash = parts.fold(0x811c_9dc5_u32, |hash, part| (hash ^ part).wrapping_mul(0x0100_0193));
    OWN_OIDS.start + hash % (OWN_OIDS.end - OWN_OIDS.start)
}

/// The `regproc` of a function in `data/routines.txt`, or of none for `-`.
pub(super) fn procedure(name: &str) -> Cell {
    static OIDS: LazyLock<HashMap<&str, Oid>> =
        LazyLock::new(|| SUPPORT.iter().map(|routine| (routine.signature.name, routine.oid)).collect());
    Some(Reg::value(OIDS.get(name).copied().unwrap_or(0), name))
}

pub(crate) fn oid_of(ty: &str) -> Oid {
    parse_type(ty).map_or(0, |declared| declared.ty.oid())
}

pub(super) fn result_oid(returns: &Returns) -> Oid {
    const RECORD: Oid = 2249;
    match returns {
        Returns::Value(ty) => oid_of(ty),
        Returns::Table(columns) => {
            if let [only] = columns.as_slice() {
                oid_of(&only.ty)
            } else {
                RECORD
            }
        }
    }
}

fn user_procedure(UserFunction { oid, namespace, function, protection }: &UserFunction, rows: &mut Filling) {
    const SQL_LANGUAGE: Oid = 14;
    let (parameters, is_set) = (&function.parameters, matches!(function.returns, Returns::Table(_)));
    let names = text_array(parameters.iter().map(|own| own.name.as_ref().map_or("", |name| name.as_str())));
    rows.row([
        ("oid", cell(oid)),
        ("proname", cell(&function.name)),
        ("pronamespace", cell(namespace)),
        ("proowner", owner_oid(protection)),
        ("prolang", cell(SQL_LANGUAGE)),
        ("prorows", cell(if is_set { 1000 } else { 0 })),
        ("prokind", cell('f')),
        ("proisstrict", cell(function.is_strict)),
        ("proretset", cell(is_set)),
        ("pronargs", cell(parameters.len())),
        ("pronargdefaults", cell(parameters.iter().filter(|own| own.default.is_some()).count())),
        ("prorettype", cell(result_oid(&function.returns))),
        ("proargtypes", vector(parameters.iter().map(|own| oid_of(&own.ty)))),
        ("proargnames", names.filter(|_| parameters.iter().any(|own| own.name.is_some()))),
        ("prosrc", cell(&function.sql)),
        ("proacl", acl(protection, Privilege::OF_FUNCTIONS)),
    ]);
}

pub(super) fn procedures(catalog: &Catalog, rows: &mut Filling) {
    catalog.functions.iter().for_each(|function| user_procedure(function, rows));
    for Routine { oid, signature } in routines() {
        let Signature { name, kind, arguments, optional, is_variadic, returns, returns_set } = signature;
        rows.row([
            ("oid", cell(oid)),
            ("proname", cell(name)),
            ("prorows", cell(if *returns_set { 1000 } else { 0 })),
            ("prokind", cell(kind)),
            ("proretset", cell(returns_set)),
            ("pronargs", cell(arguments.len())),
            ("pronargdefaults", cell(optional)),
            ("prorettype", cell(returns)),
            ("proargtypes", vector(arguments)),
            ("prosrc", cell(name)),
        ]);
        if let Some((&last, fixed)) = arguments.split_last().filter(|_| *is_variadic) {
            let element = if last == ANY_ARRAY { Some(ANY_ELEMENT) } else { known(last).and_then(Known::element) };
            rows.also([
                ("provariadic", cell(element.unwrap_or(last))),
                ("proallargtypes", array(arguments)),
                ("proargmodes", array(fixed.iter().map(|_| 'i').chain(['v']))),
            ]);
        }
    }
}

pub(super) fn aggregates(rows: &mut Filling) {
    for routine in routines().iter().filter(|routine| routine.signature.kind == 'a') {
        rows.row([("aggfnoid", routine.reference())]);
    }
}
