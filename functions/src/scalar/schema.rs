//! Reads a type or a list of columns from text, in Spark's DDL or in its JSON form.

use lakewire_error::{Error, Result};
use serde_json::Value;

use crate::{Numeric, Type};

const MAX_DEPTH: usize = 100;

/// A list of columns gives a struct.
pub fn spark_schema(text: &str) -> Result<Type> {
    let invalid = |detail: String| Error::syntax(format!("invalid schema \"{text}\"")).with_detail(detail);
    if text.trim_start().starts_with(['{', '"']) {
        let ty = serde_json::from_str(text).ok().and_then(|json| from_json(&json));
        return ty.ok_or_else(|| invalid("It is not a type in Spark's JSON form.".to_owned()));
    }
    let (mut single, mut list) = (Ddl(text), Ddl(text));
    let ty = single.ty(0).filter(|_| single.is_done());
    match ty.or_else(|| list.fields(0).filter(|_| list.is_done())) {
        Some(ty) => Ok(ty),
        None => Err(invalid(match std::cmp::min_by_key(single.0.trim(), list.0.trim(), |rest| rest.len()) {
            "" => "It is incomplete, or ends with an unknown type.".to_owned(),
            rest => format!("It is not as expected before \"{rest}\"."),
        })),
    }
}

fn from_json(json: &Value) -> Option<Type> {
    if let Some(name) = json.as_str() {
        let mut ddl = Ddl(name);
        return ddl.ty(0).filter(|_| ddl.is_done());
    }
    let part = |key: &str| from_json(json.get(key)?).map(Box::new);
    match json.get("type")?.as_str()? {
        "array" => Some(Type::Array(part("elementType")?)),
        "map" => Some(Type::Map(part("keyType")?, part("valueType")?)),
        "struct" => {
            let fields = json.get("fields")?.as_array()?.iter();
            let fields =
                fields.map(|field| Some((field.get("name")?.as_str()?.to_owned(), from_json(field.get("type")?)?)));
            fields.collect::<Option<_>>().map(Type::Struct)
        }
        _ => None,
    }
}

/// The text that is not read yet. Each step gives `None` if it does not match.
struct Ddl<'a>(&'a str);

impl<'a> Ddl<'a> {
    /// From the next token on, past blanks and comments.
    fn ahead(&self) -> &'a str {
        let mut rest = self.0.trim_start();
        while let Some((_, end)) = [("--", "\n"), ("/*", "*/")].into_iter().find(|marks| rest.starts_with(marks.0)) {
            rest = rest.split_once(end).map_or("", |parts| parts.1).trim_start();
        }
        rest
    }

    fn is_done(&self) -> bool {
        self.ahead().is_empty()
    }

    fn skip(&mut self, mark: char) -> bool {
        self.ahead().strip_prefix(mark).map(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, mark: char) -> Option<()> {
        self.skip(mark).then_some(())
    }

    fn word(&mut self) -> Option<&'a str> {
        let text = self.ahead();
        let (word, rest) =
            text.split_at(text.find(|next: char| !next.is_alphanumeric() && next != '_').unwrap_or(text.len()));
        self.0 = rest;
        (!word.is_empty()).then_some(word)
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        let mut after = Ddl(self.0);
        let is_next = after.word().is_some_and(|word| word.eq_ignore_ascii_case(keyword));
        if is_next {
            *self = after;
        }
        is_next
    }

    fn name(&mut self) -> Option<String> {
        if !self.skip('`') {
            return self.word().map(str::to_owned);
        }
        let mut name = String::new();
        loop {
            let (part, rest) = self.0.split_once('`')?;
            name.push_str(part);
            self.0 = rest.strip_prefix('`').unwrap_or(rest);
            if !rest.starts_with('`') {
                return Some(name);
            }
            name.push('`');
        }
    }

    fn comment(&mut self) -> Option<()> {
        let quote = ['\'', '"'].into_iter().find(|quote| self.skip(*quote))?;
        let mut characters = self.0.chars();
        loop {
            let next = characters.next()?;
            if next == '\\' || next == quote && characters.as_str().starts_with(quote) {
                characters.next();
            } else if next == quote {
                self.0 = characters.as_str();
                return Some(());
            }
        }
    }

    /// Only the fields of a `STRUCT` may have a colon.
    fn fields(&mut self, depth: usize) -> Option<Type> {
        let mut fields = Vec::new();
        loop {
            let name = self.name()?;
            if depth > 0 {
                self.skip(':');
            }
            fields.push((name, self.ty(depth)?));
            if self.keyword("not") && !self.keyword("null") {
                return None;
            }
            if self.keyword("comment") {
                self.comment()?;
            }
            if !self.skip(',') {
                return Some(Type::Struct(fields));
            }
        }
    }

    fn number<T: std::str::FromStr>(&mut self) -> Option<T> {
        self.word()?.parse().ok()
    }

    fn decimal(&mut self) -> Option<Type> {
        if !self.skip('(') {
            return Some(Type::numeric(10, 0));
        }
        let precision = self.number::<u8>()?;
        let scale = if self.skip(',') { self.number()? } else { 0 };
        self.expect(')')?;
        ((1..=Numeric::MAX_PRECISION).contains(&precision) && scale <= precision)
            .then(|| Type::numeric(precision, scale))
    }

    fn length(&mut self) -> Option<u32> {
        self.expect('(')?;
        let length = self.number()?;
        self.expect(')').and(Some(length))
    }

    /// The types between the angle brackets of `ARRAY`, `MAP` or `STRUCT`.
    fn nested(&mut self, kind: &str, depth: usize) -> Option<Type> {
        self.expect('<').filter(|()| depth < MAX_DEPTH)?;
        let ty = match kind {
            "array" => Type::array(self.ty(depth + 1)?),
            "map" => {
                let key = self.ty(depth + 1)?;
                self.expect(',')?;
                Type::Map(key.into(), self.ty(depth + 1)?.into())
            }
            _ if self.ahead().starts_with('>') => Type::Struct(Vec::new()),
            _ => self.fields(depth + 1)?,
        };
        self.expect('>').and(Some(ty))
    }

    fn ty(&mut self, depth: usize) -> Option<Type> {
        Some(match self.word()?.to_ascii_lowercase().as_str() {
            "boolean" => Type::Bool,
            "tinyint" | "byte" => Type::Int1,
            "smallint" | "short" => Type::Int2,
            "int" | "integer" => Type::Int4,
            "bigint" | "long" => Type::Int8,
            "float" | "real" => Type::Float4,
            "double" => Type::Float8,
            "decimal" | "dec" | "numeric" => self.decimal()?,
            "string" => Type::Text,
            "varchar" => Type::Varchar(Some(self.length()?)),
            "char" | "character" => Type::Char(self.length()?),
            "binary" => Type::Bytea,
            "date" => Type::Date,
            "timestamp" | "timestamp_ltz" => Type::TimestampTz,
            "timestamp_ntz" => Type::Timestamp,
            "void" => Type::Unknown,
            "variant" => Type::Jsonb,
            kind @ ("array" | "map" | "struct") => self.nested(kind, depth)?,
            _ => return None,
        })
    }
}
