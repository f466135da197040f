//! A plain TCP relay on loopback: a balancer in front of servers, or a gate in front of storage.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

/// Gives each new connection to the next of its ports. It listens until the test process ends.
pub struct Relay {
    pub port: u16,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    targets: Mutex<VecDeque<u16>>,
    gate: Mutex<Gate>,
    opened: Condvar,
}

#[derive(Default)]
struct Gate {
    is_shut: bool,
    waiting: usize,
}

impl Relay {
    pub fn to(ports: &[u16]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let shared = Arc::new(Shared { targets: Mutex::new(ports.iter().copied().collect()), ..Shared::default() });
        let relay = Self { port: listener.local_addr().unwrap().port(), shared: Arc::clone(&shared) };
        thread::spawn(move || {
            for caller in listener.incoming().flatten() {
                // The caller learns of a failure by losing its connection.
                join(&shared, caller).ok();
            }
        });
        relay
    }

    /// Gives a port no more connections, since another test may get it next. Those that it has stay.
    pub fn retire(&self, port: u16) {
        self.shared.targets.lock().unwrap().retain(|target| *target != port);
    }

    /// From now on, no byte passes.
    pub fn hold(&self) {
        self.shared.gate.lock().unwrap().is_shut = true;
    }

    /// Whether something has been sent and has not passed.
    pub fn is_holding(&self) -> bool {
        self.shared.gate.lock().unwrap().waiting > 0
    }

    pub fn release(&self) {
        self.shared.gate.lock().unwrap().is_shut = false;
        self.shared.opened.notify_all();
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.release();
    }
}

fn join(shared: &Arc<Shared>, caller: TcpStream) -> io::Result<()> {
    let target = {
        let mut targets = shared.targets.lock().unwrap();
        let port = targets.pop_front().ok_or(io::ErrorKind::NotConnected)?;
        targets.push_back(port);
        TcpStream::connect(("127.0.0.1", port))?
    };
    for (from, to) in [(caller.try_clone()?, target.try_clone()?), (target, caller)] {
        to.set_nodelay(true)?;
        let shared = Arc::clone(shared);
        thread::spawn(move || pass_on(&shared, from, to));
    }
    Ok(())
}

fn pass_on(shared: &Shared, mut from: TcpStream, mut to: TcpStream) {
    let mut buffer = vec![0; 1 << 16];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        wait_at_gate(shared);
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    to.shutdown(Shutdown::Both).ok();
}

fn wait_at_gate(shared: &Shared) {
    let mut gate = shared.gate.lock().unwrap();
    gate.waiting += 1;
    shared.opened.wait_while(gate, |gate| gate.is_shut).unwrap().waiting -= 1;
}
