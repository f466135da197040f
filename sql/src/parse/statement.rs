//! Which statement the first words begin.

use lakewire_error::Result;
use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{Query, SelectInto, SetExpr, With};
use sqlparser::tokenizer::Token;

use super::ast::{Ast, CreateTable, Define, IfExists, Inspect, TableName};
use super::cursor::Cursor;
use super::routine::procedural;

/// Statements of PostgreSQL and Spark that are known, and not implemented.
const OTHER_STATEMENTS: [&str; 11] = [
    "CHECKPOINT",
    "CLUSTER",
    "IMPORT",
    "LISTEN",
    "LOAD",
    "MSCK",
    "NOTIFY",
    "PREPARE TRANSACTION",
    "REINDEX",
    "REORG",
    "SECURITY LABEL",
];

impl Cursor<'_> {
    pub(super) fn statement(&mut self) -> Result<Ast> {
        let first = match self.peek() {
            Token::Word(word) if word.quote_style.is_none() => word.value.to_ascii_uppercase(),
            Token::LParen => return self.query().map(Ast::Query),
            Token::Mod => return self.notebook_command(),
            _ => return Err(self.unexpected()),
        };
        if ["CREATE", "APPLY", "AUTO", "DROP", "COPY", "REFRESH"].contains(&first.as_str())
            && let Some(define) = self.pipeline_statement()?
        {
            return Ok(Ast::Define(Box::new(define)));
        }
        if ["CREATE", "ALTER", "DROP", "GRANT", "REVOKE", "REASSIGN"].contains(&first.as_str())
            && let Some(statement) = self.access_statement()?
        {
            return Ok(Ast::Define(Box::new(Define::Access(statement))));
        }
        match first.as_str() {
            _ if self.sees("CREATE WIDGET") || self.sees("REMOVE WIDGET") => self.widget(),
            "DROP" if self.eat_any(&["DROP TEMPORARY VARIABLE", "DROP TEMP VARIABLE", "DROP TEMPORARY VAR"]) => {
                self.drop_variable()
            }
            "BEGIN" if self.sees_block() => Err(procedural(self.unsupported("a BEGIN ... END block"))),
            "DO" | "EXEC" | "IF" | "WHILE" | "PRINT" => Err(procedural(self.unsupported(first))),
            "CACHE" | "UNCACHE" | "CLEAR" => self.cache(),
            "SELECT" | "VALUES" => select_into(self.query()?),
            "FROM" if self.dialect == lakewire_functions::Dialect::Spark => self.query().map(Ast::Query),
            "WITH" => self.with_statement(),
            "INSERT" | "UPDATE" | "DELETE" | "MERGE" => self.dml(None),
            "CREATE" | "REPLACE" | "ALTER" | "DROP" | "TRUNCATE" | "COMMENT" => {
                Ok(Ast::Define(Box::new(self.define()?)))
            }
            "SHOW" | "DESCRIBE" | "DESC" => self.inspect().map(Ast::Inspect),
            "OPTIMIZE" | "VACUUM" | "RESTORE" | "CONVERT" => self.maintain().map(Ast::Maintain),
            "LIST" if self.eat("LIST") => self.string().map(Inspect::Files).map(Ast::Inspect),
            "EXPLAIN" => self.explain(),
            "VALIDATE" => self.malformed_validation(),
            "BEGIN" | "START" | "COMMIT" | "END" | "ROLLBACK" | "ABORT" | "SAVEPOINT" | "RELEASE" => {
                self.control().map(Ast::Control)
            }
            "SET" => self.set(),
            "RESET" => self.reset(),
            "USE" => self.use_schema(),
            "COPY" => self.copy(),
            "EXECUTE" => self.execute(),
            "DEALLOCATE" => self.deallocate(),
            "DECLARE" => self.declare(),
            "FETCH" | "MOVE" => self.fetch(),
            "CLOSE" => self.close(),
            "LOCK" => self.lock(),
            "DISCARD" => self.discard(),
            "UNLISTEN" => self.unlisten(),
            "CALL" => self.call(),
            "ANALYZE" | "ANALYSE" => self.refresh("ANALYZE"),
            _ if self.sees("REFRESH TABLE") => self.refresh("REFRESH"),
            _ => Err(OTHER_STATEMENTS
                .iter()
                .find(|words| self.sees(words))
                .map_or_else(|| self.unexpected(), |words| self.unsupported(words))),
        }
    }

    fn with_statement(&mut self) -> Result<Ast> {
        self.expect("WITH")?;
        let with = With {
            with_token: AttachedToken::empty(),
            recursive: self.eat("RECURSIVE"),
            cte_tables: self.list(Self::cte)?,
        };
        if ["INSERT", "UPDATE", "DELETE", "MERGE"].iter().any(|word| self.sees(word)) {
            return self.dml(Some(with));
        }
        if self.sees("WITH") {
            return Err(self.unexpected());
        }
        let mut query = self.query()?;
        query.with = Some(with);
        select_into(query)
    }

    /// Whether `BEGIN` opens a block of statements rather than a transaction.
    fn sees_block(&self) -> bool {
        let modes = ["WORK", "TRANSACTION", "TRAN", "ISOLATION", "READ", "DEFERRABLE", "NOT"];
        matches!(self.peek_nth(1), Token::Word(_))
            && !modes.iter().any(|mode| self.sees(&format!("BEGIN {mode}")))
            && *self.peek_nth(2) != Token::EOF
    }

    fn notebook_command(&mut self) -> Result<Ast> {
        let place = super::ast::position_at(self.here());
        while self.eat_token(&Token::Mod) {}
        let command = self.ident()?;
        if !command.value.eq_ignore_ascii_case("run") {
            return Err(lakewire_error::Error::unsupported(format!("a %{} cell", command.value))
                .at(place)
                .with_hint("Only SQL runs. Rewrite the cell in SQL, or remove it."));
        }
        let path = self.rest();
        if path.contains(" $") {
            return Err(lakewire_error::Error::unsupported("%run with arguments")
                .at(place)
                .with_hint("Give them with --var."));
        }
        Ok(Ast::Include(path.trim_matches(['"', '\'']).to_owned()))
    }

    /// Columns are cached as they are read, and never served stale. `CACHE TABLE t AS` also makes a temporary view.
    fn cache(&mut self) -> Result<Ast> {
        if self.eat("CLEAR CACHE") {
            return Ok(Ast::AlreadySo("CLEAR CACHE"));
        }
        if self.eat("UNCACHE TABLE IF EXISTS") {
            return self.name().map(|_| Ast::AlreadySo("UNCACHE TABLE"));
        }
        let tag = if self.eat("UNCACHE TABLE") { "UNCACHE TABLE" } else { "CACHE TABLE" };
        if tag == "CACHE TABLE" && !self.eat_any(&["CACHE TABLE", "CACHE LAZY TABLE"]) {
            return Err(self.unsupported("this form of CACHE"));
        }
        let name = self.name()?;
        self.after("OPTIONS", Self::properties)?;
        if self.at_end() {
            return Ok(Ast::Refresh { tag, tables: vec![(name, Vec::new())] });
        }
        self.eat("AS");
        let view = self.view_query(name.temporary_if(true)?, IfExists::Fail)?;
        Ok(Ast::Define(Box::new(Define::CreateView(view))))
    }

    fn call(&mut self) -> Result<Ast> {
        self.expect("CALL")?;
        let name = self.name()?;
        match name.parts().as_slice() {
            [schema, procedure] if schema.is("lakewire") && procedure.is("release_commit") => {
                Ok(Ast::ReleaseCommit(Box::new(self.in_parentheses(Self::expr)?)))
            }
            _ => Err(lakewire_error::Error::new(
                lakewire_error::SqlState::UNDEFINED_FUNCTION,
                format!("procedure {name} does not exist"),
            )
            .at(name.position())),
        }
    }
}

/// `SELECT ... INTO t` is `CREATE TABLE t AS SELECT ...`.
fn select_into(mut query: Box<Query>) -> Result<Ast> {
    let mut first = &mut *query.body;
    while let SetExpr::SetOperation { left, .. } = first {
        first = left;
    }
    let SetExpr::Select(select) = first else { return Ok(Ast::Query(query)) };
    let Some(SelectInto { temporary, unlogged: _, table: _, name }) = select.into.take() else {
        return Ok(Ast::Query(query));
    };
    let name =
        TableName(name.0.iter().filter_map(|part| part.as_ident().cloned()).collect()).temporary_if(temporary)?;
    let table = CreateTable { query: Some(query), ..CreateTable::named(name, IfExists::Fail) };
    Ok(Ast::Define(Box::new(Define::CreateTable(Box::new(table)))))
}
