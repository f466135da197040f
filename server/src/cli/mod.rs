//! The command line. Defaults live in `config`, since a flag that is absent must not hide a variable or a key.

mod flags;

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use clap_complete::Shell;

use self::flags::WorkerFlags;
pub(crate) use self::flags::{Flags, LakeFlags, ListenFlags};
use crate::load::Load;
use crate::migrate::Mode;
use crate::run::RunMode;
use crate::source::Input;

/// Serves a folder or bucket of Delta Lake tables as a PostgreSQL database.
#[derive(Parser)]
#[command(name = "lakewire", version, after_help = "To try it with sample data: lakewire demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve a lake to PostgreSQL clients
    Serve {
        #[command(flatten)]
        lake_flags: LakeFlags,
        #[command(flatten)]
        listen_flags: Box<ListenFlags>,
    },
    /// Run SQL scripts against a lake, with no server
    Run {
        #[command(flatten)]
        lake_flags: LakeFlags,
        /// A value for ${NAME} in the scripts; may be repeated
        #[arg(long, value_name = "NAME=VALUE")]
        var: Vec<String>,
        /// Only parse and bind the scripts, list every problem, and change nothing
        #[arg(long)]
        check: bool,
        /// Run the definitions of tables, views and flows in the order of what they read, as one transaction
        #[arg(long)]
        pipeline: bool,
        /// Load the pipeline's tables from the start
        #[arg(long, requires = "pipeline")]
        full_refresh: bool,
        /// How to print results [default: table]
        #[arg(long, value_parser = ["table", "csv", "json"])]
        format: Option<String>,
        /// SQL to run; may be repeated, and mixed with files
        #[arg(short = 'c', long = "command", value_name = "SQL", allow_hyphen_values = true)]
        commands: Vec<String>,
        /// Scripts to run in order; - or nothing at all reads standard input
        #[arg(value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Load CSV, JSON or Parquet files into a table, each once
    Load {
        #[command(flatten)]
        lake_flags: LakeFlags,
        #[command(flatten)]
        load: Load,
    },
    /// Apply a folder of versioned scripts, each once
    Migrate {
        #[command(flatten)]
        lake_flags: LakeFlags,
        /// A value for ${NAME} in the scripts; may be repeated
        #[arg(long, value_name = "NAME=VALUE")]
        var: Vec<String>,
        /// List the scripts that would be applied, and change nothing
        #[arg(long, conflicts_with = "status")]
        dry_run: bool,
        /// List every script with its state, and change nothing
        #[arg(long)]
        status: bool,
        /// Holds files named like V1__tables.sql and R__views.sql
        folder: PathBuf,
    },
    /// Build a bronze, silver and gold lake from sample sales, then serve it
    Demo {
        /// Where to build it [default: ./demo-lake]
        #[arg(long, value_name = "DIR")]
        lake: Option<String>,
        #[command(flatten)]
        listen_flags: ListenFlags,
    },
    /// Run parts of large queries for the servers that name it in --workers; needs LAKEWIRE_CLUSTER_SECRET
    Worker(WorkerFlags),
    /// Print a script that completes these commands in a shell
    Completions { shell: Shell },
}

pub(crate) enum Task {
    Serve,
    Run(Vec<Input>, RunMode),
    Migrate(PathBuf, Mode),
    Load(Load),
    Demo,
    Worker,
}

pub(crate) struct Invocation {
    pub task: Task,
    pub flags: Flags,
}

/// Exits after printing help, the version, completions or a usage error.
pub(crate) fn parse() -> Invocation {
    let matches = Cli::command().get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let (task, flags) = match cli.command {
        Command::Serve { lake_flags, listen_flags } => {
            (Task::Serve, Flags { lake_flags, listen_flags: *listen_flags, ..Flags::default() })
        }
        Command::Run { lake_flags, var, check, pipeline, full_refresh, format, commands, files } => {
            let mode = RunMode { only_checks: check, is_pipeline: pipeline, is_full_refresh: full_refresh };
            (
                Task::Run(in_typed_order(&matches, commands, files), mode),
                Flags { lake_flags, format, var, ..Flags::default() },
            )
        }
        Command::Migrate { lake_flags, var, dry_run, status, folder } => {
            let mode = match (dry_run, status) {
                (true, _) => Mode::DryRun,
                (_, true) => Mode::Status,
                _ => Mode::Apply,
            };
            (Task::Migrate(folder, mode), Flags { lake_flags, var, ..Flags::default() })
        }
        Command::Worker(flags) => (Task::Worker, flags.into()),
        Command::Completions { shell } => {
            // The library would panic at a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "lakewire", &mut script);
            std::process::exit(io::stdout().write_all(&script).is_err().into())
        }
        Command::Load { lake_flags, load } => (Task::Load(load), Flags { lake_flags, ..Flags::default() }),
        Command::Demo { lake, listen_flags } => (
            Task::Demo,
            Flags { lake_flags: LakeFlags { lake, ..LakeFlags::default() }, listen_flags, ..Flags::default() },
        ),
    };
    Invocation { task, flags }
}

fn in_typed_order(matches: &ArgMatches, commands: Vec<String>, files: Vec<PathBuf>) -> Vec<Input> {
    let places = |id: &str| -> Vec<usize> {
        matches.subcommand_matches("run").and_then(|run| run.indices_of(id)).into_iter().flatten().collect()
    };
    let files = files.into_iter().map(|path| if path.as_os_str() == "-" { Input::Stdin } else { Input::File(path) });
    let mut inputs: Vec<_> = places("files").into_iter().zip(files).collect();
    inputs.extend(places("commands").into_iter().zip(commands.into_iter().map(Input::Command)));
    inputs.sort_by_key(|(place, _)| *place);
    inputs.into_iter().map(|(_, input)| input).collect()
}
