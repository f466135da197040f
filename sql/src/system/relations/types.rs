//! `pg_type`, `pg_range` and `pg_cast`.

use std::collections::HashMap;
use std::sync::LazyLock;

use lakewire_functions::cast::{Coercion, can_cast};
use lakewire_functions::{Context, Dialect, Type, Zone};

use super::access::owner_oid;
use super::routines::procedure;
use super::{Filling, number, records};
use crate::system::cell;
use crate::system::model::{Catalog, FROZEN, Oid, PG_CATALOG};

const RECORD: Oid = 2249;
/// PostgreSQL's own OIDs end below this, and those of users' objects start at 16384.
const FIRST_CAST: Oid = 14000;
const ARRAY_FUNCTIONS: [&str; 4] = ["array_in", "array_out", "array_recv", "array_send"];

/// The range type, its subtype, its multirange, the subtype's operator class, and two functions.
const RANGES: [(Oid, Oid, Oid, Oid, &str, &str); 6] = [
    (3904, 23, 4451, 1978, "int4range_canonical", "int4range_subdiff"),
    (3906, 1700, 4532, 3125, "-", "numrange_subdiff"),
    (3908, 1114, 4533, 3128, "-", "tsrange_subdiff"),
    (3910, 1184, 4534, 3127, "-", "tstzrange_subdiff"),
    (3912, 1082, 4535, 3122, "daterange_canonical", "daterange_subdiff"),
    (3926, 20, 4536, 3124, "int8range_canonical", "int8range_subdiff"),
];

#[derive(Clone, Copy, Debug)]
pub(crate) struct BuiltinType {
    pub oid: Oid,
    pub name: &'static str,
    /// As `format_type(oid, NULL)` prints it.
    pub sql_name: &'static str,
    /// 0 if it has none.
    pub array: Oid,
    layout: Layout,
    kind: &'static str,
    category: &'static str,
    is_preferred: bool,
    element: Oid,
    delimiter: &'static str,
    /// Input, output, receive and send.
    transfer: [&'static str; 4],
    modifier: [&'static str; 2],
    analyze: &'static str,
    subscript: &'static str,
}

/// What `pg_attribute` repeats of a column's type.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub length: &'static str,
    pub by_value: bool,
    pub alignment: &'static str,
    pub storage: &'static str,
    pub collation: Oid,
}

/// A built-in type, or the array of one.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub base: &'static BuiltinType,
    pub is_array: bool,
}

/// Without the array types.
pub(crate) fn builtin_types() -> &'static [BuiltinType] {
    static ALL: LazyLock<Vec<BuiltinType>> =
        LazyLock::new(|| records(include_str!("data/types.txt")).map(BuiltinType::parse).collect());
    &ALL
}

fn all_known() -> impl Iterator<Item = Known> {
    let all = builtin_types().iter().flat_map(|base| [false, true].map(|is_array| Known { base, is_array }));
    all.filter(|known| known.oid() != 0)
}

pub(super) fn known(oid: Oid) -> Option<Known> {
    static BY_OID: LazyLock<HashMap<Oid, Known>> =
        LazyLock::new(|| all_known().map(|known| (known.oid(), known)).collect());
    BY_OID.get(&oid).copied()
}

/// 0 if no type has this `typname`.
pub(super) fn type_oid(name: &str) -> Oid {
    static BY_NAME: LazyLock<HashMap<String, Oid>> =
        LazyLock::new(|| all_known().map(|known| (known.name(), known.oid())).collect());
    BY_NAME.get(name).copied().unwrap_or(0)
}

impl BuiltinType {
    fn parse(fields: [&'static str; 22]) -> Self {
        let [oid, name, array, kind, category, preferred, rest @ ..] = fields;
        let [length, by_value, alignment, storage, collation, element, delimiter, rest @ ..] = rest;
        let [transfer @ .., modifier_in, modifier_out, analyze, subscript, sql_name] = rest;
        Self {
            oid: number(oid),
            name,
            sql_name,
            array: number(array),
            layout: Layout { length, by_value: by_value == "t", alignment, storage, collation: number(collation) },
            kind,
            category,
            is_preferred: preferred == "t",
            element: number(element),
            delimiter,
            transfer,
            modifier: [modifier_in, modifier_out],
            analyze,
            subscript,
        }
    }
}

impl Known {
    fn oid(self) -> Oid {
        if self.is_array { self.base.array } else { self.base.oid }
    }

    pub(super) fn name(self) -> String {
        format!("{}{}", if self.is_array { "_" } else { "" }, self.base.name)
    }

    /// Of an array or a vector.
    pub(super) fn element(self) -> Option<Oid> {
        if self.is_array { Some(self.base.oid) } else { (self.base.category == "A").then_some(self.base.element) }
    }

