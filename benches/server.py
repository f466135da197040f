"""Starts Lakewire on loopback, and times its answers."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import psycopg
from answers import BenchmarkError, Rows
from machine import peak_memory

Settings = Mapping[str, str]
# Gives a query's rows, and the seconds that they took.
Ask = Callable[[str], tuple[Rows, float]]

CACHES_ON: Settings = {}
RESULT_CACHE_OFF: Settings = {"result_cache": "off"}
CACHES_OFF: Settings = {"result_cache": "off", "column_cache": "off"}


@dataclass(frozen=True)
class Server:
    """Lakewire or PostgreSQL."""

    pid: int
    port: int
    user: str = "admin"
    database: str = "lake"

    @property
    def address(self) -> str:
        login = f"user={self.user} dbname={self.database}"
        return f"host=127.0.0.1 port={self.port} {login} sslmode=disable gssencmode=disable"

    @property
    def peak(self) -> int:
        return peak_memory(self.pid)

    @contextmanager
    def session(self, settings: Settings = CACHES_ON) -> Iterator[Ask]:
        with psycopg.connect(self.address, autocommit=True, prepare_threshold=None) as connection:

            def ask(sql: str) -> tuple[Rows, float]:
                start = time.perf_counter()
                cursor = connection.execute(sql.encode())
                rows = cursor.fetchall() if cursor.description else []
                return rows, time.perf_counter() - start

            for name, value in settings.items():
                ask(f"SET {name} = {value}")
            yield ask


@contextmanager
def without_greeting() -> Iterator[IO[str]]:
    """A file for a server's messages. In the end they are shown, but for those of every start."""
    with tempfile.TemporaryFile("w+") as log:
        try:
            yield log
        finally:
            log.seek(0)
            sys.stderr.writelines(line for line in log if not line.startswith(("Serving ", "This is a dev build")))


def environment() -> dict[str, str]:
    """The caller's own configuration would change what is measured, and could name a real bucket."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("LAKEWIRE_", "AWS_"))}


@contextmanager
def lakewire(binary: Path, lake: Path | str, *flags: str) -> Iterator[Server]:
    command = [str(binary), "serve", "--lake", str(lake), "--listen", "127.0.0.1:0", *flags]
    with (
        without_greeting() as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=environment()) as process,
    ):
        try:
            ports = (match[1] for line in process.stdout or () if (match := re.search(r"psql .*-p (\d+)", line)))
            port = next(ports, None)
            if port is None:
                raise BenchmarkError("Lakewire stopped before it listened")
            yield Server(process.pid, int(port))
        finally:
            process.terminate()


def execute(binary: Path, lake: Path, *statements: str) -> None:
    with lakewire(binary, lake) as server, server.session() as ask:
        for statement in statements:
            ask(statement)
