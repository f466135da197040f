//! Literals, parameters, and the words that stand for a value of the session.

use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, lit};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::{Dialect, Type, Typed, scalar, text};
use sqlparser::ast::{self, DateTimeField, Ident, Interval, Value};

use super::super::scope::Scope;
use super::super::{Binder, Parameters};

const MOST_PARAMETERS: usize = u16::MAX as usize;

/// The word `DEFAULT` where a value could stand.
pub(crate) fn is_default(expr: &ast::Expr) -> bool {
    matches!(expr, ast::Expr::Identifier(Ident { value, quote_style: None, .. }) if value.eq_ignore_ascii_case("default"))
}

/// `'-1 2:30'` from `DAY` to `MINUTE` is `-1 day -2 hour -30 minute`.
fn spell_fields(text: &str, first: &DateTimeField, last: &DateTimeField) -> Option<String> {
    /// Each with the limit that it stays under after a larger one.
    const UNITS: [(&str, f64); 6] =
        [("YEAR", 0.0), ("MONTH", 12.0), ("DAY", 0.0), ("HOUR", 24.0), ("MINUTE", 60.0), ("SECOND", 60.0)];
    let place = |field: &DateTimeField| UNITS.iter().position(|(unit, _)| *unit == field.to_string());
    let units = UNITS.get(place(first)?..=place(last)?)?;
    let (sign, digits) =
        text.trim().strip_prefix('-').map_or(("", text.trim().trim_start_matches('+')), |digits| ("-", digits));
    let counts: Vec<_> = digits.split([' ', ':', '-']).collect();
    let fits = |(count, (_, limit)): (&&str, &(&str, f64))| count.parse::<f64>().is_ok_and(|count| count < *limit);
    let spelt: Vec<_> = counts.iter().zip(units).map(|(count, (unit, _))| format!("{sign}{count} {unit}")).collect();
    (counts.len() == units.len() && counts.iter().zip(units).skip(1).all(fits)).then(|| spelt.join(" "))
}

impl Binder<'_> {
    pub(super) fn literal(&mut self, value: &Value) -> Result<Typed> {
        match value {
            Value::Number(digits, false) => text::number_literal(digits, &self.cx),
            Value::Number(digits, true) => cast(Typed::unknown(digits), &Type::Int8, Coercion::Explicit, &self.cx),
            Value::Boolean(truth) => Ok(Typed::boolean(lit(*truth))),
            Value::Null => Ok(Typed::null(Type::Unknown)),
            Value::Placeholder(mark) => self.parameter(mark),
            Value::HexStringLiteral(digits) if self.cx.is_spark() => cast(
                Typed::unknown(format!("\\x{}{digits}", "0".repeat(digits.len() % 2))),
                &Type::Bytea,
                Coercion::Explicit,
                &self.env.context(Dialect::Postgres),
            ),
            Value::SingleQuotedString(text)
            | Value::DoubleQuotedString(text)
            | Value::EscapedStringLiteral(text)
            | Value::UnicodeStringLiteral(text)
            | Value::NationalStringLiteral(text) => Ok(Typed::unknown(text)),
            Value::DollarQuotedString(quoted) => Ok(Typed::unknown(&quoted.value)),
            other => Err(Error::unsupported(format!("the literal {other}"))),
        }
    }

    fn parameter(&mut self, mark: &str) -> Result<Typed> {
        let number = mark.strip_prefix('$').and_then(|digits| digits.parse::<usize>().ok());
        let number = number.ok_or_else(|| {
            let error = Error::syntax(format!("syntax error at or near \"{mark}\""));
            match mark.strip_prefix(':') {
                Some(name) => Error::new(
                    if self.cx.is_spark() { SqlState::UNDEFINED_PARAMETER } else { error.code() },
                    error.message(),
                )
                .with_hint(format!("In a script, --var {name}=value gives this marker a value.")),
                None => error,
            }
        })?;
        let undefined = || Error::new(SqlState::UNDEFINED_PARAMETER, format!("there is no parameter ${number}"));
        if !(1..=MOST_PARAMETERS).contains(&number) {
            return Err(undefined());
        }
        if self.origin.is_function {
            return self.argument(number - 1, !self.outer.is_empty());
        }
        match self.parameters {
            Parameters::Values(values) => values.get(number - 1).cloned().ok_or_else(undefined),
            Parameters::Types(declared) => {
                let ty = declared.get(number - 1).cloned().unwrap_or(Type::Unknown);
                self.found.parameter_types.entry(number).or_insert_with(|| ty.clone());
                let untyped = Typed::new(
                    Expr::Placeholder(Placeholder::new_with_field(format!("${number}"), None)),
                    Type::Unknown,
                );
                if ty == Type::Unknown { Ok(untyped) } else { cast(untyped, &ty, Coercion::Explicit, &self.cx) }
            }
        }
    }

    pub(super) fn interval(&mut self, scope: &Scope, interval: &Interval) -> Result<Typed> {
        let Interval { value, leading_field, leading_precision: None, last_field, fractional_seconds_precision: None } =
            interval
        else {
            return Err(Error::unsupported("an interval with a precision"));
        };
        if let ast::Expr::UnaryOp { op: ast::UnaryOperator::Minus, expr } = &**value
            && matches!(**expr, ast::Expr::Value(_))
        {
            let positive = self.interval(scope, &Interval { value: expr.clone(), ..interval.clone() })?;
            return operator::unary(operator::Unary::Minus, positive, &self.cx);
        }
        let (written, value) = (value, self.expr(scope, value)?);
        let read = |text: Typed| cast(text, &Type::Interval, Coercion::Explicit, &self.cx);
        let Some(unit) = leading_field else { return read(value) };
        if let Some(last) = last_field {
            let spelt = value.as_text().and_then(|text| spell_fields(text, unit, last));
            let invalid = || {
                Error::new(SqlState::INVALID_DATETIME_FORMAT, format!("invalid input for an interval {unit} TO {last}"))
            };
            return read(Typed::unknown(spelt.ok_or_else(invalid)?));
        }
        let count = value
            .as_text()
            .map(str::trim)
            .map(str::to_owned)
            .or_else(|| value.as_integer().map(|count| count.to_string()))
            .or_else(|| Some(written.to_string()).filter(|count| count.parse::<f64>().is_ok()));
        match count {
            Some(count)
                if count.parse::<i64>().is_ok()
                    || (count.parse::<f64>().is_ok()
                        && matches!(unit, DateTimeField::Second | DateTimeField::Seconds)) =>
            {
                read(Typed::unknown(format!("{count} {unit}")))
            }
            None if value.ty.is_integer() => {
                operator::binary(Binary::Multiply, read(Typed::unknown(format!("1 {unit}")))?, value, &self.cx)
            }
            _ => Err(Error::unsupported(format!("an interval of {unit} that is not a whole number"))),
        }
    }

    /// A word that no column has as its name.
    pub(super) fn bare_word(&mut self, word: &Ident) -> Option<Result<Typed>> {
        match word.value.to_lowercase().as_str() {
            "default" => Some(Err(Error::syntax("DEFAULT is not allowed in this context"))),
            name @ ("current_schema" | "current_role" | "current_user" | "session_user" | "user"
            | "current_catalog") => Some(self.call(name, Vec::new())),
            "grouping__id" => {
                Some(self.cast_explicitly(super::super::aggregate::grouping_call(Vec::new()), &Type::Int8))
            }
            name @ ("current_date" | "current_timestamp" | "localtimestamp" | "localtime") => {
                Some(scalar::call(name, Vec::new(), &self.cx))
            }
            _ => None,
        }
    }
}
