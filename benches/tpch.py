"""Runs TPC-H on Lakewire, over the wire, and on DuckDB, over the same Parquet files."""

import argparse
import contextlib
import json
import math
import re
import shutil
import statistics
import subprocess
import sys
import time
import urllib.parse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import duckdb
import psycopg

Row = tuple[object, ...]
Engine = Callable[[str], Sequence[Row]]

QUERIES = range(1, 23)
# These sort on a value that several rows can share, so two right answers may differ in order.
ORDER_HAS_TIES = {11}
TABLES = ("region", "nation", "supplier", "customer", "part", "partsupp", "orders", "lineitem")
# A column's type follows from the end of its name; the rest are text.
TYPES = {
    "bigint": ("key",),
    "integer": ("size", "availqty", "shippriority", "linenumber"),
    "decimal(15,2)": ("price", "acctbal", "supplycost", "quantity", "discount", "tax"),
    "date": ("date",),
}


@dataclass
class Timing:
    """The warm runs of one query on one engine."""

    seconds: list[float] = field(default_factory=list)

    def measure(self, engine: Engine, sql: str) -> None:
        start = time.perf_counter()
        engine(sql)
        self.seconds.append(time.perf_counter() - start)

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def __str__(self) -> str:
        return f"{self.median * 1000:.0f} ({min(self.seconds) * 1000:.0f}-{max(self.seconds) * 1000:.0f})"


def column_type(name: str) -> str:
    return next((sql_type for sql_type, endings in TYPES.items() if name.endswith(endings)), "text")


