//! Turns the columns of a statement into a Delta table's definition.

use lakewire_catalog::Name;
use lakewire_delta::{Column, Definition};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Dialect, Type};
use sqlparser::ast::{Expr, Ident};

use super::constraint::{SchemaNames, add_key};
use crate::parse::ast::{ColumnSpec, FilledBy, KeyKind, TableName, name_of, position_of};
use crate::parse::{Declared, declared_type};
use crate::table::{
    COMMENT, Check, DECLARED_TYPE, DEFAULT, Filler, GENERATED, SEQUENCE, StoredExpr, Table, storage_type,
};

pub(super) fn invalid_definition(message: String) -> Error {
    Error::new(SqlState::INVALID_TABLE_DEFINITION, message)
}

pub(super) fn column_index(definition: &Definition, name: &Ident) -> Result<usize> {
    let found = definition.columns.iter().position(|column| name_of(name).is(&column.name));
    found.ok_or_else(|| {
        Error::new(SqlState::UNDEFINED_COLUMN, format!("column \"{}\" does not exist", name.value))
            .at(position_of(name))
    })
}

pub(super) fn check_column_name(name: &str) -> Result<()> {
    if Name::new(name).folded().starts_with("__lakewire") {
        return Err(Error::new(SqlState::RESERVED_NAME, format!("column name \"{name}\" is reserved")));
    }
    Ok(())
}

/// Records the type in the column's metadata, unless the stored type says it all.
pub(super) fn declare_type(column: &mut Column, declared: &Declared) -> Result<()> {
    column.metadata.shift_remove(DECLARED_TYPE);
    if declared.fraction_digits.is_some() || declared.ty != Type::from_arrow(&column.data_type()?)? {
        column.metadata.insert(DECLARED_TYPE.to_owned(), declared.to_string().into());
    }
    Ok(())
}

pub(crate) fn add_column(
    definition: &mut Definition,
    name: &str,
    declared: &Declared,
    is_identity: bool,
) -> Result<()> {
    if definition.columns.iter().any(|column| Name::new(name).is(&column.name)) {
        return Err(Error::new(SqlState::DUPLICATE_COLUMN, format!("column \"{name}\" specified more than once")));
    }
    if is_identity && !declared.ty.is_integer() {
        return Err(Error::invalid_parameter("identity column type must be smallint, integer, or bigint"));
    }
    if declared.ty != declared.ty.storable() {
        return Err(Error::unsupported(format!("a column of type {}", declared.ty)));
    }
    check_column_name(name)?;
    // Delta's identity columns are always long.
    let mut column = Column::new(name, &if is_identity { Type::Int8 } else { storage_type(&declared.ty) }.arrow())?;
    declare_type(&mut column, declared)?;
    definition.columns.push(column);
    Ok(())
}

/// Starts an identity column's values again.
pub(super) fn new_sequence(column: &mut Column) {
    column.restart_identity();
    column.metadata.insert(SEQUENCE.to_owned(), uuid::Uuid::new_v4().to_string().into());
}

pub(super) fn set_expression(
    definition: &mut Definition,
    index: usize,
    keys: [&str; 2],
    expression: &Expr,
    dialect: Dialect,
) {
    let spellings = StoredExpr::spellings(expression, dialect, &definition.columns, |sql| sql);
    definition.columns[index].metadata.extend(keys.map(str::to_owned).into_iter().zip(spellings.map(Into::into)));
}

/// Adds the columns of another table, with as much of their rules as `including` names.
pub(super) fn add_like(
    definition: &mut Definition,
    own_name: &Name,
    other: &Table,
    including: &[&str],
    beside: &SchemaNames,
) -> Result<()> {
    for (index, (column, stored)) in other.columns.iter().zip(&other.definition().columns).enumerate() {
        let filler = other.filler(index);
        let identity = stored.identity().filter(|_| including.contains(&"identity"));
        add_column(definition, &stored.name, &column.declared(), identity.is_some())?;
        let Some(copy) = definition.columns.last_mut() else { continue };
        copy.nullable = stored.nullable;
        let keys = match filler {
            Some(Filler::Default(_)) if including.contains(&"defaults") => DEFAULT.as_slice(),
            Some(Filler::Generated(_)) if including.contains(&"generated") => &GENERATED,
            _ => &[],
        };
        let keys = keys.iter().chain(including.contains(&"comments").then_some(&COMMENT));
        copy.metadata.extend(keys.filter_map(|key| Some(((*key).to_owned(), stored.metadata.get(*key)?.clone()))));
        if let Some(identity) = identity {
            copy.set_identity(identity.start, identity.step, identity.allows_explicit);
            new_sequence(copy);
        }
    }
    for check in Check::read_all(other.definition()).into_iter().filter(|_| including.contains(&"constraints")) {
        Check::write(definition, &check.name, &check.condition.parse()?, check.condition.dialect);
    }
    for key in other.keys()?.into_iter().filter(|key| including.contains(&"indexes") && key.kind != KeyKind::Foreign) {
        add_key(definition, own_name, None, key, beside)?;
    }
    Ok(())
}

