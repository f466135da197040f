"""Millions of rows to a client that only drains them, beside PostgreSQL."""

import socket
import time
from pathlib import Path

import psycopg
import wire
from answers import BenchmarkError
from duck import duck, parquet, quoted
from figures import Series, ratio
from options import Options
from orders import SCHEMA, orders
from postgres import POSTGRES, postgres
from race import LAKEWIRE
from report import Report

from server import CACHES_OFF, RESULT_CACHE_OFF, Server, execute, lakewire

FORMATS = {"text": False, "binary": True}


def drain(connection: socket.socket, table: str, rows: int, binary: bool) -> tuple[int, float]:
    """The bytes of a whole table, and its rows a second."""
    buffer, size, tail = memoryview(bytearray(1 << 20)), 0, b""
    start = time.perf_counter()
    connection.sendall(wire.extended_query(f"SELECT * FROM {table}", binary))
    while not tail.endswith(wire.READY):
        count = connection.recv_into(buffer)
        if not count:
            raise BenchmarkError("the server closed the connection")
        size += count
        tail = tail[-256:] + buffer[max(0, count - 256) : count]
    seconds = time.perf_counter() - start
    if not tail.endswith(f"SELECT {rows}\0".encode() + wire.READY):
        raise BenchmarkError(f"expected {rows} rows, but the reply ends in {tail!r}")
    return size, rows / seconds


def load_peer(options: Options, peer: Server, lake: Path) -> None:
    with options.scratch() as scratch, duck() as reader, psycopg.connect(peer.address) as connection:
        path = scratch / "orders.tsv"
        reader.ask(
            f"COPY (FROM {parquet(lake, 'orders')}) TO {quoted(path)} (FORMAT csv, DELIMITER '\t', HEADER false)"
        )
        connection.execute(f"CREATE UNLOGGED TABLE orders ({SCHEMA})".encode())
        with connection.cursor().copy("COPY orders FROM STDIN (FREEZE)") as copy, path.open("rb") as source:
            while piece := source.read(1 << 20):
                copy.write(piece)


def speed(options: Options, report: Report, lake: Path, rows: int) -> None:
    with lakewire(options.binary, lake) as server, postgres(report) as peer:
        load_peer(options, peer, lake)
        with wire.connect(server, RESULT_CACHE_OFF) as ours, wire.connect(peer) as theirs:
            for name, binary in FORMATS.items():
                sample = wire.extended_query("SELECT * FROM orders WHERE id % 97 = 0 ORDER BY id", binary)
                if wire.exchange(ours, sample) != wire.exchange(theirs, sample):
                    raise BenchmarkError(f"a sample of the rows differs from PostgreSQL's, in {name}")
                our_rates, their_rates = [], []
                for _ in range(options.long_runs):
                    our_size, our_rate = drain(ours, "orders", rows, binary)
                    their_size, their_rate = drain(theirs, "orders", rows, binary)
                    if our_size != their_size:
                        raise BenchmarkError(f"{our_size} bytes in {name}, but PostgreSQL sent {their_size}")
                    our_rates.append(our_rate)
                    their_rates.append(their_rate)
                sides = Series(LAKEWIRE, our_rates, server.peak), Series(POSTGRES, their_rates)
                report.add(ratio(f"{rows:,} rows to a client, {name}", "rows/s", *sides, (">=", 1.5)))


def peak_megabytes(options: Options, lake: Path, table: str, rows: int) -> float:
    with lakewire(options.binary, lake) as server, wire.connect(server, CACHES_OFF) as connection:
        for binary in FORMATS.values():
            drain(connection, table, rows, binary)
        return server.peak / 2**20


def run(options: Options, report: Report) -> None:
    rows = options.sized(5_000_000)
    tables = {"orders": rows, "fewer_orders": rows // 5}

    def load(lake: Path) -> None:
        source = lake / "orders.parquet"
        for table, count in tables.items():
            with duck() as generator:
                generator.ask(f"COPY ({orders(0, count)}) TO {quoted(source)}")
            execute(options.binary, lake, f"CREATE TABLE {table} AS SELECT * FROM read_files({quoted(source)})")
        source.unlink()

    lake = options.cached(f"stream-{rows}", load)
    speed(options, report, lake, rows)
    peaks = [[peak_megabytes(options, lake, *table) for table in tables.items()] for _ in range(options.long_runs)]
    many, few = zip(*peaks, strict=True)
    sides = Series(LAKEWIRE, many), Series(f"Lakewire, {rows // 5:,} rows", few)
    # Constant, give or take the allocator: memory that followed the rows would be up to five times as much.
    report.add(ratio(f"{rows:,} rows to a client, peak memory, caches off", "MB", *sides, ("<=", 1.25)))
