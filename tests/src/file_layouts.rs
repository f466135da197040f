//! What `read_files` detects about a file as a whole: format, compression, separator, quoting and titles.

use crate::files::{read, refused, serving};

const CLEAN: &str = "id,name,price\n1,fig,2.5\n2,\"a, \"\"b\"\"\",1200\n";
const ROWS: [&str; 2] = ["1|fig|2.5", "2|a, \"b\"|1200"];

/// A member with one stored block (RFC 1952).
fn gzip(text: &str) -> Vec<u8> {
    let step = |crc: u32, _| (crc >> 1) ^ (0xedb8_8320 * (crc & 1));
    let crc = !text.bytes().fold(!0, |crc, byte| (0..8).fold(crc ^ u32::from(byte), step));
    let length = text.len() as u16;
    let block = [&[1][..], &length.to_le_bytes(), &(!length).to_le_bytes(), text.as_bytes()].concat();
    [&[0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3][..], &block, &crc.to_le_bytes(), &u32::from(length).to_le_bytes()].concat()
}

/// A frame with one raw block (RFC 8878).
fn zstd(text: &str) -> Vec<u8> {
    let block = (((text.len() as u32) << 3) | 1).to_le_bytes();
    [&[0x28, 0xb5, 0x2f, 0xfd, 0x20, text.len() as u8][..], &block[..3], text.as_bytes()].concat()
}

#[test]
fn layouts_give_the_clean_rows_with_no_option() {
    let server = serving(&[]);
    let semicolons = "id;name;price\n1;fig;2,5\n2;\"a, \"\"b\"\"\";1.200\n";
    let layouts = [
        CLEAN.replace('\n', "\r"),
        format!("Prices\n{CLEAN}"),
        format!("Prices,,\n,,\n{CLEAN},,\n"),
        format!("# Exported: 2024-01-01\n# Source: shop\n{CLEAN}"),
        format!("Exported,2024-01-01\n\n{CLEAN}"),
        format!("Prices, by item\n{semicolons}"),
        format!("sep=;\n{semicolons}"),
        CLEAN.replace("\"\"b\"\"", "\\\"b\\\""),
        "id,name,price\n1,fig,2.5\n2,'a, \"b\"',1200\n".to_owned(),
        "'id'|'name'|'price'\n1|'fig'|2.5\n2|'a, \"b\"'|1200\n".to_owned(),
    ];
    let mut wire = server.wire();
    for (index, contents) in layouts.iter().enumerate() {
        server.lake.write(&format!("Files/{index}.csv"), contents);
        let sql = format!("SELECT id, name, price + 0 FROM read_files('Files/{index}.csv') ORDER BY 1");
        assert_eq!(wire.query(&sql).lines(), ROWS, "{contents}");
    }
}

#[test]
fn a_header_is_not_taken_for_a_title() {
    let server = serving(&[
        ("names.csv", "name\nSmith, John\nDoe, Jane\n"),
        ("spaced.csv", "name\r\r\nSmith, John\r\r\nDoe, Jane\r\r\n"),
        ("short.csv", "a,b\n1,2,3\n4,5,6\n"),
        ("unnamed.csv", "a,,\n1,2,3\n"),
        ("index.csv", ",a\nx,y\nz,1\n"),
        ("bare.csv", "1,5;2,5\n3,5;4,5\n"),
    ]);
    let mut wire = server.wire();
    refused(&mut wire, "'Files/names.csv'", "22P04", &["line 2"]);
    refused(&mut wire, "'Files/spaced.csv'", "22P04", &["line 3"]);
    refused(&mut wire, "'Files/short.csv'", "22P04", &["line 2"]);
    refused(&mut wire, "'Files/unnamed.csv'", "22P04", &["title"]);
    assert_eq!(read(&mut wire, "'Files/unnamed.csv', skipRows => 0"), ["1|2|3"]);
    assert_eq!(read(&mut wire, "'Files/index.csv'"), ["x|y", "z|1"]);
    assert_eq!(read(&mut wire, "'Files/bare.csv', header => false"), ["1.5|2.5", "3.5|4.5"]);
}

