//! What each system relation looks like.
//!
//! A file has a paragraph for each relation. Its first line is `table` or `view`, the name, the OID and the OID of the
//! row type. Then come the columns as `name type` or `name type=default`, separated by commas; or the first line ends
//! with `like` and an earlier relation that has the same ones. The default `$database` is the session's database.

use std::sync::{LazyLock, OnceLock};

use datafusion::arrow::array::RecordBatch;
use lakewire_catalog::Name;
use lakewire_error::Result;
use lakewire_functions::Type;

use super::{Filling, Source, number, source_of};
use crate::authorize::denied;
use crate::resolve::Resolver;
use crate::system::model::{Oid, holds_passwords};

const FILES: [(&str, &str); 2] = [
    ("pg_catalog", include_str!("data/pg_catalog.txt")),
    ("information_schema", include_str!("data/information_schema.txt")),
];

#[derive(Debug)]
pub(crate) struct Definition {
    pub schema: &'static str,
    pub name: &'static str,
    pub oid: Oid,
    pub row_type: Oid,
    pub is_view: bool,
    pub columns: Vec<(String, Type)>,
    /// One for each column.
    pub(super) defaults: Vec<Option<&'static str>>,
    fixed_rows: OnceLock<RecordBatch>,
}

pub(crate) fn definitions() -> &'static [Definition] {
    static ALL: LazyLock<Vec<Definition>> = LazyLock::new(|| {
        let mut all = Vec::new();
        for (schema, text) in FILES {
            for paragraph in text.split("\n\n").filter(|paragraph| !paragraph.starts_with('#')) {
                all.push(Definition::parse(schema, paragraph, &all));
            }
        }
        all
    });
    &ALL
}

pub(crate) fn find(schema: &Name, name: &Name) -> Option<&'static Definition> {
    let (schema, _) = FILES.into_iter().find(|file| schema.is(file.0))?;
    definitions().iter().find(|definition| definition.schema == schema && name.is(definition.name))
}

fn parse_column(text: &'static str) -> ((String, Type), Option<&'static str>) {
    let (column, default) = match text.trim().split_once('=') {
        Some((column, default)) => (column, Some(default.trim_matches('\''))),
        None => (text.trim(), None),
    };
    let typed = column.split_once(' ').and_then(|(name, ty)| Some((name.to_owned(), Type::named(ty)?)));
    (typed.unwrap_or_else(|| panic!("\"{column}\" in the catalog's data is not a column")), default)
}

impl Definition {
    fn parse(schema: &'static str, paragraph: &'static str, earlier: &[Self]) -> Self {
        let (heading, body) = paragraph.split_once('\n').unwrap_or((paragraph, ""));
        let words: Vec<_> = heading.split(' ').collect();
        let twin = words.get(5).and_then(|name| earlier.iter().find(|other| other.name == *name));
        let (columns, defaults) = match twin {
            Some(twin) => (twin.columns.clone(), twin.defaults.clone()),
            None => body.split(',').map(parse_column).unzip(),
        };
        Self {
            schema,
            name: words[1],
            oid: number(words[2]),
            row_type: number(words[3]),
            is_view: words[0] == "view",
            columns,
            defaults,
            fixed_rows: OnceLock::new(),
        }
    }

    /// Its rows. A table, unlike a view, has `xmin` after its columns.
    pub(crate) async fn batch(&self, resolver: Resolver<'_>) -> Result<RecordBatch> {
        if let Some(batch) = self.fixed_rows.get() {
            return Ok(batch.clone());
        }
        if holds_passwords(self.name) && resolver.limits().await?.is_some() {
            return Err(denied(if self.is_view { "view" } else { "table" }, &self.name));
        }
        let mut rows = Filling::new(self, &resolver.env.database);
        match source_of(self.name) {
            Source::Fixed(fill) => {
                fill(&mut rows);
                let batch = rows.finish()?;
                return Ok(self.fixed_rows.get_or_init(|| batch).clone());
            }
            Source::Session(fill) => fill(resolver.env, &mut rows),
            Source::Limited(fill) => {
                let limits = resolver.limits().await?;
                fill(resolver.env, limits.as_ref().map(|(access, rights)| (&**access, rights)), &mut rows);
            }
            Source::Model(depth, fill) => {
                let catalog = resolver.catalog(depth).await?;
                fill(&catalog, &mut rows);
            }
        }
        rows.finish()
    }
}
