//! Column mapping: files and statistics know a column by a physical name or an id, which never changes.

use lakewire_error::{Error, Result, SqlState};

use crate::property::{LAST_FIELD_ID, MAPPING_MODE};
use crate::schema::Form;
use crate::{Column, Definition};

/// Spark refuses to commit a schema that has such a name and no mapping.
fn needs_mapping(name: &str) -> bool {
    name.contains([' ', ',', ';', '{', '}', '(', ')', '\n', '\t', '='])
}

impl Definition {
    /// `none`, `name` or `id`.
    pub fn mapping_mode(&self) -> String {
        self.property(MAPPING_MODE).unwrap_or("none").to_lowercase()
    }

    pub fn is_mapped(&self) -> bool {
        self.mapping_mode() != "none"
    }

    /// The form in which columns are looked for in a file.
    pub(crate) fn form_to_read(&self) -> Form {
        Form { physical: self.is_mapped(), with_ids: self.mapping_mode() == "id", written: false }
    }

    /// Does what column mapping asks, in a definition that follows `previous`. If the table keeps files that were
    /// written without mapping, their names become the physical ones.
    pub(crate) fn settle_mapping(&mut self, previous: Option<&Self>, keeps_files: bool) {
        let was_mapped = previous.is_some_and(Self::is_mapped);
        let clustering = self.clustering_paths_as(if keeps_files { was_mapped } else { self.is_mapped() });
        let last_id = |definition: &Self| definition.property(LAST_FIELD_ID)?.parse::<i64>().ok();
        let mut last_id = previous.and_then(last_id).max(last_id(self));
        if self.is_mapped() {
            let last_id = last_id.get_or_insert(0);
            let mut map = |field: &mut Column| {
                let is_in_files = previous.is_some_and(|previous| previous.has_field(&field.name));
                field.map_physically(last_id, keeps_files && !was_mapped && is_in_files);
            };
            self.columns.iter_mut().for_each(|column| column.visit(&mut map));
        } else {
            self.columns.iter_mut().for_each(|column| column.visit(&mut Column::unmap));
        }
        self.properties.extend(last_id.map(|id| (LAST_FIELD_ID.to_owned(), id.to_string())));
        self.cluster_by(&clustering);
    }

    fn has_field(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column.any_field(&|field| field.name == name))
    }

    /// Turns mapping on for a name that needs it, unless the table has had that name without.
    pub(crate) fn map_if_needed(&mut self, previous: Option<&Self>) -> Result<()> {
        let is_old = |name: &str| previous.is_some_and(|previous| !previous.is_mapped() && previous.has_field(name));
        let is_odd = |column: &&Column| column.any_field(&|field| needs_mapping(&field.name) && !is_old(&field.name));
        match self.columns.iter().find(is_odd).filter(|_| !self.is_mapped()) {
            Some(column) if previous.is_some_and(Self::is_mapped) => {
                Err(Error::new(SqlState::INVALID_NAME, format!("column \"{}\" needs column mapping", column.name))
                    .with_detail("Without it a name cannot hold a space, a tab, a line break or any of ,;{}()=."))
            }
            Some(_) => {
                self.properties.insert(MAPPING_MODE.to_owned(), "name".to_owned());
                Ok(())
            }
            None => Ok(()),
        }
    }
}
