//! The catalog's own files: checkpoints, and entries that cannot be used.

use std::fs;
use std::path::PathBuf;

use super::link::Point;
use super::{Process, TOTALS, TRANSFER, TWO_TABLES, entries_in, lake_with, run, until};
use crate::support::Lake;

const CHECKPOINT_INTERVAL: usize = 200;

fn entries(lake: &Lake) -> Vec<PathBuf> {
    entries_in(lake.path().join("_lakewire/log"))
}

#[test]
fn a_checkpoint_stands_in_for_the_entries_before_it_and_a_damaged_one_is_passed_over() {
    run(async || {
        let (lake, writer) =
            lake_with(&format!("{TWO_TABLES}; CREATE VIEW v AS SELECT a.n AS x, b.n AS y FROM a, b")).await;
        let transfer = writer.run_until(Point::part("b"), TRANSFER).await;
        for number in entries(&lake).len()..CHECKPOINT_INTERVAL {
            writer.run(&format!("CREATE SCHEMA s{number}")).await.ok();
        }
        let checkpoints = || entries_in(lake.path().join("_lakewire/checkpoints"));
        until("there is a checkpoint", async || !checkpoints().is_empty()).await;

        let reader = Process::read_only(&lake).await;
        assert_eq!(reader.run("SELECT * FROM v").await.ok(), "10|10", "the checkpoint holds the open commit");
        let first_entry = "/_lakewire/log/00000000000000000001.json";
        assert!(!reader.link.take_requests().iter().any(|request| request.path.ends_with(first_entry)));
        transfer.resume().await.ok();
        assert_eq!(reader.run("SELECT * FROM v").await.ok(), "9|11");

        fs::write(&checkpoints()[0], "{\"format\":1,\"num").unwrap();
        let successor = Process::open(&lake).await;
        assert_eq!(successor.run("SELECT * FROM v").await.ok(), "9|11");
        successor.run("CREATE SCHEMA s100").await.fails("42P06");
    });
}

#[test]
fn an_entry_that_cannot_be_understood_stops_reads_and_writes() {
    run(async || {
        for (text, code) in [
            ("", "XX001"),
            (r#"{"format":1,"id":"x","records":[{"inte"#, "XX001"),
            (r#"{"format":1,"id":"x","records":[{"unheard_of":{}}]}"#, "XX001"),
            (r#"{"format":2,"id":"x","records":[]}"#, "0A000"),
        ] {
            let (lake, process) = lake_with(TWO_TABLES).await;
            let number = entries(&lake).len() + 1;
            fs::write(lake.path().join(format!("_lakewire/log/{number:020}.json")), text).unwrap();
            process.run(TOTALS).await.fails(code);
            process.run("CREATE SCHEMA s").await.fails(code);
            let refusal = Process::try_open(&lake, false).await.err().expect(text);
            assert_eq!(refusal.code().as_str(), code, "{refusal:?}");
            assert_eq!(entries(&lake).len(), number);
        }
    });
}

#[test]
fn a_lake_with_a_gap_in_its_catalog_is_not_opened() {
    run(async || {
        let (lake, process) = lake_with(TWO_TABLES).await;
        process.shut_down().await;
        fs::remove_file(&entries(&lake)[1]).unwrap();
        let refusal = Process::try_open(&lake, false).await.err().unwrap();
        assert_eq!(refusal.code().as_str(), "XX001");
        assert!(refusal.message().contains("00000000000000000002.json"), "{refusal:?}");
    });
}
