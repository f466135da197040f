//! What the streams of one load give: only the files and rows that earlier loads have not taken.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use lakewire_catalog::{FlowProgress, Name};
use lakewire_delta::{Location, Position};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use parking_lot::Mutex;

use super::{Ledger, as_stored, from_stored};
use crate::Progress;
use crate::read::{self, File, FileRequest};
use crate::resolve::{Request, Resolver, Source};
use crate::table::Table;

type Columns = Vec<(String, Type)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    New,
    /// What is new, up to `maxFilesPerTrigger` and `maxBytesPerTrigger`.
    Batch,
    /// Everything, for a query that cannot be computed piece by piece.
    Whole,
    /// Every file that is there, also those that were loaded before.
    Again,
}

pub(crate) struct Intake {
    /// The table that is loaded.
    pub target: Location,
    pub before: FlowProgress,
    pub mode: Mode,
    /// If there are any, they are read in the place of the query's path.
    pub paths: Vec<String>,
    /// The types of the table's columns, where the files go straight into it.
    pub expected: Option<Columns>,
    /// It is an error if the path has none.
    pub needs_files: bool,
    progress: Progress,
    taken: Mutex<Taken>,
}

#[derive(Default)]
pub(crate) struct Taken {
    /// Its ledger does not have `files` yet.
    pub progress: FlowProgress,
    pub files: HashMap<String, u64>,
    pub has_news: bool,
    has_listed: bool,
    pub warnings: Vec<Error>,
}

fn needs_full_refresh(message: String) -> Error {
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
        .with_hint("Use REFRESH STREAMING TABLE ... FULL to load everything again.")
}

/// The expected columns and the new ones. Later files may have larger numbers than those that a type was inferred from.
fn with_room_to_grow(found: &[(String, Type)], expected: &[(String, Type)]) -> Columns {
    let new = found.iter().filter(|(name, _)| expected.iter().all(|(known, _)| !Name::new(known).is(name)));
    expected
        .iter()
        .cloned()
        .chain(new.map(|(name, ty)| (name.clone(), if *ty == Type::Int4 { Type::Int8 } else { ty.clone() })))
        .collect()
}

impl Intake {
    pub(crate) fn new(target: &Location, before: FlowProgress, mode: Mode, progress: &Progress) -> Self {
        let taken = Mutex::new(Taken { progress: before.clone(), ..Taken::default() });
        Self {
            target: target.clone(),
            before,
            mode,
            paths: Vec::new(),
            expected: None,
            needs_files: false,
            progress: progress.clone(),
            taken,
        }
    }

    pub(crate) fn has_news(&self) -> bool {
        self.taken.lock().has_news
    }

    pub(crate) fn has_listed(&self) -> bool {
        self.taken.lock().has_listed
    }

    pub(crate) fn finish(&self) -> Taken {
        std::mem::take(&mut self.taken.lock())
    }

    /// A view is given as it is, since the streams inside it ask for themselves.
    pub(crate) async fn stream(
        &self,
        resolver: Resolver<'_>,
        request: &Request,
        skips_changes: bool,
    ) -> Result<Source> {
        if let Request::Files(files) = request {
            return self.files(resolver, files).await;
        }
        match Box::pin(resolver.load(request)).await? {
            Source::Table(table) => self.rows(resolver, table, skips_changes).await.map(Source::Table),
            view @ Source::View(_) => Ok(view),
            _ => Err(Error::new(
                SqlState::WRONG_OBJECT_TYPE,
                "only a table, a live view or read_files() can be read as a stream",
            )),
        }
    }

    async fn rows(&self, resolver: Resolver<'_>, table: Arc<Table>, skips_changes: bool) -> Result<Arc<Table>> {
        let home = resolver.home(table.relation.as_deref());
        let (folder, committed) = (resolver.storage().key(table.location()), home.committed(table.location()).await?);
        let mut rows = Arc::clone(&table.snapshot);
        if let Some(since) = self.before.tables.get(&folder) {
            let growth = match home.lake().table(table.location()).growth(since, committed.as_deref(), &rows).await {
                Err(error) if error.code() == SqlState::DATA_CORRUPTED => {
                    let message =
                        format!("the log of source \"{}\" no longer goes back to the last refresh", table.name);
                    return Err(needs_full_refresh(message));
                }
                growth => {
                    growth?.ok_or_else(|| needs_full_refresh(format!("source \"{}\" was made anew", table.name)))?
                }
            };
            if growth.has_changes && (!skips_changes || self.mode == Mode::Whole) {
                let message = format!(
                    "rows of source \"{}\" were changed or deleted, so the stream needs REFRESH ... FULL",
                    table.name
                );
                return Err(needs_full_refresh(message).with_detail(
                    "A stream takes only appended rows. A materialized view follows any change, \
                     and WITH (SKIPCHANGECOMMITS) passes over changes.",
                ));
            }
            if self.mode != Mode::Whole {
                rows = growth.appended;
            }
        }
        let mut taken = self.taken.lock();
        taken.has_news |= !rows.files().is_empty();
        taken.progress.tables.insert(folder, Position::after(committed.as_deref(), &table.snapshot));
        Table::new(table.relation.clone(), rows)
    }

