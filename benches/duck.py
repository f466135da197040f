"""DuckDB, in a process of its own so that its memory and its first run are its own too."""

import pickle
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from answers import BenchmarkError, Rows
from lakes import live_files
from machine import peak_memory

ON_PARQUET = "DuckDB on Parquet"
ON_TABLES = "DuckDB on its tables"


class Duck:
    def __init__(self, pid: int, requests: IO[bytes], replies: IO[bytes]) -> None:
        self.pid, self.requests, self.replies = pid, requests, replies

    @property
    def peak(self) -> int:
        return peak_memory(self.pid)

    def call(self, *request: object) -> tuple[Rows, float]:
        pickle.dump(request, self.requests)
        self.requests.flush()
        reply: tuple[Rows, float] | str = pickle.load(self.replies)
        if isinstance(reply, str):
            raise BenchmarkError(f"DuckDB: {reply}")
        return reply

    def ask(self, sql: str) -> tuple[Rows, float]:
        return self.call("ask", sql)

    def queries_a_second(self, queries: list[str], clients: int, seconds: float) -> float:
        return self.call("crowd", queries, clients, seconds)[1]


def quoted(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def parquet(lake: Path, table: str) -> str:
    """The very files of a Delta table, for a FROM clause."""
    return f"read_parquet([{', '.join(map(quoted, live_files(lake, table)))}])"


@contextmanager
def duck(database: Path | str = ":memory:") -> Iterator[Duck]:
    command = [sys.executable, str(Path(__file__).with_name("duck_worker.py")), str(database)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        peer = Duck(process.pid, process.stdin, process.stdout)
        peer.ask("SET enable_progress_bar = false")
        yield peer


@contextmanager
def on_parquet(lake: Path, tables: Iterable[str]) -> Iterator[Duck]:
    with duck() as peer:
        for table in tables:
            peer.ask(f"CREATE VIEW {table} AS FROM {parquet(lake, table)}")
        yield peer


def own_tables(lake: Path) -> Path:
    return lake / "Files" / "peer.duckdb"


def load_own_tables(lake: Path, tables: Iterable[str]) -> None:
    with duck(own_tables(lake)) as peer:
        for table in tables:
            peer.ask(f"CREATE TABLE {table} AS FROM {parquet(lake, table)}")
