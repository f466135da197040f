//! The 22 queries of TPC-H, on the benchmark's data.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::{Cluster, assert_route};
use crate::support::{S3Lake, finish, lakewire};

const SCALE: &str = "0.01";
/// With the number of files that each is written in.
const TABLES: [(&str, u32); 8] = [
    ("region", 1),
    ("nation", 1),
    ("supplier", 3),
    ("customer", 3),
    ("part", 3),
    ("partsupp", 3),
    ("orders", 4),
    ("lineitem", 6),
];
/// A column's type follows from the end of its name. The rest are text.
const TYPES: [(&str, &[&str]); 4] = [
    ("bigint", &["key"]),
    ("integer", &["size", "availqty", "shippriority", "linenumber"]),
    ("decimal(15,2)", &["price", "acctbal", "supplycost", "quantity", "discount", "tax"]),
    ("date", &["date"]),
];
/// It sorts on a value that several rows can share.
const ORDER_HAS_TIES: u32 = 11;

fn declared(column: &str) -> String {
    let found = TYPES.iter().find(|(_, endings)| endings.iter().any(|ending| column.ends_with(*ending)));
    format!("{column} {}", found.map_or("text", |(name, _)| *name))
}

/// Cuts a table's rows into CSV files, and gives the SQL that writes a data file from each.
fn loading(folder: &Path, table: &str, files: u32) -> String {
    let text = fs::read_to_string(folder.join(format!("{table}.csv"))).unwrap();
    let lines: Vec<&str> = text.lines().collect();
    let (header, rows) = lines.split_first().unwrap();
    let schema = header.split(',').map(declared).collect::<Vec<_>>().join(", ");
    let mut sql = format!("CREATE TABLE {table} ({schema});");
    for (number, piece) in rows.chunks(rows.len().div_ceil(files as usize)).enumerate() {
        let file = folder.join(format!("{table}-{number}.csv"));
        fs::write(&file, piece.join("\n")).unwrap();
        let source =
            format!("read_files('{}', format => 'csv', header => false, schema => '{schema}')", file.display());
        sql += &format!("INSERT INTO {table} SELECT * FROM {source};");
    }
    sql
}

#[test]
fn every_query_gives_the_same_answer_locally_and_on_one_and_three_workers() {
    let lake = S3Lake::new("workers-tpch");
    let folder = lake.site.beside("tpch");
    let generator = Path::new(lakewire().get_program()).with_file_name("lakewire-tpch");
    finish(Command::new(generator).arg(SCALE).arg(&folder)).ok();
    let script = TABLES.map(|(table, files)| loading(&folder, table, files)).concat();
    finish(lake.command("run").arg("--location").arg(&folder).arg("-c").arg(format!("BEGIN; {script} COMMIT"))).ok();

    let clusters = [Cluster::start(&lake, 1), Cluster::start(&lake, 3)];
    let mut local = clusters[0].session("local");
    for number in 1..=22_u32 {
        let sql = fs::read_to_string(folder.join(format!("q{number}.sql"))).unwrap();
        let comparable = |mut rows: Vec<String>| {
            if number == ORDER_HAS_TIES {
                rows.sort();
            }
            rows
        };
        let expected = comparable(local.query(&sql).lines());
        assert!(!expected.is_empty(), "query {number} has no rows to compare");
        for cluster in &clusters {
            let (mut wire, workers) = (cluster.session("workers"), cluster.workers.len());
            assert_route(&mut wire, &sql, &format!("Distributed: {workers} worker"));
            let rows = comparable(cluster.on_workers(&mut wire, &sql));
            assert_eq!(rows, expected, "query {number} on {workers} workers");
        }
    }
    for worker in clusters.iter().flat_map(|cluster| &cluster.workers) {
        assert!(worker.queries() > 0 && worker.scanned_bytes() > 0, "{} had no share of the work", worker.url);
    }
}
