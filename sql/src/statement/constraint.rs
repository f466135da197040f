//! Checks, keys and indexes: their names, and their place in a table's definition.

use lakewire_catalog::{Name, Relation};
use lakewire_delta::{Column, Definition};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;
use sqlparser::ast::{Expr, Ident, visit_expressions};

use super::{Job, duplicate_relation};
use crate::parse::ast::{Constraint, ForeignRules, KeyKind, Rule, TableName, name_of, position_of};
use crate::table::{Check, Key, KeyPart, Reference, StoredExpr};

use super::definition::{column_index, invalid_definition};

/// What a constraint adds, which the rows that are there must be checked against.
pub(super) enum Added {
    Check(Name),
    Key(Key),
}

/// The names in a table's schema, apart from those of its own keys.
#[derive(Default)]
pub(super) struct SchemaNames {
    /// Of tables, views and indexes. A primary or unique key has an index of its name.
    pub relations: Vec<Name>,
    constraints: Vec<Name>,
}

/// The name that the user gave, or one as PostgreSQL would make it, which is also none of `avoided`.
fn constraint_name(definition: &Definition, given: Option<&Ident>, parts: &[&str], avoided: &[&Name]) -> Result<Name> {
    let checks = Check::read_all(definition).into_iter().map(|check| check.name);
    let taken: Vec<_> = checks.chain(Key::read_all(definition)?.into_iter().map(|key| key.name)).collect();
    match given {
        Some(name) if taken.contains(&name_of(name)) => {
            Err(Error::new(SqlState::DUPLICATE_OBJECT, format!("constraint \"{}\" already exists", name.value))
                .at(position_of(name)))
        }
        Some(name) => Ok(name_of(name)),
        None => {
            let stem = Name::new(&parts.join("_")).folded();
            let numbered = (1..=taken.len() + avoided.len()).map(|number| format!("{stem}{number}"));
            Ok([stem.clone()]
                .into_iter()
                .chain(numbered)
                .map(|name| Name::new(&name))
                .find(|name| !taken.contains(name) && !avoided.contains(&name))
                .unwrap_or_else(|| Name::new(&stem)))
        }
    }
}

fn add_check(
    definition: &mut Definition,
    table: &Name,
    name: Option<&Ident>,
    condition: &Expr,
    dialect: Dialect,
) -> Result<Name> {
    let mut columns = std::collections::BTreeSet::new();
    let _ = visit_expressions(condition, |expr| {
        columns.extend(if let Expr::Identifier(ident) = expr { column_index(definition, ident).ok() } else { None });
        std::ops::ControlFlow::<()>::Continue(())
    });
    let only_column =
        columns.first().filter(|_| columns.len() == 1).map(|index| definition.columns[*index].name.as_str());
    let name = constraint_name(
        definition,
        name,
        &[table.as_str()].into_iter().chain(only_column).chain(["check"]).collect::<Vec<_>>(),
        &[],
    )?;
    Check::write(definition, &name, condition, dialect);
    Ok(name)
}

fn key_part(definition: &Definition, part: &Expr, dialect: Dialect) -> Result<KeyPart> {
    match part {
        Expr::Nested(inner) => key_part(definition, inner, dialect),
        Expr::Identifier(name) => {
            Ok(KeyPart::Column(Name::new(&definition.columns[column_index(definition, name)?].name)))
        }
        other => Ok(KeyPart::Expression(StoredExpr::new(other, dialect))),
    }
}

