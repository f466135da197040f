use serde::{Deserialize, Serialize};

use super::ADMINISTRATOR;
use crate::Name;

/// The grantee that stands for every role.
pub const PUBLIC: &str = "public";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Securable {
    Database,
    Schema(Name),
    /// By its id, as are a function and a report.
    Relation(String),
    Function(String),
    Report(String),
    /// A path in the lake, or else a URL.
    Location(String),
    /// Its grants are those that a role's new objects get, in one schema or in all.
    Defaults {
        role: Name,
        schema: Option<Name>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Privilege {
    Insert,
    Select,
    Update,
    Delete,
    Truncate,
    References,
    Trigger,
    Execute,
    Usage,
    Create,
    Temporary,
    Connect,
    ReadFiles,
    WriteFiles,
}

/// Who owns an object, and who else may do what with it. An owner may do everything.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Protection {
    pub object: Securable,
    /// As a role's. It is 0 while nothing is stored.
    pub serial: u64,
    pub owner: Name,
    pub grants: Vec<Grant>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_row_security: bool,
    /// The policies hold for the owner too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub forces_row_security: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub policies: Vec<Policy>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub grantee: Name,
    pub privilege: Privilege,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub column: Option<Name>,
    pub grantor: Name,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_grantable: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    pub name: Name,
    /// None for all.
    pub command: Option<Privilege>,
    pub is_restrictive: bool,
    pub roles: Vec<Name>,
    pub using: Option<Condition>,
    pub check: Option<Condition>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Condition {
    pub sql: String,
    pub dialect: String,
    pub search_path: Vec<Name>,
    /// The names in its subqueries, each with the id of the relation that it meant when the policy was made.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub relations: Vec<(Vec<Name>, String)>,
}

impl Securable {
    pub(crate) fn key(&self) -> String {
        match self {
            Self::Database => "database".to_owned(),
            Self::Schema(name) => format!("schema:{}", name.folded()),
            Self::Relation(id) => format!("relation:{id}"),
            Self::Function(id) => format!("function:{id}"),
            Self::Report(id) => format!("report:{id}"),
            Self::Location(place) => format!("location:{place}"),
            Self::Defaults { role, schema } => {
                format!("defaults:{}", serde_json::json!([Some(role.folded()), schema.as_ref().map(Name::folded)]))
            }
        }
    }
}

impl Privilege {
    pub const OF_TABLES: &[Self] =
        &[Self::Insert, Self::Select, Self::Update, Self::Delete, Self::Truncate, Self::References, Self::Trigger];
    pub const OF_COLUMNS: &[Self] = &[Self::Insert, Self::Select, Self::Update, Self::References];
    pub const OF_FUNCTIONS: &[Self] = &[Self::Execute];
    pub const OF_SCHEMAS: &[Self] = &[Self::Usage, Self::Create];
    pub const OF_DATABASES: &[Self] = &[Self::Create, Self::Temporary, Self::Connect];
    pub const OF_LOCATIONS: &[Self] = &[Self::ReadFiles, Self::WriteFiles];

    pub fn keyword(self) -> &'static str {
        match self {
            Self::Insert => "INSERT",
            Self::Select => "SELECT",
            Self::Update => "UPDATE",
            Self::Delete => "DELETE",
            Self::Truncate => "TRUNCATE",
            Self::References => "REFERENCES",
            Self::Trigger => "TRIGGER",
            Self::Execute => "EXECUTE",
            Self::Usage => "USAGE",
            Self::Create => "CREATE",
            Self::Temporary => "TEMPORARY",
            Self::Connect => "CONNECT",
            Self::ReadFiles => "READ FILES",
            Self::WriteFiles => "WRITE FILES",
        }
    }
}

impl Protection {
    /// That of an object for which nothing is stored, as in PostgreSQL 15.
    pub fn initial(object: Securable) -> Self {
        let for_all: &[Privilege] = match &object {
            Securable::Database => &[Privilege::Temporary, Privilege::Connect],
            Securable::Schema(name) if name.is("public") || name.is("lakewire") => &[Privilege::Usage],
            Securable::Function(_) | Securable::Defaults { schema: None, .. } => &[Privilege::Execute],
            _ => &[],
        };
        let owner =
            if let Securable::Defaults { role, .. } = &object { role.clone() } else { Name::new(ADMINISTRATOR) };
        let grant = |privilege: &Privilege| Grant {
            grantee: Name::new(PUBLIC),
            privilege: *privilege,
            column: None,
            grantor: owner.clone(),
            is_grantable: false,
        };
        Self {
            object,
            serial: 0,
            grants: for_all.iter().map(grant).collect(),
            owner,
            has_row_security: false,
            forces_row_security: false,
            policies: Vec::new(),
        }
    }

    /// Every role that it names. `public` is among them.
    pub fn roles(&self) -> impl Iterator<Item = &Name> {
        let granted = self.grants.iter().flat_map(|grant| [&grant.grantee, &grant.grantor]);
        [&self.owner].into_iter().chain(granted).chain(self.policies.iter().flat_map(|policy| &policy.roles))
    }

    pub fn rename_role(&mut self, old: &Name, new: &Name) {
        let granted = self.grants.iter_mut().flat_map(|grant| [&mut grant.grantee, &mut grant.grantor]);
        let named = [&mut self.owner]
            .into_iter()
            .chain(granted)
            .chain(self.policies.iter_mut().flat_map(|policy| &mut policy.roles));
        named.filter(|name| *name == old).for_each(|name| name.clone_from(new));
    }

    pub fn hand_over(&mut self, owner: Name) {
        self.grants.retain(|grant| grant.grantee != self.owner);
        self.grants
            .iter_mut()
            .filter(|grant| grant.grantor == self.owner)
            .for_each(|grant| grant.grantor = owner.clone());
        self.owner = owner;
    }

    pub fn add(&mut self, new: Grant) {
        let is_same = |old: &&mut Grant| {
            (&old.grantee, old.privilege, &old.column, &old.grantor)
                == (&new.grantee, new.privilege, &new.column, &new.grantor)
        };
        match self.grants.iter_mut().find(is_same) {
            Some(old) => old.is_grantable |= new.is_grantable,
            None => self.grants.push(new),
        }
    }

    /// Removes the grants that no chain of grant options leads to from the owner, and says whether there were any.
    pub fn remove_orphans(&mut self) -> bool {
        let (mut rooted, mut rest): (Vec<_>, Vec<_>) =
            self.grants.drain(..).partition(|grant| grant.grantor == self.owner);
        let mut next = 0;
        while let Some(parent) = rooted.get(next).cloned() {
            let follows = |grant: &mut Grant| {
                parent.is_grantable
                    && (&grant.grantor, grant.privilege) == (&parent.grantee, parent.privilege)
                    && (parent.column.is_none() || parent.column == grant.column)
            };
            rooted.extend(rest.extract_if(.., follows));
            next += 1;
        }
        self.grants = rooted;
        !rest.is_empty()
    }
}
