//! Statements whose text depends on values: `IDENTIFIER()` and `EXECUTE IMMEDIATE`.

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;
use sqlparser::ast::Expr;
use sqlparser::tokenizer::{Location, Span, Token};

use super::ast::{Ast, ExecuteImmediate, position_at};
use super::lexer::tokenize;
use super::substitute::marker_at;
use super::text::Text;
use super::{Parsed, Statement, parse_at, parse_name};

#[derive(Debug)]
pub(crate) struct ComputedName {
    pub value: Expr,
    /// Of the whole clause.
    pub span: Span,
}

fn quoted(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

impl Parsed {
    fn start(&self) -> Location {
        Location::new(self.position.line, self.position.column)
    }

    pub(crate) fn in_dialect(&self, dialect: Dialect) -> Result<Statement> {
        parse_at(self.text.to_string(), self.start(), dialect)
    }

    /// With a name in the place of each `IDENTIFIER()`. A value that is not a name is an error, never SQL.
    pub(crate) fn with_names(&self, values: &[String]) -> Result<Statement> {
        let text = Text::starting_at(self.text.to_string(), self.start());
        let (mut sql, mut done) = (String::new(), self.start());
        for (ComputedName { span, value: _ }, value) in self.computed_names.iter().zip(values) {
            let name = parse_name(value, Dialect::Postgres).map_err(|_| {
                Error::new(SqlState::INVALID_NAME, format!("\"{value}\" is not a valid name"))
                    .with_hint("Put a part with blanks or signs in backticks.")
                    .at(position_at(span.start))
            })?;
            sql += text.between(done, span.start);
            sql += &name.0.iter().map(|part| quoted(&part.value)).collect::<Vec<_>>().join(".");
            sql.extend((span.start.line..span.end.line).map(|_| '\n'));
            done = span.end;
        }
        sql += &text.as_str()[text.offset(done)..];
        parse_at(sql, self.start(), self.dialect)
    }
}

impl ExecuteImmediate {
    /// The statement in `sql`, with `$1`, `$2` and so on for the arguments that its markers mean.
    pub(crate) fn statement(&self, sql: &str, dialect: Dialect) -> Result<Statement> {
        let (text, start) = (Text::new(sql.to_owned()), Location::new(1, 1));
        let (tokens, _) = tokenize(&text, start, dialect);
        let (mut numbered, mut done, mut unnamed) = (String::new(), start, 0..);
        for (index, token) in tokens.iter().enumerate() {
            let named = marker_at(&tokens, index).and_then(|name| {
                self.arguments.iter().position(|(own, _)| own.as_ref().is_some_and(|own| own.is(name)))
            });
            let (number, last) = match named {
                Some(number) => (number, &tokens[index + 1]),
                None if !self.arguments.is_empty()
                    && matches!(&token.token, Token::Placeholder(mark) if mark == "?") =>
                {
                    (unnamed.next().unwrap_or_default(), token)
                }
                None => continue,
            };
            numbered += &format!("{}${} ", text.between(done, token.span.start), number + 1);
            done = last.span.end;
        }
        numbered += &sql[text.offset(done)..];
        let mut statement = parse_at(numbered, start, dialect)?;
        if !self.into.is_empty() {
            let targets: Vec<_> = self.into.iter().map(|name| quoted(name.as_str())).collect();
            statement =
                parse_at(format!("SET VAR ({}) = ({}\n)", targets.join(", "), statement.text()), start, dialect)?;
        }
        match &statement.0.ast {
            Ast::ExecuteImmediate(_) | Ast::Control(_) | Ast::Copy(_) | Ast::Include(_) => {
                Err(Error::unsupported("EXECUTE IMMEDIATE of this kind of statement"))
            }
            _ => Ok(statement),
        }
    }
}
