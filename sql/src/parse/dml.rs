//! `INSERT`, `UPDATE`, `DELETE` and `MERGE`.

use lakewire_error::{Error, Result};
use sqlparser::ast::{Ident, With};
use sqlparser::tokenizer::Token;

use super::ast::{
    Arbiter, Assignment, Ast, Dml, DmlAction, Insert, MergeAction, MergeClause, MergeWhen, OnConflict, TableName,
    position_at,
};
use super::cursor::Cursor;

impl Cursor<'_> {
    pub(super) fn dml(&mut self, with: Option<With>) -> Result<Ast> {
        let (table, alias, action) = if self.eat("INSERT") {
            let overwrite = self.eat("OVERWRITE");
            if !self.eat("INTO") && !overwrite && !matches!(self.peek(), Token::Word(_)) {
                return Err(self.unexpected());
            }
            self.eat("TABLE");
            (self.mentioned_name()?, self.after("AS", Self::ident)?, DmlAction::Insert(self.insert(overwrite)?))
        } else if self.eat("UPDATE") {
            let (table, alias) = self.target()?;
            self.expect("SET")?;
            let assignments = self.list(Self::assignment)?;
            let from = self.after("FROM", |cursor| cursor.list(Self::table_with_joins))?.unwrap_or_default();
            (table, alias, DmlAction::Update { assignments, from, filter: self.row_filter()? })
        } else if self.eat("DELETE") {
            self.eat("FROM");
            let (table, alias) = self.target()?;
            let using = self.after("USING", |cursor| cursor.list(Self::table_with_joins))?.unwrap_or_default();
            (table, alias, DmlAction::Delete { using, filter: self.row_filter()? })
        } else {
            self.expect("MERGE")?;
            let evolves = self.eat("WITH SCHEMA EVOLUTION");
            self.eat("INTO");
            let (table, alias) = self.target()?;
            (table, alias, self.merge(evolves)?)
        };
        let returning = self.after("RETURNING", |cursor| cursor.list(Self::select_item))?;
        Ok(Ast::Dml(Box::new(Dml { with, table, alias, action, returning })))
    }

    fn target(&mut self) -> Result<(TableName, Option<Ident>)> {
        // There is no inheritance, so ONLY changes nothing.
        self.eat("ONLY");
        let table = self.mentioned_name()?;
        let is_bare_alias = matches!(self.peek(), Token::Word(_))
            && !["SET", "USING", "WHERE", "RETURNING"].iter().any(|word| self.sees(word));
        let alias = (self.eat("AS") || is_bare_alias).then(|| self.ident()).transpose()?;
        Ok((table, alias))
    }

    fn row_filter(&mut self) -> Result<Option<sqlparser::ast::Expr>> {
        self.refuse("the clause", &["WHERE CURRENT OF"])?;
        self.after("WHERE", Self::expr)
    }

    fn insert(&mut self, overwrite: bool) -> Result<Insert> {
        let partition = self.after("PARTITION", |cursor| {
            cursor.parenthesized_list(|cursor| {
                Ok((cursor.ident()?, cursor.eat_token(&Token::Eq).then(|| cursor.expr()).transpose()?))
            })
        })?;
        self.refuse("INSERT with", &["IF NOT EXISTS"])?;
        let columns = self.optional_names()?;
        let by_name = columns.is_empty() && self.eat("BY NAME");
        let replace_where = if overwrite { None } else { self.after("REPLACE WHERE", Self::expr)?.map(Box::new) };
        self.refuse("INSERT with", &["REPLACE USING", "REPLACE ON", "OVERRIDING USER VALUE"])?;
        let overriding = self.eat("OVERRIDING SYSTEM VALUE");
        let source = if columns.is_empty() && self.eat("DEFAULT VALUES") { None } else { Some(self.query()?) };
        if overwrite {
            self.refuse("INSERT OVERWRITE with", &["ON CONFLICT"])?;
        }
        if replace_where.is_some() {
            self.refuse("REPLACE WHERE with", &["ON CONFLICT", "RETURNING"])?;
        }
        Ok(Insert {
            overwrite,
            columns,
            by_name,
            partition: partition.unwrap_or_default(),
            replace_where,
            overriding,
            source,
            on_conflict: self.after("ON CONFLICT", Self::on_conflict)?,
        })
    }

    fn on_conflict(&mut self) -> Result<OnConflict> {
        let place = position_at(self.here());
        let arbiter = if self.eat("ON CONSTRAINT") {
            Arbiter::Constraint(self.ident()?)
        } else if *self.peek() == Token::LParen {
            Arbiter::Key {
                parts: self.parenthesized_list(Self::expr)?,
                predicate: self.after("WHERE", Self::expr)?.map(Box::new),
            }
        } else {
            Arbiter::AnyKey
        };
        if self.eat("DO NOTHING") {
            return Ok(OnConflict { arbiter, update: None });
        }
        self.expect("DO UPDATE SET")?;
        if matches!(arbiter, Arbiter::AnyKey) {
            return Err(
                Error::syntax("ON CONFLICT DO UPDATE requires inference specification or constraint name").at(place)
            );
        }
        Ok(OnConflict { arbiter, update: Some((self.list(Self::assignment)?, self.after("WHERE", Self::expr)?)) })
    }

    fn assignment(&mut self) -> Result<Assignment> {
        let columns =
            if *self.peek() == Token::LParen { self.parenthesized_list(Self::name)? } else { vec![self.name()?] };
        self.expect_token(&Token::Eq)?;
        Ok(Assignment { columns, value: self.expr()? })
    }

    fn merge(&mut self, evolves: bool) -> Result<DmlAction> {
        self.expect("USING")?;
        let source = Box::new(self.table_with_joins()?);
        self.expect("ON")?;
        let on = self.expr()?;
        let mut clauses: Vec<MergeClause> = Vec::new();
        while clauses.is_empty() || self.sees("WHEN") {
            let place = position_at(self.here());
            let clause = self.merge_clause()?;
            if clauses.iter().any(|earlier| earlier.when == clause.when && earlier.condition.is_none()) {
                return Err(
                    Error::syntax("unreachable WHEN clause specified after unconditional WHEN clause").at(place)
                );
            }
            clauses.push(clause);
        }
        Ok(DmlAction::Merge { source, on, clauses, evolves })
    }

    fn merge_clause(&mut self) -> Result<MergeClause> {
        self.expect("WHEN")?;
        let when = if self.eat("NOT MATCHED BY SOURCE") {
            MergeWhen::NotMatchedBySource
        } else if self.eat_any(&["NOT MATCHED BY TARGET", "NOT MATCHED"]) {
            MergeWhen::NotMatched
        } else {
            self.expect("MATCHED")?;
            MergeWhen::Matched
        };
        let condition = self.after("AND", Self::expr)?;
        self.expect("THEN")?;
        let action = if self.eat("DO NOTHING") {
            MergeAction::Nothing
        } else if when == MergeWhen::NotMatched {
            self.merge_insert()?
        } else if self.eat("DELETE") {
            MergeAction::Delete
        } else {
            self.expect("UPDATE SET")?;
            if when == MergeWhen::Matched && self.eat_token(&Token::Mul) {
                MergeAction::UpdateAll
            } else {
                MergeAction::Update(self.list(Self::assignment)?)
            }
        };
        Ok(MergeClause { when, condition, action })
    }

    fn merge_insert(&mut self) -> Result<MergeAction> {
        self.expect("INSERT")?;
        if self.eat_token(&Token::Mul) {
            return Ok(MergeAction::InsertAll);
        }
        if self.eat("DEFAULT VALUES") {
            return Ok(MergeAction::Insert { columns: Vec::new(), overriding: false, values: Vec::new() });
        }
        // Spark lets the target's alias stand before a column here.
        let column = |cursor: &mut Self| cursor.name()?.0.pop().ok_or_else(|| cursor.unexpected());
        let columns = if *self.peek() == Token::LParen { self.parenthesized_list(column)? } else { Vec::new() };
        let overriding = self.eat("OVERRIDING SYSTEM VALUE");
        self.expect("VALUES")?;
        Ok(MergeAction::Insert { columns, overriding, values: self.parenthesized_list(Self::expr)? })
    }
}
