"""The time from starting the process to the first answer from a table, in a lake of many tables and one of few."""

import time
from pathlib import Path

from answers import require_same
from figures import Series, absolute, ratio
from lakes import table_folder
from options import Options
from other_writer import write_table
from race import LAKEWIRE
from report import Report

from server import execute, lakewire

FEW = 20


def lake_of(options: Options, tables: int, by_lakewire: bool) -> Path:
    """Table `tN` holds the number N. Only tables that Lakewire made are in its catalog."""

    def load(lake: Path) -> None:
        if by_lakewire:
            # These keep the catalog's log from ending at a checkpoint, which would be the easiest case.
            execute(options.binary, lake, *(f"CREATE SCHEMA s{n}" for n in range(150)))
            execute(options.binary, lake, *(f"CREATE TABLE t{n} AS SELECT {n}::bigint AS n" for n in range(tables)))
        else:
            for n in range(tables):
                write_table(table_folder(lake, f"t{n}"), [{"n": [n]}])

    return options.cached(f"tables-{tables}-{'own' if by_lakewire else 'other'}", load)


def first_answer(options: Options, lake: Path) -> tuple[float, int]:
    start = time.perf_counter()
    with lakewire(options.binary, lake) as server, server.session() as ask:
        rows, _ = ask("SELECT n FROM t7")
        seconds = time.perf_counter() - start
        require_same("the first answer", rows, [(7,)])
        return seconds, server.peak


def run(options: Options, report: Report) -> None:
    count = options.sized(2000, least=2 * FEW)
    for writer, by_lakewire in (("Lakewire's", True), ("another writer's", False)):
        lakes = [lake_of(options, tables, by_lakewire) for tables in (count, FEW)]
        # The first start fills the page cache. Starts are short and noisy, so there are more of them.
        _, *runs = ([first_answer(options, lake) for lake in lakes] for _ in range(1 + 3 * options.runs))
        many, few = zip(*runs, strict=True)
        name, ours = f"Start to first answer, {count:,} of {writer} tables", Series.of(LAKEWIRE, many)
        report.add(
            absolute(name, "s", ours, ("<", 0.3)),
            # Not growing, give or take the noise of starting a process.
            ratio(f"{name}, growth", "s", ours, Series.of(f"Lakewire, {FEW} tables", few), ("<=", 1.25)),
        )
