//! The settings that exist.

use super::value::Kind::{self, Bool, Choice, Integer, Kilobytes, Millis, Real, Text};
use Rule::{Fixed, Honoured, Ignored, Only};

pub(crate) const SERVER_VERSION: &str = concat!("15.8 (Lakewire ", env!("CARGO_PKG_VERSION"), ")");

/// The settings that clients are told of whenever they change.
pub(crate) const REPORTED: [&str; 13] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "in_hot_standby",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

/// PostgreSQL leaves these out of `SHOW ALL` and `pg_settings`.
const UNLISTED: [&str; 4] = ["is_superuser", "role", "session_authorization", "ssl_renegotiation_limit"];

pub(crate) struct Setting {
    pub name: &'static str,
    /// In its base unit.
    pub first: &'static str,
    pub kind: Kind,
    pub rule: Rule,
    pub description: &'static str,
}

#[derive(Clone, Copy)]
pub(crate) enum Rule {
    Fixed,
    Honoured,
    /// No value could change a result here.
    Ignored,
    /// Only its first value, and these that mean the same.
    Only(&'static [&'static str]),
}

const fn setting(name: &'static str, first: &'static str, kind: Kind, rule: Rule, text: &'static str) -> Setting {
    Setting { name, first, kind, rule, description: text }
}

const fn ignored(name: &'static str, first: &'static str, kind: Kind) -> Setting {
    setting(name, first, kind, Ignored, "Accepted for clients that set it. It has no effect.")
}

