use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Name;

/// It always exists, may do everything, and owns what nobody else does.
pub const ADMINISTRATOR: &str = "admin";
pub const READS_ALL_DATA: &str = "pg_read_all_data";
pub const WRITES_ALL_DATA: &str = "pg_write_all_data";
pub const READS_ALL_STATS: &str = "pg_read_all_stats";
pub const SIGNALS_BACKENDS: &str = "pg_signal_backend";
pub(super) const BUILT_IN: [&str; 5] =
    [ADMINISTRATOR, READS_ALL_DATA, WRITES_ALL_DATA, READS_ALL_STATS, SIGNALS_BACKENDS];

/// It has no `Debug` of its own, so that no log can show a password's verifier.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Role {
    pub name: Name,
    /// One more with each change, so that of two concurrent changes only one commits.
    pub serial: u64,
    pub is_superuser: bool,
    pub can_log_in: bool,
    pub creates_roles: bool,
    /// It has the privileges of the roles that it is a member of, with no `SET ROLE`.
    pub inherits: bool,
    pub bypasses_row_security: bool,
    /// Those of PostgreSQL's attributes that mean nothing here, such as `CREATEDB`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_attributes: Vec<String>,
    /// On each server.
    pub connection_limit: Option<u32>,
    /// A SCRAM verifier, as PostgreSQL stores it.
    pub password: Option<String>,
    /// Of the password, in microseconds since 1970.
    pub valid_until: Option<i64>,
    pub member_of: Vec<Membership>,
    /// What its sessions start with.
    pub settings: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub role: Name,
    /// It may add and remove members.
    pub administers: bool,
}

impl std::fmt::Debug for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "role {}", self.name)
    }
}

impl Role {
    pub fn named(name: Name) -> Self {
        Self {
            name,
            serial: 0,
            is_superuser: false,
            can_log_in: false,
            creates_roles: false,
            inherits: true,
            bypasses_row_security: false,
            other_attributes: Vec::new(),
            connection_limit: None,
            password: None,
            valid_until: None,
            member_of: Vec::new(),
            settings: BTreeMap::new(),
        }
    }

    pub fn is_built_in(&self) -> bool {
        BUILT_IN.iter().any(|name| self.name.is(name))
    }

    pub(super) fn built_in(name: &str) -> Arc<Self> {
        let all = name == ADMINISTRATOR;
        let other_attributes =
            ["CREATEDB", "REPLICATION"].iter().filter(|_| all).map(|word| (*word).to_owned()).collect();
        Arc::new(Self {
            is_superuser: all,
            can_log_in: all,
            creates_roles: all,
            bypasses_row_security: all,
            other_attributes,
            ..Self::named(Name::new(name))
        })
    }
}
