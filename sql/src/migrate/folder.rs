//! The scripts of a migration folder.

use std::fmt;
use std::path::{Path, PathBuf};

use lakewire_error::{Error, SqlState};
use sha2::{Digest, Sha256};

use super::Failure;
use crate::Script;

/// The numbers between `V` and `__`, as in `V2__load.sql` or `V2.1__fix.sql`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version(Vec<u64>);

#[derive(Clone, Debug)]
pub(super) struct ScriptFile {
    pub file: PathBuf,
    pub name: String,
    /// A repeatable script has none.
    pub version: Option<Version>,
    pub sql: String,
    pub checksum: String,
}

impl Version {
    pub(super) fn of(name: &str) -> Option<Self> {
        let (numbers, _) = name.strip_prefix('V')?.split_once("__")?;
        let mut numbers: Vec<_> = numbers.split(['.', '_']).map(|number| number.parse().ok()).collect::<Option<_>>()?;
        while numbers.len() > 1 && numbers.last() == Some(&0) {
            numbers.pop();
        }
        Some(Self(numbers))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(u64::to_string).collect::<Vec<_>>().join("."))
    }
}

/// Line ends, a byte order mark and blanks at the end are an editor's doing, and no edit.
fn checksum(sql: &str) -> String {
    Sha256::digest(sql.replace("\r\n", "\n").trim_end()).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn unreadable(path: &Path, cause: std::io::Error) -> Error {
    let cause = Error::from(cause);
    Error::new(cause.code(), format!("could not read \"{}\": {cause}", path.display()))
}

/// Versioned scripts in numeric order, then repeatable ones by name.
pub(super) fn read(folder: &Path) -> Result<Vec<ScriptFile>, Failure> {
    let mut scripts = Vec::new();
    for entry in folder.read_dir().map_err(|cause| unreadable(folder, cause))? {
        let file = entry.map_err(|cause| unreadable(folder, cause))?.path();
        let name = file.file_name().unwrap_or_default().to_string_lossy().into_owned();
        if name.starts_with('.') || !name.to_lowercase().ends_with(".sql") {
            continue;
        }
        let version = Version::of(&name);
        // Skipping it would leave out a step without a word.
        if version.is_none() && !name.starts_with("R__") {
            let error = Error::new(SqlState::INVALID_NAME, format!("\"{name}\" is not the name of a migration"));
            return Err(error.with_hint("Name it like V1__create_tables.sql or R__views.sql.").into());
        }
        let bytes = std::fs::read(&file).map_err(|cause| unreadable(&file, cause))?;
        let sql = Script::decode(&bytes).map_err(|error| Failure { file: Some(file.clone()), error })?;
        scripts.push(ScriptFile { file, name, version, checksum: checksum(&sql), sql });
    }
    scripts.sort_by_key(|script| (script.version.is_none(), script.version.clone(), script.name.clone()));
    match scripts.windows(2).find(|pair| pair[0].version.is_some() && pair[0].version == pair[1].version) {
        Some(pair) => Err(Error::new(
            SqlState::DUPLICATE_OBJECT,
            format!("scripts \"{}\" and \"{}\" have the same version", pair[0].name, pair[1].name),
        )
        .into()),
        None => Ok(scripts),
    }
}
