//! Commands that run to their end.

use std::env;
use std::process::{Command, Output, Stdio};

/// The binary that was built beside this one, without the caller's own settings.
pub fn lakewire() -> Command {
    let binary = env::current_exe().unwrap().parent().unwrap().with_file_name("lakewire");
    assert!(binary.exists(), "{} is missing: run scripts/test, which builds it", binary.display());
    let mut command = Command::new(binary);
    let is_setting =
        |name: &str| ["LAKEWIRE_", "AWS_", "AZURE_", "GOOGLE_"].iter().any(|prefix| name.starts_with(prefix));
    for (name, _) in env::vars_os().filter(|(name, _)| is_setting(&name.to_string_lossy())) {
        command.env_remove(name);
    }
    command.stdin(Stdio::null());
    command
}

pub fn finish(command: &mut Command) -> Finished {
    let Output { status, stdout, stderr } = command.output().unwrap();
    Finished {
        command: format!("{command:?}"),
        succeeded: status.success(),
        stdout: String::from_utf8_lossy(&stdout).into_owned(),
        stderr: String::from_utf8_lossy(&stderr).into_owned(),
    }
}

#[must_use]
pub struct Finished {
    command: String,
    succeeded: bool,
    stdout: String,
    stderr: String,
}

impl Finished {
    /// Asserts success and gives the standard output.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.succeeded, "{} failed:\n{}", self.command, self.stderr);
        self.stdout
    }

    /// Asserts an orderly failure whose message holds the text.
    #[track_caller]
    pub fn fails(self, text: &str) {
        assert!(!self.succeeded, "{} succeeded:\n{}", self.command, self.stdout);
        let told = self.stderr.contains(text) && !self.stderr.contains("panicked");
        assert!(told, "{} should fail with \"{text}\", but said:\n{}", self.command, self.stderr);
    }
}
