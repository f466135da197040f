"""A Lakewire to fuzz, and a client that can send it any bytes.

The lake lies DEPTH folders down in a temporary folder, so a path that climbs that often still stays inside. Beside the
lake are canaries, which nothing may read, list or change.
"""

import os
import re
import resource
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

DEPTH = 10
SECRET = "c4n4ry5ecret"
STATEMENT_TIMEOUT = "1s"
PATIENCE_SECONDS = 15
FILE_BYTES = 64 << 20
HEAP_BYTES = 8 << 30
DISK_BYTES = 256 << 20


@dataclass(frozen=True)
class Parameter:
    oid: int
    binary: bool
    value: bytes


@dataclass(frozen=True)
class Case:
    sql: bytes
    dialect: str = "postgres"
    # What COPY FROM STDIN gets, in messages of `chunk` bytes.
    data: bytes = b""
    chunk: int = 1 << 16
    parameter: Parameter | None = None
    # Written into the lake first.
    file: tuple[str, bytes] | None = None


@dataclass
class Reply:
    state: str = ""
    message: str = ""
    leaked: bool = False
    # The first row's values.
    row: list[bytes] = field(default_factory=list)


def message(kind: bytes, body: bytes = b"") -> bytes:
    return kind + struct.pack("!i", len(body) + 4) + body


def extended(sql: bytes, parameter: Parameter | None, binary_result: bool) -> bytes:
    types, values = struct.pack("!h", 0), struct.pack("!hh", 0, 0)
    if parameter:
        types = struct.pack("!hI", 1, parameter.oid)
        values = struct.pack("!hhhi", 1, parameter.binary, 1, len(parameter.value)) + parameter.value
    parse = message(b"P", b"\0" + sql + b"\0" + types)
    bind = message(b"B", b"\0\0" + values + struct.pack("!hh", 1, binary_result))
    return parse + bind + message(b"D", b"P\0") + message(b"E", bytes(5)) + message(b"S")


def cells(row: bytes) -> Iterator[bytes]:
    offset = 2
    while offset < len(row):
        length = max(0, struct.unpack_from("!i", row, offset)[0])
        yield row[offset + 4 : offset + 4 + length]
        offset += 4 + length


class Client:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reader = self.socket.makefile("rb")
        self.aborted = False
        self.exchange(message(b"", struct.pack("!i", 3 << 16) + b"user\0admin\0database\0lake\0\0"))

    def close(self) -> None:
        self.reader.close()
        self.socket.close()

    def run(self, case: Case) -> Reply:
        if case.parameter:
            return self.exchange(extended(case.sql, case.parameter, binary_result=False))
        return self.exchange(message(b"Q", case.sql + b"\0"), case.data, case.chunk)

    def exchange(self, request: bytes, data: bytes = b"", chunk: int = 1) -> Reply:
        self.socket.sendall(request)
        reply = Reply()
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            header = self.reader.read(5)
            if len(header) < 5:
                raise ConnectionError(f"{reply.state} {reply.message}".strip())
            kind, length = struct.unpack("!ci", header)
            body = self.reader.read(length - 4)
            reply.leaked |= SECRET.encode() in body
            if kind == b"Z":
                self.aborted = body == b"E"
                return reply
            if kind == b"E":
                fields = {part[:1]: part[1:].decode(errors="replace") for part in body.split(b"\0")}
                reply.state, reply.message = fields.get(b"C", ""), fields.get(b"M", "")
            elif kind == b"G":
                pieces = (message(b"d", data[start : start + chunk]) for start in range(0, len(data), chunk))
                self.socket.sendall(b"".join(pieces) + message(b"c"))
            elif kind == b"D" and not reply.row:
                reply.row = list(cells(body))
        raise TimeoutError


def limit_resources() -> None:
    for kind, most in (
        (resource.RLIMIT_FSIZE, FILE_BYTES),
        (resource.RLIMIT_DATA, HEAP_BYTES),
        (resource.RLIMIT_CORE, 0),
    ):
        resource.setrlimit(kind, (most, most))


