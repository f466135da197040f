//! What the system catalog promises beyond PostgreSQL's answers, which `slt/postgres/` holds.

use crate::support::Server;

const SHOP: &str = "CREATE SCHEMA shop;
    CREATE TABLE shop.item (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, price int DEFAULT 1 CHECK (price > 0));
    CREATE TABLE shop.sale (item int REFERENCES shop.item, tags text[]);
    CREATE VIEW shop.prices AS SELECT price FROM shop.item";

#[tokio::test]
async fn every_relation_can_be_read_and_has_the_columns_that_it_lists() {
    let server = Server::with(SHOP);
    let client = server.connect().await;
    let listing = "SELECT table_schema || '.' || table_name,
            string_agg(column_name::text, ' ' ORDER BY ordinal_position)
        FROM information_schema.columns WHERE table_schema IN ('pg_catalog', 'information_schema') GROUP BY 1";
    let relations = client.rows(listing).await;
    // PostgreSQL 15 has 139 tables and views in pg_catalog, and 69 in information_schema.
    assert_eq!(relations.len(), 139 + 69);
    for relation in relations {
        let (name, listed) = relation.split_once('|').unwrap();
        let sql = format!("SELECT * FROM {name}");
        client.ok(&sql).await;
        let statement = client.driver.prepare(&sql).await.unwrap();
        let columns: Vec<_> = statement.columns().iter().map(|column| column.name()).collect();
        assert_eq!(columns.join(" "), listed, "{name}");
    }
}

#[tokio::test]
async fn oids_outlast_a_rename_and_a_restart() {
    let oids = "SELECT oid FROM pg_namespace WHERE nspname = 'shop'
        UNION ALL SELECT oid FROM pg_class WHERE relnamespace = 'shop'::regnamespace
        UNION ALL SELECT oid FROM pg_type WHERE typnamespace = 'shop'::regnamespace
        UNION ALL SELECT oid FROM pg_constraint UNION ALL SELECT oid FROM pg_attrdef
        UNION ALL SELECT oid FROM pg_rewrite ORDER BY 1";
    let functions = "SELECT oid, proname, proargtypes FROM pg_proc ORDER BY 1";
    let mut server = Server::with(SHOP);
    let client = server.connect().await;
    let before = (client.rows(oids).await, client.rows(functions).await);
    // A schema; two tables, a view, an index and a sequence; three row types; three constraints; a default; a rule.
    assert_eq!(before.0.len(), 1 + 5 + 3 + 3 + 1 + 1);
    assert!(before.0.is_sorted_by(|first, second| first != second), "an OID occurs twice in {:?}", before.0);

    client.ok("ALTER TABLE shop.item RENAME TO article").await;
    assert_eq!(client.rows(oids).await, before.0);
    server.crash_and_restart();
    let client = server.connect().await;
    assert_eq!((client.rows(oids).await, client.rows(functions).await), before);
}

#[tokio::test]
async fn xmin_grows_when_and_only_when_a_definition_changes() {
    let server = Server::with("CREATE TABLE changed (n int); CREATE TABLE bystander (n int)");
    let client = server.connect().await;
    let xmin = async |table: &str| -> u64 {
        client.value(&format!("SELECT xmin FROM pg_class WHERE relname = '{table}'")).await.parse().unwrap()
    };
    let (mut latest, untouched) = (xmin("changed").await, xmin("bystander").await);
    for (sql, is_change) in [
        ("INSERT INTO changed VALUES (1)", false),
        ("ALTER TABLE changed ADD COLUMN note text", true),
        ("CREATE TABLE another (n int)", false),
        ("ALTER TABLE changed ADD PRIMARY KEY (n)", true),
        ("BEGIN; ALTER TABLE changed ADD COLUMN undone int; ROLLBACK", false),
        ("COMMENT ON COLUMN changed.note IS 'Free text'", true),
        ("DELETE FROM changed", false),
    ] {
        client.ok(sql).await;
        let now = xmin("changed").await;
        assert!(if is_change { now > latest } else { now == latest }, "{sql} took xmin from {latest} to {now}");
        assert_eq!(xmin("bystander").await, untouched, "{sql}");
        latest = now;
    }
}

