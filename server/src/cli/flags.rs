//! The flags that stand for settings, in the groups that commands share.

use clap::Args;

use crate::logging::LEVELS;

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
    /// For caches and queries together, as in 512MB or 8GB [default: the machine's or container's memory]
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
    /// The largest message before login [default, and the most: 10000]
    #[arg(long, value_name = "SIZE", help_heading = "Limits")]
    pub max_login_message_size: Option<String>,
    /// The largest message from a client that has logged in [default: 256MB]
    #[arg(long, value_name = "SIZE", help_heading = "Limits")]
    pub max_message_size: Option<String>,
    /// The longest SQL text in one message [default: 32MB]
    #[arg(long, value_name = "SIZE", help_heading = "Limits")]
    pub max_sql_length: Option<String>,
    /// The levels to which a statement may nest [default, and the most: 300]
    #[arg(long, value_name = "COUNT", help_heading = "Limits")]
    pub max_sql_nesting: Option<u32>,
    /// How long a statement may take, whatever its session sets; or none [default: 24h]
    #[arg(long, value_name = "TIME", help_heading = "Limits")]
    pub max_statement_time: Option<String>,
    /// How long a session may idle in a transaction, whatever it sets; or none [default: 24h]
    #[arg(long, value_name = "TIME", help_heading = "Limits")]
    pub max_idle_transaction_time: Option<String>,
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

#[derive(Args)]
pub(super) struct WorkerFlags {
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
