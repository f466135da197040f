"""Warm queries on S3 with added latency: how many rounds of requests each waits for."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from answers import BenchmarkError, require_same
from duck import duck, quoted
from figures import Series, absolute
from options import Options
from race import LAKEWIRE
from report import Report
from slow_proxy import HOST, Proxy, rounds, slow_proxy
from star import TABLES, write_files
from star_queries import filters

from server import CACHES_ON, RESULT_CACHE_OFF, lakewire

LAKE = "s3://lake/bench"
DELAY = 0.020
QUERIES = {
    "one table": "SELECT channel, sum(amount) FROM fact_sales GROUP BY channel ORDER BY channel",
    "join of six tables": filters(1)[0].queries()[10],
}


@contextmanager
def slow_store(configuration: Path) -> Iterator[Proxy]:
    """Starts the tests' SeaweedFS behind the proxy, and writes a configuration that reaches it."""
    command = [sys.executable, str(Path(__file__).parents[1] / "tests" / "stores.py"), "s3"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as store:
        if not (line := store.stdout and store.stdout.readline()):
            raise BenchmarkError("the S3 server did not start")
        facts = json.loads(line)
        with slow_proxy(urlsplit(facts["endpoint"]).port, DELAY) as proxy:
            keys = {"url": "s3://lake", "endpoint": f"http://{HOST}:{proxy.server_port}", "region": "us-east-1"}
            keys |= {"access_key_id": "writer", "secret_access_key": facts["secret"]}
            configuration.write_text("[storage.lake]\n" + "".join(f'{key} = "{keys[key]}"\n' for key in keys))
            yield proxy


def wait_until_writable(options: Options, flags: tuple[str, ...]) -> None:
    """SeaweedFS can stall on its first writes for longer than Lakewire's check at startup waits."""
    for _ in range(3):
        with suppress(BenchmarkError), lakewire(options.binary, LAKE, *flags):
            return
        print("Waiting for the S3 server", file=sys.stderr)


def run(options: Options, report: Report) -> None:
    with options.scratch() as files, slow_store(files / "lake.toml") as proxy, duck() as judge:
        statements = write_files(files, options.sized(200_000))
        for table in TABLES:
            judge.ask(f"CREATE VIEW {table} AS FROM {quoted(files / f'{table}.parquet')}")
        flags = ("--config", str(files / "lake.toml"), "--location", str(files))
        wait_until_writable(options, flags)
        with lakewire(options.binary, LAKE, *flags) as server, server.session() as ask:
            for statement in statements:
                ask(statement)
        lines = []
        with lakewire(options.binary, LAKE, *flags) as server:
            for state, settings in (("off", RESULT_CACHE_OFF), ("on", CACHES_ON)):
                for kind, sql in QUERIES.items():
                    name = f"Warm query on S3 at {DELAY * 1000:.0f} ms, {kind}, result cache {state}"
                    expected, _ = judge.ask(sql)
                    counts, times = [], []
                    with server.session(settings) as ask:
                        ask(sql)
                        for _ in range(options.runs):
                            proxy.log.clear()
                            rows, seconds = ask(sql)
                            requests = sorted(proxy.log, key=lambda request: request.start)
                            require_same(name, rows, expected)
                            counts.append(rounds(requests))
                            times.append(seconds)
                    report.add(
                        absolute(name, "rounds", Series(LAKEWIRE, counts, server.peak), ("<=", 1)),
                        absolute(f"{name}, time ({len(requests)} requests)", "s", Series(LAKEWIRE, times)),
                    )
                    lines.append(name)
                    for request in requests:
                        start, end = ((moment - requests[0].start) * 1000 for moment in (request.start, request.end))
                        lines.append(f"{start:6.0f} to {end:4.0f} ms  {request.line}")
    log = options.cache / "s3-requests.txt"
    log.write_text("\n".join(lines) + "\n")
    print(f"The requests of each query's last run are in {log}", file=sys.stderr)
