//! Finds the files that a path means: one file, those under a folder, or those that a pattern matches.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use globset::{GlobBuilder, GlobMatcher};
use lakewire_delta::{Location, Places};
use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectMeta;

use super::options::Options;

/// Below the 40 links after which Linux gives up on a path, so that a loop is reported rather than cut short.
const DEEPEST_FOLDER: usize = 32;
const WILDCARDS: [char; 4] = ['*', '?', '[', '{'];
const HIDDEN: [char; 2] = ['_', '.'];

#[derive(Clone, Debug)]
pub(crate) struct File {
    pub location: Location,
    pub meta: ObjectMeta,
    /// Counts the bytes that are read.
    pub meter: Option<Arc<AtomicU64>>,
}

/// Gives the place where the search began, and at least one file, in the order of their paths.
pub(super) async fn find(places: &Places<'_>, path: &str) -> Result<(Location, Vec<File>)> {
    let (start, files) = matching(places, path, true).await?;
    if files.is_empty() { Err(no_match(path, &start)) } else { Ok((start, files)) }
}

/// The same for the files that pass the options, which may be none.
pub(super) async fn search(places: &Places<'_>, path: &str, options: &Options) -> Result<(Location, Vec<File>)> {
    let names = options.name_pattern.as_deref().map(compile).transpose()?;
    let (after, before) = options.modified_between()?;
    let (start, mut files) = matching(places, path, options.recursive).await?;
    files.retain(|file| {
        let modified = file.meta.last_modified.timestamp_micros();
        after < modified && modified < before && names.as_ref().is_none_or(|names| names.is_match(file.location.name()))
    });
    Ok((start, files))
}

pub(super) fn no_match(path: &str, start: &Location) -> Error {
    Error::new(SqlState::UNDEFINED_FILE, format!("no file matches \"{path}\""))
        .with_detail(format!("The search began at \"{start}\"."))
}

async fn matching(places: &Places<'_>, path: &str, recursive: bool) -> Result<(Location, Vec<File>)> {
    let mut start = places.resolve(path)?;
    if let Some(meta) = start.head().await? {
        return Ok((start.clone(), vec![File { location: start, meta, meter: None }]));
    }
    let mut files = walk(places, &start, &Pattern { whole: None, levels: Vec::new(), recursive }).await?;
    if files.is_empty()
        && let Some(wildcard) = path.find(WILDCARDS)
    {
        let (prefix, pattern) = path.split_at(path[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
        start = places.resolve(if prefix.is_empty() { "/" } else { prefix })?;
        files = walk(places, &start, &Pattern::new(pattern.trim_end_matches('/'), recursive)?).await?;
    }
    files.sort_unstable_by(|left, right| left.meta.location.cmp(&right.meta.location));
    Ok((start, files))
}

/// Depth first, so that a loop of links reaches the limit before it can multiply.
async fn walk(places: &Places<'_>, start: &Location, pattern: &Pattern) -> Result<Vec<File>> {
    let mut files = Vec::new();
    let mut pending = vec![(start.clone(), String::new(), 0)];
    while let Some((folder, relative, depth)) = pending.pop() {
        if depth > DEEPEST_FOLDER {
            let message = format!("folders under \"{start}\" are nested more than {DEEPEST_FOLDER} deep");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                .with_hint("Look for a symbolic link that points back to a folder above it."));
        }
        let children = folder.children().await?;
        for meta in children.files {
            let location = folder.at(meta.location.clone());
            if pattern.admits(location.name(), depth) && pattern.matches(&relative, location.name()) {
                files.push(File { location, meta, meter: None });
            }
        }
        let folders: BTreeSet<_> = children.folders.into_iter().chain(places.folders_in(&folder)).collect();
        for child in folders.into_iter().filter(|child| pattern.enters(child.name(), depth)) {
            let relative = format!("{relative}{}/", child.name());
            pending.push((places.follow(child)?, relative, depth + 1));
        }
    }
    Ok(files)
}

fn compile(glob: &str) -> Result<GlobMatcher> {
    let built = GlobBuilder::new(glob).literal_separator(true).build();
    built
        .map(|built| built.compile_matcher())
        .map_err(|error| Error::invalid_parameter(format!("invalid path pattern \"{glob}\": {}", error.kind())))
}

struct Pattern {
    /// Without it, every file matches that is not hidden.
    whole: Option<GlobMatcher>,
    /// The leading segments that each stand for one level, which spares listing folders that cannot match.
    levels: Vec<GlobMatcher>,
    recursive: bool,
}

impl Pattern {
    fn new(pattern: &str, recursive: bool) -> Result<Self> {
        let whole = compile(pattern)?;
        let levels: Vec<_> = pattern
            .split('/')
            .take_while(|level| !level.contains("**"))
            .map_while(|level| compile(level).ok())
            .collect();
        let recursive = recursive || levels.len() < pattern.split('/').count();
        Ok(Self { whole: Some(whole), levels, recursive })
    }

    /// As in Spark, even a search that is not recursive enters partitions and the folders that the pattern names.
    fn enters(&self, name: &str, depth: usize) -> bool {
        (self.recursive || depth < self.levels.len() || name.contains('=')) && self.admits(name, depth)
    }

    fn admits(&self, name: &str, depth: usize) -> bool {
        let level = self.levels.get(depth);
        let asks_for_hidden = level.is_some_and(|level| level.glob().glob().starts_with(HIDDEN));
        let is_partition = name.starts_with('_') && name.contains('=');
        (asks_for_hidden || is_partition || !name.starts_with(HIDDEN)) && level.is_none_or(|level| level.is_match(name))
    }

    /// A folder that matches brings all its files.
    fn matches(&self, folder: &str, name: &str) -> bool {
        let Some(whole) = &self.whole else { return true };
        let relative = format!("{folder}{name}");
        whole.is_match(&relative) || relative.match_indices('/').any(|(slash, _)| whole.is_match(&relative[..slash]))
    }
}
