//! The options of `read_files` that choose files and columns, under Spark's and Databricks' names.

use std::fs::File;
use std::time::{Duration, UNIX_EPOCH};

use crate::files::{read, refused, serving};

#[test]
fn options_choose_among_the_files() {
    let files = [("a.csv", "n\n1\n"), ("b.tsv", "n\n2\n"), ("deep/c.csv", "n\n3\n")];
    let server = serving(&files);
    let second_day = UNIX_EPOCH + Duration::from_secs(86_400);
    File::open(server.lake.path().join("Files/a.csv")).unwrap().set_modified(second_day).unwrap();
    let mut wire = server.wire();
    for (options, rows) in [
        ("pathGlobFilter => '*.csv'", "1 3"),
        ("fileNamePattern => '{b,c}.*'", "2 3"),
        ("recursiveFileLookup => false", "1 2"),
        ("modifiedAfter => '1970-01-02'", "2 3"),
        ("modifiedBefore => '1970-01-02T00:00:01'", "1"),
        ("maxFilesPerTrigger => 1, maxBytesPerTrigger => '10g'", "1 2 3"),
        ("`cloudFiles.format` => 'csv', `cloudFiles.schemaLocation` => 'x', includeExistingFiles => true", "1 2 3"),
    ] {
        assert_eq!(read(&mut wire, &format!("'Files/', {options}")).join(" "), rows, "{options}");
    }
    refused(&mut wire, "'Files/', pathGlobFilter => '*.json'", "58P01", &[]);
}

#[test]
fn hints_fix_some_types_and_leave_the_rest_to_inference() {
    let server = serving(&[("year=2024/a.csv", "id;price\n1;2,5\n")]);
    let hints = "schemaHints => 'PRICE DECIMAL(4,2), year DECIMAL(5,1), note STRING'";
    let mut wire = server.wire();
    for inference in ["true", "false"] {
        let arguments = format!("'Files/', {hints}, inferColumnTypes => {inference}");
        assert_eq!(read(&mut wire, &arguments), ["1|2.50|NULL|2024.0"]);
    }
}

#[test]
fn no_option_is_ignored() {
    let server = serving(&[("1.csv", "a\n1\n"), ("2.csv", "a,b\n1,2\n")]);
    let mut wire = server.wire();
    for (options, code, word) in [
        ("mode => 'DROPMALFORMED'", "0A000", "DROPMALFORMED"),
        ("mode => 'PERMISSIVE'", "0A000", "rescuedDataColumn"),
        ("includeExistingFiles => false", "0A000", "includeexistingfiles"),
        ("`cloudFiles.colour` => 'red'", "22023", "cloudfiles.colour"),
        ("inferSchema => true, `cloudFiles.inferColumnTypes` => false", "22023", "conflict"),
        ("maxFilesPerTrigger => 0", "22023", "maxfilespertrigger"),
        ("maxBytesPerTrigger => 'lots'", "22023", "lots"),
        ("modifiedAfter => 'soon'", "22023", "soon"),
        ("schemaHints => 'a'", "22023", "schemahints"),
        ("format => 'json', sep => ';'", "22023", "sep"),
        ("mergeSchema => false", "22P04", "2.csv"),
        ("rescuedDataColumn => 'B'", "42701", "B"),
    ] {
        refused(&mut wire, &format!("'Files/', {options}"), code, &[word]);
    }
}
