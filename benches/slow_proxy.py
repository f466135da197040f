"""An HTTP proxy on loopback that delays each request, and logs when it began and ended."""

import http.client
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Request:
    start: float
    end: float
    line: str


def rounds(requests: Iterable[Request]) -> int:
    """The longest chain of requests in which each began after the one before had ended."""
    count, reached = 0, 0.0
    for request in sorted(requests, key=lambda request: request.end):
        if request.start >= reached:
            count, reached = count + 1, request.end
    return count


class Proxy(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, upstream_port: int, delay: float) -> None:
        super().__init__((HOST, 0), Handler)
        self.upstream_port, self.delay = upstream_port, delay
        self.log: list[Request] = []


class Handler(BaseHTTPRequestHandler):
    server: Proxy
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        # A client that gave up waiting reports that itself.
        with suppress(ConnectionError):
            super().handle()

    def forward(self) -> None:
        start = time.perf_counter()
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        time.sleep(self.server.delay)
        with closing(http.client.HTTPConnection(HOST, self.server.upstream_port)) as upstream:
            # The Host header stays, since the signature covers it.
            upstream.request(self.command, self.path, body, dict(self.headers.items()))
            reply = upstream.getresponse()
            content = reply.read()
        # Before the reply leaves, so that a request which waited for it is seen to begin later.
        self.server.log.append(Request(start, time.perf_counter(), f"{self.command} {self.path} {reply.status}"))
        self.send_response_only(reply.status)
        headers = {"content-length": str(len(content))} | {name.lower(): value for name, value in reply.getheaders()}
        for name, value in headers.items():
            if name not in ("transfer-encoding", "connection"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward


@contextmanager
def slow_proxy(upstream_port: int, delay: float) -> Iterator[Proxy]:
    with Proxy(upstream_port, delay) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
