//! Privileges across sessions, servers, engines and time. The rules themselves are in `slt/`.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::{Server, Wire, eventually};

const DENIED: &str = "42501";
const TOTAL: &str = "SELECT sum(amount) FROM sale";
const SALES: &str = "CREATE ROLE staff; CREATE USER ann IN ROLE staff; CREATE USER bob IN ROLE staff;
    CREATE TABLE sale AS SELECT * FROM (VALUES ('ann', 10), ('bob', 777777), ('ann', 5)) AS v (rep, amount);
    GRANT SELECT ON sale TO staff";
const OWN_ROWS: &str =
    "ALTER TABLE sale ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON sale USING (rep = current_user)";

fn session_of(server: &Server, user: &str) -> Wire {
    let mut wire = server.wire();
    wire.query(&format!("SET SESSION AUTHORIZATION {user}")).ok();
    wire
}

#[test]
fn a_revoke_holds_from_the_next_statement_on_every_server() {
    let server = Server::with(SALES);
    let other = server.lake.serve(&["--read-only"]);
    let mut admin = server.wire();
    let mut sessions = [session_of(&server, "ann"), session_of(&other, "ann")];
    for ann in &mut sessions {
        ann.parse("parsed", TOTAL).sync().ok();
        ann.query(&format!("PREPARE prepared AS {TOTAL}")).ok();
    }
    for (revoke, grant) in [
        ("REVOKE SELECT ON sale FROM staff", "GRANT SELECT ON sale TO staff"),
        ("REVOKE staff FROM ann", "GRANT staff TO ann"),
    ] {
        for ann in &mut sessions {
            // The later ones come from the cache.
            for _ in 0..3 {
                assert_eq!(ann.query(TOTAL).lines(), ["777792"]);
            }
            assert_eq!(ann.query("EXECUTE prepared").lines(), ["777792"]);
            assert_eq!(ann.bind("", "parsed", &[]).execute("", 0).sync().lines(), ["777792"]);
        }
        admin.query(revoke).ok();
        for ann in &mut sessions {
            ann.query(TOTAL).fails(DENIED);
            ann.query("EXECUTE prepared").fails(DENIED);
            ann.bind("", "parsed", &[]).execute("", 0).sync().fails(DENIED);
        }
        admin.query(grant).ok();
    }
}

#[test]
fn a_snapshot_keeps_neither_privileges_nor_roles() {
    let server = Server::with(SALES);
    let (mut admin, mut ann, mut bob) = (server.wire(), session_of(&server, "ann"), session_of(&server, "bob"));
    bob.query("SET ROLE staff").ok();
    for session in [&mut ann, &mut bob] {
        session.query("BEGIN ISOLATION LEVEL REPEATABLE READ").ok();
        assert_eq!(session.query(TOTAL).lines(), ["777792"]);
    }
    admin.query(OWN_ROWS).ok();
    assert_eq!(ann.query(TOTAL).lines(), ["15"]);
    admin.query("REVOKE staff FROM ann, bob").ok();
    ann.query(TOTAL).fails(DENIED);
    bob.query(TOTAL).fails(DENIED);
}

#[test]
fn neither_a_cache_nor_a_plan_shows_a_hidden_row() {
    let server = Server::with(&format!("{SALES}; {OWN_ROWS}"));
    let mut wire = server.wire();
    for _ in 0..3 {
        for (role, total) in [("NONE", "777792"), ("bob", "777777"), ("ann", "15")] {
            wire.query(&format!("SET ROLE {role}")).ok();
            assert_eq!(wire.query(TOTAL).lines(), [total]);
        }
    }
    for options in ["VERBOSE", "ANALYZE, VERBOSE", "VERBOSE, FORMAT JSON"] {
        let plan = wire.query(&format!("EXPLAIN ({options}) SELECT * FROM sale")).lines().join("\n");
        assert!(!plan.contains("777777"), "{plan}");
    }
}

#[test]
fn another_engines_table_takes_default_privileges_and_keeps_its_own() {
    let mut server = Server::with(
        "CREATE USER ann; CREATE USER bob; CREATE SCHEMA gold; GRANT USAGE ON SCHEMA gold TO PUBLIC;
         ALTER DEFAULT PRIVILEGES IN SCHEMA gold GRANT SELECT ON TABLES TO ann",
    );
    let (folder, total) = ("Tables/gold/sale", "SELECT sum(amount) FROM gold.sale");
    server.lake.peer(&["write", folder, "append", r#"[{"rep": "ann", "amount": 1}, {"rep": "bob", "amount": 2}]"#]);
    assert_eq!(session_of(&server, "ann").query(total).lines(), ["3"]);
    session_of(&server, "bob").query(total).fails(DENIED);
    let changes =
        format!("SET search_path = gold; REVOKE ALL ON sale FROM ann; GRANT SELECT ON sale TO bob; {OWN_ROWS}");
    server.wire().query(&changes).ok();

    fs::remove_dir_all(server.lake.path().join(folder)).unwrap();
    server.lake.peer(&["write", folder, "append", r#"[{"rep": "ann", "amount": 10}, {"rep": "bob", "amount": 20}]"#]);
    assert_eq!(session_of(&server, "bob").query(total).lines(), ["20"]);
    server.crash_and_restart();
    session_of(&server, "ann").query(total).fails(DENIED);
    assert_eq!(session_of(&server, "bob").query(total).lines(), ["20"]);
}

#[test]
fn a_scheduled_refresh_runs_as_its_owner() {
    let server = Server::with(&format!("{SALES}; {OWN_ROWS}; GRANT CREATE ON SCHEMA public TO ann"));
    let (mut admin, mut ann) = (server.wire(), session_of(&server, "ann"));
    ann.query("CREATE MATERIALIZED VIEW total SCHEDULE EVERY 1 SECOND AS SELECT sum(amount) AS n FROM sale").ok();
    admin.query("INSERT INTO sale VALUES ('ann', 1), ('bob', 1)").ok();
    eventually("only her row arrives", || ann.query("SELECT n FROM total").lines() == ["16"]);
    admin.query("REVOKE staff FROM ann; INSERT INTO sale VALUES ('ann', 1)").ok();
    let failures = "SELECT DISTINCT left(error, 5) FROM lakewire.refreshes WHERE status = 'failed' AND is_scheduled";
    eventually("the refresh is refused", || ann.query(failures).lines() == [DENIED]);
    assert_eq!(ann.query("SELECT n FROM total").lines(), ["16"]);
}

#[test]
fn a_link_in_a_granted_folder_does_not_lead_to_a_table() {
    let server = Server::with(&format!("{SALES}; {OWN_ROWS}; GRANT READ FILES ON LOCATION 'Files' TO ann"));
    let folder = server.lake.path().join("Files/open");
    fs::create_dir_all(&folder).unwrap();
    symlink(&server.lake.data_files()[0], folder.join("link.parquet")).unwrap();
    let mut ann = session_of(&server, "ann");
    for path in ["Files/open/link.parquet", "Files/open"] {
        ann.query(&format!("SELECT * FROM read_files('{path}')")).fails(DENIED);
    }
}
