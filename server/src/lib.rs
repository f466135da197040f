//! The `lakewire` command: `serve`, `run`, `load`, `migrate` and `demo`, which reach the lake through a `Session`,
//! and `worker`.

mod allocator;
mod cli;
mod cluster;
mod config;
mod console;
mod demo;
mod http;
mod load;
mod lobby;
mod logging;
mod migrate;
mod pg;
mod report;
mod run;
mod serve;
mod signal;
mod source;
mod watch;

use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::thread;

use lakewire_sql::{Engine, Options, STACK_SIZE};

use crate::cli::{Invocation, Task};
use crate::config::Settings;
use crate::report::Failure;

/// The user whom the password belongs to, and the user of sessions that no client logs in to.
const ADMINISTRATOR: &str = "admin";

/// Does what the process's arguments ask, and gives its exit code.
pub fn main() -> ExitCode {
    start(cli::parse()).map_or_else(Failure::exit, |()| ExitCode::SUCCESS)
}

fn start(Invocation { task, flags }: Invocation) -> Result<(), Failure> {
    let settings = Settings::load(flags)?;
    logging::start(settings.log_format.as_deref(), settings.log_level.as_deref())?;
    announce_dev_build(&task);
    run_on_large_stack(task, settings)
}

/// A program that calls `run` or `migrate` reads only notices and errors on stderr.
fn announce_dev_build(task: &Task) {
    if cfg!(debug_assertions) && (matches!(task, Task::Serve | Task::Demo | Task::Worker) || io::stderr().is_terminal())
    {
        report::tell("This is a dev build, many times slower than one made with --release.");
    }
}

/// The main thread's stack is whatever the system gave, which may be too little for deeply nested SQL.
fn run_on_large_stack(task: Task, settings: Settings) -> Result<(), Failure> {
    let thread = thread::Builder::new().stack_size(STACK_SIZE).spawn(move || -> Result<(), Failure> {
        let runtime = tokio::runtime::Builder::new_multi_thread().thread_stack_size(STACK_SIZE).enable_all().build()?;
        runtime.block_on(dispatch(task, settings))
    })?;
    thread.join().unwrap_or_else(|_| Err(Failure::new("stopped by an internal error")))
}

async fn dispatch(task: Task, settings: Settings) -> Result<(), Failure> {
    match task {
        Task::Serve => serve::serve(&settings).await,
        Task::Run(inputs, mode) => run::run(&settings, inputs, mode).await,
        Task::Migrate(folder, mode) => migrate::migrate(&settings, &folder, mode).await,
        Task::Load(load) => load::load(&settings, &load).await,
        Task::Worker => cluster::worker::work(&settings).await,
        Task::Demo => demo::demo(&settings).await,
    }
}

/// Opens the lake for `work`, and lets commits and clean-up finish however `work` ends.
async fn with_engine(options: Options, work: impl AsyncFnOnce(&Engine) -> Result<(), Failure>) -> Result<(), Failure> {
    allocator::fit_within(options.memory_limit);
    let engine = Engine::open(options).await?;
    let result = work(&engine).await;
    engine.shutdown().await;
    result
}
