//! `pg_depend`. As in PostgreSQL, nothing is recorded as depending on a built-in object.

use super::Filling;
use super::constraints::key_behind;
use crate::system::cell;
use crate::system::model::{Catalog, Class, ClassKind, Constraint, FilledBy, Index, Oid, Rule, ViewRule};

pub(super) const PG_CLASS: Oid = 1259;
pub(super) const PG_NAMESPACE: Oid = 2615;
const PG_TYPE: Oid = 1247;
const PG_ATTRDEF: Oid = 2604;
pub(super) const PG_PROC: Oid = 1255;
pub(super) const PG_CONSTRAINT: Oid = 2606;
const PG_REWRITE: Oid = 2618;

const NORMAL: char = 'n';
/// It goes when the other does.
const AUTOMATIC: char = 'a';
/// It is a part of the other.
const INTERNAL: char = 'i';

/// The catalog table that lists an object, and its OID there.
type Object = (Oid, Oid);

/// Records the dependencies of one relation and its parts.
struct Recorder<'a> {
    catalog: &'a Catalog,
    class: &'a Class,
    rows: &'a mut Filling,
}

pub(super) fn all(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes() {
        Recorder { catalog, class, rows }.relation();
    }
}

impl Recorder<'_> {
    fn relation(&mut self) {
        let class = self.class;
        let own = (PG_CLASS, class.oid);
        if class.index().is_none() {
            self.add(own, (PG_NAMESPACE, class.namespace), 0, NORMAL);
        }
        if class.row_type != 0 {
            self.add((PG_TYPE, class.row_type), own, 0, INTERNAL);
        }
        match &class.kind {
            ClassKind::Table(table) => {
                self.defaults();
                table.constraints.iter().for_each(|constraint| self.constraint(constraint));
            }
            ClassKind::View(view) => self.view(view),
            ClassKind::Index(index) => self.index(index),
            ClassKind::Sequence { table, column, .. } => self.add(own, (PG_CLASS, *table), *column, INTERNAL),
        }
    }

    fn defaults(&mut self) {
        let class = self.class;
        for (number, attribute) in class.numbered() {
            let (oid, kind) = match attribute.filled_by {
                Some(FilledBy::Default(oid, _)) => (oid, AUTOMATIC),
                Some(FilledBy::Generated(oid, _)) => (oid, INTERNAL),
                Some(FilledBy::Identity(_)) | None => continue,
            };
            self.add((PG_ATTRDEF, oid), (PG_CLASS, class.oid), number, kind);
        }
    }

    fn constraint(&mut self, constraint: &Constraint) {
        let own = (PG_CONSTRAINT, constraint.oid);
        self.on_columns(own, self.class.oid, &constraint.columns, AUTOMATIC);
        match &constraint.rule {
            Rule::Check(_) if !constraint.columns.is_empty() => {
                self.on_columns(own, self.class.oid, &constraint.columns, NORMAL);
            }
            Rule::Foreign { table, columns, .. } => {
                self.on_columns(own, *table, columns, NORMAL);
                self.add(own, (PG_CLASS, constraint.index), 0, NORMAL);
            }
            Rule::Primary | Rule::Unique { .. } | Rule::Check(_) => {}
        }
    }

    fn view(&mut self, view: &ViewRule) {
        let rule = (PG_REWRITE, view.oid);
        self.add(rule, (PG_CLASS, self.class.oid), 0, INTERNAL);
        self.add(rule, (PG_CLASS, self.class.oid), 0, NORMAL);
        for (relation, columns) in &view.reads {
            if !self.catalog.class(*relation).is_some_and(Class::is_system) {
                self.on_columns(rule, *relation, columns, NORMAL);
            }
        }
    }

    fn index(&mut self, index: &Index) {
        let own = (PG_CLASS, self.class.oid);
        match self.catalog.class(index.table).and_then(|table| key_behind(table, own.1)) {
            Some(key) => self.add(own, (PG_CONSTRAINT, key.oid), 0, INTERNAL),
            None => {
                let columns: Vec<_> = index.columns.iter().copied().filter(|column| *column != 0).collect();
                self.on_columns(own, index.table, &columns, AUTOMATIC);
            }
        }
    }

    /// With no columns, on the relation as a whole.
    fn on_columns(&mut self, dependent: Object, relation: Oid, columns: &[i16], kind: char) {
        for column in columns.iter().copied().chain(columns.is_empty().then_some(0)) {
            self.add(dependent, (PG_CLASS, relation), column, kind);
        }
    }

    fn add(&mut self, dependent: Object, needed: Object, column: i16, kind: char) {
        // A foreign key that is not enforced may have no index to point to.
        if needed.1 != 0 {
            self.rows.row([
                ("classid", cell(dependent.0)),
                ("objid", cell(dependent.1)),
                ("refclassid", cell(needed.0)),
                ("refobjid", cell(needed.1)),
                ("refobjsubid", cell(column)),
                ("deptype", cell(kind)),
                ("xmin", cell(self.class.xmin)),
            ]);
        }
    }
}
