//! What the binder asks the resolver for, and what it gets.

use std::collections::HashMap;
use std::sync::Arc;

use lakewire_catalog::access::Access;
use lakewire_catalog::{Function, Name, Relation, Sequence};
use lakewire_delta::Identity;
use lakewire_error::Result;

use super::TableRules;
use crate::parse::ast::{Inspect, TableName};
use crate::read::{FileRequest, FileTable};
use crate::system::Listing;
use crate::system::model::{Catalog, Depth, Oid};
use crate::system::relations::Definition;
use crate::table::Table;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Request {
    Named {
        name: TableName,
        search_path: Vec<Name>,
    },
    /// A relation that a view is bound to.
    Bound(String),
    Path(String),
    Earlier {
        table: Box<Request>,
        moment: Moment,
    },
    /// The change feed, with both ends included. An end that is not known is the newest version.
    Changes {
        table: Box<Request>,
        first: Option<Moment>,
        last: Option<Moment>,
    },
    Files(FileRequest),
    /// What is new in a table or in files.
    Stream {
        source: Box<Request>,
        skips_changes: bool,
    },
    Functions {
        name: TableName,
        search_path: Vec<Name>,
    },
    Inspect(Inspect),
    /// What `VALIDATE SCHEMA` checks in this schema.
    Rules(TableName),
    /// Roles and privileges.
    Access,
    /// What stored SQL names: as this role finds it, and never among the session's temporary objects.
    As {
        role: Name,
        request: Box<Request>,
    },
    Catalog(Depth),
    /// The rows of the system relation with this OID.
    SystemRows(Oid),
    Sequence {
        name: String,
        identity: Identity,
        schema: Option<Name>,
    },
    /// What the embedded statement with this number returns. Only running it can tell.
    Returned(usize),
}

impl Request {
    pub(crate) fn without_role(&self) -> &Self {
        if let Self::As { request, .. } = self { request } else { self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Moment {
    Version(i64),
    /// In microseconds since 1970.
    Timestamp(i64),
}

#[derive(Clone)]
pub(crate) enum Source {
    Table(Arc<Table>),
    View(Arc<Relation>),
    Files(FileTable),
    /// With the columns of all the files that the stream has had.
    NewFiles(FileTable, Vec<(String, lakewire_functions::Type)>),
    /// The overloads of a name. There may be none.
    Functions(Arc<[Arc<Function>]>),
    Listing(Arc<Listing>),
    /// Read as a relation, they are the constraints that the data breaks.
    Rules(Arc<[TableRules]>),
    System(&'static Definition),
    Access(Arc<Access>),
    Catalog(Arc<Catalog>),
    Sequence(Arc<Sequence>),
    Rows(Arc<[datafusion::arrow::array::RecordBatch]>),
}

/// Errors are kept too, and only raised if the binder asks: the name may turn out to be a CTE's.
pub(crate) type Sources = HashMap<Request, Result<Source>>;
