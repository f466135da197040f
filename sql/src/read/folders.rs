//! Folders named `column=value`, as Hive and Spark write them, give columns.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, StringViewArray};
use datafusion::logical_expr::Expr;
use lakewire_catalog::Name;
use lakewire_delta::Location;
use lakewire_functions::{Type, Typed, array_function};
use percent_encoding::percent_decode_str;

const NULL_FOLDER: &str = "__HIVE_DEFAULT_PARTITION__";

#[derive(Clone, Debug)]
pub(crate) struct FolderColumn {
    pub name: String,
    pub ty: Type,
    /// By the path of the file.
    values: Arc<HashMap<String, String>>,
}

impl FolderColumn {
    pub(super) fn text_of(&self, file: &Location) -> Option<&str> {
        self.values.get(&file.to_string()).map(String::as_str)
    }

    /// The column's value as text, for the file whose path is `file`.
    pub(crate) fn text_for(&self, file: Expr) -> Typed {
        let values = Arc::clone(&self.values);
        let look_up = array_function(format!("folder_{}", self.name), Type::Text, move |args, _| {
            Ok(Arc::new(args[0].as_string_view().iter().map(|file| values.get(file?)).collect::<StringViewArray>()))
        });
        look_up.call(vec![file])
    }
}

/// Only folders below `root` count, as in Spark.
pub(super) fn columns<'a>(root: &Location, files: impl Iterator<Item = &'a Location>) -> Vec<FolderColumn> {
    let mut found: Vec<(Name, HashMap<String, String>)> = Vec::new();
    for file in files.filter(|file| file.path().as_ref().contains('=')) {
        let folders = file.parent().and_then(|folder| folder.relative_to(root)).unwrap_or_default();
        for (name, value) in
            folders.split('/').filter_map(|folder| folder.split_once('=')).filter(|(name, _)| !name.is_empty())
        {
            let [name, value] = [name, value].map(|text| percent_decode_str(text).decode_utf8_lossy().into_owned());
            let index = found.iter().position(|(known, _)| known.is(&name)).unwrap_or_else(|| {
                found.push((Name::new(&name), HashMap::new()));
                found.len() - 1
            });
            found[index].1.extend((value != NULL_FOLDER && !value.is_empty()).then(|| (file.to_string(), value)));
        }
    }
    found
        .into_iter()
        .map(|(name, values)| FolderColumn { name: name.to_string(), ty: type_of(&values), values: Arc::new(values) })
        .collect()
}

/// A type counts only if every value prints back as it is written, so that `007` stays text.
fn type_of(values: &HashMap<String, String>) -> Type {
    fn all_are<T: std::str::FromStr + ToString>(values: &HashMap<String, String>) -> bool {
        !values.is_empty()
            && values.values().all(|text| text.parse::<T>().is_ok_and(|value| value.to_string() == *text))
    }
    if all_are::<i32>(values) {
        Type::Int4
    } else if all_are::<i64>(values) {
        Type::Int8
    } else if all_are::<chrono::NaiveDate>(values) {
        Type::Date
    } else {
        Type::Text
    }
}
