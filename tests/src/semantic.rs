//! Measures, validation and reports across restarts, servers and engines. Their SQL cases are in `slt/lake/`.

use std::fs;

use crate::support::Server;

const MODEL: &str = "
    CREATE TABLE product (id bigint PRIMARY KEY, category text);
    CREATE TABLE sale (product_id bigint REFERENCES product, customer text, amount bigint);
    INSERT INTO product VALUES (1, 'bike'), (2, 'helmet');
    INSERT INTO sale VALUES (1, 'a', 100), (1, 'a', 300), (2, 'a', 20), (2, 'b', 80);
    CREATE VIEW model AS
    SELECT category, sum(amount) AS MEASURE revenue, count(DISTINCT customer) AS MEASURE customers,
           100 * revenue / revenue AT (ALL) AS MEASURE share
    FROM sale JOIN product ON id = product_id";
const SHARES: &str = "SELECT category, MEASURE(share) FROM model GROUP BY 1 ORDER BY 1";
const REPORTS: &str = "SELECT name, owner, definition FROM lakewire.reports ORDER BY name";

#[test]
fn measures_and_their_grants_survive_a_crash_and_renames() {
    let mut server = Server::with(MODEL);
    let changes = "CREATE VIEW mean AS SELECT category AS kind, revenue / customers AS MEASURE per_customer FROM model;
        CREATE ROLE ann; GRANT SELECT (category, share) ON model TO ann;
        ALTER TABLE sale RENAME COLUMN amount TO paid; ALTER TABLE sale RENAME TO deal";
    server.wire().query(changes).ok();
    server.crash_and_restart();

    let mut wire = server.wire();
    let means = "SELECT kind, MEASURE(per_customer) FROM mean GROUP BY ROLLUP (kind) ORDER BY 1";
    assert_eq!(wire.query(means).lines(), ["bike|400", "helmet|50", "NULL|250"]);
    let listed = "SELECT name FROM lakewire.measures ORDER BY 1";
    assert_eq!(wire.query(listed).lines(), ["customers", "per_customer", "revenue", "share"]);
    assert_eq!(wire.query("SELECT from_table, to_table FROM lakewire.relationships").lines(), ["deal|product"]);

    wire.query("SET ROLE ann").ok();
    assert_eq!(wire.query(SHARES).lines(), ["bike|80", "helmet|20"]);
    assert_eq!(wire.query(listed).lines(), ["share"]);
    wire.query("SELECT MEASURE(revenue) FROM model").fails("42501");
}

#[test]
fn a_repeated_measure_query_reads_no_file() {
    let server = Server::with(MODEL);
    let mut wire = server.wire();
    wire.query("SET column_cache = off").ok();
    assert_eq!(wire.query(SHARES).lines(), ["bike|80", "helmet|20"]);
    for file in server.lake.data_files() {
        fs::remove_file(file).unwrap();
    }
    assert_eq!(wire.query(SHARES).lines(), ["bike|80", "helmet|20"]);
}

#[test]
fn a_measure_follows_what_another_server_or_engine_changes() {
    let first = Server::with(MODEL);
    let second = first.lake.serve(&[]);
    let (mut reader, mut writer) = (first.wire(), second.wire());
    // The same text each time, so that a stale entry of any cache would show.
    assert_eq!(reader.query(SHARES).lines(), ["bike|80", "helmet|20"]);
    writer.query("INSERT INTO sale VALUES (2, 'c', 500)").ok();
    assert_eq!(reader.query(SHARES).lines(), ["bike|40", "helmet|60"]);
    first.lake.peer(&["write", "Tables/public/sale", "append", r#"[{"product_id": 1, "amount": 1000}]"#]);
    assert_eq!(reader.query(SHARES).lines(), ["bike|70", "helmet|30"]);

    let by_lines = "CREATE OR REPLACE VIEW model AS
        SELECT category, count(*)::numeric AS MEASURE revenue, count(DISTINCT customer) AS MEASURE customers,
               100 * revenue / revenue AT (ALL) AS MEASURE share
        FROM sale JOIN product ON id = product_id";
    writer.query(by_lines).ok();
    assert_eq!(reader.query(SHARES).lines(), ["bike|50", "helmet|50"]);
}

#[test]
fn validation_counts_the_rows_with_which_another_engine_breaks_keys() {
    let server = Server::with(MODEL);
    let mut wire = server.wire();
    let broken = "SELECT table_name, kind, violations FROM (VALIDATE SCHEMA public) AS broken ORDER BY 1";
    assert!(wire.query(broken).lines().is_empty());

    server.lake.peer(&["write", "Tables/public/product", "append", r#"[{"id": 1, "category": "cycle"}]"#]);
    assert_eq!(wire.query(broken).lines(), ["product|primary key|2"]);
    server.lake.peer(&["delete", "Tables/public/product", "id = 2"]);
    assert_eq!(wire.query(broken).lines(), ["product|primary key|2", "sale|foreign key|2"]);

    wire.query("DELETE FROM product WHERE category = 'cycle'; INSERT INTO product VALUES (2, 'helmet')").ok();
    assert!(wire.query(broken).lines().is_empty());
}

#[test]
fn only_committed_reports_survive_a_crash() {
    let mut server = Server::with(r#"CREATE REPORT kept AS '{"title": "Années"}'; CREATE REPORT dropped AS '{}'"#);
    let mut wire = server.wire();
    wire.query("CREATE ROLE ann; GRANT CREATE ON SCHEMA public TO ann; DROP REPORT dropped").ok();
    wire.query("SET ROLE ann; CREATE REPORT own AS '{}'").ok();
    wire.query("BEGIN; CREATE REPORT unfinished AS '{}'").ok();
    server.crash_and_restart();

    assert_eq!(server.wire().query(REPORTS).lines(), [r#"kept|admin|{"title": "Années"}"#, "own|ann|{}"]);
}

#[test]
fn two_servers_share_reports_and_lose_no_change() {
    let first = Server::with("CREATE REPORT sales AS '{}'");
    let second = first.lake.serve(&[]);
    let (mut slow, mut fast) = (first.wire(), second.wire());
    assert_eq!(fast.query(REPORTS).lines(), ["sales|admin|{}"]);

    slow.query(r#"BEGIN; CREATE OR REPLACE REPORT sales AS '{"by": "slow"}'"#).ok();
    assert_eq!(fast.query(REPORTS).lines(), ["sales|admin|{}"]);
    fast.query(r#"CREATE OR REPLACE REPORT sales AS '{"by": "fast"}'"#).ok();
    slow.query("COMMIT").fails("40001");
    assert_eq!(slow.query(REPORTS).lines(), [r#"sales|admin|{"by": "fast"}"#]);

    slow.query("DROP REPORT sales").ok();
    assert!(fast.query(REPORTS).lines().is_empty());
}
