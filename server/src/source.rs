//! Scripts as editors save them.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use lakewire_sql::Script;

use crate::report::Failure;

pub(crate) enum Input {
    File(PathBuf),
    Command(String),
    Stdin,
}

/// SQL text, and the name by which errors refer to it.
pub(crate) struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn read(input: Input) -> Result<Self, Failure> {
        match input {
            Input::File(path) => Self::read_file(&path),
            Input::Command(text) => Ok(Self { name: "<command>".to_owned(), text }),
            Input::Stdin => {
                let mut bytes = Vec::new();
                let read = io::stdin().read_to_end(&mut bytes);
                Self::decode("<stdin>".to_owned(), read.map(|_| bytes))
            }
        }
    }

    pub fn read_file(path: &Path) -> Result<Self, Failure> {
        Self::decode(path.display().to_string(), fs::read(path))
    }

    fn decode(name: String, bytes: io::Result<Vec<u8>>) -> Result<Self, Failure> {
        let bytes = bytes.map_err(|error| Failure::new(format!("could not read \"{name}\": {error}")))?;
        let text = Script::decode(&bytes).map_err(|error| {
            let line = error.position().map_or(1, |position| position.line);
            Failure::new(format!("{name}:{line}: {error}: save it as UTF-8"))
        })?;
        Ok(Self { name, text })
    }
}
