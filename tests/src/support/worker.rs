use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;

use super::PATIENCE;

/// A worker process on free loopback ports. Dropping it sends SIGKILL.
pub struct Worker {
    process: Child,
    pub url: String,
    monitoring: String,
}

impl Worker {
    pub fn launch(command: &mut Command) -> Self {
        command.args(["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]);
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (output, log) = (process.stdout.take().unwrap(), process.stderr.take().unwrap());
        let (urls, notes) = (lines_of(output), lines_of(log));
        let mut worker = Self { process, url: String::new(), monitoring: String::new() };
        let mut said = String::new();
        while worker.monitoring.is_empty() {
            let note = notes.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("the worker did not start:\n{said}"));
            worker.monitoring = monitoring_address_in(&note).unwrap_or_default();
            said.extend([note.as_str(), "\n"]);
        }
        worker.url = urls.recv_timeout(PATIENCE).expect("the worker should print its URL");
        worker
    }

    pub fn scanned_bytes(&self) -> u64 {
        self.metric("lakewire_worker_scanned_bytes_total")
    }

    pub fn queries(&self) -> u64 {
        self.metric("lakewire_worker_tasks_total")
    }

    pub fn running_scans(&self) -> u64 {
        self.metric("lakewire_worker_running_scans")
    }

    fn metric(&self, name: &str) -> u64 {
        let mut stream = TcpStream::connect(&self.monitoring).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
        let mut page = String::new();
        stream.read_to_string(&mut page).unwrap();
        page.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')).expect(&page).parse().unwrap()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Either call fails only if the process has gone already.
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

/// Reads to the end, so that the worker never writes to a full or closed pipe. Lines that nobody waits for are shown.
fn lines_of(pipe: impl Read + Send + 'static) -> mpsc::Receiver<String> {
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || {
        for line in BufReader::new(pipe).lines().map_while(Result::ok) {
            if let Err(mpsc::SendError(line)) = sender.send(line) {
                eprintln!("worker: {line}");
            }
        }
    });
    lines
}

fn monitoring_address_in(line: &str) -> Option<String> {
    let (_, rest) = line.split_once("http://127.0.0.1:").filter(|_| line.contains("/metrics"))?;
    let port: String = rest.chars().take_while(char::is_ascii_digit).collect();
    Some(format!("127.0.0.1:{port}"))
}
