//! The 22 queries, as `q<n>.sql`: tpchgen's templates with the specification's validation parameters.

use std::path::Path;
use std::{fs, io};

use tpchgen::q_and_a::queries;

/// The values of `:1`, `:2` and so on, for each query in turn.
const PARAMETERS: [&[&str]; 22] = [
    &["90"],
    &["15", "BRASS", "EUROPE"],
    &["BUILDING", "1995-03-15"],
    &["1993-07-01"],
    &["ASIA", "1994-01-01"],
    &["1994-01-01", "0.06", "24"],
    &["FRANCE", "GERMANY"],
    &["BRAZIL", "AMERICA", "ECONOMY ANODIZED STEEL"],
    &["green"],
    &["1993-10-01"],
    &["GERMANY"],
    &["MAIL", "SHIP", "1994-01-01"],
    &["special", "requests"],
    &["1995-09-01"],
    &["1996-01-01"],
    &["Brand#45", "MEDIUM POLISHED", "49", "14", "23", "45", "19", "3", "36", "9"],
    &["Brand#23", "MED BOX"],
    &["300"],
    &["Brand#12", "Brand#23", "Brand#34", "1", "10", "20"],
    &["forest", "1994-01-01", "CANADA"],
    &["SAUDI ARABIA"],
    &["13", "31", "23", "29", "30", "18", "17"],
];

pub fn write_all(scale: f64, folder: &Path) -> io::Result<()> {
    for (number, parameters) in (1..).zip(PARAMETERS) {
        let template = queries::query(number).ok_or_else(|| io::Error::other(format!("no query {number}")))?;
        let sql = substitute(template, parameters);
        let sql = sql.trim().trim_end_matches(';');
        let sql = match number {
            // PostgreSQL has no precision for an interval's days.
            1 => sql.replace("day (3)", "day"),
            // The specification gives these row limits outside the text.
            2 | 18 | 21 => format!("{sql} limit 100"),
            3 => format!("{sql} limit 10"),
            10 => format!("{sql} limit 20"),
            11 => sql.replace(":2", &format!("{:.10}", 0.0001 / scale)),
            15 => inline_view(sql).ok_or_else(|| io::Error::other("query 15 does not start with a view"))?,
            _ => sql.to_owned(),
        };
        fs::write(folder.join(format!("q{number}.sql")), sql)?;
    }
    Ok(())
}

fn substitute(template: &str, parameters: &[&str]) -> String {
    let mut sql = template.replace(":s", "");
    // Highest first, since `:1` is the start of `:10`.
    for (index, value) in parameters.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", index + 1), value);
    }
    sql
}

/// Turns "create a view; query it; drop it" into one query with a common table expression.
fn inline_view(script: &str) -> Option<String> {
    let mut statements = script.split(';');
    let (name, definition) = statements.next()?.strip_prefix("create view")?.split_once(") as")?;
    Some(format!("with{name}) as ({definition}) {}", statements.next()?))
}
