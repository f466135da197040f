//! `read_files` and `OPENROWSET`, on files that the tests write.

use crate::support::{Server, Wire};

const ROWS: [&str; 2] = ["1|fig", "2|é, \"x\""];

/// A server whose lake has these files under `Files/`.
pub fn serving(files: &[(&str, &str)]) -> Server {
    let server = Server::with("");
    for (name, contents) in files {
        server.lake.write(&format!("Files/{name}"), contents);
    }
    server
}

/// Checks that reading fails with `code`, and that the message has all of `words`.
#[track_caller]
pub fn refused(wire: &mut Wire, arguments: &str, code: &str, words: &[&str]) {
    let error = wire.query(&format!("SELECT * FROM read_files({arguments})")).error.expect(arguments).to_string();
    assert!(error.contains(code) && words.iter().all(|word| error.contains(word)), "{arguments}: {error}");
}

#[track_caller]
pub fn read(wire: &mut Wire, arguments: &str) -> Vec<String> {
    wire.query(&format!("SELECT * FROM read_files({arguments}) ORDER BY 1")).lines()
}

#[test]
fn csv_variants_give_the_same_rows() {
    let server = Server::with("");
    let plain = "id,name\n1,fig\n2,\"é, \"\"x\"\"\"\n";
    let utf16: Vec<u8> = format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let variants: [(Vec<u8>, &str); 9] = [
        (plain.into(), "header => true"),
        (plain.trim_end().into(), "header => true"),
        (format!("\u{feff}{}", plain.replace('\n', "\r\n")).into(), "header => true"),
        (utf16, "header => true"),
        (plain.chars().map(|character| character as u8).collect(), "encoding => 'latin1'"),
        (format!("A title\n{}", plain.replace("fig\n", "fig\n# aside\n")).into(), "skipRows => 1, comment => '#'"),
        ("id;name\n1;fig\n2;\"é, \"\"x\"\"\"\n".into(), "header => true, sep => ';'"),
        (plain.replace("id,name\n", "").into(), "header => false, schema => 'id INT, name STRING'"),
        // Declared columns match by position, whatever the header calls them.
        (plain.replace("id,name", "name,id").into(), "header => true, schema => 'id INT, name STRING'"),
    ];
    for (index, (contents, options)) in variants.into_iter().enumerate() {
        server.lake.write(&format!("Files/{index}.csv"), contents);
        let sql =
            format!("SELECT id, name FROM read_files('Files/{index}.csv', format => 'csv', {options}) ORDER BY 1");
        assert_eq!(server.wire().query(&sql).lines(), ROWS, "{sql}");
    }
}

#[test]
fn inferred_types_lose_nothing() {
    let server = Server::with("");
    server.lake.write("Files/a.csv", "n,code,day,ok,note\n9000000000,007,2024-02-29,true,\"a\nb\"\n,010,,false,\n");
    let sql = "SELECT n + 1, code, day + 1, NOT ok, note FROM read_files('Files/a.csv', header => true) ORDER BY 1";
    assert_eq!(server.wire().query(sql).lines(), ["9000000001|007|2024-03-01|f|a\nb", "NULL|010|NULL|t|NULL"]);
}

#[test]
fn a_large_file_with_line_breaks_in_its_fields_is_read_once_and_whole() {
    let server = Server::with("");
    let rows: Vec<String> = (1..=100_000).map(|n| format!("{n},\"first\n{n},second\"\n")).collect();
    server.lake.write("Files/large.csv", rows.concat());
    let sql = "SELECT count(*), sum(n), count(*) FILTER (WHERE note LIKE 'first%second')
        FROM read_files('Files/large.csv', header => false, schema => 'n INT, note STRING')";
    assert_eq!(server.wire().query(sql).lines(), ["100000|5000050000|100000"]);
}

