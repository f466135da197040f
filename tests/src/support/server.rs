use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;

use super::{Client, Lake, PATIENCE, Wire, eventually};

/// A server process on a free loopback port. Dropping it sends SIGKILL.
pub struct Server {
    process: Child,
    pub lake: Lake,
    pub port: u16,
}

impl Server {
    /// Serves a new lake in which this SQL has run.
    #[track_caller]
    pub fn with(setup: &str) -> Self {
        let server = Lake::new().serve(&[]);
        server.wire().query(setup).ok();
        server
    }

    /// Starts a command that serves, and learns its port from the psql line that it prints.
    pub fn launch(lake: Lake, command: &mut Command) -> Self {
        let mut process = command.args(["--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(process.stdout.take().unwrap());
        let mut server = Self { process, lake, port: 0 };
        let (sender, ports) = mpsc::channel();
        // Reads to the end, so that the server never writes to a full or closed pipe.
        thread::spawn(move || {
            for port in output.lines().map_while(Result::ok).filter_map(|line| port_in(&line)) {
                sender.send(port).ok();
            }
        });
        server.port = ports.recv_timeout(PATIENCE).expect("the server should print its psql line");
        server
    }

    pub async fn connect(&self) -> Client {
        Client::connect(self.port, "lake").await.unwrap()
    }

    pub fn wire(&self) -> Wire {
        Wire::connect(self.port)
    }

    /// Kills the process with SIGKILL and serves its lake again, on another port.
    pub fn crash_and_restart(&mut self) {
        self.kill();
        *self = self.lake.serve(&[]);
    }

    /// Sends SIGTERM and waits for the process to end.
    pub fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        eventually("the server stops", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }

    /// Sends the signal with this name, such as `HUP`.
    pub fn signal(&self, name: &str) {
        let sent = Command::new("sh").args(["-c", &format!("kill -{name} {}", self.process.id())]).status().unwrap();
        assert!(sent.success());
    }

    fn kill(&mut self) {
        // Either call fails only if the process has gone already.
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

fn port_in(line: &str) -> Option<u16> {
    let (_, rest) = line.split_once("psql -h 127.0.0.1 -p ")?;
    rest.split_whitespace().next()?.parse().ok()
}
