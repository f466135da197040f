//! A process that was given no memory limit, on a machine that is too small for its queries.

use lakewire_sql::Options;

use super::process::Process;
use super::run;
use crate::support::Lake;

#[test]
fn queries_spill_or_fail_before_they_fill_the_machine() {
    run(async || {
        let lake = Lake::new();
        let mut options = Options::new(lake.path().to_str().unwrap());
        options.machine_memory = Some(160 << 20);
        let process = Process::with(options).await.unwrap();
        // 100 MB of text, and queries get 32 MB.
        let rows = "(SELECT repeat(lpad(n::text, 8, '0'), 250) AS s FROM generate_series(1, 50000) n) r";
        assert_eq!(process.run(&format!("SELECT count(DISTINCT s) FROM {rows}")).await.ok(), "50000");
        process.run(&format!("SELECT cardinality(array_agg(s)) FROM {rows}")).await.fails("53200");
    });
}