#[test]
fn rows_of_totals_and_units_are_named() {
    let server = serving(&[
        ("totals.csv", "id,n\n1,2\n2,3\nTotal,5\n"),
        ("units.csv", "time,heat\ns,°C\n1,20\n"),
        ("teams.csv", "team,n\nShell,2\nEsso,3\nTotal,4\n"),
    ]);
    let mut wire = server.wire();
    refused(&mut wire, "'Files/totals.csv'", "22P04", &["totals", "line 4"]);
    assert_eq!(read(&mut wire, "'Files/totals.csv', skipFooter => 1"), ["1|2", "2|3"]);
    assert_eq!(read(&mut wire, "'Files/totals.csv', skipFooter => 0").len(), 3);
    refused(&mut wire, "'Files/units.csv'", "22P04", &["units", "line 2"]);
    assert_eq!(read(&mut wire, "'Files/units.csv', firstRow => 3"), ["1|20"]);
    assert_eq!(read(&mut wire, "'Files/units.csv', firstRow => 2").len(), 2);
    assert_eq!(read(&mut wire, "'Files/teams.csv'").len(), 3);
}

#[test]
fn compression_is_known_by_its_bytes() {
    let server = serving(&[]);
    let (top, bottom) = CLEAN.split_at(20);
    let mut wire = server.wire();
    for (name, bytes) in [
        ("a.csv.gz", gzip(CLEAN)),
        ("members.csv", [gzip(top), gzip(bottom)].concat()),
        ("a.csv.zst", zstd(CLEAN)),
        ("frames", [zstd(top), zstd(bottom)].concat()),
    ] {
        server.lake.write(&format!("Files/{name}"), &bytes);
        assert_eq!(read(&mut wire, &format!("'Files/{name}'")), ROWS, "{name}");
        server.lake.write(&format!("Files/cut-{name}"), &bytes[..bytes.len() - 12]);
        refused(&mut wire, &format!("'Files/cut-{name}'"), "58030", &[name]);
    }
    server.lake.write("Files/book.csv", b"PK\x03\x04 and so on");
    refused(&mut wire, "'Files/book.csv'", "0A000", &["workbook"]);
}

#[test]
fn content_tells_the_format_where_the_name_does_not() {
    let server = serving(&[
        ("lines.txt", "{\"n\": 1}\n"),
        ("array.dat", " [\n {\"n\": 1}]"),
        ("document", "{\n  \"n\": 1\n}\n"),
        ("brackets.txt", "[n]\n1\n"),
        ("mixed/a.csv", "n\n1\n"),
        ("mixed/README.md", "Some words\n"),
    ]);
    server.lake.peer(&["parquet", "Files/part-0", r#"[{"n": 1}]"#]);
    let mut wire = server.wire();
    for name in ["lines.txt", "array.dat", "document", "brackets.txt", "part-0"] {
        assert_eq!(read(&mut wire, &format!("'Files/{name}'")), ["1"], "{name}");
    }
    refused(&mut wire, "'Files/mixed/'", "22023", &["README.md"]);
}

#[test]
fn each_file_of_a_glob_has_its_own_layout() {
    let server = serving(&[
        ("in/1.csv", "id,price\n1,\"1,200.5\"\n"),
        ("in/2.csv", "Report\n\nPRICE;ID\r\n1.200,5;2\r\n"),
        ("in/3.csv", "id,price\n"),
        ("in/4.csv", ""),
    ]);
    assert_eq!(read(&mut server.wire(), "'Files/in/*.csv'"), ["1|1200.5", "2|1200.5"]);
}

#[test]
fn text_has_a_row_for_each_line_and_binary_one_for_each_file() {
    let server = serving(&[("a.log", "b,\"c\r\n\ra"), ("raw/x", "hi"), ("raw/y", "")]);
    let mut wire = server.wire();
    assert_eq!(read(&mut wire, "'Files/a.log', format => 'text'"), ["", "a", "b,\"c"]);
    assert_eq!(read(&mut wire, "'Files/a.log', format => 'text', wholeText => true"), ["b,\"c\r\n\ra"]);
    let sql = "SELECT right(path, 5), length, content, modificationTime < now() + interval '1 minute'
        FROM read_files('Files/raw/', format => 'binaryFile') ORDER BY 1";
    assert_eq!(wire.query(sql).lines(), ["raw/x|2|\\x6869|t", "raw/y|0|\\x|t"]);
}
