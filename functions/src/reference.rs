//! The registry of functions as users see it: `SHOW FUNCTIONS`, `DESCRIBE FUNCTION` and the reference in the manual.

use std::collections::BTreeMap;

use crate::{Context, Dialect, Zone, aggregate, generator, lambda, scalar};

/// Each line is `family | names | usage | description`.
const HELP: [&str; 4] = [
    include_str!("help/dates.txt"),
    include_str!("help/nested.txt"),
    include_str!("help/syntax.txt"),
    include_str!("help/text.txt"),
];

#[derive(Clone, Debug)]
pub struct Entry {
    pub name: &'static str,
    /// `scalar`, `table`, `aggregate` or `window`.
    pub kind: &'static str,
    /// The only dialect that has it.
    pub dialect: Option<Dialect>,
    pub help: Vec<Help>,
}

#[derive(Clone, Copy, Debug)]
pub struct Help {
    pub family: &'static str,
    pub usage: &'static str,
    pub description: &'static str,
}

/// In the order of their names. `of_binder` are the scalar functions that the caller implements itself.
pub fn entries(of_binder: impl Iterator<Item = &'static str>) -> Vec<Entry> {
    let everywhere = |kind| move |name| (name, kind, None);
    let overloads = scalar::overloads().map(|(name, overload, is_set)| {
        let is_in =
            |dialect: &Dialect| overload.shape(&Context { dialect: *dialect, zone: Zone::UTC, now: 0 }).is_some();
        let dialects: Vec<_> = [Dialect::Postgres, Dialect::Spark].into_iter().filter(is_in).collect();
        (name, if is_set { "table" } else { "scalar" }, dialects.first().copied().filter(|_| dialects.len() == 1))
    });
    let all = (aggregate::window_names().map(everywhere("window")))
        .chain(aggregate::names().map(everywhere("aggregate")))
        .chain(generator::NAMES.map(everywhere("table")))
        .chain(lambda::names().chain(of_binder).map(everywhere("scalar")))
        .chain(overloads);
    let mut entries = BTreeMap::new();
    for (name, kind, dialect) in all {
        let entry = entries.entry(name).or_insert(Entry { name, kind, dialect, help: Vec::new() });
        entry.dialect.take_if(|own| Some(*own) != dialect);
    }
    for line in HELP.iter().flat_map(|file| file.lines()) {
        let [family, names, usage, description] = line.split('|').map(str::trim).collect::<Vec<_>>()[..] else {
            continue;
        };
        for name in names.split(' ') {
            entries.get_mut(name).into_iter().for_each(|entry| entry.help.push(Help { family, usage, description }));
        }
    }
    entries.into_values().collect()
}
