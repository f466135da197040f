//! Type widening: a column gets a wider type, and old files keep theirs.

use datafusion::arrow::datatypes::DataType;
use lakewire_error::{Error, Result};
use serde_json::{Value, json};

use crate::Column;
use crate::schema::primitive_type;

pub(crate) const TYPE_CHANGES: &str = "delta.typeChanges";

/// The changes that lose nothing and that a reader must follow.
pub(crate) fn is_widening(from: &DataType, to: &DataType) -> bool {
    use DataType::{Date32, Decimal128, Float32, Float64, Int8, Int16, Int32, Int64, Timestamp};
    let fits = |whole: i16, scale: i8| matches!(to, Decimal128(digits, places) if *places >= scale && i16::from(*digits) - i16::from(*places) >= whole);
    match (from, to) {
        (Int8, Int16) | (Int8 | Int16, Int32) | (Int8 | Int16 | Int32, Int64 | Float64) => true,
        (Float32, Float64) | (Date32, Timestamp(_, None)) => true,
        (Int8, _) => fits(3, 0),
        (Int16, _) => fits(5, 0),
        (Int32, _) => fits(10, 0),
        (Int64, _) => fits(20, 0),
        (Decimal128(digits, places), _) => from != to && fits(i16::from(*digits) - i16::from(*places), *places),
        _ => false,
    }
}

fn widens(from: Option<&str>, to: Option<&str>) -> bool {
    from.and_then(primitive_type).zip(to.and_then(primitive_type)).is_some_and(|(from, to)| is_widening(&from, &to))
}

impl Column {
    /// Takes the type of `wider` and records the change. Says false, and does nothing, if that is no widening.
    pub fn widen_to(&mut self, wider: &Self) -> bool {
        // The preview let small integers become small decimals. The protocol now asks the same of all three.
        let is_decimal = wider.primitive().is_some_and(|name| name.starts_with("decimal"));
        let from =
            self.primitive().map(|name| if is_decimal && ["byte", "short"].contains(&name) { "integer" } else { name });
        if !widens(from, wider.primitive()) {
            return false;
        }
        let mut changes = self.type_changes().to_vec();
        changes.push(json!({ "fromType": self.primitive(), "toType": wider.primitive() }));
        self.take_type_of(wider.clone());
        self.metadata.insert(TYPE_CHANGES.to_owned(), changes.into());
        true
    }

    fn type_changes(&self) -> &[Value] {
        self.metadata.get(TYPE_CHANGES).and_then(Value::as_array).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn check_type_changes(&self) -> Result<()> {
        let is_unknown = |change: &Value| !widens(change["fromType"].as_str(), change["toType"].as_str());
        if self.any_field(&|field| field.type_changes().iter().any(is_unknown)) {
            return Err(Error::unsupported(format!("the change of type that column \"{}\" has had", self.name)));
        }
        Ok(())
    }
}