def load(binary: Path, scale: float, lake: Path) -> None:
    """Generates the data and loads it, unless an earlier run finished doing so."""
    finished = lake / "Files" / "loaded"
    if finished.exists():
        return
    if lake.exists():
        shutil.rmtree(lake)
    print(f"Generating scale {scale:g} in {lake}", file=sys.stderr)
    subprocess.run([binary.with_name("lakewire-tpch"), str(scale), lake / "Files"], check=True)
    for table in TABLES:
        source = lake / "Files" / f"{table}.csv"
        with source.open() as lines:
            schema = ", ".join(f"{name} {column_type(name)}" for name in lines.readline().strip().split(","))
        rows = f"read_files('Files/{table}.csv', format => 'csv', header => true, schema => '{schema}')"
        start = time.perf_counter()
        command = [str(binary), "run", "--lake", str(lake), "-c", f"CREATE TABLE {table} AS SELECT * FROM {rows}"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        print(f"Loaded {table} in {time.perf_counter() - start:.1f} s", file=sys.stderr)
        source.unlink()
    finished.touch()


def live_files(table: Path) -> list[str]:
    """Replays the table's Delta log."""
    paths: set[str] = set()
    for entry in sorted((table / "_delta_log").glob("*.json")):
        for action in map(json.loads, entry.read_text().splitlines()):
            if "add" in action:
                paths.add(action["add"]["path"])
            elif "remove" in action:
                paths.discard(action["remove"]["path"])
    return [str(table / urllib.parse.unquote(path)) for path in sorted(paths)]


@contextlib.contextmanager
def duckdb_engine(lake: Path) -> Iterator[Engine]:
    settings: dict[str, str | bool | int | float | list[str]] = {
        "autoinstall_known_extensions": False,
        "temp_directory": str(lake.with_name("duckdb-spill")),
    }
    with duckdb.connect(config=settings) as connection:
        for table in TABLES:
            files = ", ".join(map(quoted, live_files(lake / "Tables" / "public" / table)))
            connection.execute(f"CREATE VIEW {table} AS SELECT * FROM read_parquet([{files}])")
        yield lambda sql: connection.execute(sql).fetchall()


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


@contextlib.contextmanager
def lakewire_engine(binary: Path, lake: Path) -> Iterator[Engine]:
    command = [str(binary), "serve", "--lake", str(lake), "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            ports = (match[1] for line in server.stdout or () if (match := re.search(r"psql .*-p (\d+)", line)))
            port = next(ports, None)
            if port is None:
                sys.exit("the server stopped before it listened")
            address = f"host=127.0.0.1 port={port} user=admin dbname=lake"
            with psycopg.connect(address, autocommit=True, prepare_threshold=None) as connection:
                yield lambda sql: connection.execute(sql.encode()).fetchall()
        finally:
            server.terminate()


def same_value(ours: object, theirs: object) -> bool:
    if isinstance(ours, int | float | Decimal) and isinstance(theirs, int | float | Decimal):
        # DuckDB gives quotients and averages as floats; everything else must be exact.
        inexact = isinstance(ours, float) or isinstance(theirs, float)
        return math.isclose(ours, theirs, rel_tol=1e-9) if inexact else ours == theirs
    return ours == theirs


def difference(number: int, ours: Sequence[Row], theirs: Sequence[Row]) -> str | None:
    if len(ours) != len(theirs):
        return f"{len(ours)} rows, but DuckDB has {len(theirs)}"
    if number in ORDER_HAS_TIES:
        ours, theirs = sorted(ours), sorted(theirs)
    for index, (our_row, their_row) in enumerate(zip(ours, theirs, strict=True), start=1):
        if len(our_row) != len(their_row) or not all(map(same_value, our_row, their_row)):
            return f"row {index} is {our_row}, but DuckDB has {their_row}"
    return None


def compare(lakewire: Engine, peer: Engine, queries: dict[int, str], runs: int) -> bool:
    """Prints a line for each query, and says whether all answers agreed."""
    print(f"Median (fastest-slowest) of {runs} warm runs in ms, against DuckDB {duckdb.__version__}")
    print(f"{'query':>5} {'Lakewire':>22} {'DuckDB':>22} {'ratio':>7}")
    ratios = []
    for number, sql in queries.items():
        try:
            # This first run also warms both engines.
            problem = difference(number, lakewire(sql), peer(sql))
        except psycopg.Error as error:
            problem = f"{error.sqlstate}: {error}"
        if problem:
            print(f"{number:>5} FAILED: {problem}", flush=True)
            continue
        ours, theirs = Timing(), Timing()
        for _ in range(runs):
            ours.measure(lakewire, sql)
            theirs.measure(peer, sql)
        ratios.append(ours.median / theirs.median)
        print(f"{number:>5} {ours!s:>22} {theirs!s:>22} {ratios[-1]:>7.2f}", flush=True)
    print(f"{len(ratios)} of {len(queries)} answers agree")
    if ratios:
        print(f"Geometric mean of their ratios: {statistics.geometric_mean(ratios):.2f}")
    return len(ratios) == len(queries)


def query_numbers(text: str) -> list[int]:
    numbers = [int(part) for part in text.split(",")]
    if not set(numbers) <= set(QUERIES):
        raise argparse.ArgumentTypeError("queries are numbered from 1 to 22")
    return numbers


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="the TPC-H scale factor (default: 1)")
    parser.add_argument("--runs", type=int, default=5, help="timed runs of each query (default: 5)")
    parser.add_argument("--only", type=query_numbers, default=QUERIES, metavar="9,21", help="run only these queries")
    parser.add_argument("--bin", type=Path, required=True, help="a lakewire binary, with lakewire-tpch beside it")
    parser.add_argument("--cache", type=Path, required=True, help="where loaded lakes are kept between runs")
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    binary = arguments.bin.resolve()
    lake = arguments.cache.resolve() / f"scale-{arguments.scale:g}"
    try:
        load(binary, arguments.scale, lake)
        queries = {number: (lake / "Files" / f"q{number}.sql").read_text() for number in arguments.only}
        with lakewire_engine(binary, lake) as lakewire, duckdb_engine(lake) as peer:
            return 0 if compare(lakewire, peer, queries, arguments.runs) else 1
    except (OSError, subprocess.CalledProcessError) as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