    pub(super) fn layout(self) -> Layout {
        let own = self.base.layout;
        let alignment = if own.alignment == "d" { "d" } else { "i" };
        if self.is_array { Layout { length: "-1", by_value: false, alignment, storage: "x", ..own } } else { own }
    }

    /// The facts of its row, apart from the name.
    fn facts(self) -> BuiltinType {
        if !self.is_array {
            return *self.base;
        }
        let (kind, category) = if self.base.oid == RECORD { ("p", "P") } else { ("b", "A") };
        BuiltinType {
            oid: self.oid(),
            array: 0,
            layout: self.layout(),
            kind,
            category,
            is_preferred: false,
            element: self.base.oid,
            transfer: ARRAY_FUNCTIONS,
            analyze: "array_typanalyze",
            subscript: "array_subscript_handler",
            ..*self.base
        }
    }
}

fn type_row(ty: &BuiltinType, name: &str, namespace: Oid, relation: Oid, xmin: u32, rows: &mut Filling) {
    let [input, output, receive, send] = ty.transfer.map(procedure);
    let [modifier_in, modifier_out] = ty.modifier.map(procedure);
    rows.row([
        ("oid", cell(ty.oid)),
        ("typname", cell(name)),
        ("typnamespace", cell(namespace)),
        ("typlen", cell(ty.layout.length)),
        ("typbyval", cell(ty.layout.by_value)),
        ("typtype", cell(ty.kind)),
        ("typcategory", cell(ty.category)),
        ("typispreferred", cell(ty.is_preferred)),
        ("typdelim", cell(ty.delimiter)),
        ("typrelid", cell(relation)),
        ("typsubscript", procedure(ty.subscript)),
        ("typelem", cell(ty.element)),
        ("typarray", cell(ty.array)),
        ("typinput", input),
        ("typoutput", output),
        ("typreceive", receive),
        ("typsend", send),
        ("typmodin", modifier_in),
        ("typmodout", modifier_out),
        ("typanalyze", procedure(ty.analyze)),
        ("typalign", cell(ty.layout.alignment)),
        ("typstorage", cell(ty.layout.storage)),
        ("typcollation", cell(ty.layout.collation)),
        ("xmin", cell(xmin)),
    ]);
}

pub(super) fn types(catalog: &Catalog, rows: &mut Filling) {
    for ty in all_known() {
        type_row(&ty.facts(), &ty.name(), PG_CATALOG, 0, FROZEN, rows);
    }
    let Some(record) = known(RECORD) else { return };
    for class in catalog.classes.iter().filter(|class| class.row_type != 0) {
        let composite = BuiltinType { oid: class.row_type, array: 0, kind: "c", category: "C", ..*record.base };
        type_row(&composite, class.name.as_str(), class.namespace, class.oid, class.xmin, rows);
        rows.also([("typowner", owner_oid(&class.protection))]);
    }
}

pub(super) fn ranges(rows: &mut Filling) {
    for (range, subtype, multirange, class, canonical, difference) in RANGES {
        rows.row([
            ("rngtypid", cell(range)),
            ("rngsubtype", cell(subtype)),
            ("rngmultitypid", cell(multirange)),
            ("rngsubopc", cell(class)),
            ("rngcanonical", procedure(canonical)),
            ("rngsubdiff", procedure(difference)),
        ]);
    }
}

pub(super) fn casts(rows: &mut Filling) {
    const PLACES: [(Coercion, char); 3] =
        [(Coercion::Implicit, 'i'), (Coercion::Assignment, 'a'), (Coercion::Explicit, 'e')];
    let cx = Context { dialect: Dialect::Postgres, zone: Zone::UTC, now: 0 };
    let real = builtin_types().iter().filter(|ty| ty.kind != "p");
    let ours: Vec<_> =
        real.filter_map(|ty| if ty.name == "bpchar" { Some(Type::Char(1)) } else { Type::named(ty.name) }).collect();
    let pairs = ours.iter().flat_map(|from| ours.iter().map(move |to| (from, to)));
    for (oid, (from, to)) in (FIRST_CAST..).zip(pairs) {
        let place = PLACES.into_iter().find(|place| from != to && can_cast(from, to, place.0, &cx));
        let Some((_, context)) = place else { continue };
        rows.row([
            ("oid", cell(oid)),
            ("castsource", cell(from.oid())),
            ("casttarget", cell(to.oid())),
            ("castcontext", cell(context)),
            // No cast is a function that a user could call, and these two methods need none.
            ("castmethod", cell(if from.is_text() && to.is_text() { 'b' } else { 'i' })),
        ]);
    }
}
