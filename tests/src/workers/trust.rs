//! Whom a worker serves, and what it reads for them.

use std::net::TcpListener;
use std::process::Command;

use super::{Cluster, EXPECTED_TOTAL, NUMBERS, TOTAL, assert_route, lake_with, urls};
use crate::support::{Lake, S3Lake, Store, Worker, finish};

const SECRET: &str = "LAKEWIRE_CLUSTER_SECRET";

#[test]
fn a_worker_does_not_start_unprotected() {
    // The port is taken, so a worker that let one of these pass could still not listen.
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let (lake, port) = (Lake::new(), taken.local_addr().unwrap().port());
    for (secret, host, complaint) in [
        (None, "127.0.0.1", SECRET),
        (Some("fifteen letters"), "127.0.0.1", "16 characters"),
        (Some("sixteen letters!"), "0.0.0.0", "TLS"),
    ] {
        let mut worker = lake.command("worker");
        worker
            .env_remove(SECRET)
            .arg("--listen")
            .arg(format!("{host}:{port}"))
            .envs(secret.map(|secret| (SECRET, secret)));
        finish(&mut worker).fails(complaint);
    }
}

#[test]
fn a_worker_with_another_secret_does_no_work() {
    let lake = lake_with("secret", NUMBERS);
    let stranger = Worker::launch(lake.command("worker").env(SECRET, "the secret of another cluster"));
    let mut cluster = Cluster::of(&lake, vec![stranger], &[]);
    let mut wire = cluster.session("workers");
    let refusal = wire.query(TOTAL).fails("58000");
    assert!(!format!("{refusal:?}").contains("the secret of s3"), "{refusal:?}");
    wire.query("SET distribution = auto; SET distribution_threshold = '1kB'").ok();
    assert_route(&mut wire, TOTAL, "Local: ");
    assert_eq!(wire.query(TOTAL).lines(), EXPECTED_TOTAL);

    let workers = vec![cluster.workers.remove(0), Worker::launch(&mut lake.command("worker"))];
    let mixed = Cluster::of(&lake, workers, &[]);
    assert_eq!(mixed.on_workers(&mut mixed.session("workers"), TOTAL), EXPECTED_TOTAL);
    assert_eq!((mixed.workers[0].queries(), mixed.workers[0].scanned_bytes()), (0, 0));
}

#[test]
fn a_worker_reads_only_the_places_that_it_was_given() {
    let (lake, outside) = (S3Lake::new("workers-places"), Store::s3().url("lake", "workers-places-outside"));
    let (location, mount) = (["--location", outside.as_str()], format!("Tables/far={outside}"));
    let create = NUMBERS.replace("PARTITIONED", &format!("LOCATION '{outside}/numbers' PARTITIONED"));
    finish(lake.command("run").args(location).arg("-c").arg(create)).ok();

    let confined = Cluster::of(&lake, vec![Worker::launch(&mut lake.command("worker"))], &location);
    confined.session("workers").query(TOTAL).fails("42501");
    assert_eq!(confined.scanned_bytes(), 0);

    for (flags, sql) in [(location, TOTAL), (["--mount", mount.as_str()], "SELECT sum(id) FROM far.numbers")] {
        let cluster = Cluster::of(&lake, vec![Worker::launch(lake.command("worker").args(flags))], &flags);
        assert_eq!(cluster.on_workers(&mut cluster.session("workers"), sql), EXPECTED_TOTAL);
    }
}

/// Makes `<name>.pem` and `<name>.key` in the lake's working folder.
fn certify(lake: &S3Lake, name: &str, arguments: &str) {
    let request = format!(
        "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name} -keyout {name}.key \
         -out {name}.pem {arguments}"
    );
    finish(Command::new("openssl").current_dir(lake.site.beside("")).args(request.split_whitespace())).ok();
}

#[test]
fn tls_carries_queries_only_to_workers_that_the_authority_signed() {
    let lake = lake_with("tls", NUMBERS);
    certify(&lake, "ca", "");
    certify(&lake, "other", "");
    let leaf = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    certify(&lake, "worker", leaf);
    let tls = ["--tls-cert", "worker.pem", "--tls-key", "worker.key", "--workers-ca", "ca.pem"];
    let workers = (0..2).map(|_| Worker::launch(lake.command("worker").args(tls))).collect();
    let cluster = Cluster::of(&lake, workers, &["--workers-ca", "ca.pem"]);
    let urls = urls(&cluster.workers);
    assert!(urls.starts_with("https://127.0.0.1:"), "{urls}");

    // Grouping has the workers send rows to each other too.
    let groups = "SELECT id % 2, sum(id) FROM numbers GROUP BY 1 ORDER BY 1";
    assert_eq!(cluster.on_workers(&mut cluster.session("workers"), groups), ["0|360600", "1|360000"]);

    let plain = urls.replace("https:", "http:");
    for flags in [&["--workers", urls.as_str(), "--workers-ca", "other.pem"][..], &["--workers", plain.as_str()][..]] {
        let server = lake.serve(flags);
        server.wire().query(&format!("SET distribution = workers; {TOTAL}")).fails("58000");
    }
}