pub(super) fn add_key(
    definition: &mut Definition,
    table: &Name,
    name: Option<&Ident>,
    mut key: Key,
    beside: &SchemaNames,
) -> Result<Key> {
    let mut keys = Key::read_all(definition)?;
    let parts = key.parts.iter().map(|part| if let KeyPart::Column(name) = part { name.as_str() } else { "expr" });
    let (parts, suffix): (Vec<_>, _) = match key.kind {
        KeyKind::Primary => (Vec::new(), "pkey"),
        KeyKind::Unique => (parts.collect(), "key"),
        KeyKind::Foreign => (parts.collect(), "fkey"),
        KeyKind::UniqueIndex | KeyKind::Index => (parts.collect(), "idx"),
    };
    let has_index = key.kind != KeyKind::Foreign;
    let mut avoided: Vec<_> = beside.relations.iter().filter(|_| has_index).collect();
    if let Some(given) = name.filter(|_| has_index) {
        let wanted = name_of(given);
        if avoided.contains(&&wanted) || keys.iter().any(|own| own.kind != KeyKind::Foreign && own.name == wanted) {
            return Err(duplicate_relation(&wanted).at(position_of(given)));
        }
    }
    avoided.extend(beside.constraints.iter().filter(|_| !key.is_index()));
    key.name = constraint_name(definition, name, &[&[table.as_str()], parts.as_slice(), &[suffix]].concat(), &avoided)?;
    if !key.is_index()
        && let Some(index) = (1..key.parts.len()).find(|index| key.parts[..*index].contains(&key.parts[*index]))
    {
        return Err(Error::new(
            SqlState::DUPLICATE_COLUMN,
            format!("column {} appears twice in constraint \"{}\"", index + 1, key.name),
        ));
    }
    if key.kind == KeyKind::Primary {
        if keys.iter().any(|known| known.kind == KeyKind::Primary) {
            return Err(invalid_definition(format!("multiple primary keys for table \"{table}\" are not allowed")));
        }
        let in_key =
            |column: &&mut Column| key.enforced && key.parts.contains(&KeyPart::Column(Name::new(&column.name)));
        definition.columns.iter_mut().filter(in_key).for_each(|column| column.nullable = false);
    }
    keys.push(key.clone());
    Key::write_all(&keys, definition);
    Ok(key)
}