const ALWAYS: Rule = Only(&[]);
const PLAIN_LOCALE: Rule = Only(&["", "posix", "c.utf-8", "c.utf8"]);
const UTF8: Rule = Only(&["utf-8", "'utf-8'", "unicode", "sql_ascii"]);
const ISO: Rule = Only(&["iso", "iso,mdy", "mdy", "iso, us"]);
const ISOLATION: Kind = Choice(&["serializable", "repeatable read", "read committed", "read uncommitted"]);
const INTERVAL_STYLE: Kind = Choice(&["postgres", "postgres_verbose", "sql_standard", "iso_8601"]);
const LEVEL: Kind =
    Choice(&["debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "info", "notice", "warning", "error"]);

#[rustfmt::skip]
const KNOWN: &[Setting] = &[
    setting("application_name", "", Text, Honoured, "The client's name in pg_stat_activity."),
    setting("array_nulls", "on", Bool, ALWAYS, "An unquoted NULL in an array is a null."),
    setting("autovacuum", "off", Bool, Fixed, "Old files are removed only by VACUUM."),
    setting("block_size", "8192", Integer, Fixed, "The size of a page, where the catalog counts pages."),
    setting("bytea_output", "hex", Choice(&["escape", "hex"]), ALWAYS, "How bytea is printed."),
    ignored("check_function_bodies", "on", Bool),
    setting("client_encoding", "UTF8", Text, UTF8, "The encoding of the client's text."),
    setting("client_min_messages", "notice", LEVEL, Honoured, "The lowest level of message that is sent."),
    setting("cluster_name", "", Text, Fixed, "The server has no name."),
    setting("column_cache", "on", Bool, Honoured, "Queries keep decoded columns in memory."),
    ignored("cpu_tuple_cost", "0.01", Real),
    ignored("cursor_tuple_fraction", "0.1", Real),
    setting("DateStyle", "ISO, MDY", Text, ISO, "How dates are printed and read."),
    ignored("deadlock_timeout", "1000", Millis),
    ignored("default_statistics_target", "100", Integer),
    setting("default_table_access_method", "heap", Text, ALWAYS, "The access method that the catalog shows."),
    setting("default_tablespace", "", Text, Only(&["pg_default"]), "There is one tablespace, the lake."),
    ignored("default_transaction_deferrable", "off", Bool),
    setting("default_transaction_isolation", "read committed", ISOLATION, Honoured, "The level of new transactions."),
    setting("default_transaction_read_only", "off", Bool, Honoured, "New transactions cannot write."),
    setting("default_with_oids", "off", Bool, ALWAYS, "Rows have no OIDs."),
    setting("dialect", "postgres", Text, Honoured, "Whose meaning SQL has: postgres or spark."),
    setting("distribution", "auto", Choice(&["auto", "local", "workers"]), Honoured, "Where queries run, if there are workers."),
    setting("distribution_threshold", "262144", Kilobytes, Honoured, "The size of scan from which auto uses workers."),
    ignored("effective_cache_size", "4194304", Kilobytes),
    ignored("enable_async_append", "on", Bool),
    ignored("enable_bitmapscan", "on", Bool),
    ignored("enable_gathermerge", "on", Bool),
    ignored("enable_hashagg", "on", Bool),
    ignored("enable_hashjoin", "on", Bool),
    ignored("enable_incremental_sort", "on", Bool),
    ignored("enable_indexonlyscan", "on", Bool),
    ignored("enable_indexscan", "on", Bool),
    ignored("enable_material", "on", Bool),
    ignored("enable_memoize", "on", Bool),
    ignored("enable_mergejoin", "on", Bool),
    ignored("enable_nestloop", "on", Bool),
    ignored("enable_parallel_append", "on", Bool),
    ignored("enable_parallel_hash", "on", Bool),
    ignored("enable_partition_pruning", "on", Bool),
    ignored("enable_partitionwise_aggregate", "off", Bool),
    ignored("enable_partitionwise_join", "off", Bool),
    ignored("enable_seqscan", "on", Bool),
    ignored("enable_sort", "on", Bool),
    ignored("enable_tidscan", "on", Bool),
    ignored("escape_string_warning", "on", Bool),
    setting("extra_float_digits", "1", Integer, Only(&["2", "3"]), "Floats are printed exactly, and no longer."),
    ignored("from_collapse_limit", "8", Integer),
    setting("fsync", "on", Bool, Fixed, "A commit is durable before it is reported."),
    ignored("geqo", "on", Bool),
    setting("idle_in_transaction_session_timeout", "0", Millis, Honoured, "Ends a session that idles in a block."),
    setting("idle_session_timeout", "0", Millis, Honoured, "Ends a session that idles outside a transaction."),
    setting("in_hot_standby", "off", Bool, Fixed, "The server is not a standby."),
    setting("integer_datetimes", "on", Bool, Fixed, "Times are whole microseconds."),
    setting("IntervalStyle", "postgres", INTERVAL_STYLE, ALWAYS, "How intervals are printed."),
    setting("is_superuser", "on", Bool, Fixed, "The user may do everything."),
    ignored("jit", "off", Bool),
    ignored("join_collapse_limit", "8", Integer),
    setting("lc_collate", "C", Text, Fixed, "Text is ordered by code point."),
    setting("lc_ctype", "C.UTF-8", Text, Fixed, "Letters and their cases are those of Unicode."),
    setting("lc_messages", "C", Text, Only(&["", "posix", "en_us.utf-8", "en_us.utf8"]), "Messages are in English."),
    setting("lc_monetary", "C", Text, PLAIN_LOCALE, "The locale of amounts of money."),
    setting("lc_numeric", "C", Text, PLAIN_LOCALE, "The locale of formatted numbers."),
    setting("lc_time", "C", Text, PLAIN_LOCALE, "The locale of formatted dates."),
    setting("lock_timeout", "0", Millis, Honoured, "The longest wait for a lock."),
    ignored("maintenance_work_mem", "65536", Kilobytes),
    setting("max_connections", "1000", Integer, Fixed, "The most sessions that the server takes."),
    setting("max_function_args", "100", Integer, Fixed, "The most arguments that the catalog lists for a function."),
    setting("max_identifier_length", "63", Integer, Fixed, "The length to which clients should keep names."),
    setting("max_index_keys", "32", Integer, Fixed, "The most columns that clients should expect in a key."),
    ignored("max_parallel_workers_per_gather", "2", Integer),
    setting("max_prepared_transactions", "0", Integer, Fixed, "There is no two-phase commit."),
    setting("max_replication_slots", "0", Integer, Fixed, "There are no replication slots."),
    setting("max_wal_senders", "0", Integer, Fixed, "There is no streaming replication."),
    setting("password_encryption", "scram-sha-256", Choice(&["md5", "scram-sha-256"]), ALWAYS, "How logins are kept."),
    ignored("plan_cache_mode", "auto", Choice(&["auto", "force_generic_plan", "force_custom_plan"])),
    setting("quote_all_identifiers", "off", Bool, ALWAYS, "Names are quoted only where they must be."),
    ignored("random_page_cost", "4", Real),
    setting("result_cache", "on", Bool, Honoured, "A query over unchanged tables gets its earlier result."),
    setting("role", "none", Text, Honoured, "The role that SET ROLE chose."),
    setting("row_security", "on", Bool, Honoured, "When it is off, a query that a policy would filter fails."),
    setting("search_path", "public", Text, Honoured, "The schemas in which a bare name is looked up."),
    ignored("seq_page_cost", "1", Real),
    setting("server_encoding", "UTF8", Text, Fixed, "The encoding of stored text."),
    setting("server_version", SERVER_VERSION, Text, Fixed, "The PostgreSQL version that clients should assume."),
    setting("server_version_num", "150008", Integer, Fixed, "That version as a number."),
    setting("session_authorization", "", Text, Honoured, "The user who logged in."),
    setting("session_replication_role", "origin", Choice(&["origin", "replica", "local"]), ALWAYS, "No replication."),
    setting("shared_preload_libraries", "", Text, Fixed, "No libraries are loaded."),
    setting("ssl_renegotiation_limit", "0", Integer, ALWAYS, "TLS is never negotiated again."),
    setting("standard_conforming_strings", "on", Bool, ALWAYS, "A backslash in a plain string is itself."),
    setting("statement_timeout", "0", Millis, Honoured, "The longest time that a statement may take."),
    setting("superuser_reserved_connections", "0", Integer, Fixed, "No connections are reserved."),
    ignored("synchronize_seqscans", "on", Bool),
    ignored("synchronous_commit", "on", Text),
    ignored("tcp_keepalives_count", "0", Integer),
    ignored("tcp_keepalives_idle", "0", Text),
    ignored("tcp_keepalives_interval", "0", Text),
    ignored("temp_buffers", "8192", Kilobytes),
    setting("temp_tablespaces", "", Text, Only(&["pg_default"]), "Temporary tables are in the system's folder."),
    setting("TimeZone", "UTC", Text, Honoured, "The zone in which instants are printed and read."),
    setting("track_activities", "on", Bool, ALWAYS, "pg_stat_activity shows each session's statement."),
    setting("track_counts", "off", Bool, ALWAYS, "Reads and writes of tables are not counted."),
    ignored("transaction_deferrable", "off", Bool),
    setting("transaction_isolation", "read committed", ISOLATION, Honoured, "The level of this transaction."),
    setting("transaction_read_only", "off", Bool, Honoured, "This transaction cannot write."),
    setting("transform_null_equals", "off", Bool, ALWAYS, "A comparison with NULL gives NULL."),
    setting("wal_level", "minimal", Choice(&["minimal", "replica", "logical"]), Fixed, "There is no write-ahead log."),
    ignored("work_mem", "4096", Kilobytes),
    ignored("xmlbinary", "base64", Choice(&["base64", "hex"])),
    ignored("xmloption", "content", Choice(&["content", "document"])),
];

impl Setting {
    pub(crate) fn named(name: &str) -> Option<&'static Self> {
        KNOWN.iter().find(|setting| setting.name.eq_ignore_ascii_case(name))
    }

    pub(crate) fn listed() -> impl Iterator<Item = &'static Self> {
        KNOWN.iter().filter(|setting| !UNLISTED.contains(&setting.name))
    }
}
