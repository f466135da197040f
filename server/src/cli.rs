//! The command line. Defaults live in `config`, since a flag that is absent must not hide a variable or a key.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand};
use clap_complete::Shell;

use crate::load::Load;
use crate::logging::LEVELS;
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
        listen_flags: ListenFlags,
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

#[derive(Args)]
struct WorkerFlags {
    /// The servers' lake, which it only reads
    #[arg(long, value_name = "DIR|URL")]
    lake: Option<String>,
    /// A TOML file of settings; flags and LAKEWIRE_* variables override it
    #[arg(long, value_name = "FILE")]
    config: Option<String>,
    /// A place outside the lake that it may read; may be repeated
    #[arg(long, value_name = "DIR|URL")]
    location: Vec<String>,
    /// A mount of the servers, whose target it may read; may be repeated
    #[arg(long, value_name = "PATH=URL")]
    mount: Vec<String>,
    /// As in 512MB or 8GB [default: no limit]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<String>,
    /// Port 0 picks a free one; off loopback, TLS is needed [default: 127.0.0.1:5433]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// A PEM certificate chain, to use TLS
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<String>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE")]
    tls_key: Option<String>,
    /// The PEM certificate that signed those of the workers
    #[arg(long, value_name = "FILE")]
    workers_ca: Option<String>,
    /// Work without TLS off loopback, where the secret and the rows then travel in the clear
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    allow_plaintext: Option<bool>,
    /// Answer /healthz and /metrics at this address, with no login
    #[arg(long, value_name = "HOST:PORT")]
    http: Option<String>,
}

impl From<WorkerFlags> for Flags {
    fn from(flags: WorkerFlags) -> Self {
        let WorkerFlags {
            lake,
            config,
            location,
            mount,
            memory_limit,
            listen,
            tls_cert,
            tls_key,
            workers_ca,
            allow_plaintext,
            http,
        } = flags;
        Self {
            lake_flags: LakeFlags { lake, config, location, mount, memory_limit, workers_ca, ..LakeFlags::default() },
            listen_flags: ListenFlags { listen, tls_cert, tls_key, allow_plaintext, http, ..ListenFlags::default() },
            ..Self::default()
        }
    }
}

#[derive(Args, Default)]
pub(crate) struct LakeFlags {
    /// The lake's folder, made if it is missing, or its s3://, abfss://, az:// or gs:// URL
    #[arg(long, value_name = "DIR|URL")]
    pub lake: Option<String>,
    /// A TOML file of settings; flags and LAKEWIRE_* variables override it
    #[arg(long, value_name = "FILE")]
    pub config: Option<String>,
    /// Refuse every statement that writes
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub read_only: Option<bool>,
    /// The only database name to accept [default: any]
    #[arg(long, value_name = "NAME")]
    pub database: Option<String>,
    /// The schema of tables that are named without one [default: public]
    #[arg(long, value_name = "NAME")]
    pub default_schema: Option<String>,
    /// Put new tables of the default schema straight under Tables/
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub flat: Option<bool>,
    /// Whose meaning holds where the two differ: postgres or spark [default: postgres]
    #[arg(long, value_name = "NAME")]
    pub dialect: Option<String>,
    /// Where to keep the catalog [default: _lakewire/ in the lake]
    #[arg(long, value_name = "DIR|URL")]
    pub catalog: Option<String>,
    /// A place outside the lake that SQL may use; may be repeated
    #[arg(long, value_name = "DIR|URL")]
    pub location: Vec<String>,
    /// Show a place at a path of the lake, as in Tables/gold=s3://bucket/gold; may be repeated
    #[arg(long, value_name = "PATH=URL")]
    pub mount: Vec<String>,
    /// Like --mount, but nothing is ever written there
    #[arg(long, value_name = "PATH=URL")]
    pub read_only_mount: Vec<String>,
    /// For caches and queries together, as in 512MB or 8GB [default: no limit; caches take up to half the machine]
    #[arg(long, value_name = "SIZE")]
    pub memory_limit: Option<String>,
    /// Workers for large queries, as in https://a:5433,https://b:5433; needs LAKEWIRE_CLUSTER_SECRET
    #[arg(long, value_name = "URL,...", value_delimiter = ',')]
    pub workers: Vec<String>,
    /// The PEM certificate that signed those of the workers
    #[arg(long, value_name = "FILE")]
    pub workers_ca: Option<String>,
    /// A setting that every session starts with, as in statement_timeout=5min; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    pub set: Vec<String>,
    /// How to write the log on stderr [default: text]
    #[arg(long, value_name = "NAME", value_parser = ["text", "json"])]
    pub log_format: Option<String>,
    /// How much to log; info adds every statement [default: as RUST_LOG says, or warn]
    #[arg(long, value_name = "NAME", value_parser = LEVELS)]
    pub log_level: Option<String>,
}

#[derive(Args, Default)]
pub(crate) struct ListenFlags {
    /// Port 0 picks a free one; off loopback, LAKEWIRE_PASSWORD and TLS are needed [default: 127.0.0.1:5432]
    #[arg(long, value_name = "HOST:PORT")]
    pub listen: Option<String>,
    /// A PEM certificate chain, to offer TLS; read again on SIGHUP
    #[arg(long, value_name = "FILE")]
    pub tls_cert: Option<String>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE")]
    pub tls_key: Option<String>,
    /// Accept logins without TLS [default: only when listening on loopback]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub allow_plaintext: Option<bool>,
    /// Serve the web console, /healthz and /metrics at this address [default: off; for demo, 127.0.0.1:8080]
    #[arg(long, value_name = "HOST:PORT")]
    pub http: Option<String>,
    /// Further host names by which browsers reach the console, separated by commas
    #[arg(long, value_name = "NAMES")]
    pub http_host: Option<String>,
    /// Sessions at one time; superusers get three more [default: 1000]
    #[arg(long, value_name = "COUNT", help_heading = "Limits")]
    pub max_connections: Option<u32>,
    /// Sockets that have not logged in yet [default: 1000]
    #[arg(long, value_name = "COUNT", help_heading = "Limits")]
    pub max_pending_logins: Option<u32>,
    /// How long a login may take, as in 500ms, 10s or 2min [default: 60s]
    #[arg(long, value_name = "TIME", help_heading = "Limits")]
    pub login_timeout: Option<String>,
    /// The largest message from a client that has logged in [default: 256MB]
    #[arg(long, value_name = "SIZE", help_heading = "Limits")]
    pub max_message_size: Option<String>,
    /// The longest SQL text in one message [default: 32MB]
    #[arg(long, value_name = "SIZE", help_heading = "Limits")]
    pub max_sql_length: Option<String>,
    /// Prepared statements of one session, and as many cursors and portals [default: 10000]
    #[arg(long, value_name = "COUNT", help_heading = "Limits")]
    pub max_prepared_statements: Option<u32>,
    /// Long queries that run at one time; others wait [default: one for each core, and at least 2]
    #[arg(long, value_name = "COUNT", help_heading = "Limits")]
    pub max_long_queries: Option<u32>,
}

/// The flags that are also settings.
#[derive(Default)]
pub(crate) struct Flags {
    pub lake_flags: LakeFlags,
    pub listen_flags: ListenFlags,
    pub format: Option<String>,
    pub var: Vec<String>,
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
            (Task::Serve, Flags { lake_flags, listen_flags, ..Flags::default() })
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