/// `inferred` is the type of the query's column, in `CREATE TABLE AS`.
pub(super) fn add_declared_column(
    definition: &mut Definition,
    spec: &ColumnSpec,
    inferred: Option<&Type>,
    dialect: Dialect,
) -> Result<()> {
    let ColumnSpec { name, data_type, not_null, comment, filled_by } = spec;
    let declared = data_type.as_ref().map(|data_type| declared_type(data_type, dialect)).transpose()?;
    let declared = declared
        .or(inferred.cloned().map(Declared::from))
        .ok_or_else(|| Error::syntax(format!("column \"{}\" has no type", name.value)))?;
    let is_identity = matches!(filled_by, Some(FilledBy::Identity { .. }));
    add_column(definition, &name.value, &declared, is_identity)?;
    let Some(column) = definition.columns.last_mut() else { return Ok(()) };
    column.nullable = !not_null && !is_identity;
    column.metadata.extend(comment.clone().map(|comment| (COMMENT.to_owned(), comment.into())));
    if let Some(FilledBy::Identity { start, step, always }) = filled_by {
        column.set_identity(*start, *step, !always);
        new_sequence(column);
    }
    Ok(())
}

/// Stores a column's default or generation expression. All columns must be there, since it may name later ones.
pub(super) fn add_expression(definition: &mut Definition, spec: &ColumnSpec, dialect: Dialect) -> Result<()> {
    let (keys, expression) = match &spec.filled_by {
        Some(FilledBy::Default(Expr::Value(value))) if value.value == sqlparser::ast::Value::Null => return Ok(()),
        Some(FilledBy::Default(expression)) => (DEFAULT, expression),
        Some(FilledBy::Generated(expression)) => (GENERATED, expression),
        Some(FilledBy::Identity { .. }) | None => return Ok(()),
    };
    set_expression(definition, column_index(definition, &spec.name)?, keys, expression, dialect);
    Ok(())
}

pub(super) fn partition_by(definition: &mut Definition, names: &[Ident]) -> Result<()> {
    for name in names {
        let column = &definition.columns[column_index(definition, name)?];
        let data_type = column.data_type()?;
        if data_type.is_nested() || data_type == Type::Bytea.arrow() || column.identity().is_some() {
            return Err(Error::unsupported(format!(
                "partitioning by column \"{}\", which is nested, binary or an identity,",
                column.name
            ))
            .at(position_of(name)));
        }
        if definition.is_partition(column) {
            return Err(Error::new(
                SqlState::DUPLICATE_COLUMN,
                format!("partition column \"{}\" specified more than once", column.name),
            ));
        }
        definition.partition_columns.push(column.name.clone());
    }
    if definition.partition_columns.len() == definition.columns.len() {
        return Err(invalid_definition("a table needs a column, and one that it is not partitioned by".to_owned()));
    }
    Ok(())
}

/// The columns of `CLUSTER BY` or `ZORDER BY`, each as the indexes of a column and of the fields inside it.
pub(super) fn sort_paths(definition: &Definition, names: &[TableName]) -> Result<Vec<Vec<usize>>> {
    const MOST_COLUMNS: usize = 8;
    if names.len() > MOST_COLUMNS {
        return Err(Error::new(
            SqlState::PROGRAM_LIMIT_EXCEEDED,
            format!("cannot lay out rows by more than {MOST_COLUMNS} columns"),
        ));
    }
    let mut paths = Vec::new();
    for name in names {
        let refuse = |code, why: &str| Error::new(code, format!("column \"{name}\" {why}")).at(name.position());
        let path = definition.path_of(&name.parts(), |column, part| part.is(&column.name));
        let path = path.ok_or_else(|| refuse(SqlState::UNDEFINED_COLUMN, "does not exist"))?;
        let is_nested = |column: &Column| column.data_type().is_ok_and(|data_type| data_type.is_nested());
        if definition.along(&path).last().is_some_and(|column| is_nested(column) || definition.is_partition(column)) {
            return Err(refuse(
                SqlState::INVALID_PARAMETER_VALUE,
                "is nested or a partition column, so rows cannot be sorted by it",
            ));
        }
        if paths.contains(&path) {
            return Err(refuse(SqlState::DUPLICATE_COLUMN, "specified more than once"));
        }
        paths.push(path);
    }
    Ok(paths)
}
