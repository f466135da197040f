"""Starts PostgreSQL and Lakewire on temporary folders, and asks them queries."""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg

Row = tuple[str | None, ...]
LOST = "lost connection"
START_SECONDS = 30


@dataclass(frozen=True)
class Rows:
    types: tuple[int, ...]
    rows: list[Row]


@dataclass(frozen=True)
class Failure:
    state: str
    message: str


Answer = Rows | Failure


def connect(address: str) -> psycopg.Connection:
    connection = psycopg.connect(address, autocommit=True, prepare_threshold=None, client_encoding="UTF8")
    connection.execute("SET TIME ZONE 'UTC'")
    connection.execute("SET statement_timeout = '60s'")
    return connection


class Client:
    """One connection, opened at first use and again after it is lost."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.connection: psycopg.Connection | None = None

    def close(self) -> None:
        if self.connection is not None:
            self.connection.close()

    def ask(self, sql: str) -> Answer:
        try:
            if self.connection is None or self.connection.closed:
                self.connection = connect(self.address)
            result = self.connection.execute(sql.encode()).pgresult
        except psycopg.Error as error:
            state = LOST if self.connection is None or self.connection.closed else error.sqlstate or LOST
            return Failure(state, error.diag.message_primary or str(error))
        assert result is not None
        columns = range(result.nfields)
        cells = ([result.get_value(row, column) for column in columns] for row in range(result.ntuples))
        rows = [tuple(None if cell is None else bytes(cell).decode() for cell in row) for row in cells]
        return Rows(tuple(result.ftype(column) for column in columns), rows)


def postgres_programs() -> Path:
    on_path = shutil.which("initdb")
    installed = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not installed:
        raise SystemExit("initdb was not found on PATH or under /usr/lib/postgresql; install PostgreSQL")
    return installed[-1].resolve().parent


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def stopping(process: subprocess.Popen[str]) -> Iterator[None]:
    try:
        yield
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def postgres() -> Iterator[str]:
    programs = postgres_programs()
    # PostgreSQL refuses to run as root.
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="differential-postgres-") as folder:
        if user:
            shutil.chown(folder, user)
        initdb = [str(programs / "initdb"), "-D", "data", "-U", "postgres", "-A", "trust", "--no-sync"]
        initdb += ["--locale=C", "--lc-ctype=C.UTF-8", "--encoding=UTF8"]
        subprocess.run(initdb, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        port = free_port()
        command = [str(programs / "postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        command += ["--fsync=off", "--jit=off", "--log_min_messages=panic"]
        process = subprocess.Popen(command, user=user, cwd=folder, text=True)
        with stopping(process):
            address = f"host=127.0.0.1 port={port} user=postgres dbname=postgres"
            deadline = time.monotonic() + START_SECONDS
            while psycopg.pq.PGconn.ping(address.encode()) != psycopg.pq.Ping.OK:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit("PostgreSQL did not start")
                time.sleep(0.05)
            yield address


@contextmanager
def started(binary: Path, arguments: list[str], environment: dict[str, str]) -> Iterator[str]:
    """Gives the first line that the process prints."""
    command = [str(binary.resolve()), *arguments, "--listen", "127.0.0.1:0"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | environment)
    with stopping(process):
        assert process.stdout is not None
        yield process.stdout.readline().strip()


@contextmanager
def lakewire(binary: Path, workers: int = 0) -> Iterator[str]:
    """With workers, every query that can run on them does."""
    with tempfile.TemporaryDirectory(prefix="differential-lake-") as lake, ExitStack() as stack:
        secret = {"LAKEWIRE_CLUSTER_SECRET": secrets.token_hex()}
        urls = [stack.enter_context(started(binary, ["worker", "--lake", lake], secret)) for _ in range(workers)]
        flags = ["--workers", ",".join(urls), "--set", "distribution=workers"] if workers else []
        port = re.search(r"-p (\d+)", stack.enter_context(started(binary, ["serve", "--lake", lake, *flags], secret)))
        if not port:
            raise SystemExit("Lakewire did not start")
        yield f"host=127.0.0.1 port={port[1]} user=admin dbname=lake"
