//! `lakewire demo`: writes sample files, builds the layers of `examples/medallion` from them, and serves the lake.

mod sales;

use std::path::Path;
use std::{fs, io};

use lakewire_sql::{Engine, Options};
use tokio_util::sync::CancellationToken;

use crate::config::Settings;
use crate::report::{self, Failure};
use crate::serve::{Defaults, Server};
use crate::{ADMINISTRATOR, migrate, signal, with_engine};

const DEFAULT_LAKE: &str = "./demo-lake";
/// Written first, so that a demo that was interrupted is still known as one.
const MARKER: &str = ".lakewire-demo";
const BRONZE_FOLDER: &str = "Files/bronze";
const SCRIPT_FOLDER: &str = "Files/medallion";

macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("medallion/", $name)))),*] };
}

const SCRIPTS: [(&str, &str); 8] = embedded!(
    "V1__schemas.sql",
    "V2__silver.sql",
    "V3__gold.sql",
    "R__1_load_silver.sql",
    "R__2_load_gold.sql",
    "R__3_views.sql",
    "R__4_pipeline.sql",
    "R__5_report.sql"
);

const SUGGESTIONS: &str = "
Then try:
  SELECT year, category, sum(revenue) AS revenue FROM gold.monthly_sales GROUP BY 1, 2 ORDER BY 1, 2;
  DESCRIBE HISTORY silver.sales;";

/// Settings that describe another lake, such as its catalog, are left out on purpose.
pub(crate) async fn demo(settings: &Settings) -> Result<(), Failure> {
    let lake = settings.lake.as_deref().unwrap_or(DEFAULT_LAKE);
    if lake.is_empty() || lake.contains("://") {
        return Err(Failure::new("the demo needs a local folder: give its path to --lake"));
    }
    let folder = Path::new(lake);
    let server = Server::bind(settings, Defaults::Demo)?;
    if !folder.join(MARKER).exists() && fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Failure::new(format!(
            "\"{lake}\" is not empty and is not a demo lake: choose a new folder with --lake"
        )));
    }
    write_files(folder).map_err(|error| Failure::new(format!("could not write the demo to \"{lake}\": {error}")))?;
    let stop = signal::stop_token()?;
    let mut options = Options::new(lake);
    options.limits = settings.engine_limits()?;
    with_engine(options, async |engine| {
        build_layers(engine, &folder.join(SCRIPT_FOLDER), &stop).await?;
        server.announce(engine, lake);
        report::tell(SUGGESTIONS);
        server.run(engine, &stop).await;
        Ok(())
    })
    .await
}

fn write_files(lake: &Path) -> io::Result<()> {
    fs::create_dir_all(lake)?;
    fs::write(lake.join(MARKER), "Made by `lakewire demo`, which reuses a folder that holds this file.\n")?;
    for year in sales::YEARS {
        write_if_missing(&lake.join(BRONZE_FOLDER), &format!("sales_{year}.csv"), || sales::csv(year))?;
    }
    for (name, text) in SCRIPTS {
        write_if_missing(&lake.join(SCRIPT_FOLDER), name, || Ok(text.as_bytes().to_vec()))?;
    }
    Ok(())
}

/// Keeps a file that the user may have edited. The rename means that no file is ever there in part.
fn write_if_missing(folder: &Path, name: &str, contents: impl FnOnce() -> io::Result<Vec<u8>>) -> io::Result<()> {
    let file = folder.join(name);
    if file.exists() {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    let partial = folder.join(format!(".{name}.partial"));
    fs::write(&partial, contents()?)?;
    fs::rename(partial, file)
}

async fn build_layers(engine: &Engine, scripts: &Path, stop: &CancellationToken) -> Result<(), Failure> {
    let mut session = engine.session(ADMINISTRATOR, None)?;
    let due = migrate::due(&mut session, scripts).await?;
    if !due.is_empty() {
        report::tell(format!(
            "Building silver and gold from {BRONZE_FOLDER}, with the scripts in {}",
            scripts.display()
        ));
    }
    for migration in &due {
        report::tell(migrate::apply(&mut session, migration, stop).await?);
    }
    Ok(())
}