#[tokio::test]
async fn a_table_with_a_damaged_log_is_listed_without_columns() {
    let mut server = Server::with("CREATE TABLE broken (a int); CREATE TABLE sound (b int PRIMARY KEY)");
    server.lake.write("Tables/public/broken/_delta_log/00000000000000000000.json", "not JSON");
    server.crash_and_restart();
    let client = server.connect().await;
    assert!(client.attempt("SELECT * FROM broken").await.is_err());

    let tables = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1";
    assert_eq!(client.rows(tables).await, ["broken", "sound"]);
    let classes = "SELECT relname, relnatts, reltuples FROM pg_class
        WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' ORDER BY 1";
    assert_eq!(client.rows(classes).await, ["broken|0|-1", "sound|1|0"]);
    let columns = "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'public'";
    assert_eq!(client.rows(columns).await, ["sound|b"]);
    assert_eq!(client.rows("SELECT conname FROM pg_constraint").await, ["sound_pkey"]);
}

#[tokio::test]
async fn another_engines_table_appears_with_its_columns_and_row_count() {
    let server = Server::with("CREATE TABLE own (n int)");
    let client = server.connect().await;
    let facts = "SELECT attname, format_type(atttypid, atttypmod), reltuples
        FROM pg_class c JOIN pg_attribute ON attrelid = c.oid WHERE relname = 'guest' ORDER BY attnum";
    assert!(client.rows(facts).await.is_empty());

    let append = ["write", "Tables/public/guest", "append", r#"[{"k": 1, "v": "a"}, {"k": 2, "v": "b"}]"#];
    server.lake.peer(&append);
    assert_eq!(client.rows(facts).await, ["k|bigint|2", "v|text|2"]);
    let oid = client.value("SELECT 'guest'::regclass::oid").await;
    server.lake.peer(&append);
    assert_eq!(client.rows(facts).await, ["k|bigint|4", "v|text|4"]);
    assert_eq!(client.value("SELECT 'guest'::regclass::oid").await, oid);
}

#[tokio::test]
async fn a_result_column_names_the_table_and_column_that_it_comes_from() {
    let server = Server::with("CREATE TABLE t (a int, b varchar(5)); CREATE VIEW v AS SELECT b FROM t");
    let client = server.connect().await;
    let oids = client.driver.query_one("SELECT 't'::regclass::oid, 'v'::regclass::oid", &[]).await.unwrap();
    let sql = "SELECT s.other, a + 1, v.b, relname FROM (SELECT a, b AS other FROM t) s, v, pg_class";
    let statement = client.driver.prepare(sql).await.unwrap();
    let origins: Vec<_> = statement.columns().iter().map(|column| column.table_oid().zip(column.column_id())).collect();
    assert_eq!(origins, [Some((oids.get(0), 2)), None, Some((oids.get(1), 1)), Some((1259, 2))]);

    client.ok("CREATE TABLE clock (at timestamp(3), code varchar(5)); CREATE VIEW hands AS TABLE clock").await;
    let statement = client.driver.prepare("SELECT * FROM hands").await.unwrap();
    assert_eq!(statement.columns().iter().map(|column| column.type_modifier()).collect::<Vec<_>>(), [3, 5 + 4]);
    let statement = client.driver.prepare("DELETE FROM t RETURNING b").await.unwrap();
    assert_eq!(statement.columns()[0].table_oid().zip(statement.columns()[0].column_id()), Some((oids.get(0), 2)));
}

#[tokio::test]
async fn the_catalogs_types_travel_in_binary_both_ways() {
    let server = Server::with("");
    let client = server.connect().await;
    let sql = "SELECT oid, typname, typtype, ARRAY[oid] FROM pg_type WHERE oid = $1 AND typtype = $2::\"char\" AND oid = ANY ($3)";
    let row = client.driver.query_one(sql, &[&23_u32, &b'b'.cast_signed(), &vec![16_u32, 23]]).await.unwrap();
    assert_eq!((row.get(0), row.get(1), row.get(2), row.get(3)), (23_u32, "int4", b'b'.cast_signed(), vec![23_u32]));
}
