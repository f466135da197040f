//! How `read_files` reads numbers and dates, and what it does with values that do not fit.

use serde_json::{Value, json};

use crate::files::{read, refused, serving};

#[test]
fn numbers_are_read_in_the_spelling_of_their_file() {
    let server = serving(&[]);
    let mut wire = server.wire();
    for (index, (contents, rows)) in [
        ("k;a;b\n1;1.234,50;1.200\n2;-2,25;3\n", ["1|1234.5|1200", "2|-2.25|3"]),
        ("k,a,b\n1,\"1,234.50\",\"1,200\"\n2,(2.25),3\n", ["1|1234.5|1200", "2|-2.25|3"]),
        ("k;a;b\n1;1\u{a0}234,5 €;1 200\n2;\u{2212}2,25 €;3\n", ["1|1234.5|1200", "2|-2.25|3"]),
        ("k\ta\tb\n1\t1'234.5\t$1,200\n2\t2.25-\t$3\n", ["1|1234.5|1200", "2|-2.25|3"]),
        ("k;a;b\n1;1.234;0.5\n2;3;4\n", ["1|1.234|0.5", "2|3|4"]),
        // None of these is a number.
        ("k;a;b\n1;$5;192.168.100.200\n2;€5;172.160.100.100\n", ["1|$5|192.168.100.200", "2|€5|172.160.100.100"]),
        ("k,a,b\n1,\"1,2\",0.5\n2,\"3,4\",1\n", ["1|1,2|0.5", "2|3,4|1"]),
        ("k,a,b\n1,(1),123 456\n2,(2),1.2.24\n", ["1|(1)|123 456", "2|(2)|1.2.24"]),
    ]
    .into_iter()
    .enumerate()
    {
        server.lake.write(&format!("Files/{index}.csv"), contents);
        assert_eq!(read(&mut wire, &format!("'Files/{index}.csv'")), rows, "{contents}");
    }
}

#[test]
fn a_number_with_two_readings_needs_an_option() {
    let server = serving(&[("a.csv", "k;n\n1;1.234\n")]);
    let mut wire = server.wire();
    for schema in ["", ", schema => 'k INT, n DOUBLE', rescuedDataColumn => 'r'"] {
        refused(&mut wire, &format!("'Files/a.csv'{schema}"), "22P02", &["1.234", "decimalSeparator", "line 2"]);
    }
    assert_eq!(read(&mut wire, "'Files/a.csv', decimalSeparator => '.'"), ["1|1.234"]);
    assert_eq!(read(&mut wire, "'Files/a.csv', decimalSeparator => ','"), ["1|1234"]);
}

#[test]
fn dates_are_read_in_the_spelling_of_their_column() {
    let server = serving(&[(
        "a.csv",
        "a;b;c;d;e;f\n01.03.2024;3/1/24;2024/03/01;1 Mar 2024;March 1, 2024;3/1/2024 5:05 PM\n\
         25.03.2024;3/25/24;2024/03/25;25-Mar-24;Mon, Mar 25 2024;3/25/2024\n",
    )]);
    let days = |day: &str, time: &str| format!("{} {time}", [day; 6].join("|"));
    let rows = [days("2024-03-01", "17:05:00"), days("2024-03-25", "00:00:00")];
    let mut wire = server.wire();
    assert_eq!(read(&mut wire, "'Files/a.csv'"), rows);
    assert_eq!(read(&mut wire, "'Files/a.csv', schema => 'a DATE, b DATE, c DATE, d DATE, e DATE, f TIMESTAMP'"), rows);
}

#[test]
fn the_last_value_of_a_large_file_settles_the_first() {
    let contents = format!("day;n\n{}25/02/2024;0,5\n", "01/02/2024;1.000\n".repeat(20_000));
    let server = serving(&[("a.csv", &contents)]);
    for schema in ["", ", schema => 'day DATE, n DECIMAL(9,1)'"] {
        let sql = format!("SELECT min(day), sum(n) FROM read_files('Files/a.csv'{schema})");
        assert_eq!(server.wire().query(&sql).lines(), ["2024-02-01|20000000.5"], "{sql}");
    }
}

