//! Liquid clustering: the columns by which `OPTIMIZE` lays rows out. The log has them in a domain, by physical name.

use serde_json::json;

use crate::action::Domain;
use crate::{Column, Definition};

const DOMAIN: &str = "delta.clustering";
/// Of the preview that Databricks once shipped.
const PREVIEW_DOMAIN: &str = "delta.liquid";
const COLUMNS: &str = "clusteringColumns";

/// None if the domain is about something else.
pub(crate) fn read(domain: &Domain) -> Option<Vec<Vec<String>>> {
    let columns = [DOMAIN, PREVIEW_DOMAIN].contains(&domain.domain.as_str()).then(|| domain.setting(COLUMNS))?;
    let path =
        |column: &serde_json::Value| serde_json::from_value(column.get("physicalName").unwrap_or(column).clone()).ok();
    Some(columns.as_array().into_iter().flatten().filter_map(path).collect())
}

impl Definition {
    pub(crate) fn clustering_domain(&self) -> Domain {
        Domain::new(DOMAIN, &json!({ COLUMNS: self.clustering }))
    }

    /// Each path is a column's index, then that of a field inside it, and so on.
    pub fn clustering_paths(&self) -> Vec<Vec<usize>> {
        self.clustering_paths_as(self.is_mapped())
    }

    pub(crate) fn clustering_paths_as(&self, is_mapped: bool) -> Vec<Vec<usize>> {
        let path = |names: &Vec<String>| self.path_of(names, |column, name| column.name_in(is_mapped) == name);
        self.clustering.iter().filter_map(path).filter(|path| !path.is_empty()).collect()
    }

    pub fn cluster_by(&mut self, paths: &[Vec<usize>]) {
        let names =
            |path: &Vec<usize>| self.along(path).map(|column| column.name_in(self.is_mapped()).to_owned()).collect();
        self.clustering = paths.iter().map(names).collect();
    }

    pub fn path_of<T>(&self, names: &[T], is_it: impl Fn(&Column, &T) -> bool) -> Option<Vec<usize>> {
        let mut columns = self.columns.as_slice();
        let step = |name| {
            let index = columns.iter().position(|column| is_it(column, name))?;
            columns = columns[index].members();
            Some(index)
        };
        names.iter().map(step).collect()
    }

    /// The column and the fields that a path passes.
    pub fn along<'a>(&'a self, path: &[usize]) -> impl Iterator<Item = &'a Column> {
        path.iter().scan(self.columns.as_slice(), |columns, index| {
            let column = columns.get(*index)?;
            *columns = column.members();
            Some(column)
        })
    }
}