class Lake:
    def __init__(self, binary: Path, root: Path) -> None:
        self.binary = binary
        self.root = root
        self.home = root.joinpath(*"d" * DEPTH)
        self.folder = self.home / "lake"
        self.spill = root / "spill"
        self.log = root / "server.log"
        self.log_read = 0
        for folder in self.folder / "Files", self.spill, self.home / "outside", self.home / "lake2":
            folder.mkdir(parents=True)
        for name in "canary.csv", "outside/canary.csv", f"outside/{SECRET}.csv", "lake2/canary.csv":
            (self.home / name).write_text(f"{SECRET}\n{SECRET}\n")
        self.guard()
        self.start()

    def start(self) -> None:
        command = [str(self.binary), "serve", "--lake", str(self.folder), "--listen", "127.0.0.1:0"]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*command, "--memory-limit", "512MB"],
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.folder,
                # No credentials and no configuration of the caller's.
                env={"HOME": str(self.home), "TMPDIR": str(self.spill)},
                preexec_fn=limit_resources,
                # SIGXFSZ stays ignored, so a file that is too large fails its write, as on a full disk.
                restore_signals=False,
            )
        ports = (match[1] for line in self.process.stdout or () if (match := re.search(rb"psql .*-p (\d+)", line)))
        port = next(ports, None)
        if port is None:
            raise SystemExit(f"Lakewire did not start: {self.log.read_text(errors='replace')[-2000:]}")
        self.client = Client(int(port))

    def stop(self) -> None:
        self.client.close()
        self.process.kill()
        self.process.communicate()

    def must(self, sql: str, binary_result: bool = False) -> Reply:
        """Runs a statement that a target needs for its set-up."""
        reply = self.client.exchange(extended(sql.encode(), None, binary_result))
        if reply.state:
            raise SystemExit(f"{sql}\nfailed with {reply.state}: {reply.message}")
        return reply

    def write(self, name: str, content: bytes) -> None:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    def outside(self) -> dict[Path, tuple[int, ...]]:
        """All that lies outside the lake, with each file's size and times."""
        found: dict[Path, tuple[int, ...]] = {}
        pending = [self.root]
        while pending:
            for path in pending.pop().iterdir():
                if path in (self.folder, self.spill, self.log):
                    continue
                if path.is_dir() and not path.is_symlink():
                    found[path] = ()
                    pending.append(path)
                else:
                    status = path.lstat()
                    found[path] = (status.st_size, status.st_mtime_ns, status.st_atime_ns)
        return found

    def guard(self) -> None:
        """Takes what is outside the lake as it should stay. Even under relatime, a read moves so old an access time."""
        for path, status in self.outside().items():
            if status:
                os.utime(path, (1, 2))
        self.expected = self.outside()

    def is_large(self) -> bool:
        total = 0
        for folder, _, names in os.walk(self.root):
            for name in names:
                try:
                    total += Path(folder, name).lstat().st_size
                except FileNotFoundError:
                    continue
        return total > DISK_BYTES

    def panic(self) -> str | None:
        with self.log.open("rb") as log:
            log.seek(self.log_read)
            news = log.read()
        self.log_read += len(news)
        match = re.search(r"(panicked at|overflowed its stack|memory allocation).*\n?.*", news.decode(errors="replace"))
        return " ".join(match[0].split()) if match else None

    def attempt(self, case: Case) -> tuple[Reply | None, str | None]:
        """Gives the reply, if one came, and the finding, if there is one."""
        if case.file:
            self.write(*case.file)
        try:
            if self.client.aborted:
                self.client.run(Case(b"ROLLBACK"))
            self.client.run(
                Case(f"SET statement_timeout = '{STATEMENT_TIMEOUT}'; SET dialect = {case.dialect}".encode())
            )
            reply = self.client.run(case)
        except TimeoutError:
            opening = " ".join(case.sql.decode(errors="replace").split()[:2])
            return None, self.restart(f"statement_timeout was ignored by {opening}")
        except OSError as error:
            try:
                return None, self.restart(f"the server died with status {self.process.wait(0.5)}")
            except subprocess.TimeoutExpired:
                return None, self.restart(f"the connection was lost: {error}")
        return reply, self.judge(reply)

    def restart(self, finding: str) -> str:
        self.stop()
        panic = self.panic()
        self.start()
        return f"{finding}: {panic}" if panic else finding

    def judge(self, reply: Reply) -> str | None:
        panic = self.panic()
        if (now := self.outside()) != self.expected:
            touched = min(path for path in now | self.expected if now.get(path) != self.expected.get(path))
            self.guard()
            return f"{touched.name}, outside the lake, was read or written"
        if reply.leaked:
            return "a reply showed the canary"
        return panic or (f"XX000 {reply.message}" if reply.state == "XX000" else None)


@contextmanager
def fresh_lake(binary: Path) -> Iterator[Lake]:
    with tempfile.TemporaryDirectory(prefix="fuzz-") as root:
        lake = Lake(binary, Path(root).resolve())
        try:
            yield lake
        finally:
            lake.stop()
