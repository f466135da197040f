//! The SQL of `APPLY CHANGES`.
//!
//! Every change is appended to a log. The target's rows for each key with a new change are then worked out from all
//! the changes of that key, so the order in which changes arrive does not matter.

use lakewire_catalog::{Name, Relation};

use crate::parse::changes::ApplyChanges;
use crate::parse::quote_name;

pub(crate) const SEQUENCE: &str = "__sequence";
/// 0 for an insert or update, 1 for a delete, and 2 for a truncate.
pub(crate) const ACTION: &str = "__action";
/// Numbers the refreshes.
const BATCH: &str = "__batch";
pub(crate) const VALIDITY: [&str; 2] = ["__START_AT", "__END_AT"];

/// The name of a table's log, in Lakewire's own schema.
pub(crate) fn log_name(table: &Relation) -> Name {
    Name::new(&format!("changes_{}", table.id.replace('-', "")))
}

pub(crate) fn is_data(column: &Name) -> bool {
    ![SEQUENCE, ACTION, BATCH].iter().any(|own| column.is(own))
}

fn list<'a>(names: impl IntoIterator<Item = &'a Name>, separator: &str, each: impl Fn(&str) -> String) -> String {
    names.into_iter().map(|name| each(&quote_name(name.as_str()))).collect::<Vec<_>>().join(separator)
}

fn names<'a>(names: impl IntoIterator<Item = &'a Name>) -> String {
    list(names, ", ", str::to_owned)
}

/// The new rows of the log, in the dialect of the flow. They have all of the source's columns, for the expectations.
pub(crate) fn events(apply: &ApplyChanges, batch: u64) -> String {
    let [deletes, truncates] =
        [&apply.deletes_when, &apply.truncates_when].map(|when| when.as_deref().unwrap_or("false"));
    format!(
        "SELECT *, {} AS {SEQUENCE}, CASE WHEN {truncates} THEN 2 WHEN {deletes} THEN 1 ELSE 0 END AS {ACTION}, \
         CAST({batch} AS BIGINT) AS {BATCH} FROM {} WHERE {}",
        apply.sequence,
        apply.source,
        apply.filter.as_deref().unwrap_or("true"),
    )
}

pub(crate) struct Application<'a> {
    pub apply: &'a ApplyChanges,
    pub target: &'a Relation,
    pub log: &'a Relation,
    /// Those of the log that are data, with the keys.
    pub columns: &'a [Name],
    pub batch: u64,
}

fn qualified(relation: &Relation) -> String {
    format!("{}.{}", quote_name(relation.schema.as_str()), quote_name(relation.name.as_str()))
}

