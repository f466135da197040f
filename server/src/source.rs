//! Scripts as editors save them.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use lakewire_error::{Error, SqlState};
use lakewire_sql::Script;

use crate::report::Failure;

pub(crate) enum Input {
    File(PathBuf),
    Command(String),
    Stdin,
}

/// SQL text, and the name by which errors refer to it.
#[derive(Clone)]
pub(crate) struct Source {
    pub name: String,
    pub text: std::sync::Arc<str>,
    /// The folder that `%run` starts from.
    folder: PathBuf,
}

impl Source {
    pub fn read(input: Input) -> Result<Self, Failure> {
        match input {
            Input::File(path) => Self::read_file(&path),
            Input::Command(text) => {
                Ok(Self { name: "<command>".to_owned(), text: text.into(), folder: PathBuf::new() })
            }
            Input::Stdin => {
                let mut bytes = Vec::new();
                let read = io::stdin().read_to_end(&mut bytes);
                Self::decode("<stdin>".to_owned(), read.map(|_| bytes))
            }
        }
    }

    pub fn read_file(path: &Path) -> Result<Self, Failure> {
        let folder = path.parent().map(Path::to_path_buf).unwrap_or_default();
        Ok(Self { folder, ..Self::decode(path.display().to_string(), fs::read(path))? })
    }

    /// The notebook that a `%run` in this one names. `depth` counts those that led here.
    pub fn included(&self, path: &str, depth: usize) -> Result<Self, Error> {
        const DEEPEST: usize = 16;
        if depth >= DEEPEST {
            return Err(Error::new(SqlState::INVALID_RECURSION, format!("%run is nested more than {DEEPEST} deep")));
        }
        let file = self.folder.join(if path.ends_with(".sql") { path.to_owned() } else { format!("{path}.sql") });
        Self::read_file(&file).map_err(|_| {
            Error::new(SqlState::UNDEFINED_FILE, format!("could not read notebook \"{}\"", file.display()))
                .with_hint("Export it as SQL, at that path from this notebook.")
        })
    }

    fn decode(name: String, bytes: io::Result<Vec<u8>>) -> Result<Self, Failure> {
        let bytes = bytes.map_err(|error| Failure::new(format!("could not read \"{name}\": {error}")))?;
        let text = Script::decode(&bytes).map_err(|error| {
            let line = error.position().map_or(1, |position| position.line);
            Failure::new(format!("{name}:{line}: {error}: save it as UTF-8"))
        })?;
        Ok(Self { name, text: text.into(), folder: PathBuf::new() })
    }
}
