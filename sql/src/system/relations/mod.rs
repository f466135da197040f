//! The tables and views of `pg_catalog` and `information_schema`. `data/` lists them all, and [`source_of`] says where
//! the rows of each come from. What a lake lacks is an empty relation.

mod access;
mod classes;
mod cluster;
mod constraints;
mod definition;
mod dependencies;
mod filling;
mod live;
mod operators;
mod routines;
mod standard;
mod statistics;
mod types;
mod zones;

use lakewire_catalog::access::{Access, Rights};

use super::model::{Catalog, Depth};
use crate::environment::Environment;
pub(crate) use cluster::collations;
pub(crate) use definition::{Definition, definitions, find};
use filling::Filling;
pub(crate) use operators::operators;
pub(crate) use routines::{Routine, oid_of, routines};
use statistics::Scope::{All, System, User};
pub(crate) use types::builtin_types;

enum Source {
    /// The same in every lake and session, so built once.
    Fixed(fn(&mut Filling)),
    Session(fn(&Environment, &mut Filling)),
    /// It tells of other sessions.
    Limited(fn(&Environment, Limits<'_>, &mut Filling)),
    Model(Depth, fn(&Catalog, &mut Filling)),
}

/// What the current user may do. None for a superuser.
type Limits<'a> = Option<(&'a Access, &'a Rights)>;

/// No name occurs in both schemas.
fn source_of(name: &str) -> Source {
    use Depth::{Names, Tables};
    use Source::{Fixed, Limited, Model, Session};
    match name {
        "pg_namespace" => Model(Names, classes::namespaces),
        "pg_class" => Model(Tables, classes::classes),
        "pg_attribute" => Model(Tables, classes::attributes),
        "pg_attrdef" => Model(Tables, classes::defaults),
        "pg_description" => Model(Tables, classes::descriptions),
        "pg_rewrite" => Model(Names, classes::rules),
        "pg_sequence" => Model(Tables, classes::sequences),
        "pg_sequences" => Model(Tables, classes::named_sequences),
        "pg_tables" => Model(Tables, classes::tables),
        "pg_views" => Model(Names, classes::views),
        "pg_constraint" => Model(Tables, constraints::constraints),
        "pg_index" => Model(Tables, constraints::indexes),
        "pg_indexes" => Model(Tables, constraints::named_indexes),
        "pg_depend" => Model(Tables, dependencies::all),

        "pg_type" => Model(Names, types::types),
        "pg_range" => Fixed(types::ranges),
        "pg_cast" => Fixed(types::casts),
        "pg_proc" => Model(Names, routines::procedures),
        "pg_aggregate" => Fixed(routines::aggregates),
        "pg_operator" => Fixed(operators::listed),
        "pg_opclass" => Fixed(operators::classes),
        "pg_opfamily" => Fixed(operators::families),

        "pg_am" => Fixed(cluster::access_methods),
        "pg_collation" => Fixed(cluster::listed_collations),
        "pg_language" => Fixed(cluster::languages),
        "pg_tablespace" => Fixed(cluster::tablespaces),
        "pg_database" => Model(Names, cluster::databases),
        "pg_timezone_names" => Session(zones::names),
        "pg_timezone_abbrevs" => Session(zones::abbreviations),

        "pg_authid" => Model(Names, access::roles_with_passwords),
        "pg_roles" => Model(Names, access::roles),
        "pg_shadow" => Model(Names, |catalog, rows| access::users(catalog, true, rows)),
        "pg_user" => Model(Names, |catalog, rows| access::users(catalog, false, rows)),
        "pg_group" => Model(Names, access::groups),
        "pg_auth_members" => Model(Names, access::members),
        "pg_db_role_setting" => Model(Names, access::role_settings),
        "pg_default_acl" => Model(Names, access::default_privileges),
        "pg_policy" => Model(Tables, access::policies),
        "pg_policies" => Model(Tables, access::named_policies),

        "pg_settings" => Session(live::settings),
        "pg_stat_activity" => Limited(live::stat_activity),
        "pg_stat_ssl" => Limited(live::stat_ssl),
        "pg_stat_gssapi" => Limited(live::stat_gssapi),
        "pg_locks" => Session(live::locks),
        "pg_prepared_statements" => Session(live::prepared_statements),
        "pg_cursors" => Session(live::cursors),

        "pg_stat_all_tables" => Model(Tables, |catalog, rows| statistics::row_counts(catalog, All, rows)),
        "pg_stat_sys_tables" => Model(Names, |catalog, rows| statistics::row_counts(catalog, System, rows)),
        "pg_stat_user_tables" => Model(Tables, |catalog, rows| statistics::row_counts(catalog, User, rows)),
        "pg_statio_all_tables" | "pg_stat_xact_all_tables" => {
            Model(Names, |catalog, rows| statistics::tables(catalog, All, rows))
        }
        "pg_statio_sys_tables" | "pg_stat_xact_sys_tables" => {
            Model(Names, |catalog, rows| statistics::tables(catalog, System, rows))
        }
        "pg_statio_user_tables" | "pg_stat_xact_user_tables" => {
            Model(Names, |catalog, rows| statistics::tables(catalog, User, rows))
        }
        "pg_stat_all_indexes" | "pg_stat_user_indexes" | "pg_statio_all_indexes" | "pg_statio_user_indexes" => {
            Model(Tables, statistics::indexes)
        }
        "pg_statio_all_sequences" | "pg_statio_user_sequences" => Model(Tables, statistics::sequences),
        "pg_stat_database" => Session(statistics::database),
        "pg_stat_database_conflicts" => Session(statistics::conflicts),
        "pg_stat_archiver" | "pg_stat_bgwriter" | "pg_stat_wal" => Fixed(|rows| rows.row([])),

        other => standard::source_of(other).unwrap_or(Fixed(|_| {})),
    }
}

/// The lines of a file in `data/`, each split at blanks. The last field takes the rest of its line.
fn records<const N: usize>(text: &'static str) -> impl Iterator<Item = [&'static str; N]> {
    text.lines().filter(|line| !line.starts_with('#')).map(|line| {
        let mut fields = line.splitn(N, ' ');
        std::array::from_fn(|_| fields.next().unwrap_or_default())
    })
}

fn number(field: &str) -> u32 {
    field.parse().unwrap_or_else(|_| panic!("\"{field}\" in the catalog's data is not a number"))
}
