use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringViewArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{Field, Schema};
use lakewire_error::{Error, Result};
use lakewire_functions::text::parse_array;
use lakewire_functions::{Type, Zone};

use super::Definition;
use crate::system::model::FROZEN;
use crate::system::{Cell, cell};

/// Collects the rows of one relation. A column that a row does not name has its default, or NULL.
pub(super) struct Filling {
    relation: &'static str,
    columns: Vec<Column>,
    count: usize,
    /// Where the search for a name starts. Rows mostly name their cells in the columns' order.
    next: usize,
    misnamed: Option<&'static str>,
}

struct Column {
    name: String,
    ty: Type,
    default: Cell,
    /// Up to the last row that named it.
    cells: Vec<Cell>,
}

impl Filling {
    pub(super) fn new(definition: &Definition, database: &str) -> Self {
        let listed = definition.columns.iter().zip(&definition.defaults).map(|((name, ty), default)| {
            let default = default.and_then(|text| cell(if text == "$database" { database } else { text }));
            (name.clone(), ty.clone(), default)
        });
        let hidden = (!definition.is_view).then(|| ("xmin".to_owned(), Type::XID, cell(FROZEN)));
        let columns = listed.chain(hidden).map(|(name, ty, default)| Column { name, ty, default, cells: Vec::new() });
        Self { relation: definition.name, columns: columns.collect(), count: 0, next: 0, misnamed: None }
    }

    pub(super) fn row<const N: usize>(&mut self, cells: [(&'static str, Cell); N]) {
        self.count += 1;
        self.next = 0;
        self.also(cells);
    }

    /// Adds cells to the latest row.
    pub(super) fn also<const N: usize>(&mut self, cells: [(&'static str, Cell); N]) {
        for (name, value) in cells {
            let position =
                (self.next..self.columns.len()).chain(0..self.next).find(|at| self.columns[*at].name == name);
            let Some(position) = position.filter(|at| self.columns[*at].cells.len() < self.count) else {
                self.misnamed = Some(name);
                continue;
            };
            let column = &mut self.columns[position];
            column.pad(self.count - 1);
            column.cells.push(value);
            self.next = position + 1;
        }
    }

    pub(super) fn finish(self) -> Result<RecordBatch> {
        if let Some(name) = self.misnamed {
            let relation = self.relation;
            return Err(Error::internal(format!("column \"{name}\" of {relation} is unknown or given twice")));
        }
        let fields: Vec<_> =
            self.columns.iter().map(|column| Field::new(&column.name, column.ty.arrow(), true)).collect();
        let firsts = UInt32Array::from(vec![0; self.count]);
        let arrays = self.columns.into_iter().map(|column| column.finish(&firsts)).collect::<Result<_>>()?;
        Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
    }
}

impl Column {
    fn pad(&mut self, length: usize) {
        while self.cells.len() < length {
            self.cells.push(self.default.clone());
        }
    }

    /// `firsts` has a 0 for each row, to repeat a default that was parsed once.
    fn finish(mut self, firsts: &UInt32Array) -> Result<ArrayRef> {
        let is_constant = self.cells.is_empty();
        self.pad(if is_constant { 1 } else { firsts.len() });
        let text: StringViewArray = self.cells.iter().map(Option::as_deref).collect();
        let values = parse_array(&text, &self.ty, Zone::UTC).map_err(|(_, error)| error)?;
        Ok(if is_constant { take(&values, firsts, None)? } else { values })
    }
}

/// The text form of an `int2vector` or an `oidvector`.
pub(super) fn vector(numbers: impl IntoIterator<Item = impl ToString>) -> Cell {
    Some(numbers.into_iter().map(|number| number.to_string()).collect::<Vec<_>>().join(" "))
}

/// The text form of an array whose elements need no quotes. As in PostgreSQL's catalog, NULL stands for an empty one.
pub(super) fn array(elements: impl IntoIterator<Item = impl ToString>) -> Cell {
    let elements: Vec<_> = elements.into_iter().map(|element| element.to_string()).collect();
    (!elements.is_empty()).then(|| format!("{{{}}}", elements.join(",")))
}
