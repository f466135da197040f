//! The table properties that users may set.

use lakewire_delta::{Definition, settable_property};
use lakewire_error::{Error, Result};

use crate::table::{CHECK_PREFIX, OWN_PREFIX};

/// The key in Delta's own spelling, unless it is not for users to set.
pub(super) fn property_key(key: &str) -> Result<String> {
    let lower = key.to_lowercase();
    if lower.starts_with(OWN_PREFIX) || lower.starts_with(CHECK_PREFIX) {
        return Err(Error::invalid_parameter(format!("table property \"{key}\" cannot be set directly"))
            .with_hint("Add or drop a constraint instead."));
    }
    settable_property(key)
}

pub(super) fn set_properties(definition: &mut Definition, properties: &[(String, String)]) -> Result<()> {
    properties.iter().try_for_each(|(key, value)| definition.set_property(&property_key(key)?, value))
}
