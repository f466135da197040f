use std::process::Command;

use super::{Lake, Relay, Server, Store, finish, lakewire};

/// A lake on the S3 server, and a working folder for the processes that share it.
pub struct S3Lake {
    pub site: Lake,
    url: String,
}

impl S3Lake {
    /// No other test may use the name.
    pub fn new(name: &str) -> Self {
        let (store, site) = (Store::s3(), Lake::new());
        site.write_beside("lakewire.toml", store.section("lake"));
        Self { site, url: store.url("lake", name) }
    }

    /// Its cluster secret is its own, so a port that passes to another test's worker does no harm.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = lakewire();
        command.current_dir(self.site.beside("")).args([subcommand, "--config", "lakewire.toml", "--lake"]);
        command.arg(&self.url).env("LAKEWIRE_CLUSTER_SECRET", format!("the secret of {}", self.url));
        command
    }

    /// A command whose every request to storage passes through the relay.
    pub fn gated_command(&self, subcommand: &str) -> (Command, Relay) {
        let (_, port) = Store::s3().fact("endpoint").rsplit_once(':').unwrap();
        let (mut command, gate) = (self.command(subcommand), Relay::to(&[port.parse().unwrap()]));
        command.env("LAKEWIRE_STORAGE__LAKE__ENDPOINT", format!("http://127.0.0.1:{}", gate.port));
        (command, gate)
    }

    /// The rows of the SQL's one query as CSV lines, from a process of its own.
    #[track_caller]
    pub fn rows(&self, sql: &str) -> Vec<String> {
        let output = finish(self.command("run").args(["--format", "csv", "-c", sql])).ok();
        output.lines().skip(1).map(str::to_owned).collect()
    }

    pub fn serve(&self, flags: &[&str]) -> Server {
        Server::launch(self.site.clone(), self.command("serve").args(flags))
    }
}
