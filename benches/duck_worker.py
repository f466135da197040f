"""Embeds DuckDB for `duck.py`. The clock runs in here, so DuckDB pays for no transport."""

import pickle
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import duckdb
from answers import Rows
from machine import CORES


def ask(connection: duckdb.DuckDBPyConnection, sql: str) -> tuple[Rows, float]:
    start = time.perf_counter()
    rows = connection.execute(sql).fetchall()
    return rows, time.perf_counter() - start


def crowd(
    connection: duckdb.DuckDBPyConnection, queries: list[str], clients: int, seconds: float
) -> tuple[Rows, float]:
    """Queries a second, when each client goes round the queries."""
    start = time.perf_counter()

    def client(first: int) -> int:
        count = 0
        with connection.cursor() as cursor:
            while time.perf_counter() - start < seconds:
                ask(cursor, queries[(first + count) % len(queries)])
                count += 1
        return count

    with ThreadPoolExecutor(clients) as pool:
        return [], sum(pool.map(client, range(clients))) / (time.perf_counter() - start)


def serve(connection: duckdb.DuckDBPyConnection) -> None:
    while True:
        try:
            kind, *arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            reply: object = crowd(connection, *arguments) if kind == "crowd" else ask(connection, *arguments)
        except duckdb.Error as error:
            reply = str(error)
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory(prefix="duckdb-spill-") as spill,
        duckdb.connect(
            sys.argv[1], config={"autoinstall_known_extensions": False, "threads": CORES, "temp_directory": spill}
        ) as database,
    ):
        serve(database)
