//! A query's rows in the form that an exported file holds.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::{Dialect, Type, Typed, scalar};

use super::scope::Bound;
use super::{Binder, plan};
use crate::copy::FileFormat;
use crate::table::storage_type;

impl Binder<'_> {
    /// For JSON that is one column, with an object for each row.
    pub(crate) fn exported(&mut self, rows: Bound, format: FileFormat) -> Result<Bound> {
        if format == FileFormat::Copy {
            return Ok(rows);
        }
        let (cx, columns) = (self.env.context(Dialect::Postgres), rows.columns());
        let mut values: Vec<(Name, Typed)> = Vec::new();
        for (field, column) in rows.fields.iter().zip(columns) {
            if values.iter().any(|(name, _)| *name == field.name) {
                return Err(Error::new(
                    SqlState::DUPLICATE_COLUMN,
                    format!("column \"{}\" specified more than once", column.name),
                ));
            }
            let ty = if format == FileFormat::Parquet { storage_type(&column.ty.storable()) } else { column.ty };
            values.push((Name::new(&column.name), cast(field.value(), &ty, Coercion::Explicit, &cx)?));
        }
        if format == FileFormat::Json {
            let members = values.drain(..).flat_map(|(name, value)| [Typed::text(name.as_str()), value]).collect();
            let object = scalar::call("to_json", vec![scalar::call("named_struct", members, &cx)?], &cx)?;
            values.push((Name::new("row"), cast(object, &Type::Text, Coercion::Explicit, &cx)?));
        }
        let (fields, exprs) = self.fields_for(values);
        Ok(Bound::new(plan::project(rows.plan, exprs)?, fields))
    }
}
