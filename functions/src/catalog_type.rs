//! The types that only PostgreSQL's system catalog has.
//!
//! Each is held as an ordinary type, and operators and functions see it as one: see [`Typed::plain`].

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array};
use serde::{Deserialize, Serialize};

use crate::{Type, Typed, array_function};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CatalogType {
    Name,
    /// `"char"`: one byte, or none.
    Char,
    /// Holds the expression's SQL.
    NodeTree,
    AclItem,
    Inet,
    Lsn,
    Void,
    AnyArray,
    Oid,
    Xid,
    Cid,
    Tid,
    Int2Vector,
    OidVector,
    /// The array that a cast makes of a vector. It still counts from 0.
    FromZero(Element),
    Reg(Reg),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Element {
    Int2,
    Int4,
    Int8,
    Oid,
    RegType,
    Text,
}

/// An OID that prints as the name of its object. A value holds both, so that only making one needs the catalog.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reg {
    Class,
    Type,
    Proc,
    Procedure,
    Namespace,
    Role,
    Oper,
    Operator,
    Collation,
    Config,
    Dictionary,
}

/// Tells a held value from anything that a user would write.
const MARK: char = '\u{1}';
/// With leading zeros, so that the text sorts as the OID does.
const OID_DIGITS: usize = 10;

impl Reg {
    pub fn value(oid: u32, name: &str) -> String {
        format!("{MARK}{oid:0OID_DIGITS$}{}", if oid == 0 { "-" } else { name })
    }

    /// The OID and the name in a value.
    pub fn parts(value: &str) -> Option<(u32, &str)> {
        let (digits, name) = value.strip_prefix(MARK)?.split_at_checked(OID_DIGITS)?;
        Some((digits.parse().ok()?, name))
    }

    pub(crate) fn oids(values: &ArrayRef) -> ArrayRef {
        let oids = values.as_string_view().iter().map(|value| Some(i64::from(Self::parts(value?)?.0)));
        Arc::new(oids.collect::<Int64Array>())
    }

    pub const fn ty(self) -> Type {
        Type::Catalog(CatalogType::Reg(self))
    }
}

impl Element {
    const ALL: [Self; 6] = [Self::Int2, Self::Int4, Self::Int8, Self::Oid, Self::RegType, Self::Text];

    fn ty(self) -> Type {
        match self {
            Self::Int2 => Type::Int2,
            Self::Int4 => Type::Int4,
            Self::Int8 => Type::Int8,
            Self::Oid => Type::OID,
            Self::RegType => Reg::Type.ty(),
            Self::Text => Type::Text,
        }
    }
}

impl CatalogType {
    /// Each type with its OID, that of its array type, its name and its length in bytes.
    pub(crate) const ALL: [(Self, u32, u32, &str, i16); 25] = [
        (Self::Char, 18, 1002, "char", 1),
        (Self::Name, 19, 1003, "name", 64),
        (Self::Int2Vector, 22, 1006, "int2vector", -1),
        (Self::Reg(Reg::Proc), 24, 1008, "regproc", 4),
        (Self::Oid, 26, 1028, "oid", 4),
        (Self::Tid, 27, 1010, "tid", 6),
        (Self::Xid, 28, 1011, "xid", 4),
        (Self::Cid, 29, 1012, "cid", 4),
        (Self::OidVector, 30, 1013, "oidvector", -1),
        (Self::NodeTree, 194, 1009, "pg_node_tree", -1),
        (Self::Inet, 869, 1041, "inet", -1),
        (Self::AclItem, 1033, 1034, "aclitem", 12),
        (Self::Reg(Reg::Procedure), 2202, 2207, "regprocedure", 4),
        (Self::Reg(Reg::Oper), 2203, 2208, "regoper", 4),
        (Self::Reg(Reg::Operator), 2204, 2209, "regoperator", 4),
        (Self::Reg(Reg::Class), 2205, 2210, "regclass", 4),
        (Self::Reg(Reg::Type), 2206, 2211, "regtype", 4),
        (Self::AnyArray, 2277, 1009, "anyarray", -1),
        (Self::Void, 2278, 1009, "void", 4),
        (Self::Lsn, 3220, 3221, "pg_lsn", 8),
        (Self::Reg(Reg::Config), 3734, 3735, "regconfig", 4),
        (Self::Reg(Reg::Dictionary), 3769, 3770, "regdictionary", 4),
        (Self::Reg(Reg::Namespace), 4089, 4090, "regnamespace", 4),
        (Self::Reg(Reg::Role), 4096, 4097, "regrole", 4),
        (Self::Reg(Reg::Collation), 4191, 4192, "regcollation", 4),
    ];

    /// The type whose Arrow form its values have.
    pub(crate) fn held_as(self) -> Type {
        match self {
            Self::Oid | Self::Xid | Self::Cid => Type::Int8,
            Self::Int2Vector => Type::array(Type::Int2),
            Self::OidVector => Type::array(Type::OID),
            Self::FromZero(element) => Type::array(element.ty()),
            _ => Type::Text,
        }
    }
}

impl Type {
    pub const NAME: Self = Self::Catalog(CatalogType::Name);
    pub const INTERNAL_CHAR: Self = Self::Catalog(CatalogType::Char);
    pub const OID: Self = Self::Catalog(CatalogType::Oid);
    pub const XID: Self = Self::Catalog(CatalogType::Xid);
    pub const VOID: Self = Self::Catalog(CatalogType::Void);

    pub fn reg(&self) -> Option<Reg> {
        if let Self::Catalog(CatalogType::Reg(reg)) = self { Some(*reg) } else { None }
    }

    /// `oid`, or one of its kin such as `regclass`.
    pub fn is_oid(&self) -> bool {
        matches!(self, Self::Catalog(CatalogType::Oid | CatalogType::Reg(_)))
    }

    /// The type of a vector as an array.
    pub fn counted_from_zero(&self) -> Option<Self> {
        match self {
            Self::Catalog(own @ (CatalogType::Int2Vector | CatalogType::OidVector | CatalogType::FromZero(_))) => {
                Some(own.held_as())
            }
            _ => None,
        }
    }

    /// The type that a table's column gets for such values. A name outlasts an OID, so a `regclass` becomes text.
    #[must_use]
    pub fn storable(&self) -> Self {
        match self {
            Self::Catalog(CatalogType::Name | CatalogType::Char | CatalogType::Oid | CatalogType::Xid) => self.clone(),
            Self::Catalog(other) => other.held_as(),
            Self::Array(element) => Self::array(element.storable()),
            other => other.without_unknowns(),
        }
    }
}

impl Typed {
    /// A value of a catalog type as text, a `bigint` or an array. Any other stays as it is.
    #[must_use]
    pub fn plain(self) -> Self {
        match self.ty {
            Type::Catalog(CatalogType::Reg(_)) => {
                array_function("oid", Type::Int8, |args, _| Ok(Reg::oids(&args[0]))).fold(vec![self.expr])
            }
            Type::Catalog(other) => Self::new(self.expr, other.held_as()),
            _ => self,
        }
    }

    /// Marks an array that a cast has made of a vector.
    #[must_use]
    pub fn counting_from_zero(self) -> Self {
        let element = Element::ALL.into_iter().find(|element| Type::array(element.ty()) == self.ty);
        Self::new(self.expr, element.map_or(self.ty, |element| Type::Catalog(CatalogType::FromZero(element))))
    }

    /// A vector as an array that counts from 1. Any other value stays as it is.
    #[must_use]
    pub fn vector_as_array(self) -> Self {
        if self.ty.counted_from_zero().is_some() { self.plain() } else { self }
    }
}
