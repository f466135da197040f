//! Statements about the session: transactions and settings.

use lakewire_catalog::Isolation;
use lakewire_error::Result;
use lakewire_functions::Dialect;
use sqlparser::tokenizer::Token;

use super::ast::{Ast, Control, Inspect, Modes, name_of};
use super::cursor::Cursor;
use crate::settings::Setting;

/// What T-SQL scripts begin with. Each asks for what holds anyway.
const TSQL_DEFAULTS: [&str; 9] = [
    "NOCOUNT ON",
    "NOCOUNT OFF",
    "ANSI_NULLS ON",
    "ANSI_PADDING ON",
    "ANSI_WARNINGS ON",
    "ARITHABORT ON",
    "CONCAT_NULL_YIELDS_NULL ON",
    "QUOTED_IDENTIFIER ON",
    "XACT_ABORT ON",
];

impl Cursor<'_> {
    pub(super) fn control(&mut self) -> Result<Control> {
        if self.eat("START TRANSACTION") {
            return Ok(Control::Begin { tag: "START TRANSACTION", modes: self.modes()? });
        }
        if self.eat("SAVEPOINT") {
            return Ok(Control::Savepoint(name_of(&self.ident()?)));
        }
        if self.eat_any(&["RELEASE SAVEPOINT", "RELEASE"]) {
            return Ok(Control::Release(name_of(&self.ident()?)));
        }
        let (begins, commits) = (self.sees("BEGIN"), self.sees("COMMIT") || self.sees("END"));
        if !self.eat_any(&["BEGIN", "COMMIT", "END", "ROLLBACK", "ABORT"]) {
            return Err(self.unexpected());
        }
        self.refuse("a transaction that is", &["PREPARED"])?;
        self.eat_any(&["WORK", "TRANSACTION", "TRAN"]);
        if begins {
            return Ok(Control::Begin { tag: "BEGIN", modes: self.modes()? });
        }
        if !commits && self.eat_any(&["TO SAVEPOINT", "TO"]) {
            return Ok(Control::RollbackTo(name_of(&self.ident()?)));
        }
        let chain = !self.eat("AND NO CHAIN") && self.eat("AND CHAIN");
        Ok(if commits { Control::Commit { chain } } else { Control::Rollback { chain } })
    }

    fn modes(&mut self) -> Result<Modes> {
        let mut modes = Modes::default();
        while !self.at_end() {
            if self.eat("ISOLATION LEVEL") {
                modes.isolation = Some(if self.eat("SERIALIZABLE") {
                    Isolation::Serializable
                } else if self.eat("REPEATABLE READ") {
                    Isolation::RepeatableRead
                } else if self.eat_any(&["READ COMMITTED", "READ UNCOMMITTED"]) {
                    Isolation::ReadCommitted
                } else {
                    return Err(self.unexpected());
                });
            } else if self.eat("READ ONLY") {
                modes.read_only = Some(true);
            } else if self.eat("READ WRITE") {
                modes.read_only = Some(false);
            // A read-only transaction never fails to serialize here, which is all that DEFERRABLE asks.
            } else if !self.eat_any(&["DEFERRABLE", "NOT DEFERRABLE"]) {
                return Err(self.unexpected());
            }
            self.eat_token(&Token::Comma);
        }
        Ok(modes)
    }

    pub(super) fn set(&mut self) -> Result<Ast> {
        self.expect("SET")?;
        if self.eat("SESSION CHARACTERISTICS AS TRANSACTION") {
            return Ok(Ast::Control(Control::SetDefaults(self.modes()?)));
        }
        if self.eat_any(&["CONSTRAINTS ALL IMMEDIATE", "CONSTRAINTS ALL DEFERRED"]) {
            return Ok(Ast::AlreadySo("SET CONSTRAINTS"));
        }
        self.refuse("SET", &["CONSTRAINTS", "TRANSACTION SNAPSHOT"])?;
        if self.eat_any(&TSQL_DEFAULTS) {
            return Ok(Ast::AlreadySo("SET"));
        }
        if matches!(self.peek_nth(1), Token::Word(_) | Token::LParen) && self.eat_any(&["VAR", "VARIABLE"]) {
            return self.set_variables();
        }
        if !matches!(self.peek_nth(1), Token::Eq | Token::Period) && self.eat("CATALOG") {
            return self.database().map(Ast::UseDatabase);
        }
        let local = !self.sees("SESSION AUTHORIZATION") && !self.eat("SESSION") && self.eat("LOCAL");
        if self.eat("TRANSACTION") {
            return Ok(Ast::Control(Control::SetTransaction(self.modes()?)));
        }
        if *self.peek_nth(1) == Token::Colon && self.eat_any(&["HIVEVAR", "HIVECONF"]) {
            self.next();
        }
        let has_no_operator = ["TIME ZONE", "NAMES", "SCHEMA", "ROLE", "SESSION AUTHORIZATION", "XML OPTION"];
        let has_no_operator = has_no_operator.iter().any(|words| self.sees(words));
        let name = self.setting_name()?;
        // Spark takes the rest of the statement as it is, with any quotes, for `${name}` to put in.
        let is_verbatim =
            self.dialect == Dialect::Spark && Setting::named(&name).is_none() && !name.starts_with("spark.");
        if self.at_end() && (is_verbatim || name.contains('.')) {
            return Ok(Ast::Inspect(Inspect::SparkSetting(name)));
        }
        if !(self.eat("TO") || self.eat_token(&Token::Eq) || has_no_operator) {
            return Err(self.unexpected());
        }
        let takes_names =
            ["search_path", "role", "session_authorization"].iter().any(|setting| name.eq_ignore_ascii_case(setting));
        let values = if self.eat("DEFAULT") || (name.eq_ignore_ascii_case("timezone") && self.eat("LOCAL")) {
            None
        } else if name.eq_ignore_ascii_case("timezone") && self.eat("INTERVAL") {
            Some(vec![self.zone_interval()?])
        } else if is_verbatim || (name.contains('.') && !self.sees_string()) {
            Some(vec![self.rest()])
        } else {
            Some(self.list(|cursor| match cursor.peek() {
                Token::Word(_) if takes_names => cursor.exact_name(),
                _ => cursor.setting_value(),
            })?)
        };
        Ok(Ast::Set { tag: "SET", name, values, local })
    }

    /// What follows `SET TIME ZONE INTERVAL`, as the name that PostgreSQL gives to that offset.
    fn zone_interval(&mut self) -> Result<String> {
        let unsupported = self.unsupported("a time zone interval that is not written as hours:minutes");
        let text = self.string()?;
        let has_only_hours = !self.eat("HOUR TO MINUTE") && self.eat("HOUR");
        let (east, west, digits) = match text.trim().strip_prefix('-') {
            Some(digits) => ('-', '+', digits),
            None => ('+', '-', text.trim()),
        };
        let parts = digits.split_once(':').or(has_only_hours.then_some((digits, "0")));
        let numbers = parts.and_then(|(hours, minutes)| hours.parse::<u8>().ok().zip(minutes.parse::<u8>().ok()));
        let (hours, minutes) = numbers.ok_or(unsupported)?;
        let offset =
            if has_only_hours || minutes == 0 { format!("{hours:02}") } else { format!("{hours:02}:{minutes:02}") };
        Ok(format!("<{east}{offset}>{west}{offset}"))
    }

    pub(super) fn setting_name(&mut self) -> Result<String> {
        let spelt_out = [
            ("TIME ZONE", "timezone"),
            ("NAMES", "client_encoding"),
            ("SCHEMA", "search_path"),
            ("XML OPTION", "xmloption"),
            ("TRANSACTION ISOLATION LEVEL", "transaction_isolation"),
            ("SESSION AUTHORIZATION", "session_authorization"),
        ];
        match spelt_out.into_iter().find(|(words, _)| self.eat(words)) {
            Some((_, name)) => Ok(name.to_owned()),
            None => Ok(self.name()?.to_string()),
        }
    }

    pub(super) fn setting_value(&mut self) -> Result<String> {
        let sign = if self.eat_token(&Token::Minus) { "-" } else { "" };
        match self.peek().clone() {
            Token::Number(digits, _) => Ok((format!("{sign}{digits}"), self.next()).0),
            Token::Word(_) if sign.is_empty() => Ok(self.ident()?.value),
            _ => self.string(),
        }
    }

    pub(super) fn reset(&mut self) -> Result<Ast> {
        self.expect("RESET")?;
        Ok(if self.eat("ALL") {
            Ast::ResetAll
        } else {
            Ast::Set { tag: "RESET", name: self.setting_name()?, values: None, local: false }
        })
    }

    pub(super) fn use_schema(&mut self) -> Result<Ast> {
        self.expect("USE")?;
        if *self.peek_nth(1) != Token::EOF {
            if self.eat("CATALOG") {
                return self.database().map(Ast::UseDatabase);
            }
            self.eat_any(&["SCHEMA", "DATABASE", "NAMESPACE"]);
        }
        self.name().map(Ast::Use)
    }

    pub(super) fn database(&mut self) -> Result<sqlparser::ast::Ident> {
        if self.sees_string() { self.string().map(sqlparser::ast::Ident::new) } else { self.ident() }
    }
}
