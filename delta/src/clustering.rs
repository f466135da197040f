//! Liquid clustering: the columns by which `OPTIMIZE` lays rows out. The log has them in a domain, by physical name.

use lakewire_error::{Error, Result, SqlState};
use serde_json::json;

use crate::action::Domain;
use crate::{Column, Definition, Protocol};

const DOMAIN: &str = "delta.clustering";
/// Of the preview that Databricks once shipped.
const PREVIEW_FEATURE: &str = "liquid";
const PREVIEW_PROPERTY: &str = "delta.liquid.clusteringColumns";
const PREVIEW_DOMAIN: &str = "delta.liquid";
const MOST_COLUMNS: usize = 4;
const COLUMNS: &str = "clusteringColumns";

/// None if the domain is about something else.
pub(crate) fn read(domain: &Domain) -> Option<Vec<Vec<String>>> {
    let columns = [DOMAIN, PREVIEW_DOMAIN].contains(&domain.domain.as_str()).then(|| domain.setting(COLUMNS))?;
    let path =
        |column: &serde_json::Value| serde_json::from_value(column.get("physicalName").unwrap_or(column).clone()).ok();
    Some(columns.as_array().into_iter().flatten().filter_map(path).collect())
}

impl Definition {
    pub(crate) fn clustering_domain(&self, protocol: &Protocol) -> Domain {
        if !protocol.has(PREVIEW_FEATURE) {
            return Domain::new(DOMAIN, &json!({ COLUMNS: self.clustering }));
        }
        let columns: Vec<_> = self.clustering.iter().map(|path| json!({ "physicalName": path })).collect();
        Domain::new(PREVIEW_DOMAIN, &json!({ COLUMNS: columns, "domainName": PREVIEW_DOMAIN }))
    }

    /// Keeps to what Spark accepts of a clustered table.
    pub(crate) fn settle_clustering(&mut self, protocol: &Protocol) -> Result<()> {
        let invalid = |message: String| Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message));
        if !self.partition_columns.is_empty() && (protocol.has("clustering") || protocol.has(PREVIEW_FEATURE)) {
            return invalid("a clustered table cannot be partitioned".to_owned());
        }
        if self.clustering.len() > MOST_COLUMNS {
            return invalid(format!("a table can be clustered by at most {MOST_COLUMNS} columns"));
        }
        let (paths, has_bounds) =
            (self.clustering_paths(), |name| !["boolean", "binary", "variant", "void"].contains(&name));
        if let Some(unfit) = paths
            .iter()
            .filter_map(|path| self.along(path).last())
            .find(|column| !column.primitive().is_some_and(has_bounds))
        {
            return invalid(format!("cannot cluster by column \"{}\", whose type has no statistics", unfit.name));
        }
        if self.properties.contains_key(PREVIEW_PROPERTY) {
            let names: Vec<_> = paths.iter().map(|path| self.dotted(path)).collect();
            self.properties.insert(PREVIEW_PROPERTY.to_owned(), names.join(","));
        }
        Ok(())
    }

    pub(crate) fn dotted(&self, path: &[usize]) -> String {
        self.along(path).map(|column| &*column.name).collect::<Vec<_>>().join(".")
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
