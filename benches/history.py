"""A warm query on a table with a long history, beside the same rows in one commit."""

import time
from pathlib import Path
from statistics import median

from answers import require_same
from deltalake import DeltaTable
from duck import on_parquet
from figures import Series, ratio
from lakes import live_files, table_folder
from options import Options
from other_writer import Columns, write_table
from race import LAKEWIRE
from report import Report

from server import RESULT_CACHE_OFF, execute, lakewire

ROWS_A_COMMIT = 100
REPEATS = 25
# Lakewire's own commits stop after this long, and the figure's name says how many there were.
LOAD_SECONDS = 90
QUERY = "SELECT sensor, count(*), sum(reading) FROM {} GROUP BY sensor ORDER BY sensor"


def as_query(first: int, last: int) -> str:
    """The rows of the commits from `first` up to `last`."""
    ids = f"generate_series({first * ROWS_A_COMMIT}::bigint, {last * ROWS_A_COMMIT - 1}) t(id)"
    return f"SELECT id, id % 20 AS sensor, id * 7919 % 1000 AS reading FROM {ids}"


def as_columns(commit: int) -> Columns:
    ids = range(commit * ROWS_A_COMMIT, (commit + 1) * ROWS_A_COMMIT)
    return {"id": list(ids), "sensor": [n % 20 for n in ids], "reading": [n * 7919 % 1000 for n in ids]}


def through_lakewire(options: Options, lake: Path, commits: int) -> None:
    """Lakewire compacts and checkpoints as it goes."""
    deadline, done = time.monotonic() + LOAD_SECONDS, 1
    with lakewire(options.binary, lake) as server, server.session() as ask:
        ask(f"CREATE TABLE many AS {as_query(0, 1)}")
        while done < commits and time.monotonic() < deadline:
            ask(f"INSERT INTO many {as_query(done, done + 1)}")
            done += 1
        ask(f"CREATE TABLE one AS {as_query(0, done)}")


def through_another_writer(options: Options, lake: Path, commits: int) -> None:
    """It leaves a small file for each commit, and one checkpoint."""
    write_table(table_folder(lake, "many"), map(as_columns, range(commits)))
    DeltaTable(table_folder(lake, "many")).create_checkpoint()
    execute(options.binary, lake, f"CREATE TABLE one AS {as_query(0, commits)}")


def measure(options: Options, report: Report, lake: Path, writer: str) -> None:
    with on_parquet(lake, ["one"]) as judge:
        expected, _ = judge.ask(QUERY.format("one"))
    with lakewire(options.binary, lake) as server, server.session(RESULT_CACHE_OFF) as ask:

        def seconds(table: str) -> float:
            rows, elapsed = ask(QUERY.format(table))
            require_same(f'table "{table}" of {writer}', rows, expected)
            return elapsed

        _, *runs = (
            [median(seconds(table) for _ in range(REPEATS)) for table in ("many", "one")]
            for _ in range(1 + options.runs)
        )
        many, one = zip(*runs, strict=True)
        [(commits,)], _ = ask(f"SELECT count(*) / {ROWS_A_COMMIT} FROM one")
        name = f"Warm query, history by {writer} ({commits:,} commits, {len(live_files(lake, 'many')):,} files)"
        sides = Series(LAKEWIRE, many, server.peak), Series("Lakewire, one commit", one)
        report.add(ratio(name, "s", *sides, ("<=", 1.2)))


def run(options: Options, report: Report) -> None:
    commits = options.sized(10_000, least=60)
    own = options.cached(f"commits-{commits}-own", lambda lake: through_lakewire(options, lake, commits))
    measure(options, report, own, LAKEWIRE)
    other = options.cached(f"commits-{commits}-other", lambda lake: through_another_writer(options, lake, commits))
    measure(options, report, other, "another writer")
