//! Scripts as editors save them.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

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
        // With no byte order mark, UTF-16 shows in the zero byte of a script's first character.
        let (encoding, mark_length) = Encoding::for_bom(&bytes).unwrap_or(match bytes.as_slice() {
            [0, _, ..] => (UTF_16BE, 0),
            [_, 0, ..] => (UTF_16LE, 0),
            _ => (UTF_8, 0),
        });
        match encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark_length..]) {
            Some(text) => Ok(Self { name, text: text.into_owned() }),
            None => Err(Failure::new(format!("\"{name}\" is not valid {}: save it as UTF-8", encoding.name()))),
        }
    }
}
