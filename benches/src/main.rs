//! `lakewire-tpch SCALE FOLDER` writes the TPC-H tables as CSV files and the 22 queries as SQL files.

mod queries;
mod tables;

use std::path::Path;
use std::process::ExitCode;
use std::{env, fs, io};

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [scale, folder] = arguments.as_slice() else {
        eprintln!("usage: lakewire-tpch SCALE FOLDER");
        return ExitCode::from(2);
    };
    let Some(scale) = scale.parse::<f64>().ok().filter(|scale| scale.is_finite() && *scale >= 0.01) else {
        eprintln!("the scale must be a number of at least 0.01, not \"{scale}\"");
        return ExitCode::from(2);
    };
    match generate(scale, Path::new(folder)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("could not write to \"{folder}\": {error}");
            ExitCode::FAILURE
        }
    }
}

fn generate(scale: f64, folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    queries::write_all(scale, folder)?;
    tables::write_all(scale, folder)
}
