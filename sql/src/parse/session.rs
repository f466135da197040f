//! Prepared statements, cursors and table locks.

use lakewire_error::Result;
use lakewire_functions::Type;
use sqlparser::tokenizer::Token;

use super::ast::{Ast, CursorSpec, Direction, Execute, LockMode, name_of};
use super::cursor::Cursor;
use super::routine::procedural;
use super::type_of;

const LOCK_MODES: [(&str, LockMode); 8] = [
    ("ACCESS SHARE MODE", LockMode::AccessShare),
    ("ROW SHARE MODE", LockMode::RowShare),
    ("ROW EXCLUSIVE MODE", LockMode::RowExclusive),
    ("SHARE UPDATE EXCLUSIVE MODE", LockMode::ShareUpdateExclusive),
    ("SHARE MODE", LockMode::Share),
    ("SHARE ROW EXCLUSIVE MODE", LockMode::ShareRowExclusive),
    ("EXCLUSIVE MODE", LockMode::Exclusive),
    ("ACCESS EXCLUSIVE MODE", LockMode::AccessExclusive),
];

impl Cursor<'_> {
    /// The protocol compares these names exactly, so a bare one is in lower case, as in PostgreSQL.
    pub(super) fn exact_name(&mut self) -> Result<String> {
        let ident = self.ident()?;
        Ok(if ident.quote_style.is_some() { ident.value } else { name_of(&ident).folded() })
    }

    /// None for `ALL`.
    fn name_or_all(&mut self) -> Result<Option<String>> {
        (!self.eat("ALL")).then(|| self.exact_name()).transpose()
    }

    /// `PREPARE` up to its `AS`.
    pub(super) fn prepare_head(&mut self) -> Result<(String, Vec<Type>)> {
        self.expect("PREPARE")?;
        let (name, dialect) = (self.exact_name()?, self.dialect);
        let types = match self.peek() {
            Token::LParen => self.parenthesized_list(|cursor| {
                if cursor.eat("UNKNOWN") { Ok(Type::Unknown) } else { type_of(&cursor.data_type()?, dialect) }
            })?,
            _ => Vec::new(),
        };
        self.expect("AS")?;
        Ok((name, types))
    }

    pub(super) fn execute(&mut self) -> Result<Ast> {
        self.expect("EXECUTE")?;
        if *self.peek_nth(1) != Token::EOF && self.eat("IMMEDIATE") {
            return self.execute_immediate();
        }
        if matches!(self.peek_nth(1), Token::Period | Token::AtSign) {
            return Err(procedural(self.unsupported("a T-SQL procedure")));
        }
        let name = self.exact_name()?;
        let arguments = if self.at_end() { Vec::new() } else { self.parenthesized_list(Self::expr)? };
        Ok(Ast::Execute(Execute { name, arguments }))
    }

    pub(super) fn deallocate(&mut self) -> Result<Ast> {
        self.expect("DEALLOCATE")?;
        self.eat("PREPARE");
        self.name_or_all().map(Ast::Deallocate)
    }

    pub(super) fn declare(&mut self) -> Result<Ast> {
        self.expect("DECLARE")?;
        if self.sees_variable_declaration() {
            return self.declare_variable();
        }
        let (name, mut scrolls) = (self.exact_name()?, false);
        while !self.eat("CURSOR") {
            self.refuse("a cursor that is", &["BINARY"])?;
            if self.eat("SCROLL") {
                scrolls = true;
            // No cursor sees later changes.
            } else if !self.eat_any(&["NO SCROLL", "INSENSITIVE", "ASENSITIVE"]) {
                return Err(self.unexpected());
            }
        }
        let holds = !self.eat("WITHOUT HOLD") && self.eat("WITH HOLD");
        self.expect("FOR")?;
        Ok(Ast::Declare { cursor: CursorSpec { name, scrolls, holds }, query: self.query()? })
    }

    pub(super) fn fetch(&mut self) -> Result<Ast> {
        let only_moves = self.sees("MOVE");
        self.next();
        // A cursor may have the name of a direction.
        let direction = if *self.peek_nth(1) == Token::EOF { Direction::Forward(1) } else { self.direction()? };
        self.eat_any(&["FROM", "IN"]);
        Ok(Ast::Fetch { cursor: self.exact_name()?, direction, only_moves })
    }

    fn direction(&mut self) -> Result<Direction> {
        let words = [
            ("NEXT", Direction::Forward(1)),
            ("PRIOR", Direction::Backward(1)),
            ("FIRST", Direction::Absolute(1)),
            ("LAST", Direction::Absolute(-1)),
        ];
        if let Some((_, direction)) = words.into_iter().find(|(word, _)| self.eat(word)) {
            return Ok(direction);
        }
        if self.eat("ABSOLUTE") {
            return self.signed_integer().map(Direction::Absolute);
        }
        if self.eat("RELATIVE") {
            return self.signed_integer().map(Direction::Relative);
        }
        let is_backward = !self.eat("FORWARD") && self.eat("BACKWARD");
        let count = match self.peek() {
            Token::Number(..) | Token::Minus | Token::Plus => self.signed_integer()?,
            _ if self.sees("ALL") => (i64::MAX, self.next()).0,
            _ => 1,
        };
        Ok(match count {
            0 => Direction::Relative(0),
            _ if is_backward == (count > 0) => Direction::Backward(count.unsigned_abs()),
            _ => Direction::Forward(count.unsigned_abs()),
        })
    }

    fn signed_integer(&mut self) -> Result<i64> {
        self.eat_token(&Token::Plus);
        self.integer()
    }

    pub(super) fn close(&mut self) -> Result<Ast> {
        self.expect("CLOSE")?;
        self.name_or_all().map(Ast::Close)
    }

    pub(super) fn lock(&mut self) -> Result<Ast> {
        self.expect("LOCK")?;
        self.eat("TABLE");
        let tables = self.list(|cursor| {
            cursor.eat("ONLY");
            let name = cursor.name();
            cursor.eat_token(&Token::Mul);
            name
        })?;
        let mode = self.after("IN", |cursor| {
            let found = LOCK_MODES.into_iter().find(|(words, _)| cursor.eat(words));
            found.map(|(_, mode)| mode).ok_or_else(|| cursor.unexpected())
        })?;
        Ok(Ast::Lock { tables, mode: mode.unwrap_or(LockMode::AccessExclusive), waits: !self.eat("NOWAIT") })
    }

    pub(super) fn discard(&mut self) -> Result<Ast> {
        self.expect("DISCARD")?;
        if self.eat("ALL") {
            Ok(Ast::DiscardAll)
        } else if self.eat_any(&["TEMPORARY", "TEMP"]) {
            Ok(Ast::DiscardTemporary)
        } else if self.eat("PLANS") {
            Ok(Ast::AlreadySo("DISCARD PLANS"))
        } else {
            self.expect("SEQUENCES").map(|()| Ast::AlreadySo("DISCARD SEQUENCES"))
        }
    }

    pub(super) fn unlisten(&mut self) -> Result<Ast> {
        self.expect("UNLISTEN")?;
        if !self.eat_token(&Token::Mul) {
            self.ident()?;
        }
        Ok(Ast::AlreadySo("UNLISTEN"))
    }
}
