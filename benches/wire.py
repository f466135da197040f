"""A bare client of PostgreSQL's protocol, for where a driver would cost more than the server."""

import datetime
import socket
import struct
from collections.abc import Callable, Iterator
from decimal import Decimal

from answers import BenchmarkError, Rows

from server import CACHES_ON, Server, Settings

# ReadyForQuery, outside a transaction. It ends every reply, and no benchmark's data holds these bytes.
READY = b"Z\0\0\0\x05I"
PATIENCE = 300
PARSERS: dict[int, Callable[[str], object]] = {
    **dict.fromkeys((20, 21, 23), int),
    **dict.fromkeys((700, 701), float),
    1082: datetime.date.fromisoformat,
    1700: Decimal,
}


def message(kind: bytes, body: bytes) -> bytes:
    return kind + struct.pack("!i", len(body) + 4) + body


def simple_query(sql: str) -> bytes:
    return message(b"Q", sql.encode() + b"\0")


def extended_query(sql: str, binary: bool) -> bytes:
    """Parse, Bind, Execute and Sync. Without Describe, the reply names no table, so all servers' are alike."""
    parse = message(b"P", b"\0" + sql.encode() + b"\0\0\0")
    bind = message(b"B", b"\0\0" + struct.pack("!hhhh", 0, 0, 1, binary))
    return parse + bind + message(b"E", bytes(5)) + message(b"S", b"")


def messages(reply: bytes) -> Iterator[tuple[bytes, bytes]]:
    start = 0
    while start < len(reply):
        end = start + 1 + int.from_bytes(reply[start + 1 : start + 5], "big")
        kind, body, start = reply[start : start + 1], reply[start + 5 : end], end
        if kind == b"E":
            raise BenchmarkError(body.replace(b"\0", b" ").decode())
        yield kind, body


def fields(row: bytes) -> Iterator[bytes | None]:
    start = 2
    while start < len(row):
        (length,) = struct.unpack_from("!i", row, start)
        start += 4 + max(length, 0)
        yield None if length < 0 else row[start - length : start]


def parsers(description: bytes) -> Iterator[Callable[[str], object]]:
    start = 2
    while start < len(description):
        start = description.index(0, start) + 19
        yield PARSERS.get(struct.unpack_from("!i", description, start - 12)[0], str)


def decode(reply: bytes) -> Rows:
    """The rows in the reply to a simple query."""
    parts = list(messages(reply))
    types = [parser for kind, body in parts if kind == b"T" for parser in parsers(body)]
    rows = (zip(types, fields(body), strict=True) for kind, body in parts if kind == b"D")
    return [tuple(None if cell is None else parse(cell.decode()) for parse, cell in row) for row in rows]


def receive(connection: socket.socket) -> bytes:
    if piece := connection.recv(1 << 16):
        return piece
    raise BenchmarkError("the server closed the connection")


def exchange(connection: socket.socket, request: bytes) -> bytes:
    connection.sendall(request)
    reply = bytearray()
    while not reply.endswith(READY):
        reply += receive(connection)
    return bytes(reply)


def connect(server: Server, settings: Settings = CACHES_ON) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", server.port), PATIENCE)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    login = f"user\0{server.user}\0database\0{server.database}\0\0"
    exchange(connection, message(b"", struct.pack("!hh", 3, 0) + login.encode()))
    for name, value in settings.items():
        decode(exchange(connection, simple_query(f"SET {name} = {value}")))
    return connection
