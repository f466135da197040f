"""TPC-H, over the wire, beside DuckDB."""

import subprocess
from dataclasses import replace
from pathlib import Path

from duck import ON_PARQUET, ON_TABLES, duck, load_own_tables, on_parquet, own_tables
from options import Options
from race import LAKEWIRE, Race
from report import Report

from server import RESULT_CACHE_OFF, execute, lakewire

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
CACHED = "Lakewire with its result cache"


def column_type(name: str) -> str:
    return next((sql_type for sql_type, endings in TYPES.items() if name.endswith(endings)), "text")


def load_tables(options: Options, lake: Path, clauses: str = "") -> None:
    subprocess.run([options.binary.with_name("lakewire-tpch"), str(options.scale), lake / "Files"], check=True)
    for table in TABLES:
        source = lake / "Files" / f"{table}.csv"
        with source.open() as lines:
            schema = ", ".join(f"{name} {column_type(name)}" for name in lines.readline().strip().split(","))
        rows = f"read_files('Files/{table}.csv', format => 'csv', header => true, schema => '{schema}')"
        execute(options.binary, lake, f"CREATE TABLE {table} {clauses} AS SELECT * FROM {rows}")
        source.unlink()


def load(options: Options, lake: Path) -> None:
    load_tables(options, lake)
    load_own_tables(lake, TABLES)


def chosen_queries(options: Options, lake: Path) -> dict[int, str]:
    return options.chosen({number: (lake / "Files" / f"q{number}.sql").read_text() for number in QUERIES})


def prepare(options: Options) -> tuple[Path, dict[int, str]]:
    lake = options.cached(f"tpch-{options.scale:g}", lambda folder: load(options, folder))
    return lake, chosen_queries(options, lake)


def warm(options: Options, report: Report) -> None:
    lake, queries = prepare(options)
    title = f"TPC-H scale {options.scale:g}, warm"
    race = Race(title, report, ORDER_HAS_TIES)
    with (
        lakewire(options.binary, lake) as server,
        server.session(RESULT_CACHE_OFF) as ask,
        server.session() as ask_cached,
        on_parquet(lake, TABLES) as files,
        duck(own_tables(lake)) as tables,
    ):
        engines = {LAKEWIRE: ask, ON_PARQUET: files.ask, CACHED: ask_cached, ON_TABLES: tables.ask}
        for run in range(1 + options.runs):
            race.run(engines, queries, timed=run > 0)
        race.peaks = {LAKEWIRE: server.peak, CACHED: server.peak, ON_PARQUET: files.peak, ON_TABLES: tables.peak}
    name = f"{title}, result cache off"
    mean = race.mean(f"{name}, geometric mean", ON_PARQUET, target=("<=", 0.8 if options.scale >= 10 else 0.6))
    each = race.each(ON_PARQUET, target=("<=", 1.5))
    worst = max(each, key=lambda figure: figure.value)
    report.add_details(name, each)
    report.add(
        mean,
        replace(worst, name=f"{name}, worst ({worst.name.lower()})"),
        race.mean(f"{name}, against own tables", ON_TABLES),
        race.mean(f"{title}, result cache on", ON_PARQUET, CACHED),
    )


def first_run(options: Options, report: Report) -> None:
    """Each run has new processes, and asks each query once. Only the page cache is warm."""
    lake, queries = prepare(options)
    title = f"TPC-H scale {options.scale:g}, first run after a start (page cache warm)"
    race = Race(title, report, ORDER_HAS_TIES)
    for path in (lake / "Tables").rglob("*.parquet"):
        path.read_bytes()
    for _ in range(options.long_runs):
        with (
            lakewire(options.binary, lake) as server,
            server.session(RESULT_CACHE_OFF) as ask,
            on_parquet(lake, TABLES) as files,
        ):
            race.run({LAKEWIRE: ask, ON_PARQUET: files.ask}, queries)
            race.peaks = {LAKEWIRE: server.peak, ON_PARQUET: files.peak}
    report.add(race.mean(title, ON_PARQUET, target=("<=", 1.3)), race.total(f"{title}, sum", ON_PARQUET))
    report.add_details(title, race.each(ON_PARQUET))