impl Job<'_> {
    /// Opens the schema's tables. A table that is named by its path is in no schema.
    pub(super) async fn names_beside(&self, own: Option<&Relation>) -> Result<SchemaNames> {
        let mut names = SchemaNames::default();
        let Some(own) = own else { return Ok(names) };
        let relations = self.resolver().relations(Some(&own.schema)).await?;
        names.relations.extend(relations.iter().map(|relation| relation.name.clone()));
        names.relations.push(own.name.clone());
        for table in crate::system::readable_tables(self.resolver(), Some(&own.schema)).await? {
            if table.relation.as_ref().is_some_and(|relation| relation.id == own.id) {
                continue;
            }
            names.constraints.extend(Check::read_all(table.definition()).into_iter().map(|check| check.name));
            for key in table.keys().unwrap_or_default() {
                if key.kind != KeyKind::Foreign {
                    names.relations.push(key.name.clone());
                }
                if !key.is_index() && !self.is_dangling(&key).await? {
                    names.constraints.push(key.name);
                }
            }
        }
        Ok(names)
    }

    /// Whether it is a foreign key whose table has been dropped.
    async fn is_dangling(&self, key: &Key) -> Result<bool> {
        let Some(id) = key.references.as_ref().and_then(|target| target.id.as_deref()) else { return Ok(false) };
        Ok(self.resolver().relation_by_id(id).await?.is_none())
    }

    /// A dangling foreign key gives way if the new constraint takes its name.
    pub(super) async fn add_constraint(
        &mut self,
        definition: &mut Definition,
        table: &Name,
        constraint: &Constraint,
        beside: &SchemaNames,
    ) -> Result<Added> {
        let (mut live, mut dangling) = (Vec::new(), Vec::new());
        for key in Key::read_all(definition)? {
            if self.is_dangling(&key).await? { dangling.push(key) } else { live.push(key) }
        }
        Key::write_all(&live, definition);
        let added = self.add_rule(definition, table, constraint, beside).await?;
        let (Added::Check(name) | Added::Key(Key { name, .. })) = &added;
        let mut keys = Key::read_all(definition)?;
        keys.extend(dangling.into_iter().filter(|key| key.name != *name));
        Key::write_all(&keys, definition);
        Ok(added)
    }

    async fn add_rule(
        &mut self,
        definition: &mut Definition,
        table: &Name,
        constraint: &Constraint,
        beside: &SchemaNames,
    ) -> Result<Added> {
        let (name, dialect) = (constraint.name.as_ref(), self.parsed.dialect);
        let key = match &constraint.rule {
            Rule::Check(condition) => return add_check(definition, table, name, condition, dialect).map(Added::Check),
            Rule::Key { kind, parts, predicate, enforced, nulls_distinct, order } => Key {
                name: table.clone(),
                kind: *kind,
                parts: parts.iter().map(|part| key_part(definition, part, dialect)).collect::<Result<_>>()?,
                order: order.clone(),
                enforced: *enforced,
                nulls_distinct: *nulls_distinct,
                predicate: predicate.as_ref().map(|predicate| StoredExpr::new(predicate, dialect)),
                references: None,
            },
            Rule::Foreign { columns, table: other, referenced, rules } => Key {
                name: table.clone(),
                kind: KeyKind::Foreign,
                parts: columns
                    .iter()
                    .map(|column| key_part(definition, &Expr::Identifier(column.clone()), dialect))
                    .collect::<Result<_>>()?,
                order: Vec::new(),
                enforced: false,
                nulls_distinct: true,
                predicate: None,
                references: Some(self.reference(definition, table, other, referenced, columns.len(), *rules).await?),
            },
        };
        let key = add_key(definition, table, name, key, beside)?;
        match key.kind {
            KeyKind::Foreign => self.notice(
                SqlState::SUCCESSFUL_COMPLETION,
                format!("foreign key \"{}\" is recorded, and not enforced", key.name),
            ),
            KeyKind::Index => self.notice(
                SqlState::SUCCESSFUL_COMPLETION,
                format!("index \"{}\" is recorded, and not built: scans skip files by their statistics", key.name),
            ),
            KeyKind::Primary | KeyKind::Unique | KeyKind::UniqueIndex => {}
        }
        Ok(Added::Key(key))
    }

    /// A table may refer to itself before it exists.
    async fn reference(
        &self,
        own: &Definition,
        own_name: &Name,
        name: &TableName,
        columns: &[Ident],
        count: usize,
        rules: ForeignRules,
    ) -> Result<Reference> {
        let other = match self.resolver().table(name).await {
            Err(error) if error.code() == SqlState::UNDEFINED_TABLE && name.last() == *own_name => None,
            other => Some(other?),
        };
        if let Some(relation) = other.as_ref().and_then(|other| other.relation.as_deref())
            && !self
                .resolver()
                .allows(relation, |rights, table| {
                    rights.may_on_any_column(table, lakewire_catalog::access::Privilege::References)
                })
                .await?
        {
            return Err(crate::authorize::denied("table", &relation.name));
        }
        let definition = other.as_ref().map_or(own, |other| other.definition());
        let primary_key = Key::read_all(definition)?
            .into_iter()
            .find(|key| key.kind == KeyKind::Primary)
            .map(|key| key.parts)
            .unwrap_or_default();
        let of_key = primary_key
            .into_iter()
            .filter(|_| columns.is_empty())
            .filter_map(|part| if let KeyPart::Column(name) = part { Some(Ok(name)) } else { None });
        let named =
            columns.iter().map(|column| Ok(Name::new(&definition.columns[column_index(definition, column)?].name)));
        let columns: Vec<_> = named.chain(of_key).collect::<Result<_>>()?;
        if columns.len() != count {
            let message = format!(
                "the foreign key has {count} columns, and the key that it refers to in \"{name}\" has {}",
                columns.len()
            );
            return Err(Error::new(SqlState::INVALID_FOREIGN_KEY, message).at(name.position()));
        }
        let relation = other.and_then(|other| other.relation.clone());
        let quoted = |parts: &[&Name]| {
            parts.iter().map(|part| crate::parse::quote_name(part.as_str())).collect::<Vec<_>>().join(".")
        };
        let table = relation.as_ref().map_or_else(
            || quoted(&name.parts().iter().collect::<Vec<_>>()),
            |relation| quoted(&[&relation.schema, &relation.name]),
        );
        Ok(Reference { id: relation.map(|relation| relation.id.clone()), table, columns, rules })
    }
}
