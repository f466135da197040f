"""Runs an object store on loopback until standard input ends. It has the buckets "lake", "shared" and "open".

Usage: stores.py s3|azure

Prints one line of JSON with its endpoint and credentials. Anyone may use the S3 bucket "open". In front of Azurite
stands a gate that plays the identity service too, and lets through the requests that carry its token.
"""

import base64
import hmac
import http.client
import json
import secrets
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import parse_qs, urlencode

BUCKETS = ("lake", "shared", "open")
HOST = "127.0.0.1"
ACCOUNT = "tester"
PATIENCE = 120
Facts = dict[str, str]


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def until_done(port: int, method: str, path: str, body: bytes = b"") -> None:
    """Repeats a request while the server starts."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            connection = http.client.HTTPConnection(HOST, port, timeout=PATIENCE)
            connection.request(method, path, body, {"If-None-Match": "*"} if body else {})
            if connection.getresponse().status in (200, 201, 204, 409, 412):
                return
        except OSError:
            pass
        time.sleep(0.2)
    raise TimeoutError(f"{method} {path} never succeeded")


def start(stack: ExitStack, folder: Path, command: list[str]) -> None:
    log = stack.enter_context((folder / "log").open("w"))
    server = stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log))
    stack.callback(server.kill)


class Gate(BaseHTTPRequestHandler):
    def answer(self, status: int, body: bytes, headers: Facts) -> None:
        self.send_response_only(status)
        for name, value in ({"content-length": str(len(body))} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def forward(self, port: int, path: str, body: bytes) -> None:
        """Passes the request on without its token."""
        headers = {name: value for name, value in self.headers.items() if name.lower() != "authorization"}
        connection = http.client.HTTPConnection(HOST, port)
        connection.request(self.command, path, body, headers)
        reply = connection.getresponse()
        kept = {name.lower(): value for name, value in reply.getheaders()}
        kept.pop("transfer-encoding", None)
        self.answer(reply.status, reply.read(), kept | {"connection": "close"})


def start_gate(serve: Callable[[Gate, bytes], None]) -> int:
    class Handler(Gate):
        def take(self) -> None:
            serve(self, self.rfile.read(int(self.headers.get("content-length", 0))))

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = take

    gate = ThreadingHTTPServer((HOST, 0), Handler)
    threading.Thread(target=gate.serve_forever, daemon=True).start()
    return gate.server_port


def s3(stack: ExitStack, folder: Path) -> Facts:
    keys = {name: secrets.token_hex(16) for name in ("secret", "reader_secret")}
    identities = [
        {"name": "writer", "credentials": [{"accessKey": "writer", "secretKey": keys["secret"]}], "actions": ["Admin"]},
        {
            "name": "reader",
            "credentials": [{"accessKey": "reader", "secretKey": keys["reader_secret"]}],
            "actions": ["Read", "List"],
        },
        {"name": "anonymous", "actions": ["Read:open", "List:open", "Write:open"]},
    ]
    (folder / "keys.json").write_text(json.dumps({"identities": identities}))
    names = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    flags = f"-ip={HOST} -ip.bind={HOST} -master.telemetry=false -master.volumeSizeLimitMB=64 -volume.max=50"
    flags += " -s3 -s3.port.iceberg=0 " + " ".join(f"-{name}={port}" for name, port in ports.items())
    start(stack, folder, ["weed", "server", f"-dir={folder}", f"-s3.config={folder}/keys.json", *flags.split()])
    for bucket in BUCKETS:
        until_done(ports["filer.port"], "POST", f"/buckets/{bucket}/")
    # A bucket gets its volumes at its first write, one bucket after the other. For its first 15 seconds the master
    # makes none, but for one that may slip through at once. So a write to one bucket alone proves nothing.
    for bucket in BUCKETS:
        until_done(ports["filer.port"], "PUT", f"/buckets/{bucket}/started", bytes(10_000))
    until_done(ports["s3.port"], "PUT", "/open/ready", bytes(10_000))
    # Without credentials, the client for Google still sends an empty token with a write, which SeaweedFS refuses.
    google = start_gate(lambda gate, body: gate.forward(ports["s3.port"], gate.path, body))
    return {"endpoint": f"http://{HOST}:{ports['s3.port']}", "google": f"http://{HOST}:{google}", **keys}


def account_token(key: bytes) -> str:
    """As in "Create an account SAS" of Azure's REST reference."""
    terms = {"sp": "rwdlac", "ss": "b", "srt": "sco", "st": "", "se": "2099-01-01T00:00:00Z", "sip": "", "spr": ""}
    terms["sv"] = "2019-12-12"
    signature = hmac.digest(key, "\n".join([ACCOUNT, *terms.values(), ""]).encode(), "sha256")
    return urlencode({name: value for name, value in terms.items() if value} | {"sig": base64.b64encode(signature)})


def azure_gate(port: int, sas: str, client_secret: str) -> int:
    bearer = secrets.token_hex(16)

    def serve(gate: Gate, body: bytes) -> None:
        if gate.path.endswith("/oauth2/v2.0/token"):
            if parse_qs(body.decode()).get("client_secret") != [client_secret]:
                return gate.answer(401, b'{"error":"invalid_client"}', {})
            return gate.answer(200, json.dumps({"access_token": bearer, "expires_in": 3600}).encode(), {})
        if gate.headers.get("authorization") != f"Bearer {bearer}":
            return gate.answer(401, b"", {})
        return gate.forward(port, gate.path + ("&" if "?" in gate.path else "?") + sas, body)

    return start_gate(serve)


def azure(stack: ExitStack, folder: Path) -> Facts:
    key, client_secret, [port] = secrets.token_bytes(32), secrets.token_hex(16), free_ports(1)
    secret, sas = base64.b64encode(key).decode(), account_token(key)
    flags = f"--blobHost {HOST} --blobPort {port} --disableTelemetry --skipApiVersionCheck --inMemoryPersistence"
    start(stack, folder, ["env", f"AZURITE_ACCOUNTS={ACCOUNT}:{secret}", "azurite-blob", "--silent", *flags.split()])
    for bucket in BUCKETS:
        until_done(port, "PUT", f"/{ACCOUNT}/{bucket}?restype=container&{sas}")
    return {
        "endpoint": f"http://{HOST}:{port}/{ACCOUNT}",
        "secret": secret,
        "sas": sas,
        "gate": f"http://{HOST}:{azure_gate(port, sas, client_secret)}",
        "client_secret": client_secret,
    }


if __name__ == "__main__":
    with ExitStack() as servers:
        home = Path(servers.enter_context(TemporaryDirectory()))
        print(json.dumps({"s3": s3, "azure": azure}[sys.argv[1]](servers, home)), flush=True)
        sys.stdin.read()
