//! `lakewire load`: files from anywhere on this machine into a table, as `COPY INTO` loads them.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use indicatif::HumanCount;
use lakewire_sql::{Dialect, Outcome, Script};

use crate::config::Settings;
use crate::report::{self, Failure};
use crate::watch::Watch;
use crate::{ADMINISTRATOR, signal, with_engine};

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Load {
    /// The table, as in sales or bronze.sales; it is made if it is missing
    #[arg(long, value_name = "NAME")]
    table: String,
    /// Replace the table's rows; without it, files that were loaded before are passed over
    #[arg(long)]
    overwrite: bool,
    /// Add the columns that the table lacks
    #[arg(long)]
    merge_schema: bool,
    /// An option of read_files, as in sep=';' or format=json; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    option: Vec<String>,
    /// Files, folders or URLs; - reads standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// A dot separates the schema from the table, unless it is in double quotes.
fn table_name(written: &str) -> String {
    let mut parts = vec![String::new()];
    for (index, piece) in written.split('"').enumerate() {
        let mut names = piece.split(|character| character == '.' && index % 2 == 0).map(str::to_owned);
        parts.last_mut().into_iter().zip(names.next()).for_each(|(part, more)| *part += &more);
        parts.extend(names);
    }
    parts.iter().map(|part| format!("\"{part}\"")).collect::<Vec<_>>().join(".")
}

impl Load {
    fn statement(&self, paths: &[String]) -> Result<String, Failure> {
        let option = |written: &String| match written.split_once('=') {
            Some((name, value)) => Ok(format!(" FORMAT_OPTIONS ({} = {})", literal(name), literal(value))),
            None => Err(Failure::new(format!("--option takes NAME=VALUE, not \"{written}\""))),
        };
        Ok(format!(
            "COPY INTO {} FROM {}{} COPY_OPTIONS ('overwrite' = '{}', 'mergeSchema' = '{}')",
            table_name(&self.table),
            paths.iter().map(|path| literal(path)).collect::<Vec<_>>().join(", "),
            self.option.iter().map(option).collect::<Result<String, _>>()?,
            self.overwrite,
            self.merge_schema,
        ))
    }
}

/// The file's absolute path or URL, and the place that has to be open for it.
fn locate(file: &Path, spool: &Path) -> Result<(String, String), Failure> {
    if let Some(url) = file.to_str().filter(|text| text.contains("://")) {
        return Ok((
            url.to_owned(),
            url.rsplit_once('/')
                .filter(|(folder, _)| !folder.ends_with('/'))
                .map_or(url, |(folder, _)| folder)
                .to_owned(),
        ));
    }
    let unreadable = |error: io::Error| Failure::new(format!("could not read \"{}\": {error}", file.display()));
    // A pipe can be read only once, and has no name by which it would count as loaded.
    let is_pipe = file.as_os_str() == "-" || file.metadata().is_ok_and(|kind| !kind.is_file() && !kind.is_dir());
    let path = if is_pipe {
        let (mut copy, path) =
            tempfile::Builder::new().prefix("input").tempfile_in(spool)?.keep().map_err(|error| error.error)?;
        let mut input: Box<dyn io::Read> =
            if file.as_os_str() == "-" { Box::new(io::stdin()) } else { Box::new(std::fs::File::open(file)?) };
        io::copy(&mut input, &mut copy).map_err(unreadable)?;
        path
    } else {
        file.to_owned()
    };
    let path = path.canonicalize().map_err(unreadable)?;
    let folder = path.parent().filter(|_| path.is_file()).unwrap_or(&path);
    let text = |path: &Path| {
        path.to_str()
            .map(str::to_owned)
            .ok_or_else(|| Failure::new(format!("the name \"{}\" is not UTF-8", path.display())))
    };
    Ok((text(&path)?, text(folder)?))
}

pub(crate) async fn load(settings: &Settings, load: &Load) -> Result<(), Failure> {
    let (mut options, spool) = (settings.script_options()?, tempfile::tempdir()?);
    let (paths, mut places): (Vec<_>, Vec<_>) =
        load.files.iter().map(|file| locate(file, spool.path())).collect::<Result<_, _>>()?;
    places.sort();
    places.dedup();
    options.locations.extend(places);

    let statement = Script::new(load.statement(&paths)?).next_statement(Dialect::Postgres);
    let statement = statement.ok_or_else(|| Failure::new("there is nothing to load"))??;
    let stop = signal::stop_token()?;
    with_engine(options, async |engine| {
        let mut session = engine.session(ADMINISTRATOR, None)?;
        let watch = Watch::start(&session, &load.table, &stop);
        let outcome = watch.wait_for(session.execute(&statement, &[])).await.flatten();
        report::tell_notices(&mut session, &load.table);
        let rows = if let Outcome::Done(tag) = outcome? { tag.rows().unwrap_or(0) } else { 0 };
        if rows == 0 && !load.overwrite {
            report::tell("A file that was loaded before is passed over. --overwrite replaces the table's rows.");
        }
        let noun = if rows == 1 { "row" } else { "rows" };
        Ok(writeln!(
            io::stdout(),
            "Loaded {} {noun} into {} in {:.1} s.",
            HumanCount(rows),
            load.table,
            watch.seconds()
        )?)
    })
    .await
}
