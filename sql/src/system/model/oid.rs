//! OIDs are hashes of what identifies an object, so every process gives the same ones, and a rename keeps them.

use std::collections::HashSet;

use lakewire_catalog::access::{ADMINISTRATOR, READS_ALL_DATA, READS_ALL_STATS, SIGNALS_BACKENDS, WRITES_ALL_DATA};
use lakewire_catalog::{Name, Relation};
use sha2::{Digest, Sha256};

use super::{OWNER, Oid};

/// Clients take lower OIDs for the system's.
const FIRST_USER_OID: Oid = 16384;
/// Some clients read an OID as a signed integer.
const USER_OIDS: Oid = i32::MAX.cast_unsigned() - FIRST_USER_OID;
const PUBLIC_SCHEMA: Oid = 2200;

fn hashed(kind: &str, identity: &str) -> Oid {
    let digest = Sha256::new().chain_update(kind).chain_update([0]).chain_update(identity).finalize();
    FIRST_USER_OID + Oid::from_be_bytes([digest[0], digest[1], digest[2], digest[3]]) % USER_OIDS
}

pub(crate) fn database_oid(name: &str) -> Oid {
    hashed("database", &Name::new(name).folded())
}

pub(crate) fn role_oid(name: &str) -> Oid {
    match Name::new(name).folded().as_str() {
        ADMINISTRATOR => OWNER,
        READS_ALL_STATS => 3375,
        SIGNALS_BACKENDS => 4200,
        READS_ALL_DATA => 6181,
        WRITES_ALL_DATA => 6182,
        other => hashed("role", other),
    }
}

/// For a row that nothing refers to, such as a policy's. It belongs to the object with the OID `parent`.
pub(crate) fn derived_oid(kind: &str, parent: Oid, name: &str) -> Oid {
    hashed(kind, &format!("{parent}/{name}"))
}

/// The OID that a table or view has unless another's hash is the same.
pub(crate) fn relation_oid(relation: &Relation) -> Oid {
    hashed("relation", &relation.id)
}

/// Gives each OID once. Of two objects with one hash, the second to ask takes the next free number.
#[derive(Default)]
pub(super) struct Oids(HashSet<Oid>);

impl Oids {
    fn claim(&mut self, mut oid: Oid) -> Oid {
        while !self.0.insert(oid) {
            oid = FIRST_USER_OID + (oid - FIRST_USER_OID + 1) % USER_OIDS;
        }
        oid
    }

    pub(super) fn schema(&mut self, name: &Name) -> Oid {
        if name.is("public") { PUBLIC_SCHEMA } else { self.claim(hashed("schema", &name.folded())) }
    }

    pub(super) fn relation(&mut self, relation: &Relation) -> Oid {
        self.claim(relation_oid(relation))
    }

    pub(super) fn function(&mut self, id: &str) -> Oid {
        self.claim(hashed("function", id))
    }

    /// For something that belongs to a relation.
    pub(super) fn part(&mut self, relation: &Relation, kind: &str, name: &str) -> Oid {
        self.claim(hashed(kind, &format!("{}/{name}", relation.id)))
    }
}
