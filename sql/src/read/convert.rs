//! What `CONVERT TO DELTA` finds in a folder of Parquet files.

use futures::{StreamExt, TryStreamExt, stream};
use lakewire_catalog::Name;
use lakewire_delta::{Change, Column, Definition, Footer, Places};
use lakewire_error::{Error, Result, SqlState};

use super::folders;
use super::listing::{self, File};

const FOOTERS_AT_ONCE: usize = 16;

/// The first commit of a table over the files at `path`. Without `declared` partition columns, the folders decide.
pub(crate) async fn as_delta_table(places: &Places<'_>, path: &str, declared: Vec<Column>) -> Result<Change> {
    let (root, mut files) = listing::find(places, path).await?;
    if root != places.resolve(path)? || files.iter().any(|file| file.location == root) {
        return Err(Error::invalid_parameter(format!("\"{path}\" is not a folder")));
    }
    if root.join("_spark_metadata")?.has_files().await? {
        return Err(Error::unsupported("converting the output of a Spark stream")
            .with_detail("Only its _spark_metadata folder says which of the files were committed."));
    }
    files.retain(|file| file.meta.size > 0);
    let found = folders::columns(&root, files.iter().map(|file| &file.location));
    let partitions = if declared.is_empty() {
        found.iter().map(|column| Column::new(&column.name, &column.ty.arrow())).collect::<Result<_>>()?
    } else {
        declared
    };
    if !found.iter().map(|column| Name::new(&column.name)).eq(partitions.iter().map(|column| Name::new(&column.name))) {
        let names: Vec<_> = found.iter().map(|column| column.name.as_str()).collect();
        return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, "PARTITIONED BY does not match the folders")
            .with_detail(format!("The folders give these columns: ({}).", names.join(", "))));
    }
    let partition_folders = |file: &File| {
        file.location
            .parent()
            .and_then(|folder| folder.relative_to(&root))
            .unwrap_or_default()
            .split('/')
            .filter(|folder| folder.contains('='))
            .count()
    };
    if let Some(stray) = files.iter().find(|file| partition_folders(file) != partitions.len()) {
        let message = format!("\"{}\" does not lie in a folder for each partition column", stray.location);
        return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message));
    }

    let reads: Vec<_> = files.iter().map(|file| Footer::read(&file.location, file.meta.size)).collect();
    let mut footers = stream::iter(reads).buffered(FOOTERS_AT_ONCE);
    let (mut columns, mut adopted) = (Vec::new(), Vec::new());
    while let Some(footer) = footers.try_next().await? {
        footer.merge_into(&mut columns)?;
        let file = &files[adopted.len()];
        let values: Vec<_> =
            partitions.iter().zip(&found).map(|(column, found)| (column, found.text_of(&file.location))).collect();
        adopted.push(footer.into_file(&root, &file.meta, &values)?);
    }
    columns.retain(|column| partitions.iter().all(|partition| !Name::new(&partition.name).is(&column.name)));
    if columns.is_empty() {
        return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, format!("the files at \"{path}\" have no columns")));
    }
    let mut definition = Definition::new(columns);
    definition.partition_columns = partitions.iter().map(|column| column.name.clone()).collect();
    definition.columns.extend(partitions);
    Change::convert(definition, adopted)
}
