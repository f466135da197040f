//! The change feed: the rows that a range of versions changed, as a table that the one scan can read.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use lakewire_error::{Error, Result, SqlState};
use roaring::RoaringTreemap;

use crate::action::FileAction;
use crate::property::{CHANGE_FEED, MAPPING_MODE};
use crate::schema::Form;
use crate::widening::is_widening;
use crate::{Column, DataFile, Definition, Entry, Location, Snapshot, Table, Version, vector};

/// A column of change files.
pub const CHANGE_TYPE: &str = "_change_type";
/// In a version without change files, whether a row's file came or went. It goes before [`CHANGE_TYPE`].
pub const IMPLIED_CHANGE: &str = "__lakewire_change";
const COMMIT_VERSION: &str = "_commit_version";
const COMMIT_TIMESTAMP: &str = "_commit_timestamp";

/// Rows of one file that all changed in one way.
struct Piece {
    file: FileAction,
    rows: Option<RoaringTreemap>,
    change: Option<&'static str>,
}

impl Table {
    /// The table's columns as of `last`, then the two above, the version and the time.
    pub async fn changes(&self, current: &Snapshot, first: Version, last: Version) -> Result<Snapshot> {
        let (start, end) = (self.at_version(current, first).await?, self.at_version(current, last).await?);
        if last < first {
            return Err(Error::invalid_parameter(format!("the last version, {last}, is before the first, {first}")));
        }
        let times: HashMap<_, _> =
            self.commit_times(&end).await?.into_iter().map(|item| (item.version, item.timestamp)).collect();
        let (mut definition, mut files) = (start.definition().clone(), Vec::new());
        let mut written_under: Vec<(Definition, Version)> = Vec::new();
        for (version, entry) in (first..).zip(self.entries(first - 1, last).await?) {
            let is_told = !entry.change_files.is_empty();
            let removed: Vec<_> = entry.removes.iter().filter(|file| file.data_change && !is_told).collect();
            let is_bare = |file: &&FileAction| file.size.is_none() || file.partition_values.is_none();
            let needs_before = removed.iter().any(is_bare) || (entry.metadata.is_some() && !removed.is_empty());
            let before = if needs_before { Some(self.at_version(current, version - 1).await?) } else { None };
            if let Some(metadata) = &entry.metadata {
                definition = Definition::from_metadata(metadata.clone())?;
                written_under.iter().try_for_each(|(earlier, at)| check_readable_as(earlier, &definition, *at))?;
            }
            if !definition.is_on(CHANGE_FEED) {
                return Err(not_recorded(version));
            }
            let pieces = pieces(self.location(), &entry, before.as_deref()).await?;
            if let Some(before) = before.filter(|_| !pieces.is_empty()) {
                check_readable_as(before.definition(), &definition, version)?;
            }
            if !pieces.is_empty() && written_under.last().is_none_or(|(last, _)| *last != definition) {
                written_under.push((definition.clone(), version));
            }
            let time = times.get(&version).and_then(|micros| chrono::DateTime::from_timestamp_micros(*micros));
            for Piece { file, rows, change } in pieces {
                let mut values = file.partition_values.clone().unwrap_or_default();
                values.insert(IMPLIED_CHANGE.to_owned(), change.map(str::to_owned));
                values.insert(COMMIT_VERSION.to_owned(), Some(version.to_string()));
                values.insert(COMMIT_TIMESTAMP.to_owned(), time.map(|time| time.to_rfc3339()));
                files.push(DataFile::part(FileAction { partition_values: Some(values), stats: None, ..file }, rows));
            }
        }
        Ok(end.showing(with_feed_columns(end.definition())?, files))
    }
}

fn not_recorded(version: Version) -> Error {
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, format!("changes were not recorded for version {version}"))
        .with_hint(format!("They are recorded from the version that sets the table property {CHANGE_FEED}."))
}

