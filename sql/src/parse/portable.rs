//! SQL that we write out.

use std::ops::ControlFlow;

use lakewire_functions::Dialect;
use sqlparser::ast::{CastKind, DataType, ExactNumberInfo, Expr, TimezoneInfo, visit_expressions_mut};
use sqlparser::keywords::{RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS};
use sqlparser::tokenizer::Token;

/// A PostgreSQL expression in the spelling of Spark SQL, which is what Delta's metadata holds.
/// `stored_name` gives a column's exact spelling, since some engines mind its case.
pub(crate) fn for_other_engines(expression: &Expr, stored_name: impl Fn(&str) -> Option<String>) -> String {
    let mut portable = expression.clone();
    let _ = visit_expressions_mut(&mut portable, |expr| {
        if let Expr::CompoundIdentifier(parts) = expr
            && let [table, column] = parts.as_slice()
            && stored_name(&table.value).is_none()
        {
            *expr = Expr::Identifier(column.clone());
        }
        match expr {
            Expr::Identifier(ident) => {
                if let Some(name) = stored_name(&ident.value) {
                    ident.quote_style = (quote_name(&name) != name || name != name.to_lowercase()).then_some('`');
                    ident.value = name;
                }
            }
            Expr::Cast { kind, data_type, .. } => {
                if *kind == CastKind::DoubleColon {
                    *kind = CastKind::Cast;
                }
                rename_type(data_type);
            }
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
    portable.to_string()
}

fn rename_type(data_type: &mut DataType) {
    *data_type = match data_type {
        DataType::Text
        | DataType::Varchar(None)
        | DataType::CharacterVarying(None)
        | DataType::Uuid
        | DataType::JSON
        | DataType::JSONB => DataType::String(None),
        DataType::Float8 | DataType::DoublePrecision | DataType::Float(ExactNumberInfo::None) => {
            DataType::Double(ExactNumberInfo::None)
        }
        DataType::Numeric(ExactNumberInfo::None) | DataType::Decimal(ExactNumberInfo::None) => {
            DataType::Decimal(ExactNumberInfo::PrecisionAndScale(38, 18))
        }
        DataType::Int4(None) => DataType::Int(None),
        DataType::Int8(None) => DataType::BigInt(None),
        DataType::Timestamp(_, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone) => {
            DataType::Timestamp(None, TimezoneInfo::None)
        }
        _ => return,
    };
}

/// Quotes a name where it needs it, in a way that both dialects read.
pub(crate) fn quote_name(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
    let is_reserved = match Token::make_keyword(name) {
        Token::Word(word) => {
            RESERVED_FOR_COLUMN_ALIAS.contains(&word.keyword) || RESERVED_FOR_TABLE_ALIAS.contains(&word.keyword)
        }
        _ => false,
    };
    let starts_a_constraint = ["check", "constraint", "unique", "like", "default", "null", "true", "false"]
        .iter()
        .any(|word| name.eq_ignore_ascii_case(word));
    if is_plain && !is_reserved && !starts_a_constraint {
        name.to_owned()
    } else {
        format!("`{}`", name.replace('`', "``"))
    }
}

pub(crate) fn quote_literal(text: &str, dialect: Dialect) -> String {
    match dialect {
        Dialect::Postgres => format!("'{}'", text.replace('\'', "''")),
        Dialect::Spark => format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'")),
    }
}
