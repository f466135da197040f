//! `COPY INTO`, from the table's name on.

use std::collections::BTreeMap;

use lakewire_error::{Error, Result};
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Token;

use super::ast::TableName;
use super::cursor::Cursor;

#[derive(Debug)]
pub(crate) struct CopyInto {
    pub table: TableName,
    /// The columns that the files' columns go to, in their order.
    pub columns: Vec<Ident>,
    pub by_position: bool,
    /// As it was written.
    pub select_list: Option<String>,
    pub path: String,
    /// If there are any, just these are read.
    pub paths: Vec<String>,
    /// Those of `read_files`, with keys in lower case.
    pub format_options: BTreeMap<String, String>,
    /// Files that were loaded before are loaded again.
    pub forces: bool,
    pub merges_schema: bool,
    pub overwrites: bool,
}

impl Cursor<'_> {
    pub(super) fn copy_into(&mut self) -> Result<CopyInto> {
        let (table, by_position, columns) = (self.name()?, self.eat("BY POSITION"), self.optional_names()?);
        self.expect("FROM")?;
        let mut select_list = None;
        let mut paths = if self.eat_token(&Token::LParen) {
            self.expect("SELECT")?;
            select_list = Some(self.written(|cursor| cursor.list(Self::select_item))?.1);
            self.expect("FROM")?;
            let paths = self.list(Self::string)?;
            self.expect_token(&Token::RParen)?;
            paths
        } else {
            self.list(Self::string)?
        };
        let path = if paths.len() == 1 { paths.remove(0) } else { paths[0].clone() };
        let (format_options, forces, merges_schema, overwrites) = Default::default();
        let mut copy = CopyInto {
            table,
            columns,
            by_position,
            select_list,
            path,
            paths,
            format_options,
            forces,
            merges_schema,
            overwrites,
        };
        while !self.at_end() {
            self.copy_into_clause(&mut copy)?;
        }
        Ok(copy)
    }

    fn copy_into_clause(&mut self, copy: &mut CopyInto) -> Result<()> {
        self.refuse("COPY INTO with", &["VALIDATE", "WITH"])?;
        let inside = |folder: &str, name: &str| format!("{}/{name}", folder.trim_end_matches('/'));
        if self.eat_setting("FILEFORMAT") {
            let format = if self.sees_string() { self.string()? } else { self.ident()?.value };
            copy.format_options.insert("format".to_owned(), format);
        } else if copy.paths.is_empty() && self.eat_setting("FILES") {
            copy.paths = self.parenthesized_list(Self::string)?.iter().map(|name| inside(&copy.path, name)).collect();
        } else if copy.paths.is_empty() && self.eat_setting("PATTERN") {
            copy.path = inside(&copy.path, &self.string()?);
        } else if self.eat("FORMAT_OPTIONS") {
            copy.format_options.extend(self.properties()?.into_iter().map(|(key, value)| (key.to_lowercase(), value)));
        } else if self.eat("COPY_OPTIONS") {
            for (key, value) in self.properties()? {
                let option = match key.to_lowercase().as_str() {
                    "force" => &mut copy.forces,
                    "mergeschema" => &mut copy.merges_schema,
                    "overwrite" => &mut copy.overwrites,
                    _ => {
                        return Err(Error::invalid_parameter(format!("copy option \"{key}\" not recognized"))
                            .with_hint("The copy options are force, mergeSchema and overwrite."));
                    }
                };
                let invalid = |_| Error::invalid_parameter(format!("copy option \"{key}\" must be true or false"));
                *option = value.to_lowercase().parse().map_err(invalid)?;
            }
        } else {
            return Err(self.unexpected());
        }
        Ok(())
    }

    fn eat_setting(&mut self, name: &str) -> bool {
        self.eat(name).then(|| self.eat_token(&Token::Eq)).is_some()
    }
}
