//! How often a statement waits for storage.

use super::link::Point;
use super::{TOTALS, TWO_TABLES, lake_with, run};

#[test]
fn a_repeated_query_sends_all_its_requests_at_once() {
    run(async || {
        let (_lake, process) = lake_with(TWO_TABLES).await;
        process.until_no_commit_is_open().await;
        for _ in 0..3 {
            process.link.take_requests();
            assert_eq!(process.run(TOTALS).await.ok(), "10|10");
        }
        let requests = process.link.take_requests();
        assert!(!requests.is_empty() && requests.iter().all(|request| !request.path.ends_with(".parquet")));

        // A request that needs the answer to another would never come to its pause.
        let mut pauses: Vec<_> = requests.iter().map(|_| process.link.pause_before(Point::read(0))).collect();
        let running = process.connect().start(TOTALS);
        for pause in &mut pauses {
            pause.reached().await;
        }
        for pause in pauses {
            pause.resume();
        }
        assert_eq!(running.await.ok(), "10|10");
    });
}
