//! `CREATE FUNCTION`, in Spark's spelling and in PostgreSQL's.

use lakewire_catalog::{FunctionParameter, Name, Returns, ViewColumn};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use sqlparser::ast::DataType;
use sqlparser::tokenizer::Token;

use super::ast::{Ast, CreateFunction, FunctionName, name_of};
use super::cursor::Cursor;
use super::tokens::is_word;
use super::{Script, Statement, declared_type, type_of};

/// What they promise is found from the body, which is inlined.
const PROMISES: [&str; 15] = [
    "IMMUTABLE",
    "STABLE",
    "VOLATILE",
    "DETERMINISTIC",
    "NOT DETERMINISTIC",
    "CONTAINS SQL",
    "READS SQL DATA",
    "CALLED ON NULL INPUT",
    "LEAKPROOF",
    "NOT LEAKPROOF",
    "PARALLEL SAFE",
    "PARALLEL RESTRICTED",
    "PARALLEL UNSAFE",
    "SECURITY INVOKER",
    "SQL SECURITY INVOKER",
];
/// The second words of the types whose names have several.
const TYPE_CONTINUATIONS: [&str; 5] = ["PRECISION", "VARYING", "WITH", "WITHOUT", "DEFAULT"];

/// For procedures, blocks, and functions in any language but SQL.
pub(super) fn procedural(error: Error) -> Error {
    error.with_hint(
        "Write the steps as a SQL script, and run it with lakewire run or lakewire migrate. \
         A script has variables, transactions and SQL functions.",
    )
}

