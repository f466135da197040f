use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, StringViewArray};
use datafusion::arrow::datatypes::{Field, Schema};
use lakewire_error::Result;
use lakewire_functions::text::parse_array;
use lakewire_functions::{Type, Zone};

use crate::{Column, Rows};

/// A value in its text form, or NULL.
pub(crate) type Cell = Option<String>;

/// A small result that is put together in memory.
#[derive(Debug)]
pub(crate) struct Listing {
    columns: Vec<(String, Type)>,
    rows: Vec<Vec<Cell>>,
}

pub(crate) fn cell(value: impl ToString) -> Cell {
    Some(value.to_string())
}

pub(crate) fn instant(micros: i64) -> Cell {
    chrono::DateTime::from_timestamp_micros(micros).map(|at| at.to_rfc3339())
}

pub(crate) fn text_array(elements: impl IntoIterator<Item = impl AsRef<str>>) -> Cell {
    let quoted: Vec<_> = elements
        .into_iter()
        .map(|text| format!("\"{}\"", text.as_ref().replace('\\', "\\\\").replace('"', "\\\"")))
        .collect();
    Some(format!("{{{}}}", quoted.join(",")))
}

impl Listing {
    /// Cells that are missing at the end of a row are NULL.
    pub(crate) fn new(columns: &[(&str, Type)], rows: impl IntoIterator<Item = Vec<Cell>>) -> Self {
        Self {
            columns: columns.iter().map(|(name, ty)| ((*name).to_owned(), ty.clone())).collect(),
            rows: rows.into_iter().collect(),
        }
    }

    /// With columns of text, whose names are separated by blanks.
    pub(super) fn of_text(names: &str, rows: impl IntoIterator<Item = Vec<Cell>>) -> Self {
        Self::new(&names.split(' ').map(|name| (name, Type::Text)).collect::<Vec<_>>(), rows)
    }

    pub(super) fn typing(mut self, names: &str, ty: &Type) -> Self {
        self.columns
            .iter_mut()
            .filter(|(name, _)| names.split(' ').any(|wanted| wanted == name))
            .for_each(|column| column.1 = ty.clone());
        self
    }

    pub(crate) fn columns(&self) -> Vec<(String, Type)> {
        self.columns.clone()
    }

    pub(crate) fn for_client(&self) -> Vec<Column> {
        self.columns()
            .into_iter()
            .map(|(name, ty)| Column { name, modifier: ty.modifier(), ty, origin: None })
            .collect()
    }

    pub(crate) fn batch(&self) -> Result<RecordBatch> {
        let mut arrays = Vec::new();
        for (index, (_, ty)) in self.columns.iter().enumerate() {
            let text: StringViewArray = self.rows.iter().map(|row| row.get(index)?.as_deref()).collect();
            arrays.push(parse_array(&text, ty, Zone::UTC).map_err(|(_, error)| error)?);
        }
        let fields: Vec<_> = self.columns.iter().map(|(name, ty)| Field::new(name, ty.arrow(), true)).collect();
        Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
    }

    pub(crate) fn into_rows(self) -> Result<Rows> {
        Ok(Rows::ready(self.for_client(), vec![self.batch()?]))
    }
}
