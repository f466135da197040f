"""MERGE of 1% into a table of several files, beside the deltalake package on a copy of it."""

import subprocess
import sys
from pathlib import Path

from answers import BenchmarkError, require_same
from duck import Duck, duck, parquet, quoted
from figures import Series, absolute, ratio
from lakes import copy_lake, live_files, table_folder
from options import Options
from orders import COLUMNS, SCHEMA, checksum, orders
from race import LAKEWIRE
from report import Report

from server import execute, lakewire

FILES = 10
MERGE = f"""MERGE INTO orders t USING (SELECT * FROM read_files('Files/{{}}.parquet')) s ON t.id = s.id
    WHEN MATCHED THEN UPDATE SET {", ".join(f"{name} = s.{name}" for name in COLUMNS if name != "id")}
    WHEN NOT MATCHED THEN INSERT VALUES ({", ".join(f"s.{name}" for name in COLUMNS)})"""


def load(options: Options, lake: Path, rows: int) -> None:
    execute(options.binary, lake, f"CREATE TABLE orders ({SCHEMA})")
    (lake / "Files").mkdir(exist_ok=True)
    source = lake / "Files" / "slice.parquet"
    with duck() as generator:
        for n in range(FILES):
            generator.ask(f"COPY ({orders(rows * n // FILES, rows * (n + 1) // FILES)}) TO {quoted(source)}")
            execute(options.binary, lake, f"INSERT INTO orders SELECT * FROM read_files({quoted(source)})")
        # Nine in ten changes update an order, and the rest are new. Clustered updates are of the latest orders.
        updates = {"scattered": orders(0, rows, 111, 1), "clustered": orders(rows - rows // 111, rows, 1, 1)}
        for name, updated in updates.items():
            path = quoted(lake / "Files" / f"{name}.parquet")
            generator.ask(f"COPY ({updated} UNION ALL {orders(rows, rows + rows // 1000)}) TO {path}")
    source.unlink()


def with_lakewire(options: Options, lake: Path, kind: str) -> tuple[float, int]:
    with lakewire(options.binary, lake) as server, server.session() as ask:
        return ask(MERGE.format(kind))[1], server.peak


def with_deltalake(lake: Path, changes: Path) -> tuple[float, int]:
    command = [sys.executable, Path(__file__).with_name("merge_peer.py"), table_folder(lake, "orders"), changes]
    seconds, peak = subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout.split()
    return float(seconds), int(peak)


def compare(options: Options, report: Report, lake: Path, kind: str, judge: Duck) -> None:
    path, before = lake / "Files" / f"{kind}.parquet", parquet(lake, "orders")
    changes = f"read_parquet({quoted(path)})"
    expected = checksum(judge, f"(FROM {before} o ANTI JOIN {changes} c USING (id) UNION ALL FROM {changes})")
    touched, _ = judge.ask(f"SELECT DISTINCT o.filename FROM {before} o SEMI JOIN {changes} USING (id)")
    untouched = {file.name for file in live_files(lake, "orders") if (str(file),) not in touched}
    our_runs, their_runs, rewritten = [], [], []
    for _ in range(options.long_runs):
        with options.scratch() as scratch:
            ours, theirs = copy_lake(lake, scratch / "ours"), copy_lake(lake, scratch / "theirs")
            our_runs.append(with_lakewire(options, ours, kind))
            their_runs.append(with_deltalake(theirs, path))
            for engine, merged in ((LAKEWIRE, ours), ("deltalake", theirs)):
                require_same(f"{engine}'s {kind} MERGE", checksum(judge, parquet(merged, "orders")), expected)
            rewritten.append(len(untouched - {file.name for file in live_files(ours, "orders")}))
    name = f"MERGE of 1% into {options.sized(10_000_000):,} rows, {kind}"
    report.add(ratio(name, "s", Series.of(LAKEWIRE, our_runs), Series.of("deltalake", their_runs), ("<=", 0.7)))
    if untouched:
        name += f", untouched files rewritten (of {len(untouched)})"
        report.add(absolute(name, "files", Series(LAKEWIRE, rewritten), ("<=", 0)))
    if any(rewritten):
        raise BenchmarkError(f"the {kind} MERGE rewrote files in which no row changed")


def run(options: Options, report: Report) -> None:
    rows = options.sized(10_000_000)
    lake = options.cached(f"merge-{rows}", lambda folder: load(options, folder, rows))
    with duck() as judge:
        for kind in ("scattered", "clustered"):
            compare(options, report, lake, kind, judge)
