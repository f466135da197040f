"""Starts the PostgreSQL that `benches/run` installed, on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from answers import BenchmarkError
from report import Report

from server import Server

POSTGRES = "PostgreSQL"
START_SECONDS = 60


def program(name: str) -> str:
    return str(Path(os.environ.get("PEER_POSTGRES", "")) / name)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def postgres(report: Report) -> Iterator[Server]:
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="bench-postgres-") as folder:
        if user:
            shutil.chown(folder, user)
        initdb = [
            program("initdb"),
            "-D",
            "data",
            "-U",
            "admin",
            "-A",
            "trust",
            "--no-sync",
            "--locale=C",
            "-E",
            "UTF8",
        ]
        subprocess.run(initdb, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        port = free_port()
        command = [program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        # Its tables fit its buffers, and no upkeep runs while either engine is timed.
        command += ["--shared_buffers=1GB", "--autovacuum=off", "--fsync=off", "--log_min_messages=panic"]
        with subprocess.Popen(command, user=user, cwd=folder) as process:
            try:
                server = Server(process.pid, port, database="postgres")
                deadline = time.monotonic() + START_SECONDS
                while psycopg.pq.PGconn.ping(server.address.encode()) != psycopg.pq.Ping.OK:
                    if process.poll() is not None or time.monotonic() > deadline:
                        raise BenchmarkError("PostgreSQL did not start")
                    time.sleep(0.2)
                with server.session() as ask:
                    [(version,)], _ = ask("SHOW server_version")
                report.setting[POSTGRES] = str(version)
                yield server
            finally:
                process.send_signal(signal.SIGINT)
