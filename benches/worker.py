"""Starts a Lakewire worker on loopback, and reads its metrics."""

import http.client
import re
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from answers import BenchmarkError
from machine import peak_memory

from server import environment

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Worker:
    pid: int
    url: str
    metrics_port: int

    @property
    def peak(self) -> int:
        return peak_memory(self.pid)

    @property
    def scanned_bytes(self) -> int:
        with closing(http.client.HTTPConnection(HOST, self.metrics_port)) as connection:
            connection.request("GET", "/metrics")
            page = connection.getresponse().read().decode()
        if not (found := re.search(r"^lakewire_worker_scanned_bytes_total (\d+)$", page, re.MULTILINE)):
            raise BenchmarkError("a worker does not say how much it has scanned")
        return int(found[1])


def addresses(lines: Iterator[str]) -> tuple[str, int]:
    """The worker's URL and the port of its metrics, from what it says when it starts."""
    url, port, said = "", 0, ""
    for line in lines:
        said += line
        if line.startswith("http://"):
            url = line.strip()
        elif "/metrics" in line and (found := re.search(r"http://[\d.]+:(\d+)", line)):
            port = int(found[1])
        if url and port:
            return url, port
    raise BenchmarkError(f"a worker stopped before it listened: {said.strip()}")


@contextmanager
def worker(binary: Path, lake: Path, *flags: str) -> Iterator[Worker]:
    command = [str(binary), "worker", "--lake", str(lake), "--listen", f"{HOST}:0", "--http", f"{HOST}:0", *flags]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment()
    ) as process:
        assert process.stdout
        messages = threading.Thread(target=sys.stderr.writelines, args=(process.stdout,))
        try:
            url, port = addresses(process.stdout)
            messages.start()
            yield Worker(process.pid, url, port)
        finally:
            process.terminate()
            if messages.is_alive():
                messages.join()