impl Application<'_> {
    fn same_key(&self, one: &str, other: &str) -> String {
        list(&self.apply.keys, " AND ", |key| format!("{one}.{key} IS NOT DISTINCT FROM {other}.{key}"))
    }

    /// The query `changes`: one change for each sequence value of each key that is affected, with all its values.
    fn changes(&self) -> String {
        let Self { apply, batch, .. } = self;
        let (log, keys, columns) = (qualified(self.log), names(&apply.keys), names(self.columns));
        let mut affected =
            format!("EXISTS (SELECT 1 FROM {log} n WHERE n.{BATCH} = {batch} AND {})", self.same_key("n", "e"));
        let mut action = ACTION.to_owned();
        if apply.truncates_when.is_some() {
            affected += &format!(" OR EXISTS (SELECT 1 FROM {log} WHERE {BATCH} = {batch} AND {ACTION} = 2)");
            let last = format!("SELECT {SEQUENCE} FROM {log} WHERE {ACTION} = 2 ORDER BY 1 DESC LIMIT 1");
            action = format!("CASE WHEN {SEQUENCE} <= ({last}) THEN 1 ELSE {ACTION} END");
        }
        let values = self.columns.iter().map(|column| {
            let name = quote_name(column.as_str());
            if apply.ignores_nulls.as_ref().is_some_and(|chosen| chosen.has(column)) && !apply.keys.contains(column) {
                let window = format!("PARTITION BY {keys}, __life ORDER BY {SEQUENCE} ROWS UNBOUNDED PRECEDING");
                format!("last_value({name}) IGNORE NULLS OVER ({window}) AS {name}")
            } else {
                name
            }
        });
        format!(
            "ranked AS (SELECT {columns}, {SEQUENCE}, {action} AS __deletes, \
               row_number() OVER (PARTITION BY {keys}, {SEQUENCE} \
                 ORDER BY {BATCH} DESC, {ACTION} DESC ROWS CURRENT ROW) AS __rank \
               FROM {log} e WHERE {ACTION} < 2 AND ({affected})), \
             lives AS (SELECT *, \
               sum(__deletes) OVER (PARTITION BY {keys} ORDER BY {SEQUENCE} ROWS UNBOUNDED PRECEDING) \
               - __deletes AS __life FROM ranked WHERE __rank = 1), \
             changes AS (SELECT {}, {SEQUENCE}, __deletes FROM lives)",
            values.collect::<Vec<_>>().join(", "),
        )
    }

    fn merge_from(&self, source: &str, on: &str, more: &[&str]) -> String {
        let columns: Vec<_> = self.columns.iter().cloned().chain(more.iter().map(|name| Name::new(name))).collect();
        format!(
            "MERGE INTO {} t USING (WITH {}{source}) s ON {}{on} WHEN MATCHED AND NOT s.__stays THEN DELETE \
             WHEN MATCHED THEN UPDATE SET {} WHEN NOT MATCHED AND s.__stays THEN INSERT ({}) VALUES ({})",
            qualified(self.target),
            self.changes(),
            self.same_key("t", "s"),
            list(&columns, ", ", |column| format!("{column} = s.{column}")),
            names(&columns),
            list(&columns, ", ", |column| format!("s.{column}")),
        )
    }

    /// The statements that bring the target up to date.
    pub(crate) fn statements(&self) -> Vec<String> {
        let Self { apply, batch, .. } = self;
        let keys = names(&apply.keys);
        if apply.keeps_history {
            return vec![self.history(&keys)];
        }
        let latest = format!(
            " SELECT *, __deletes = 0 AS __stays FROM changes \
             QUALIFY row_number() OVER (PARTITION BY {keys} ORDER BY {SEQUENCE} DESC ROWS CURRENT ROW) = 1"
        );
        // Only the latest change of a key can matter again, unless earlier ones fill in its NULLs.
        let prune = format!(
            "DELETE FROM {log} e WHERE {ACTION} < 2 AND EXISTS (SELECT 1 FROM {log} n \
             WHERE n.{BATCH} = {batch} AND n.{ACTION} < 2 AND n.{SEQUENCE} > e.{SEQUENCE} AND {})",
            self.same_key("n", "e"),
            log = qualified(self.log),
        );
        [self.merge_from(&latest, "", &[])].into_iter().chain(apply.ignores_nulls.is_none().then_some(prune)).collect()
    }

    /// Every change is a row of the source, since a late one can make it begin a version, or no longer.
    fn history(&self, keys: &str) -> String {
        let [start, end] = VALIDITY;
        let by_key = format!("PARTITION BY {keys} ORDER BY {SEQUENCE} ROWS UNBOUNDED PRECEDING");
        let version = format!(
            "PARTITION BY {keys}, __version ORDER BY {SEQUENCE} \
             ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"
        );
        let values = || self.columns.iter().filter(|column| !self.apply.keys.contains(column));
        let differs = list(values().filter(|column| self.apply.tracked.has(column)), "", |column| {
            format!(" OR {column} IS DISTINCT FROM lag({column}) OVER ({by_key})")
        });
        let latest = list(values(), "", |column| format!("last_value({column}) OVER ({version}) AS {column}, "));
        let source = format!(
            ", marked AS (SELECT *, lead({SEQUENCE}) OVER ({by_key}) AS __next, \
               __deletes = 1 OR coalesce(lag(__deletes) OVER ({by_key}), 1) = 1{differs} AS __begins FROM changes), \
             versions AS (SELECT *, sum(CASE WHEN __begins THEN 1 ELSE 0 END) OVER ({by_key}) \
               AS __version FROM marked) \
             SELECT {keys}, {latest}{SEQUENCE} AS {start}, last_value(__next) OVER ({version}) AS {end}, \
               __begins AND __deletes = 0 AS __stays FROM versions"
        );
        self.merge_from(&source, &format!(" AND t.{start} = s.{start}"), &VALIDITY)
    }
}