    async fn files(&self, resolver: Resolver<'_>, request: &FileRequest) -> Result<Source> {
        let ledger = Ledger { table: &self.target, parts: &self.before.ledger };
        let ((folder, listed), loaded) = futures::try_join!(self.list(resolver, request), ledger.files())?;
        let listed: Vec<_> = listed.into_iter().map(|file| (resolver.storage().key(&file.location), file)).collect();
        let known = from_stored(self.before.paths.get(&request.path).map_or(&[], Vec::as_slice))?;
        let mut files = self.choose(listed, &loaded, request)?;
        if files.is_empty()
            && (self.needs_files || (known.is_empty() && request.columns.is_none() && self.expected.is_none()))
        {
            let error = Error::new(SqlState::UNDEFINED_FILE, format!("no file with data matches \"{}\"", request.path));
            return Err(if self.needs_files {
                error
            } else {
                error.with_hint("To start before the first file comes, give the option schema.")
            });
        }
        self.progress.watch_reading(&mut files);
        let expected = self.expected.as_ref().unwrap_or(&known);
        let zone = resolver.env.settings.zone;
        let mut table = read::read(&folder, files, request, expected, zone).await?;
        let roomy = with_room_to_grow(&table.columns, expected);
        if request.columns.is_none()
            && table.is_inferred
            && table.columns.iter().any(|(name, ty)| *ty == Type::Int4 && roomy.contains(&(name.clone(), Type::Int8)))
        {
            table = read::read(&folder, table.files.to_vec(), request, &roomy, zone).await?;
        }

        let of_folders = table.folders.iter().map(|column| (column.name.clone(), column.ty.clone()));
        let mut columns = if self.expected.is_some() { Vec::new() } else { known };
        for (name, ty) in table.columns.iter().cloned().chain(of_folders) {
            match columns.iter_mut().find(|(other, _)| Name::new(other).is(&name)) {
                Some(column) => column.1 = ty,
                None => columns.push((name, ty)),
            }
        }
        if self.expected.is_none() && self.paths.is_empty() {
            let stored = as_stored(columns.iter().map(|(name, ty)| (name.as_str(), ty)));
            self.taken.lock().progress.paths.insert(request.path.clone(), stored);
        }
        Ok(Source::NewFiles(table, columns))
    }

    async fn list(&self, resolver: Resolver<'_>, request: &FileRequest) -> Result<(Location, Vec<File>)> {
        let places = resolver.transaction.places().await?;
        if self.paths.is_empty() {
            return resolver.list(request).await;
        }
        let (mut files, mut seen) = (Vec::new(), HashSet::new());
        for path in &self.paths {
            let (_, found) = resolver.list(&FileRequest { path: path.clone(), ..request.clone() }).await?;
            if found.is_empty() {
                return Err(Error::new(SqlState::UNDEFINED_FILE, format!("no file matches \"{path}\"")));
            }
            files.extend(found.into_iter().filter(|file| seen.insert(file.location.to_string())));
        }
        Ok((places.resolve(&request.path)?, files))
    }

    fn choose(
        &self,
        listed: Vec<(String, File)>,
        loaded: &HashMap<String, u64>,
        request: &FileRequest,
    ) -> Result<Vec<File>> {
        let mut taken = self.taken.lock();
        if listed.is_empty() && self.expected.is_some() && !self.needs_files {
            taken.warnings.push(Error::new(SqlState::WARNING, format!("no file matches \"{}\"", request.path)));
        }
        let has_changed = |(key, file): &&(String, File)| loaded.get(key).is_some_and(|size| *size != file.meta.size);
        if let Some((key, _)) = listed.iter().find(has_changed).filter(|_| self.mode != Mode::Again) {
            let warning = Error::new(
                SqlState::WARNING,
                format!("file \"{key}\" has changed since it was loaded, and is not loaded again"),
            );
            taken.warnings.push(warning.with_hint("Give new data a new file name."));
        }
        // A file that is still empty may be about to be written.
        let (mut new, old): (Vec<_>, Vec<_>) =
            listed.into_iter().filter(|(_, file)| file.meta.size > 0).partition(|(key, _)| !loaded.contains_key(key));
        // Several paths share the ledger, and may overlap.
        let is_only_path = self.before.paths.len() == 1;
        if self.mode == Mode::Whole && is_only_path && old.len() < loaded.len() {
            return Err(needs_full_refresh(format!("files of \"{}\" that were loaded are gone", request.path))
                .with_detail(
                    "This query is computed from all its files at each refresh. \
                    Load them into a streaming table of their own first.",
                ));
        }
        if self.mode == Mode::Batch && is_only_path {
            let (most_files, most_bytes) = read::batch_limits(request)?;
            new.sort_by_key(|(_, file)| file.meta.last_modified);
            new.truncate(most_files.unwrap_or(usize::MAX));
            let mut bytes = 0;
            new.retain(|(_, file)| (bytes < most_bytes.unwrap_or(u64::MAX), bytes += file.meta.size).0);
        }
        taken.files.extend(new.iter().map(|(key, file)| (key.clone(), file.meta.size)));
        if matches!(self.mode, Mode::Whole | Mode::Again) {
            new.extend(old);
        }
        (taken.has_news, taken.has_listed) = (taken.has_news || !new.is_empty(), true);
        new.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
        Ok(new.into_iter().map(|(_, file)| file).collect())
    }
}
