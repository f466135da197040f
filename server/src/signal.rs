//! The first SIGINT or SIGTERM asks for an orderly stop, and the second ends the process. SIGHUP asks for a reload.

use std::{io, process};

use tokio_util::sync::CancellationToken;

/// What a shell reports for a process that SIGINT ended.
const INTERRUPTED_STATUS: i32 = 130;

/// Catches the signals from now on. The token is cancelled by the first.
pub(crate) fn stop_token() -> io::Result<CancellationToken> {
    let mut signals = Signals::catch()?;
    let token = CancellationToken::new();
    let stop = token.clone();
    tokio::spawn(async move {
        if signals.next().await.is_some() {
            stop.cancel();
        }
        if signals.next().await.is_some() {
            process::exit(INTERRUPTED_STATUS);
        }
    });
    Ok(token)
}

/// Catches SIGHUP from now on, which would otherwise end the process.
#[cfg(unix)]
pub(crate) fn on_hangup(reload: impl Fn() + Send + 'static) -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut hangups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            reload();
        }
    });
    Ok(())
}

/// Windows has no such signal.
#[cfg(windows)]
pub(crate) fn on_hangup(_reload: impl Fn() + Send + 'static) -> io::Result<()> {
    Ok(())
}

#[cfg(unix)]
struct Signals {
    interrupt: tokio::signal::unix::Signal,
    terminate: tokio::signal::unix::Signal,
}

#[cfg(unix)]
impl Signals {
    fn catch() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self { interrupt: signal(SignalKind::interrupt())?, terminate: signal(SignalKind::terminate())? })
    }

    async fn next(&mut self) -> Option<()> {
        // A `recv` that loses the race has taken no signal.
        tokio::select! {
            caught = self.interrupt.recv() => caught,
            caught = self.terminate.recv() => caught,
        }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn catch() -> io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next(&mut self) -> Option<()> {
        self.0.recv().await
    }
}
