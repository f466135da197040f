//! `CREATE TABLE`, with its columns and constraints.

use lakewire_error::{Error, Result};
use sqlparser::ast::{DataType, Expr, Ident};
use sqlparser::tokenizer::Token;

use super::ast::{
    ColumnSpec, Constraint, CreateTable, FilledBy, ForeignAction, ForeignRules, KeyKind, Like, Rule, position_of,
};
use super::cursor::Cursor;

const LIKE_OPTIONS: [&str; 9] =
    ["comments", "compression", "constraints", "defaults", "generated", "identity", "indexes", "statistics", "storage"];

impl Cursor<'_> {
    pub(super) fn create_table(&mut self, replace: bool, external: bool, temporary: bool) -> Result<CreateTable> {
        let table = self.table_definition(replace, temporary)?;
        if external && table.location.is_none() {
            return Err(Error::syntax("CREATE EXTERNAL TABLE requires a LOCATION").at(table.name.position()));
        }
        if table.schedule.is_some() || !table.expectations.is_empty() {
            return Err(Error::syntax(
                "only a materialized view or a streaming table can have expectations or a schedule",
            )
            .at(table.name.position()));
        }
        Ok(table)
    }

    pub(super) fn table_definition(&mut self, replace: bool, temporary: bool) -> Result<CreateTable> {
        let if_exists = self.if_exists(replace)?;
        let mut table = CreateTable::named(self.name()?.temporary_if(temporary)?, if_exists);
        if self.sees_list() {
            self.parenthesized_list(|cursor| {
                cursor.refuse("CREATE TABLE with", &["EXCLUDE USING"])?;
                if cursor.expectation(&mut table.expectations)? {
                    return Ok(());
                }
                if cursor.eat("LIKE") {
                    table.like.push(cursor.like(table.columns.len(), &[])?);
                } else if cursor.sees_table_constraint() {
                    table.constraints.push(cursor.table_constraint()?);
                } else {
                    table.columns.push(cursor.column(&mut table.constraints)?);
                }
                Ok(())
            })?;
        }
        if !table.has_columns() && self.eat("LIKE") {
            // Spark's form takes all that describes the table.
            table.like.push(self.like(0, &LIKE_OPTIONS)?);
        }
        while self.table_clause(&mut table)? {}
        if self.eat("AS") || self.sees("SELECT") || *self.peek() == Token::LParen {
            table.query = Some(self.query()?);
            table.with_data = self.eat("WITH DATA") || !self.eat("WITH NO DATA");
        }
        if temporary && table.location.is_some() {
            return Err(Error::unsupported("a temporary table with a LOCATION"));
        }
        Ok(table)
    }

    fn like(&mut self, after: usize, included: &[&'static str]) -> Result<Like> {
        let mut like = Like { table: self.mentioned_name()?, after, including: included.to_vec() };
        while self.sees("INCLUDING") || self.sees("EXCLUDING") {
            let includes = self.eat("INCLUDING") || !self.eat("EXCLUDING");
            let named = if self.eat("ALL") {
                LIKE_OPTIONS.to_vec()
            } else {
                vec![LIKE_OPTIONS.into_iter().find(|option| self.eat(option)).ok_or_else(|| self.unexpected())?]
            };
            like.including.retain(|option| !named.contains(option));
            like.including.extend(named.into_iter().filter(|_| includes));
        }
        Ok(like)
    }

    /// Says whether there was one.
    fn table_clause(&mut self, table: &mut CreateTable) -> Result<bool> {
        if self.eat("ON COMMIT PRESERVE ROWS") {
            return Ok(true);
        }
        let others = [
            "CLONE",
            "SHALLOW CLONE",
            "DEEP CLONE",
            "CLUSTERED BY",
            "STORED AS",
            "ROW FORMAT",
            "PARTITION BY",
            "PARTITION OF",
            "INHERITS",
            "WITH",
            "TABLESPACE",
            "ON COMMIT",
            "TRIGGER ON UPDATE",
        ];
        self.refuse("CREATE TABLE with", &others)?;
        if self.eat("USING") {
            if !self.eat("DELTA") {
                return Err(self.unsupported(format!("CREATE TABLE USING {}", self.peek())).with_hint(
                    "Every table is Delta. Read other files with read_files(), or through CREATE TEMP VIEW ... USING.",
                ));
            }
        } else if table.partitioned_by.is_empty() && self.eat("PARTITIONED BY") {
            table.partitioned_by = self.parenthesized_list(|cursor| {
                if *cursor.peek_nth(1) == Token::LParen {
                    return Err(cursor.unsupported("partitioning by an expression"));
                }
                // With a type, it also declares the column.
                let column = cursor.column(&mut table.constraints)?;
                let name = column.name.clone();
                table.columns.extend(Some(column).filter(|column| column.data_type.is_some()));
                Ok(name)
            })?;
        } else if table.clustered_by.is_empty() && self.eat("CLUSTER BY") {
            table.clustered_by = self.clustering()?;
        } else if self.eat("OPTIONS") {
            for (key, value) in self.properties()? {
                if key.eq_ignore_ascii_case("path") {
                    table.location = Some(value)
                } else {
                    table.properties.push((key, value))
                }
            }
        } else if table.schedule.is_none() && self.eat("SCHEDULE") {
            table.schedule = Some(self.schedule()?);
        } else if self.eat("TBLPROPERTIES") {
            table.properties.extend(self.properties()?);
        } else if table.comment.is_none() && self.eat("COMMENT") {
            table.comment = Some(self.string()?);
        } else if table.location.is_none() && self.eat("LOCATION") {
            table.location = Some(self.string()?);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    pub(super) fn property_key(&mut self) -> Result<String> {
        if self.sees_string() { self.string() } else { Ok(self.name()?.to_string()) }
    }

    pub(super) fn properties(&mut self) -> Result<Vec<(String, String)>> {
        self.parenthesized_list(|cursor| {
            let key = cursor.property_key()?;
            cursor.eat_token(&Token::Eq);
            let value = match cursor.peek() {
                Token::Number(..) | Token::Minus if !matches!(cursor.peek(), Token::Number(digits, _) if digits.contains('.')) => cursor.integer()?.to_string(),
                Token::Number(..) => cursor.next().to_string(),
                _ if cursor.sees("TRUE") || cursor.sees("FALSE") => cursor.ident()?.value.to_lowercase(),
                _ => cursor.string()?,
            };
            Ok((key, value))
        })
    }

    /// Constraints that are written on the column are added to `constraints`.
    pub(super) fn column(&mut self, constraints: &mut Vec<Constraint>) -> Result<ColumnSpec> {
        let mut column =
            ColumnSpec { name: self.ident()?, data_type: None, not_null: false, comment: None, filled_by: None };
        let serials = [
            (["SERIAL", "SERIAL4"], DataType::Integer(None)),
            (["BIGSERIAL", "SERIAL8"], DataType::BigInt(None)),
            (["SMALLSERIAL", "SERIAL2"], DataType::SmallInt(None)),
        ];
        if let Some((_, data_type)) = serials.into_iter().find(|(names, _)| self.eat_any(names)) {
            (column.data_type, column.filled_by) =
                (Some(data_type), Some(FilledBy::Identity { start: 1, step: 1, always: false }));
        } else if !matches!(self.peek(), Token::Comma | Token::RParen) && !self.sees("COMMENT") {
            column.data_type = Some(self.data_type()?);
        }
        loop {
            let name = self.after("CONSTRAINT", Self::ident)?;
            if let Some(rule) = self.rule(Some(&column.name))? {
                constraints.push(Constraint { name, rule });
            } else if self.eat("NOT NULL") {
                column.not_null = true;
            } else if self.eat("COMMENT") {
                column.comment = Some(self.string()?);
            } else if self.eat("COLLATE") {
                super::types::check_collation(&self.name()?.last())?;
            } else if let Some(filled_by) = self.filled_by()? {
                if column.filled_by.replace(filled_by).is_some() {
                    let message = format!(
                        "column \"{}\" has more than one default, identity or generation expression",
                        column.name.value
                    );
                    return Err(Error::syntax(message).at(position_of(&column.name)));
                }
            } else if !self.eat("NULL") {
                return if name.is_some() { Err(self.unexpected()) } else { Ok(column) };
            }
        }
    }

    fn filled_by(&mut self) -> Result<Option<FilledBy>> {
        if self.eat("DEFAULT") {
            return Ok(Some(FilledBy::Default(self.operand()?)));
        }
        if self.eat("IDENTITY") {
            // T-SQL's form.
            let numbers =
                if *self.peek() == Token::LParen { self.parenthesized_list(Self::integer)? } else { vec![1, 1] };
            let [start, step @ (..=-1 | 1..)] = numbers[..] else {
                return Err(Error::invalid_parameter("IDENTITY takes a start, and a step that is not zero"));
            };
            return Ok(Some(FilledBy::Identity { start, step, always: true }));
        }
        let always = self.sees("GENERATED ALWAYS");
        if !self.eat_any(&["GENERATED ALWAYS AS IDENTITY", "GENERATED BY DEFAULT AS IDENTITY"]) {
            let expression = self.after("GENERATED ALWAYS AS", |cursor| cursor.in_parentheses(Self::expr))?;
            return Ok(expression.map(|expression| (FilledBy::Generated(expression), self.eat("STORED")).0));
        }
        let (mut start, mut step) = (None, 1);
        if self.eat_token(&Token::LParen) {
            while !self.eat_token(&Token::RParen) {
                self.refuse("an identity column with", &["MINVALUE", "MAXVALUE", "CYCLE", "CACHE", "SEQUENCE NAME"])?;
                if self.eat_any(&["START WITH", "START"]) {
                    start = Some(self.integer()?);
                } else if self.eat_any(&["INCREMENT BY", "INCREMENT"]) {
                    step = self.integer()?;
                } else if !self.eat_any(&["NO MINVALUE", "NO MAXVALUE", "NO CYCLE"]) {
                    return Err(self.unexpected());
                }
            }
        }
        if step == 0 {
            return Err(Error::invalid_parameter("INCREMENT must not be zero"));
        }
        Ok(Some(FilledBy::Identity { start: start.unwrap_or(step.signum()), step, always }))
    }

    pub(super) fn sees_table_constraint(&self) -> bool {
        ["CONSTRAINT", "PRIMARY KEY", "FOREIGN KEY", "UNIQUE", "CHECK"].iter().any(|words| self.sees(words))
    }

    pub(super) fn table_constraint(&mut self) -> Result<Constraint> {
        let name = self.after("CONSTRAINT", Self::ident)?;
        Ok(Constraint { name, rule: self.rule(None)?.ok_or_else(|| self.unexpected())? })
    }

    pub(super) fn nulls_distinct(&mut self) -> bool {
        self.eat("NULLS DISTINCT") || !self.eat("NULLS NOT DISTINCT")
    }

    fn rule(&mut self, column: Option<&Ident>) -> Result<Option<Rule>> {
        let columns = |cursor: &mut Self| {
            column.map_or_else(|| cursor.parenthesized_list(Self::ident), |column| Ok(vec![column.clone()]))
        };
        let kind = if self.sees("UNIQUE") { KeyKind::Unique } else { KeyKind::Primary };
        let mut rule = if self.eat("CHECK") {
            Rule::Check(Box::new(self.in_parentheses(Self::expr)?))
        } else if self.eat_any(&["PRIMARY KEY", "UNIQUE"]) {
            self.eat("NONCLUSTERED");
            let nulls_distinct = self.nulls_distinct();
            Rule::Key {
                kind,
                parts: columns(self)?.into_iter().map(Expr::Identifier).collect(),
                predicate: None,
                enforced: true,
                nulls_distinct,
                order: Vec::new(),
            }
        } else if self.eat("FOREIGN KEY") || (column.is_some() && self.sees("REFERENCES")) {
            let columns = columns(self)?;
            self.expect("REFERENCES")?;
            Rule::Foreign {
                columns,
                table: self.name()?,
                referenced: self.optional_names()?,
                rules: ForeignRules::default(),
            }
        } else {
            return Ok(None);
        };
        while self.attribute(&mut rule)? {}
        Ok(Some(rule))
    }

    /// Says whether there was one.
    fn attribute(&mut self, rule: &mut Rule) -> Result<bool> {
        if let Rule::Foreign { rules, .. } = rule {
            for (event, action) in [("ON DELETE", &mut rules.on_delete), ("ON UPDATE", &mut rules.on_update)] {
                if self.eat(event) {
                    let named = ForeignAction::ALL.into_iter().find(|known| self.eat(known.keywords()));
                    *action = named.ok_or_else(|| self.unexpected())?;
                    return Ok(true);
                }
            }
            if self.eat("MATCH FULL") {
                rules.match_full = true;
                return Ok(true);
            }
            // A foreign key is only recorded, as its notice says, so when it would be checked is moot.
            if self.eat_any(&["NOT ENFORCED", "DEFERRABLE", "INITIALLY DEFERRED", "MATCH SIMPLE", "NOT VALID"]) {
                return Ok(true);
            }
            self.refuse("a foreign key that is", &["ENFORCED"])?;
        }
        if let Rule::Key { enforced, .. } = rule
            && self.eat("NOT ENFORCED")
        {
            *enforced = false;
            return Ok(true);
        }
        self.refuse("a constraint that is", &["DEFERRABLE", "INITIALLY DEFERRED", "NOT VALID", "NOT ENFORCED"])?;
        Ok(self.eat_any(&["NOT DEFERRABLE", "INITIALLY IMMEDIATE", "ENFORCED", "RELY", "NORELY"]))
    }
}