/// Rows from before a column was dropped, retyped or renamed by a rewrite would show wrong values.
fn check_readable_as(earlier: &Definition, later: &Definition, version: Version) -> Result<()> {
    let form = |definition: &Definition| Form { physical: definition.is_mapped(), ..Form::default() };
    let is_kept = |old: &Column| {
        let same = |new: &&Column| new.name_in(later.is_mapped()) == old.name_in(earlier.is_mapped());
        later.columns.iter().find(same).is_some_and(|new| {
            let fields = old.field(form(earlier)).ok().zip(new.field(form(later)).ok());
            (old.is_void() || fields.is_some_and(|(old, new)| is_contained(old.data_type(), new.data_type())))
                && earlier.is_partition(old) == later.is_partition(new)
        })
    };
    match earlier.columns.iter().find(|column| !is_kept(column)) {
        Some(column) => {
            Err(Error::unsupported(format!("reading changes across a change of column \"{}\"", column.name))
                .with_detail(format!("Version {version} has rows in which it was different."))
                .with_hint("Read the versions before and after that change separately."))
        }
        None => Ok(()),
    }
}

fn is_contained(old: &DataType, new: &DataType) -> bool {
    match (old, new) {
        (DataType::Struct(old), DataType::Struct(new)) => old.iter().all(|field| {
            new.find(field.name()).is_some_and(|(_, new)| is_contained(field.data_type(), new.data_type()))
        }),
        (DataType::List(old), DataType::List(new)) | (DataType::Map(old, _), DataType::Map(new, _)) => {
            is_contained(old.data_type(), new.data_type())
        }
        _ => old == new || is_widening(old, new),
    }
}

fn with_feed_columns(table: &Definition) -> Result<Definition> {
    let mut feed = Definition { clustering: Vec::new(), ..table.clone() };
    feed.properties.retain(|key, _| key == MAPPING_MODE);
    let instant = DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()));
    let text = || DataType::Utf8View;
    let added = [
        (IMPLIED_CHANGE, text()),
        (CHANGE_TYPE, text()),
        (COMMIT_VERSION, DataType::Int64),
        (COMMIT_TIMESTAMP, instant),
    ];
    for (name, data_type) in added {
        feed.columns.push(Column::new(name, &data_type)?);
        feed.partition_columns.extend((name != CHANGE_TYPE).then(|| name.to_owned()));
    }
    Ok(feed)
}

impl Definition {
    /// A change file has these columns beside the table's.
    pub(crate) fn check_feed_names(&self) -> Result<()> {
        let is_taken = |column: &&Column| {
            [CHANGE_TYPE, COMMIT_VERSION, COMMIT_TIMESTAMP].iter().any(|name| name.eq_ignore_ascii_case(&column.name))
        };
        match self.columns.iter().find(is_taken).filter(|_| self.is_on(CHANGE_FEED)) {
            Some(column) => {
                let message = format!("column name \"{}\" is reserved in a table with a change feed", column.name);
                Err(Error::new(SqlState::RESERVED_NAME, message))
            }
            None => Ok(()),
        }
    }
}

/// `before` is needed if a `remove` action lacks its size or partition values.
async fn pieces(table: &Location, entry: &Entry, before: Option<&Snapshot>) -> Result<Vec<Piece>> {
    let whole = |file: &FileAction, change| Piece { file: file.clone(), rows: None, change };
    if !entry.change_files.is_empty() {
        return Ok(entry.change_files.iter().map(|file| whole(file, None)).collect());
    }
    let known: HashMap<_, _> = before
        .iter()
        .flat_map(|before| before.files())
        .map(|file| (file.action.decoded_path(), &file.action))
        .collect();
    let removed = entry.removes.iter().filter(|file| file.data_change);
    let mut removed: HashMap<_, _> =
        removed.map(|file| (file.decoded_path(), known.get(&file.decoded_path()).copied().unwrap_or(file))).collect();
    let hidden = async |file: &FileAction| match &file.deletion_vector {
        Some(descriptor) => vector::read(table, descriptor).await,
        None => Ok(RoaringTreemap::new()),
    };
    let mut pieces = Vec::new();
    for added in entry.adds.iter().filter(|file| file.action.data_change) {
        let added = &added.action;
        let Some(old) = removed.remove(&added.decoded_path()) else {
            pieces.push(whole(added, Some("insert")));
            continue;
        };
        let (was, is) = (hidden(old).await?, hidden(added).await?);
        for (rows, change) in [(&is - &was, "delete"), (&was - &is, "insert")] {
            let file = FileAction { deletion_vector: None, ..added.clone() };
            pieces.extend((!rows.is_empty()).then_some(Piece { file, rows: Some(rows), change: Some(change) }));
        }
    }
    let gone = entry.removes.iter().filter_map(|file| removed.get(&file.decoded_path()));
    pieces.splice(0..0, gone.map(|file| whole(file, Some("delete"))).collect::<Vec<_>>());
    Ok(pieces)
}
