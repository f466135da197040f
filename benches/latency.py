"""Small statements beside PostgreSQL, timed by pgbench with one client."""

import re
import subprocess
from dataclasses import dataclass

from answers import BenchmarkError, require_same
from figures import Series, ratio
from options import Options
from postgres import POSTGRES, postgres, program
from race import LAKEWIRE
from report import Report

from server import CACHES_ON, RESULT_CACHE_OFF, Server, Settings, lakewire

STORES = 500
DIMENSION = f"""CREATE TABLE store AS SELECT i::integer AS store_key, 'Store ' || i AS store, 'City ' || i % 120 AS city
                FROM generate_series(1, {STORES}) t(i)"""
LOOKUP = "SELECT store, city FROM store WHERE store_key = "
ON_AND_OFF = {", result cache on": CACHES_ON, ", result cache off": RESULT_CACHE_OFF}


@dataclass(frozen=True)
class Work:
    name: str
    script: str
    flag: str
    target: float
    variants: dict[str, Settings]

    def seconds(self, server: Server, settings: Settings) -> float:
        """The mean time of a statement, over a second."""
        startup = " ".join(f"-c {name}={value}" for name, value in settings.items())
        command = [program("pgbench"), "--no-vacuum", "--time=1", "--random-seed=1", "--file=-", self.flag]
        command.append(f"{server.address} options='{startup}'")
        done = subprocess.run(command, input=self.script, capture_output=True, text=True)
        rate = re.search(r"^tps = ([\d.]+)", done.stdout, re.MULTILINE)
        if done.returncode or not rate:
            raise BenchmarkError(f"{self.name}: {done.stderr}")
        return 1 / float(rate[1])


WORKS = (
    Work("SELECT 1", "SELECT 1", "--protocol=simple", 2, ON_AND_OFF),
    # With a statement, so that work which a server puts off until then counts too.
    Work("Connect, SELECT 1 and leave", "SELECT 1", "--connect", 1, {"": CACHES_ON}),
    Work("Prepared lookup", f"\\set key random(1, {STORES})\n{LOOKUP}:key;\n", "--protocol=prepared", 10, ON_AND_OFF),
)


def look_up_all(server: Server, settings: Settings) -> list[tuple[object, ...]]:
    with server.session(settings) as ask:
        ask(f"PREPARE lookup(integer) AS {LOOKUP}$1")
        return [*ask("SELECT 1")[0], *(row for key in range(1 + STORES) for row in ask(f"EXECUTE lookup({key})")[0])]


def run(options: Options, report: Report) -> None:
    with options.scratch() as lake, lakewire(options.binary, lake) as server, postgres(report) as peer:
        with server.session() as ask, peer.session() as ask_peer:
            ask(DIMENSION)
            ask_peer(f"{DIMENSION}; ALTER TABLE store ADD PRIMARY KEY (store_key); ANALYZE store")
        for settings in ON_AND_OFF.values():
            require_same("lookups", look_up_all(server, settings), look_up_all(peer, {}))
        for work in WORKS:
            sides = [(peer, CACHES_ON), *((server, settings) for settings in work.variants.values())]
            runs = [[work.seconds(*side) for side in sides] for _ in range(options.long_runs)]
            theirs, *variants = zip(*runs, strict=True)
            for variant, seconds in zip(work.variants, variants, strict=True):
                ours = Series(LAKEWIRE, seconds, server.peak)
                report.add(ratio(work.name + variant, "s", ours, Series(POSTGRES, theirs), ("<=", work.target)))
