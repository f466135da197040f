//! Each type as a parameter, in a table and as a result, in both formats.

use chrono::{DateTime, NaiveDate, NaiveTime, Utc};
use tokio_postgres::types::{FromSql, FromSqlOwned, ToSql, Type};

use crate::support::{Client, Server};

/// A type's name, its OID, and values as PostgreSQL prints them.
const TEXT_FORMS: &[(&str, u32, &[&str])] = &[
    ("boolean", 16, &["t", "f"]),
    ("smallint", 21, &["-32768"]),
    ("integer", 23, &["2147483647"]),
    ("bigint", 20, &["-9223372036854775808"]),
    ("real", 700, &["0.1", "-Infinity"]),
    ("double precision", 701, &["1e+100", "NaN"]),
    ("numeric(38,3)", 1700, &["-0.050", "99999999999999999999999999999999999.999"]),
    ("text", 25, &["", "it's\n雪"]),
    ("varchar(3)", 1043, &["äöü"]),
    ("bytea", 17, &["\\x00ff27"]),
    ("date", 1082, &["1969-12-31"]),
    ("time", 1083, &["23:59:59.5"]),
    ("timestamp", 1114, &["1899-01-02 03:04:05.000006"]),
    ("timestamptz", 1184, &["2031-05-06 07:08:09+00"]),
    ("uuid", 2950, &["00112233-4455-6677-8899-aabbccddeeff"]),
    ("json", 114, &[r#"{"a": [1, null]}"#]),
    ("integer[]", 1007, &["{}", "{1,NULL}"]),
    ("text[]", 1009, &[r#"{a,"b c",""}"#]),
];

#[test]
fn text_values_come_back_unchanged() {
    let server = Server::with("");
    let mut wire = server.wire();
    for (type_name, oid, values) in TEXT_FORMS {
        wire.query(&format!("CREATE OR REPLACE TABLE t (v {type_name})")).ok();
        for value in *values {
            wire.statement("INSERT INTO t VALUES ($1)", &[value]).sync().ok();
        }
        let reply = wire.statement("SELECT v FROM t", &[]).sync().ok();
        assert_eq!(reply.columns[0].1, *oid, "{type_name}");
        let (mut stored, mut sent) = (reply.lines(), values.to_vec());
        stored.sort();
        sent.sort();
        assert_eq!(stored, sent, "{type_name}");
    }
}

/// Checks the text form too, so that equal mistakes in decoding and encoding cannot cancel out.
async fn round_trip<T>(client: &Client, type_name: &str, value: T, text: &str)
where
    T: ToSql + FromSqlOwned + PartialEq + Sync,
{
    client.ok(&format!("CREATE OR REPLACE TABLE t (id int, v {type_name})")).await;
    let sent = [Some(value), None];
    client.driver.execute("INSERT INTO t VALUES (1, $1), (2, $2)", &[&sent[0], &sent[1]]).await.unwrap();
    let select = "SELECT v FROM t ORDER BY id";
    let rows = client.driver.query(select, &[]).await.unwrap();
    let received: Vec<Option<T>> = rows.iter().map(|row| row.get(0)).collect();
    assert_eq!(received, sent, "{type_name}");
    assert_eq!(client.rows(select).await, [text, "NULL"], "{type_name}");
}

#[tokio::test]
async fn binary_values_come_back_unchanged() {
    let server = Server::with("");
    let client = &server.connect().await;
    let day = NaiveDate::from_ymd_opt(1987, 6, 5).unwrap();
    let time = NaiveTime::from_hms_micro_opt(4, 3, 2, 100).unwrap();
    let instant: DateTime<Utc> = day.and_time(time).and_utc();
    round_trip(client, "boolean", true, "t").await;
    round_trip(client, "smallint", -2i16, "-2").await;
    round_trip(client, "integer", i32::MIN, "-2147483648").await;
    round_trip(client, "bigint", i64::MAX, "9223372036854775807").await;
    round_trip(client, "real", 0.25f32, "0.25").await;
    round_trip(client, "double precision", -1.5e-9f64, "-1.5e-09").await;
    round_trip(client, "text", "雪".to_owned(), "雪").await;
    round_trip(client, "varchar(5)", "short".to_owned(), "short").await;
    round_trip(client, "bytea", vec![0u8, 255], "\\x00ff").await;
    round_trip(client, "date", day, "1987-06-05").await;
    round_trip(client, "time", time, "04:03:02.0001").await;
    round_trip(client, "timestamp", day.and_time(time), "1987-06-05 04:03:02.0001").await;
    round_trip(client, "timestamptz", instant, "1987-06-05 04:03:02.0001+00").await;
    round_trip(client, "integer[]", vec![Some(7i32), None], "{7,NULL}").await;
    round_trip(client, "text[]", vec!["a,b".to_owned()], r#"{"a,b"}"#).await;
}

/// A result in binary format as 16-bit words, for the types that the driver does not decode.
struct Words(Vec<u16>);

impl FromSql<'_> for Words {
    fn from_sql(_: &Type, raw: &[u8]) -> Result<Self, Box<dyn std::error::Error + Sync + Send>> {
        Ok(Self(raw.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

#[tokio::test]
async fn numerics_intervals_and_uuids_have_their_binary_layout() {
    let server = Server::with("");
    let client = server.connect().await;
    let sql = "SELECT -12345.678, INTERVAL '1 year 3 days 0.001 seconds', '00010002-0003-0004-0005-000600070008'::uuid";
    let row = client.driver.query_one(sql, &[]).await.unwrap();
    let words = |column: usize| row.get::<_, Words>(column).0;
    // Digit count, weight, sign and scale, then digits in base 10,000.
    assert_eq!(words(0), [3, 1, 0x4000, 3, 1, 2345, 6780]);
    // Microseconds, days, months.
    assert_eq!(words(1), [0, 0, 0, 1000, 0, 3, 0, 12]);
    assert_eq!(words(2), [1, 2, 3, 4, 5, 6, 7, 8]);
}

#[tokio::test]
async fn parameters_take_their_types_from_their_context() {
    let server = Server::with("CREATE TABLE t (n smallint, d date)");
    let client = server.connect().await;
    for (sql, types) in [
        ("SELECT $1", vec![Type::TEXT]),
        ("SELECT $1 + 1, upper($2), $3::numeric", vec![Type::INT4, Type::TEXT, Type::NUMERIC]),
        ("SELECT * FROM t WHERE n = ANY ($1) LIMIT $2", vec![Type::INT2_ARRAY, Type::INT8]),
        ("UPDATE t SET d = $2 WHERE n = $1", vec![Type::INT2, Type::DATE]),
        ("DELETE FROM t WHERE $1 OR d IN (SELECT d FROM t WHERE d > $2)", vec![Type::BOOL, Type::DATE]),
    ] {
        assert_eq!(client.driver.prepare(sql).await.unwrap().params(), types, "{sql}");
    }
    let declared = client.driver.prepare_typed("SELECT $1 + 1", &[Type::INT8]).await.unwrap();
    assert_eq!(client.driver.query_one(&declared, &[&41i64]).await.unwrap().get::<_, i64>(0), 42);
}
