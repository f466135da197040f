use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use tempfile::TempDir;

use super::{Finished, Server, files_under, finish, has_extension, lakewire, repository};

/// An empty lake, in a folder that also has room for what must lie outside it. The last clone deletes both.
#[derive(Clone)]
pub struct Lake {
    folder: Arc<TempDir>,
}

impl Lake {
    pub fn new() -> Self {
        let lake = Self { folder: Arc::new(TempDir::new().unwrap()) };
        fs::create_dir(lake.path()).unwrap();
        lake
    }

    pub fn path(&self) -> PathBuf {
        self.beside("lake")
    }

    /// A path outside the lake, in the working folder of its commands.
    pub fn beside(&self, name: &str) -> PathBuf {
        self.folder.path().canonicalize().unwrap().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        self.write_beside(&format!("lake/{name}"), contents);
    }

    pub fn write_beside(&self, name: &str, contents: impl AsRef<[u8]>) {
        let file = self.beside(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, contents).unwrap();
    }

    /// Every Parquet file in the lake, whether or not a table's log names it.
    pub fn data_files(&self) -> Vec<PathBuf> {
        files_under(&self.path()).into_iter().filter(|file| has_extension(file, "parquet")).collect()
    }

    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = lakewire();
        command.current_dir(self.folder.path()).args([subcommand, "--lake"]).arg(self.path());
        command.env("LAKEWIRE_CLUSTER_SECRET", self.path());
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Finished {
        finish(self.command("run").args(arguments))
    }

    /// The rows of a query as CSV lines, from a process of its own.
    #[track_caller]
    pub fn rows(&self, sql: &str) -> Vec<String> {
        self.run(&["--format", "csv", "-c", sql]).ok().lines().skip(1).map(str::to_owned).collect()
    }

    pub fn serve(&self, flags: &[&str]) -> Server {
        Server::launch(self.clone(), self.command("serve").args(flags))
    }

    /// Has another engine work in the lake, and gives the lines that it prints. `tests/peer.py` lists the arguments.
    #[track_caller]
    pub fn peer(&self, arguments: &[&str]) -> Vec<String> {
        let mut python = Command::new("python3");
        python.current_dir(self.path()).arg(repository().join("tests/peer.py")).args(arguments);
        finish(&mut python).ok().lines().map(str::to_owned).collect()
    }
}
