"""Gives each test an empty lake, a server and a browser tab, and fails it if the page misbehaves on the way."""

import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import ClassVar
from urllib.parse import quote

import psycopg
from playwright.sync_api import Browser, ConsoleMessage, Locator, Request, expect

# Only a bound on a hang: no test depends on how long anything takes.
PATIENCE_MILLISECONDS = 120_000
expect.set_options(timeout=PATIENCE_MILLISECONDS)


class Server:
    def __init__(self, binary: Path, folder: Path, password: str | None, flags: tuple[str, ...], port: int = 0) -> None:
        self.lake = folder / "lake"
        self.password = password
        environment = {name: value for name, value in os.environ.items() if not name.startswith("LAKEWIRE_")}
        if password:
            environment["LAKEWIRE_PASSWORD"] = password
        addresses = ["--listen", "127.0.0.1:0", "--http", f"127.0.0.1:{port}"]
        log = folder / "server.log"
        with log.open("w") as stderr:
            command = [str(binary), "serve", "--lake", str(self.lake), *addresses, *flags]
            self.process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True)
        assert self.process.stdout is not None
        wire = re.search(r"-p (\d+)", self.process.stdout.readline())
        http = re.search(r"http://127\.0\.0\.1:(\d+)", log.read_text())
        if wire is None or http is None:
            self.stop()
            raise RuntimeError(f"the server did not start:\n{log.read_text()}")
        self.wire_port, self.http_port, self.url = int(wire[1]), int(http[1]), http[0]

    def stop(self) -> None:
        self.process.kill()
        self.process.communicate()

    def sql(self, text: str) -> list[tuple[object, ...]]:
        """Runs SQL over the wire, as another client would."""
        address = f"host=127.0.0.1 port={self.wire_port} user=admin dbname=lake"
        with psycopg.connect(address, password=self.password, autocommit=True) as connection:
            cursor = connection.execute(text.encode())
            return cursor.fetchall() if cursor.description else []

    def write_file(self, path: str, text: str) -> None:
        file = self.lake / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)


class ConsoleTest(unittest.TestCase):
    binary: ClassVar[Path]
    browser: ClassVar[Browser]
    password: ClassVar[str | None] = None
    flags: ClassVar[tuple[str, ...]] = ()

    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        self.server = Server(self.binary, self.folder, self.password, self.flags)
        self.addCleanup(lambda: self.server.stop())
        context = self.browser.new_context(viewport={"width": 1440, "height": 900})
        self.addCleanup(context.close)
        context.set_default_timeout(PATIENCE_MILLISECONDS)
        self.page = context.new_page()
        self.faults: list[str] = []
        self.page.on("console", self.check_message)
        self.page.on("request", self.check_request)
        self.page.on("pageerror", lambda error: self.faults.append(f"uncaught: {error}"))

    def tearDown(self) -> None:
        self.assertEqual(self.faults, [])

    def check_message(self, message: ConsoleMessage) -> None:
        """Chromium logs each breach of the content security policy as an error. Refused requests are the tests' own."""
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(f"logged: {message.text}")

    def check_request(self, request: Request) -> None:
        if not request.url.removeprefix("blob:").startswith(f"{self.server.url}/"):
            self.faults.append(f"asked another host: {request.url}")

    def restart_server(self, *flags: str) -> None:
        self.server.stop()
        self.server = Server(self.binary, self.folder, self.password, (*self.flags, *flags), self.server.http_port)

    def open(self, *route: str) -> None:
        self.page.goto(f"{self.server.url}/#/{'/'.join(quote(part, safe='') for part in route)}")

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name, exact=True)

    def tab(self, name: str) -> Locator:
        return self.page.get_by_role("tab", name=name, exact=True)

    def link(self, name: str) -> Locator:
        return self.page.get_by_role("link", name=name, exact=True)

    def field(self, label: str) -> Locator:
        return self.page.get_by_label(label, exact=True)

    @property
    def editor(self) -> Locator:
        return self.page.get_by_role("textbox", name="SQL", exact=True)

    @property
    def cells(self) -> Locator:
        return self.page.get_by_role("gridcell")

    @property
    def alert(self) -> Locator:
        return self.page.get_by_role("alert")

    def write(self, sql: str) -> None:
        """Replaces the editor's text."""
        self.editor.press("ControlOrMeta+a")
        self.page.keyboard.insert_text(sql)

    def run_sql(self, sql: str) -> None:
        """Runs it in the editor, and waits for its end."""
        self.write(sql)
        with self.page.expect_request(lambda request: '"session"' in (request.post_data or "")):
            self.editor.press("ControlOrMeta+Enter")
        expect(self.button("Cancel")).to_be_disabled()

    def submit(self, name: str) -> None:
        """Presses a dialog's main button, and waits for it to succeed."""
        dialog = self.page.get_by_role("dialog")
        dialog.get_by_role("button", name=name, exact=True).click()
        expect(dialog).to_have_count(0)

    def chart(self, summary: str) -> Locator:
        """The chart that a screen reader would describe so."""
        return self.page.get_by_role("img", name=summary, exact=True)
