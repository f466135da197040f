//! The pass over all files that finds their columns, and how each file spells the values of each.

use std::sync::Arc;

use futures::{StreamExt, stream};
use lakewire_error::{Error, Result};
use lakewire_functions::{Type, Zone};
use tokio_util::sync::CancellationToken;

use super::date_pattern::Patterns;
use super::dates::Order;
use super::format::Format;
use super::options::Options;
use super::spelling::Spelling;
use super::text::Text;
use super::{Columns, File, cache, columns, csv_survey, infer, json, located};

/// Files, and all that was said about how to read them.
#[derive(Debug)]
pub(super) struct Source {
    pub files: Vec<File>,
    pub format: Format,
    pub options: Arc<Options>,
    pub patterns: Patterns,
    pub declared: Option<Columns>,
    pub zone: Zone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Depth {
    Names,
    Values,
}

/// A column of one file.
#[derive(Debug)]
pub(super) struct Found {
    pub name: String,
    pub ty: Type,
    pub spelling: Spelling,
}

#[derive(Debug, Default)]
pub(super) struct Findings {
    pub columns: Columns,
    /// For each column, what all files together say.
    orders: Vec<Order>,
    /// By file, then by column.
    spellings: Vec<Vec<Spelling>>,
}

impl Findings {
    pub async fn of(source: Arc<Source>, depth: Depth) -> Result<Self> {
        let stop = CancellationToken::new();
        // Blocking threads cannot be aborted, so they watch for the statement being dropped.
        let _stop_when_dropped = stop.clone().drop_guard();
        let shared = Arc::clone(&source);
        let mut passes = stream::iter(0..source.files.len())
            .map(move |file| of_file(Arc::clone(&shared), file, depth, stop.clone()))
            .buffered(std::thread::available_parallelism().map_or(1, usize::from));
        let mut findings = Self::default();
        while let Some(found) = passes.next().await {
            let file = &source.files[findings.spellings.len()];
            findings.add(&found?, &source).map_err(|error| located(&error, &format!("file \"{}\"", file.location)))?;
        }
        Ok(findings)
    }

    /// Where a file does not say whether day or month comes first, the others may.
    pub fn spelling(&self, file: usize, column: &str) -> Spelling {
        let Some(position) = infer::position_of(&self.columns, column) else { return Spelling::default() };
        let own = self.spellings[file].get(position).copied().unwrap_or_default();
        if own.order == Order::Open { Spelling { order: self.orders[position], ..own } } else { own }
    }

    fn add(&mut self, found: &[Found], source: &Source) -> Result<()> {
        let by_position = source.declared.as_ref().filter(|_| source.format == Format::Csv);
        let (known, mut spellings) = (self.columns.len(), Vec::new());
        for (index, column) in found.iter().take(by_position.map_or(usize::MAX, Vec::len)).enumerate() {
            let name = by_position.map_or(&column.name, |declared| &declared[index].0);
            let position = infer::position_for(&mut self.columns, name, index);
            if !source.options.merges && source.declared.is_none() && known > 0 && position >= known {
                return Err(columns::unmerged(name));
            }
            infer::widen(&mut self.columns[position].1, column.ty.clone());
            self.orders.resize(self.columns.len(), Order::Open);
            self.orders[position] = self.orders[position].and(column.spelling.order);
            spellings.resize(self.columns.len(), Spelling::default());
            spellings[position] = column.spelling;
        }
        self.spellings.push(spellings);
        infer::check_width(self.columns.len())
    }
}

async fn of_file(source: Arc<Source>, file: usize, depth: Depth, stop: CancellationToken) -> Result<Arc<[Found]>> {
    let key = cache::Key::new(&source.files[file], &source, depth);
    if let Some(found) = cache::get(&key) {
        return Ok(found);
    }
    let pass = tokio::task::spawn_blocking(move || {
        let text = Text::open(&source.files[file], &source.options, stop)?;
        if source.format == Format::Json {
            json::survey(text, &source)
        } else {
            csv_survey::survey(text, &source, depth)
        }
    });
    let found: Arc<[Found]> = pass.await.map_err(|_| Error::internal("the reader of a file stopped"))??.into();
    cache::put(key, Arc::clone(&found));
    Ok(found)
}
