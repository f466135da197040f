//! `CREATE VIEW`, from its name on.

use lakewire_error::{Error, Result};
use sqlparser::ast::Query;
use sqlparser::tokenizer::Token;

use super::ast::{CreateView, IfExists, TableName};
use super::cursor::Cursor;
use super::{parse_stored, quote_literal, quote_name};

pub(crate) const SECURITY_BARRIER: &str = "security_barrier";
pub(crate) const SECURITY_INVOKER: &str = "security_invoker";

fn plain_view(name: TableName, if_exists: IfExists, query: Box<Query>, sql: String) -> CreateView {
    CreateView {
        name,
        if_exists,
        columns: Vec::new(),
        comment: None,
        properties: Vec::new(),
        query,
        sql,
        is_live: false,
        expectations: Vec::new(),
    }
}

impl Cursor<'_> {
    pub(super) fn view(&mut self, name: TableName, if_exists: IfExists) -> Result<CreateView> {
        let has_types = self.sees_list()
            && !super::tokens::is_word(self.peek_nth(1), "CONSTRAINT")
            && !matches!(self.peek_nth(2), Token::Comma | Token::RParen)
            && !super::tokens::is_word(self.peek_nth(2), "COMMENT");
        if has_types || self.sees("USING") {
            return self.view_of_files(name, if_exists);
        }
        let (mut columns, mut expectations) = (Vec::new(), Vec::new());
        if self.sees_list() {
            self.parenthesized_list(|cursor| {
                if !cursor.expectation(&mut expectations)? {
                    columns.push((cursor.ident()?, cursor.after("COMMENT", Self::string)?));
                }
                Ok(())
            })?;
        }
        let (mut comment, mut properties) = (None, Vec::new());
        while !self.eat("AS") {
            if self.eat("COMMENT") {
                comment = Some(self.string()?);
            } else if self.eat("TBLPROPERTIES") {
                properties.extend(self.properties()?);
            } else if self.sees("WITH") && *self.peek_nth(1) == Token::LParen {
                self.next();
                properties.extend(self.view_options()?);
            // A view keeps the columns that it was made with.
            } else if !self.eat_any(&["WITH SCHEMA BINDING", "WITH SCHEMA COMPENSATION", "WITH SCHEMABINDING"]) {
                self.refuse("CREATE VIEW with", &["WITH"])?;
                return Err(self.unexpected());
            }
        }
        Ok(CreateView { columns, comment, properties, expectations, ..self.view_query(name, if_exists)? })
    }

    /// PostgreSQL's options are kept as properties.
    pub(super) fn view_options(&mut self) -> Result<Vec<(String, String)>> {
        self.parenthesized_list(|cursor| {
            let unknown = cursor.unsupported("this option of a view");
            let option =
                [SECURITY_BARRIER, SECURITY_INVOKER].into_iter().find(|option| cursor.eat(option)).ok_or(unknown)?;
            let is_on = !cursor.eat_token(&Token::Eq)
                || match cursor.next().to_string().trim_matches('\'').to_lowercase().as_str() {
                    "true" | "on" | "1" => true,
                    "false" | "off" | "0" => false,
                    _ => {
                        return Err(Error::invalid_parameter(format!("invalid value for boolean option \"{option}\"")));
                    }
                };
            Ok((option.to_owned(), is_on.to_string()))
        })
    }

    pub(super) fn view_query(&mut self, name: TableName, if_exists: IfExists) -> Result<CreateView> {
        let (query, sql) = self.written(Self::query)?;
        self.refuse("CREATE VIEW", &["WITH CHECK OPTION", "WITH LOCAL CHECK OPTION", "WITH CASCADED CHECK OPTION"])?;
        Ok(plain_view(name, if_exists, query, sql))
    }

    /// `(columns) USING csv OPTIONS (path 'p', ...)` is a view of `read_files`, with Spark's defaults.
    fn view_of_files(&mut self, name: TableName, if_exists: IfExists) -> Result<CreateView> {
        let column = |cursor: &mut Self| cursor.ident().and_then(|_| cursor.data_type());
        let schema = self
            .sees_list()
            .then(|| self.in_parentheses(|cursor| cursor.written(|cursor| cursor.list(column))))
            .transpose()?;
        self.expect("USING")?;
        let format = self.ident()?.value.to_lowercase();
        let mut options = self.after("OPTIONS", Self::properties)?.unwrap_or_default();
        let is_given =
            |options: &[(String, String)], key: &str| options.iter().any(|(own, _)| own.eq_ignore_ascii_case(key));
        if !is_given(&options, "path") {
            return Err(Error::syntax("a view of files needs the option path").at(name.position()));
        }
        for key in ["header", "inferSchema"].into_iter().filter(|_| format == "csv") {
            if !is_given(&options, key) {
                options.push((key.to_owned(), "false".to_owned()));
            }
        }
        options.extend(
            [("format".to_owned(), format)].into_iter().chain(schema.map(|(_, sql)| ("schema".to_owned(), sql))),
        );
        let arguments: Vec<_> = options
            .iter()
            .map(|(key, value)| format!("{} => {}", quote_name(key), quote_literal(value, self.dialect)))
            .collect();
        let sql = format!("SELECT * FROM read_files({})", arguments.join(", "));
        let query = parse_stored(&sql, self.dialect, |cursor| cursor.query())?;
        Ok(plain_view(name, if_exists, query, sql))
    }
}
