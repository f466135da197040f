//! SQL reaches only the lake and the folders given with `--location`.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::json;

use crate::support::{Lake, Server, files_under};

fn lake_with_neighbours() -> Lake {
    let lake = Lake::new();
    for folder in ["lake/Files", "allowed", "allowed-not"] {
        lake.write_beside(&format!("{folder}/a.csv"), "n\n1\n");
    }
    lake
}

fn read(path: &str) -> String {
    format!("SELECT n FROM read_files('{path}', format => 'csv', header => true)")
}

#[test]
fn every_spelling_of_a_lake_path_works() {
    let server = lake_with_neighbours().serve(&[]);
    let absolute = server.lake.path().join("Files/a.csv").display().to_string();
    for path in ["Files/a.csv", "/Files/a.csv", "dbfs:/Files/a.csv", &absolute, &format!("file://{absolute}")] {
        assert_eq!(server.wire().query(&read(path)).lines(), ["1"], "{path}");
    }
}

#[test]
fn a_location_opens_its_own_folder_only() {
    let lake = lake_with_neighbours();
    let allowed = lake.beside("allowed").display().to_string();
    let server = lake.serve(&["--location", &allowed]);
    let mut wire = server.wire();
    let rows = read(&format!("{allowed}/a.csv"));
    wire.query(&format!("CREATE TABLE t LOCATION '{allowed}/t' AS {rows}")).ok();
    assert_eq!(wire.query("SELECT n FROM t").lines(), ["1"]);
    wire.query(&read(&format!("file://{allowed}-not/a.csv"))).fails("42501");
    wire.query(&read(&format!("{allowed}/../allowed-not/a.csv"))).fails("42501");
    lake.run(&["-c", "SELECT n FROM t"]).fails("42501");
}

#[test]
fn symbolic_links_do_not_lead_out() {
    let lake = lake_with_neighbours();
    symlink(lake.beside("allowed-not/a.csv"), lake.path().join("Files/link.csv")).unwrap();
    symlink(lake.beside("allowed-not"), lake.path().join("Files/door")).unwrap();
    let server = lake.serve(&[]);
    let mut wire = server.wire();
    wire.query(&read("Files/link.csv")).fails("42501");
    wire.query(&read("Files/door/*.csv")).fails("42501");
    wire.query("CREATE TABLE t LOCATION 'Files/door/t' AS SELECT 1 AS n").fails("42501");
    assert_eq!(files_under(&lake.beside("allowed-not")).len(), 1);
}

#[test]
fn a_log_cannot_name_a_file_outside_the_lake() {
    let server = Server::with("CREATE TABLE t AS SELECT 1 AS n");
    let outside = server.lake.beside("outside.parquet");
    let size = fs::copy(&server.lake.data_files()[0], &outside).unwrap();
    let url = format!("file://{}", outside.display());
    let add = json!({"path": url, "size": size, "partitionValues": {}, "modificationTime": 0, "dataChange": true});
    server.lake.write("Tables/public/t/_delta_log/00000000000000000001.json", json!({"add": add}).to_string());
    server.wire().query("SELECT n FROM t").fails("42501");
}
