//! `RESTORE`: a new version with the files and the definition of an earlier one.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use lakewire_error::Result;

use crate::action::IdentityRanges;
use crate::table::PARALLEL_READS;
use crate::{Change, DataFile, Operation, Snapshot, file};

impl Change {
    /// Fails if a file that must come back has been deleted. The protocol is never lowered.
    pub async fn restore(current: &Snapshot, earlier: &Snapshot) -> Result<Self> {
        current.check_writable()?;
        earlier.check_readable()?;
        let (adds, removes) = (earlier.files_not_in(Some(current)), current.files_not_in(Some(earlier)));
        let needed = adds.iter().flat_map(|file| file.action.locations(current.location()));
        let check = |file| async move {
            if crate::Location::exists(&file).await? { Ok(()) } else { Err(file::missing(&file)) }
        };
        let checks: Vec<_> = needed.collect::<Result<BTreeSet<_>>>()?.into_iter().map(check).collect();
        stream::iter(checks).buffer_unordered(PARALLEL_READS).try_collect::<()>().await?;

        let mut operation = Operation::named("RESTORE").with("version", earlier.version().to_string());
        let measures: [(&str, &str, &[Arc<DataFile>]); 3] = [
            ("numOfFilesAfterRestore", "tableSizeAfterRestore", earlier.files()),
            ("numRemovedFiles", "removedFilesSize", &removes),
            ("numRestoredFiles", "restoredFilesSize", &adds),
        ];
        for (count, size, files) in measures {
            operation.metrics.insert(count.to_owned(), files.len() as u64);
            operation.metrics.insert(size.to_owned(), files.iter().map(|file| file.size()).sum());
        }
        let mut definition = earlier.definition().clone();
        definition.settle_mapping(Some(current.definition()), false);
        definition.keep_timestamps_of(current.definition());
        // An identity value is never given out twice.
        let marks = current.definition().columns.iter().filter_map(|column| {
            let mark = column.identity()?.high_water_mark?;
            let same = |old: &&crate::Column| old.name_in(true) == column.name_in(true);
            Some((definition.columns.iter().find(same)?.name.clone(), vec![(mark, mark)]))
        });
        let marks: IdentityRanges = marks.collect();
        definition.raise_high_water_marks(&marks);
        let revives = (!adds.is_empty()).then_some(earlier.version());
        let change = Self::define_mapped(Some(current), definition, operation)?;
        Self { adds, revives, ..change }.removing(current, removes)
    }
}