#[test]
fn ambiguous_dates_are_settled_by_other_files_or_by_an_option() {
    let server = serving(&[
        ("either.csv", "day\n01/02/2024\n"),
        ("eu.csv", "DAY\n25/02/2024\n"),
        ("us.csv", "day\n02/26/2024\n"),
        ("a.json", r#"{"day": "01/02/2024"} {"day": "25\/02\/2024"}"#),
    ]);
    let mut wire = server.wire();
    for schema in ["", ", schema => 'day DATE'"] {
        refused(&mut wire, &format!("'Files/either.csv'{schema}"), "22007", &["dateFormat", "01/02/2024", "line 2"]);
        refused(&mut wire, &format!("'Files/*.csv'{schema}"), "22007", &["either.csv"]);
        assert_eq!(read(&mut wire, &format!("'Files/e*.csv'{schema}")), ["2024-02-01", "2024-02-25"]);
        assert_eq!(read(&mut wire, &format!("'Files/{{either,us}}.csv'{schema}")), ["2024-01-02", "2024-02-26"]);
        assert_eq!(read(&mut wire, &format!("'Files/either.csv', dateFormat => 'MM/dd/yyyy'{schema}")), ["2024-01-02"]);
    }
    refused(&mut wire, "'Files/us.csv', dateFormat => 'dd/MM/yyyy'", "22008", &["02/26/2024"]);
    assert_eq!(read(&mut wire, "'Files/either.csv', schemaHints => 'day STRING'"), ["01/02/2024"]);
    assert_eq!(read(&mut wire, "'Files/a.json', schema => 'day DATE'"), ["2024-02-01", "2024-02-25"]);
}

#[test]
fn java_patterns_read_dates_and_timestamps() {
    let server = serving(&[
        ("a.csv", "n,day,at\n20240301,20240301,01.03.2024 08h30+01:00\n5,20241231,31.12.2024 23h00\n"),
        ("a.json", r#"{"day": "20240301", "n": 20240301}"#),
    ]);
    let mut wire = server.wire();
    let patterns = "dateFormat => 'yyyyMMdd', timestampFormat => 'dd.MM.yyyy HH''h''mm[XXX]'";
    assert_eq!(
        read(&mut wire, &format!("'Files/a.csv', {patterns}, timeZone => '-00:30'")),
        ["5|2024-12-31|2024-12-31 23:30:00+00", "20240301|2024-03-01|2024-03-01 07:30:00+00"]
    );
    assert_eq!(read(&mut wire, &format!("'Files/a.json', {patterns}")), ["2024-03-01|20240301"]);
    refused(&mut wire, "'Files/a.csv', dateFormat => 'yyyy''MM'", "22007", &["dateFormat"]);
}

/// Each row's other columns, and its rescued values without the path, which must name the file.
fn rescued(file: &str, contents: &str, schema: &str) -> Vec<(String, Value)> {
    let server = serving(&[(file, contents)]);
    let split = |row: String| {
        let (columns, rescued) = row.rsplit_once('|').unwrap();
        let mut rescued: Value = serde_json::from_str(&rescued.replace("NULL", "null")).unwrap();
        if let Some(members) = rescued.as_object_mut() {
            assert!(members.remove("_file_path").unwrap().as_str().unwrap().ends_with(file));
        }
        (columns.to_owned(), rescued)
    };
    let arguments = format!("'Files/{file}', schema => '{schema}', rescuedDataColumn => 'r'");
    let rows = read(&mut server.wire(), &arguments);
    // What is rescued does not depend on which columns a query uses.
    let count = server.wire().query(&format!("SELECT count(r) FROM read_files({arguments})")).lines();
    assert_eq!(count, [rows.iter().filter(|row| !row.ends_with("|NULL")).count().to_string()]);
    rows.into_iter().map(split).collect()
}

#[test]
fn bad_csv_rows_are_rescued_on_request() {
    let rows = rescued("a.csv", "id,n\n1,2\n2,oops\n3,4,5\n4\n\"5\"x,6\n", "id INT, n INT");
    let expected = [
        ("1|2", Value::Null),
        ("2|NULL", json!({"n": "oops"})),
        ("3|4", json!({"_c2": "5"})),
        ("4|NULL", json!({"_corrupt_record": "4"})),
        ("NULL|NULL", json!({"_corrupt_record": "\"5\"x,6"})),
    ];
    assert_eq!(rows, expected.map(|(columns, rescued)| (columns.to_owned(), rescued)));
}

#[test]
fn bad_json_rows_are_rescued_on_request() {
    let contents = "{\"id\": 1, \"n\": 2}\n{\"id\": 9, \n{\"id\": 2, \"n\": [1]}\n{\"id\": 3, \"new\": true}\n";
    let expected = [
        ("1|2", Value::Null),
        ("2|NULL", json!({"n": [1]})),
        ("3|NULL", json!({"new": true})),
        ("NULL|NULL", json!({"_corrupt_record": "{\"id\": 9, "})),
    ];
    let rows = rescued("a.json", contents, "id INT, n INT");
    assert_eq!(rows, expected.map(|(columns, rescued)| (columns.to_owned(), rescued)));
}

#[test]
fn a_bad_value_is_shown_as_the_file_has_it() {
    let server = serving(&[("a.csv", "Title\r\rid;n\r1;2\r2;1.234,5\r")]);
    let words = ["a.csv", "line 5", "column \"n\"", "1.234,5"];
    refused(&mut server.wire(), "'Files/a.csv', schema => 'id INT, n INT'", "22P02", &words);
}