#[test]
fn json_is_read_from_lines_and_from_arrays() {
    let server = Server::with("");
    let objects = [r#"{"id": 1, "name": "fig"}"#, r#"{"name": "\u00e9, \"x\"", "id": 2}"#];
    server.lake.write("Files/lines.json", objects.join("\n"));
    server.lake.write("Files/array.json", format!("[\n{}\n]", objects.join(",\n")));
    let mut wire = server.wire();
    assert_eq!(read(&mut wire, "'Files/lines.json'"), ROWS);
    assert_eq!(read(&mut wire, "'Files/array.json', format => 'json'"), ROWS);
    assert_eq!(
        read(&mut wire, "'Files/lines.json', schema => 'id DECIMAL(3, 1), gone DATE'"),
        ["1.0|NULL", "2.0|NULL"]
    );
}

#[test]
fn nested_json_has_fields_and_elements() {
    let server = Server::with("");
    server.lake.write("Files/a.json", r#"{"place": {"city": "Oulu"}, "tags": [4, 5]}"#);
    let sql = "SELECT (place).city, tags[2] FROM read_files('Files/a.json')";
    assert_eq!(server.wire().query(sql).lines(), ["Oulu|5"]);
}

#[test]
fn parquet_files_match_columns_by_name() {
    let server = Server::with("");
    server.lake.peer(&[
        "parquet",
        "Files/p/1.parquet",
        r#"[{"n": 1, "s": "a"}, {"n": 2, "s": "b"}, {"n": 3, "s": "c"}]"#,
    ]);
    server.lake.peer(&["parquet", "Files/p/2.parquet", r#"[{"s": "d", "n": 4}]"#]);
    let mut wire = server.wire();
    assert_eq!(read(&mut wire, "'Files/p/', format => 'parquet'"), ["1|a", "2|b", "3|c", "4|d"]);
    let sql = "SELECT s FROM OPENROWSET(BULK 'Files/p/*.parquet', FORMAT = 'PARQUET') AS r WHERE n >= 3 ORDER BY n";
    assert_eq!(wire.query(sql).lines(), ["c", "d"]);
}

#[test]
fn folders_below_the_path_become_columns() {
    let server = Server::with("");
    server.lake.write("Files/s/year=2031/shop=007/a.csv", "n\n1\n");
    server.lake.write("Files/s/year=2032/shop=a%20b/a.csv", "n\n2\n");
    server.lake.write("Files/s/year=__HIVE_DEFAULT_PARTITION__/a.csv", "n\n3\n");
    let mut wire = server.wire();
    let sql = "SELECT n, year + 1, shop FROM read_files('Files/s/') ORDER BY 1";
    assert_eq!(wire.query(sql).lines(), ["1|2032|007", "2|2033|a b", "3|NULL|NULL"]);
    assert_eq!(read(&mut wire, "'Files/s/year=2031/'"), ["1|007"]);
    let declared = read(&mut wire, "'Files/s/', schema => 'n INT, year DECIMAL(5,1)'");
    assert_eq!(declared, ["1|2031.0|007", "2|2032.0|a b", "3|NULL|NULL"]);
}

#[test]
fn openrowset_picks_columns_by_name_under_a_header_row() {
    let server = Server::with("");
    server.lake.write("Files/a.csv", "id,name,price\n1,fig,2.5\n");
    let from = "FROM OPENROWSET(BULK 'Files/a.csv', FORMAT = 'CSV', HEADER_ROW = TRUE)";
    let mut wire = server.wire();
    assert_eq!(wire.query(&format!("SELECT * {from} WITH (price decimal(4,2), ID int) AS r")).lines(), ["2.50|1"]);
    wire.query(&format!("SELECT * {from} WITH (id int, absent int) AS r")).fails("42703");
}

#[test]
fn globs_choose_files_and_each_row_knows_its_own() {
    let server = Server::with("");
    for (n, name) in (1..).zip(["a1.csv", "a2.csv", "b 1.csv", "deep/a3.csv", "a4.txt"]) {
        server.lake.write(&format!("Files/in/{name}"), format!("n\n{n}\n"));
    }
    let mut wire = server.wire();
    for (glob, rows) in [("*.csv", "1 2 3"), ("a?.*", "1 2 5"), ("{a2,b*}.csv", "2 3"), ("**/a*.csv", "1 2 4")] {
        let arguments = format!("'Files/in/{glob}', format => 'csv', header => true");
        assert_eq!(read(&mut wire, &arguments).join(" "), rows, "{glob}");
    }
    let sql = "SELECT n FROM read_files('Files/in/*.csv', header => true) WHERE input_file_name() LIKE '%/in/b 1.csv'";
    assert_eq!(wire.query(sql).lines(), ["3"]);
}

#[test]
fn a_prepared_statement_finds_new_files() {
    let server = Server::with("");
    server.lake.write("Files/1.csv", "n\n1\n");
    let mut wire = server.wire();
    wire.parse("total", "SELECT sum(n) FROM read_files('Files/*.csv', header => true)").sync().ok();
    server.lake.write("Files/2.csv", "n\n2\n");
    assert_eq!(wire.bind("", "total", &[]).execute("", 0).sync().lines(), ["3"]);
}

#[tokio::test]
async fn bad_input_is_named_and_loads_nothing() {
    let server = Server::with("CREATE TABLE t (n int, d date)");
    server.lake.write("Files/good.csv", "n,d\n1,2024-01-01\n");
    server.lake.write("Files/word.csv", "n,d\n1,2024-01-01\nseven,2024-01-02\n");
    server.lake.write("Files/huge.csv", "n,d\n3000000000,2024-01-01\n");
    server.lake.write("Files/word.json", r#"{"n": "seven"}"#);
    let client = server.connect().await;
    for (arguments, code, named) in [
        ("'Files/word.csv', header => true", "22P02", "seven"),
        ("'Files/*.csv', header => true, colour => 'red'", "22023", "colour"),
        ("'Files/good.csv', badRecordsPath => 'Files/bad'", "0A000", "badRecordsPath"),
        ("'Files/{good,huge}.csv', header => true", "22003", "huge.csv"),
        ("'Files/word.json'", "22P02", "word.json"),
        ("'Files/none/*.csv'", "58P01", "none"),
    ] {
        let sql = format!("INSERT INTO t SELECT * FROM read_files({arguments}, schema => 'n INT, d DATE')");
        let report = client.fails(&sql, code).await;
        assert!(report.contains(named), "{report}");
    }
    assert_eq!(client.value("SELECT count(*) FROM t").await, "0");
}

#[test]
fn malformed_files_are_the_users_error_and_not_ours() {
    let server = Server::with("");
    for (name, contents) in [("wide.csv", "1,2\n1,2,3\n"), ("cut.json", "{\"a\": 1}\n{\"a\":"), ("text.parquet", "a")] {
        server.lake.write(&format!("Files/{name}"), contents);
        let sql = format!("SELECT * FROM read_files('Files/{name}', schema => 'a INT, b INT')");
        let error = server.wire().query(&sql).error.expect(name);
        assert_ne!(error.code, "XX000", "{error}");
    }
}