impl Cursor<'_> {
    /// What follows `FUNCTION`.
    pub(super) fn create_function(&mut self, replace: bool, temporary: bool) -> Result<CreateFunction> {
        self.refuse_other_languages()?;
        let (if_exists, name) = (self.if_exists(replace)?, self.name()?.temporary_if(temporary)?);
        if self.sees("AS") {
            return Err(procedural(self.unsupported("a function in a Java class")));
        }
        let parameters = self.maybe_empty_list(Self::function_parameter)?;
        let (mut returns, mut result_table, mut is_strict, mut comment, mut sql) = (None, None, false, None, None);
        while !self.at_end() {
            self.refuse("a function with", &["SECURITY DEFINER", "SQL SECURITY DEFINER", "SET", "WINDOW"])?;
            if self.eat_any(&["STRICT", "RETURNS NULL ON NULL INPUT"]) {
                is_strict = true;
            } else if returns.is_none() && self.eat("RETURNS") {
                returns = Some(self.function_result(&mut result_table)?);
            } else if self.eat("COMMENT") {
                comment = Some(self.string()?);
            } else if self.eat_any(&["COST", "ROWS"]) {
                self.integer()?;
            } else if self.eat("LANGUAGE") {
                self.setting_value()?;
            } else if !self.eat_any(&PROMISES) {
                let misplaced = self.unexpected();
                if sql.replace(self.function_body(matches!(returns, Some(Returns::Table(_))))?).is_some() {
                    return Err(misplaced);
                }
            }
        }
        let sql = sql.ok_or_else(|| Error::new(SqlState::INVALID_FUNCTION_DEFINITION, "no function body specified"))?;
        Ok(CreateFunction { name, if_exists, parameters, returns, result_table, is_strict, comment, sql })
    }

    /// The language may be named last, after much that would be a syntax error.
    fn refuse_other_languages(&self) -> Result<()> {
        let mut rest = self.significant_tokens().peekable();
        let mut depth = 0;
        while let Some(token) = rest.next() {
            depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
            let language = rest.peek().filter(|_| depth == 0 && is_word(token, "LANGUAGE"));
            match language.map(|name| name.to_string().trim_matches(['\'', '"']).to_lowercase()) {
                Some(name) if name != "sql" => {
                    return Err(procedural(self.unsupported(format!("a function in language {name}"))));
                }
                _ if *token == Token::AtSign => return Err(procedural(self.unsupported("a T-SQL function"))),
                _ if is_word(token, "AS") && rest.peek().is_some_and(|next| is_word(next, "BEGIN")) => {
                    return Err(procedural(self.unsupported("a T-SQL function")));
                }
                _ if is_word(token, "RETURN") => break,
                _ => {}
            }
        }
        Ok(())
    }

    fn maybe_empty_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.in_parentheses(|cursor| if *cursor.peek() == Token::RParen { Ok(Vec::new()) } else { cursor.list(item) })
    }

    fn function_parameter(&mut self) -> Result<FunctionParameter> {
        self.refuse("a parameter that is", &["OUT", "INOUT", "VARIADIC"])?;
        self.eat("IN");
        let second = self.peek_nth(1);
        let has_name = matches!(second, Token::Word(_)) && !TYPE_CONTINUATIONS.iter().any(|word| is_word(second, word));
        let name = has_name.then(|| self.ident()).transpose()?.as_ref().map(name_of);
        let ty = self.routine_type()?;
        let has_default = self.eat("DEFAULT") || self.eat_token(&Token::Eq);
        let default = has_default.then(|| self.written(Self::expr)).transpose()?.map(|(_, sql)| sql);
        Ok(FunctionParameter { name, ty, default, comment: self.after("COMMENT", Self::string)? })
    }

    fn routine_type(&mut self) -> Result<String> {
        if ["VOID", "TRIGGER", "RECORD"].iter().any(|word| self.sees(word)) {
            return Err(procedural(self.unsupported(format!("a function of type {}", self.peek()))));
        }
        Ok(declared_type(&self.data_type()?, self.dialect)?.to_string())
    }

    /// A table with no columns takes those of the body, or of the relation that is put in `result_table`.
    fn function_result(&mut self, result_table: &mut Option<super::ast::TableName>) -> Result<Returns> {
        if self.eat("SETOF") {
            let data_type = self.data_type()?;
            return match (type_of(&data_type, self.dialect), data_type) {
                (Err(_), DataType::Custom(name, _)) => {
                    let parts = name.0.iter().filter_map(|part| part.as_ident().cloned());
                    *result_table = Some(super::ast::TableName(parts.collect()));
                    Ok(Returns::Table(Vec::new()))
                }
                (ty, _) => {
                    Ok(Returns::Table(vec![ViewColumn { name: Name::new(""), ty: ty?.to_string(), comment: None }]))
                }
            };
        }
        if !self.eat("TABLE") {
            return self.routine_type().map(Returns::Value);
        }
        let column = |cursor: &mut Self| {
            let (name, ty) = (name_of(&cursor.ident()?), cursor.routine_type()?);
            Ok(ViewColumn { name, ty, comment: cursor.after("COMMENT", Self::string)? })
        };
        Ok(Returns::Table(if *self.peek() == Token::LParen { self.parenthesized_list(column)? } else { Vec::new() }))
    }

    /// As a query.
    fn function_body(&mut self, gives_rows: bool) -> Result<String> {
        let body = if self.eat("RETURN") {
            if gives_rows || self.sees("SELECT") || self.sees("WITH") {
                return Ok(self.written(Self::query)?.1);
            }
            return Ok(format!("SELECT {}", self.written(Self::expr)?.1));
        } else if self.eat("BEGIN ATOMIC") {
            let start = self.here();
            while *self.peek_nth(1) != Token::EOF {
                self.next();
            }
            let body = self.text.between(start, self.here()).to_owned();
            self.expect("END").map(|()| body)?
        } else {
            self.expect("AS")?;
            self.string()?
        };
        let mut script = Script::new(body);
        let first = script.next_statement(self.dialect).transpose().map_err(Error::without_position)?;
        let is_query = |statement: &Statement| matches!(statement.0.ast, Ast::Query(_)) && !statement.changes_rows();
        match first.filter(|first| is_query(first) && script.is_finished(self.dialect)) {
            Some(query) => Ok(query.text().to_owned()),
            None => Err(procedural(Error::unsupported("a function body other than one query"))),
        }
    }

    /// A name, and maybe the types that tell one overload from the others.
    pub(super) fn function_name(&mut self) -> Result<FunctionName> {
        let name = self.name()?;
        let parameter = |cursor: &mut Self| Ok(super::parse_type(&cursor.function_parameter()?.ty)?.ty);
        let types: Option<Vec<Type>> =
            (*self.peek() == Token::LParen).then(|| self.maybe_empty_list(parameter)).transpose()?;
        Ok(FunctionName { name, types })
    }
}
