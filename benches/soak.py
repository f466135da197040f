"""Runs many mixed clients against one server, checks every answer, and watches the server's memory.

Exits with 1 after a crash, a wrong answer, an unexpected error or a client that never finishes.
"""

import argparse
import asyncio
import itertools
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any

import psycopg
from machine import kilobytes

from server import Server, lakewire

Connection = psycopg.AsyncConnection[tuple[Any, ...]]
Rows = list[tuple[Any, ...]]

GROUPS = 100
BRANCHES = 8
ACCOUNTS = 10
BALANCE = 1000
ANALYSTS = 4
TICKETS = 1000
# How long the operations that are under way at the end may take.
GRACE_SECONDS = 180
ENDLESS = "SELECT sum((a.id * b.id) % 7) FROM item a, item b, item c WHERE (a.id + b.id) % 11 <> c.id % 13"


class WrongAnswer(Exception):
    pass


@dataclass
class Tally:
    seconds: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    expected_errors: Counter[str] = field(default_factory=Counter)
    unexpected_errors: Counter[str] = field(default_factory=Counter)
    wrong_answers: Counter[str] = field(default_factory=Counter)
    # The minute of the run, and its samples in kilobytes.
    memory: defaultdict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    crashed: bool = False


def expect(found: object, expected: object) -> None:
    if found != expected:
        raise WrongAnswer(f"{str(found)[:200]}, where {str(expected)[:200]} was expected")


def total(numbers: range) -> int:
    return len(numbers) * (numbers[0] + numbers[-1]) // 2 if numbers else 0


def set_up(items: int) -> Iterable[str]:
    yield f"""CREATE TABLE item AS
        SELECT n::bigint AS id, n % {GROUPS} AS grp, n::bigint * 3 AS price, md5(n::text) AS label
        FROM generate_series(1, {items}) AS g (n)"""
    for branch in range(BRANCHES):
        yield f"""CREATE TABLE account_{branch} AS
            SELECT n AS id, {BALANCE} AS balance FROM generate_series(1, {ACCOUNTS}) AS g (n)"""
    yield "CREATE TABLE event (client int, n int)"
    yield "CREATE TABLE counter (client int, n int) PARTITIONED BY (client)"
    yield f"""CREATE TABLE ticket AS
        SELECT n AS id, 'analyst_' || (n % {ANALYSTS})::text AS owner FROM generate_series(1, {TICKETS}) AS g (n)"""
    yield "ALTER TABLE ticket ENABLE ROW LEVEL SECURITY"
    yield "CREATE POLICY own ON ticket USING (owner = current_user)"
    for analyst in range(ANALYSTS):
        yield f"CREATE ROLE analyst_{analyst}"
        yield f"GRANT USAGE ON SCHEMA public TO analyst_{analyst}"
        yield f"GRANT SELECT ON ticket TO analyst_{analyst}"


@dataclass
class Client:
    number: int
    items: int
    address: str
    connection: Connection
    tally: Tally
    random: Random
    # What the server has acknowledged.
    events: int = 0
    merged: int = 0
    moved: Counter[int] = field(default_factory=Counter)

    @property
    def branch(self) -> int:
        return self.number % BRANCHES

    async def ask(self, sql: str, *values: int) -> Rows:
        cursor = await self.connection.execute(sql.encode(), values or None, prepare=bool(values))
        return await cursor.fetchall() if cursor.description else []

    async def commit(self, *statements: str) -> None:
        """Runs the statements again after each conflict."""
        for attempt in itertools.count(1):
            try:
                for statement in statements:
                    await self.ask(statement)
                return
            except psycopg.errors.SerializationFailure:
                self.tally.expected_errors["40001"] += 1
                await self.connection.rollback()
                await asyncio.sleep(self.random.uniform(0, min(0.1 * 2**attempt, 3)) if attempt < 10 else 3)

    async def lookup(self) -> None:
        key = self.random.randint(1, self.items)
        expect(await self.ask(f"SELECT grp, price FROM item WHERE id = {key}"), [(key % GROUPS, key * 3)])

    async def prepared(self) -> None:
        key = self.random.randint(1, self.items)
        expect(await self.ask("SELECT grp, price FROM item WHERE id = %b", key), [(key % GROUPS, key * 3)])

    async def dashboard(self) -> None:
        # Few distinct queries, so that most are answered from a cache.
        last = self.items // self.random.randint(1, 20)
        rows = await self.ask(f"SELECT grp, count(*), sum(price) FROM item WHERE id <= {last} GROUP BY 1 ORDER BY 1")
        members = [range(group or GROUPS, last + 1, GROUPS) for group in range(GROUPS)]
        expect(rows, [(group, len(ids), 3 * total(ids)) for group, ids in enumerate(members) if ids])

    async def audit(self) -> None:
        rows = await self.ask(f"SELECT count(*), sum(balance) FROM account_{self.random.randrange(BRANCHES)}")
        expect(rows, [(ACCOUNTS, ACCOUNTS * BALANCE)])

    async def policy(self) -> None:
        # Each analyst sends the same text, so a result that is cached for another shows.
        analyst = self.random.randrange(ANALYSTS)
        await self.ask(f"SET ROLE analyst_{analyst}")
        own = range(analyst or ANALYSTS, TICKETS + 1, ANALYSTS)
        expect(await self.ask("SELECT count(*), sum(id) FROM ticket"), [(len(own), total(own))])

    def most_items(self) -> range:
        return range(1, self.random.randint(self.items // 2, self.items) + 1)

    async def sort(self) -> None:
        ids = self.most_items()
        ranked = f"""SELECT id, label, row_number() OVER (ORDER BY price DESC, label) AS place
            FROM item WHERE id <= {len(ids)}"""
        rows = await self.ask(f"SELECT count(label), min(id + place), max(id + place) FROM ({ranked}) AS r")
        expect(rows, [(len(ids), len(ids) + 1, len(ids) + 1)])

    async def join(self) -> None:
        ids = self.most_items()
        joined = f"item a JOIN item b ON a.label = b.label WHERE a.id <= {len(ids)}"
        expect(await self.ask(f"SELECT count(*), sum(a.id + b.price) FROM {joined}"), [(len(ids), 4 * total(ids))])

    async def aggregate(self) -> None:
        ids = self.most_items()
        grouped = f"SELECT label, sum(price) AS price FROM item WHERE id <= {len(ids)} GROUP BY label"
        expect(await self.ask(f"SELECT count(*), sum(price) FROM ({grouped}) AS g"), [(len(ids), 3 * total(ids))])

    async def insert(self) -> None:
        await self.ask(f"INSERT INTO event VALUES ({self.number}, {self.events + 1})")
        self.events += 1
        await self.check_events()

    async def copy(self) -> None:
        count = self.random.randint(1, 2000)
        async with self.connection.cursor().copy("COPY event FROM STDIN") as copy:
            await copy.write("".join(f"{self.number}\t{self.events + n + 1}\n" for n in range(count)))
        self.events += count
        await self.check_events()

    async def check_events(self) -> None:
        rows = await self.ask(f"SELECT count(*), coalesce(sum(n), 0) FROM event WHERE client = {self.number}")
        expect(rows, [(self.events, total(range(self.events + 1)))])

    async def transfer(self) -> None:
        source, target = self.random.sample(range(1, ACCOUNTS + 1), 2)
        amount = self.random.randint(1, 50)
        update = f"UPDATE account_{self.branch} SET balance = balance"
        debit, credit = f"{update} - {amount} WHERE id = {source}", f"{update} + {amount} WHERE id = {target}"
        await self.commit("BEGIN", debit, credit, "COMMIT")
        self.moved[source] -= amount
        self.moved[target] += amount

    async def merge(self) -> None:
        await self.commit(f"""MERGE INTO counter c USING (SELECT {self.number} AS client) s
            ON c.client = s.client AND c.client = {self.number}
            WHEN MATCHED THEN UPDATE SET n = c.n + 1 WHEN NOT MATCHED THEN INSERT VALUES (s.client, 1)""")
        self.merged += 1
        expect(await self.ask(f"SELECT n FROM counter WHERE client = {self.number}"), [(self.merged,)])

    async def cancel(self) -> None:
        query = asyncio.create_task(self.ask(ENDLESS))
        # A request that overtakes its query has no effect, so it is repeated.
        while not (await asyncio.wait([query], timeout=0.3))[0]:
            await self.connection.cancel_safe()
        try:
            expect(query.result(), "error 57014")
        except psycopg.errors.QueryCanceled:
            self.tally.expected_errors["57014"] += 1

    async def drop(self) -> None:
        """Leaves in the middle of a query. The last check looks for the query, and for the uncommitted row."""
        await self.ask("BEGIN")
        await self.ask(f"INSERT INTO event VALUES ({self.number}, -1)")
        self.connection.pgconn.send_query(ENDLESS.encode())
        await asyncio.sleep(0.3)
        await self.reconnect()

    async def stall(self) -> None:
        """Asks for more than the sockets hold, and stops reading after the first rows."""
        ids = range(1, min(self.items, 20_000) + 1)
        query = f"SELECT id, repeat(label, 50) FROM item WHERE id <= {len(ids)}"
        count = found = 0
        async for key, _ in self.connection.cursor().stream(query.encode(), size=500):
            if not count:
                await asyncio.sleep(self.random.uniform(2, 20))
            count, found = count + 1, found + key
        expect((count, found), (len(ids), total(ids)))

    async def reconnect(self) -> None:
        await self.connection.close()
        self.connection = await connect(self.address)


@dataclass(frozen=True)
class Kind:
    operation: Callable[[Client], Awaitable[None]]
    # How many of 200 clients do this, and their mean pause in seconds.
    share: int
    pause: float
    is_short: bool = False


KINDS = [
    Kind(Client.lookup, 56, 3, is_short=True),
    Kind(Client.prepared, 30, 3, is_short=True),
    Kind(Client.dashboard, 30, 5, is_short=True),
    Kind(Client.policy, 16, 4, is_short=True),
    Kind(Client.audit, 6, 4, is_short=True),
    Kind(Client.sort, 3, 30),
    Kind(Client.join, 3, 30),
    Kind(Client.aggregate, 3, 30),
    Kind(Client.insert, 12, 10),
    Kind(Client.transfer, 16, 10),
    Kind(Client.merge, 6, 10),
    Kind(Client.copy, 5, 15),
    Kind(Client.cancel, 4, 20),
    Kind(Client.drop, 4, 20),
    Kind(Client.stall, 6, 20),
]


def mixture(clients: int) -> list[Kind]:
    """One client of each kind first, so that a small run has them all; then the rest by their shares."""
    turns = sorted((turn / kind.share, place) for place, kind in enumerate(KINDS) for turn in range(kind.share))
    return [KINDS[place] for _, place in itertools.islice(itertools.cycle(turns), clients)]


async def connect(address: str) -> Connection:
    return await Connection.connect(address, autocommit=True)


async def passes(tally: Tally, name: str, work: Awaitable[None]) -> bool:
    try:
        await work
    except WrongAnswer as wrong:
        tally.wrong_answers[f"{name}: {wrong}"] += 1
    except psycopg.Error as error:
        message = error.diag.message_primary or str(error).partition("\n")[0]
        tally.unexpected_errors[f"{error.sqlstate or 'lost'} {name}: {message[:200]}"] += 1
    else:
        return True
    return False


async def keep_busy(client: Client, kind: Kind, seconds: float) -> None:
    name, deadline = kind.operation.__name__, time.monotonic() + seconds
    pause = client.random.uniform(0, min(kind.pause, seconds / 2))
    while time.monotonic() + pause < deadline:
        await asyncio.sleep(pause)
        start = time.monotonic()
        if await passes(client.tally, name, kind.operation(client)):
            client.tally.seconds[name].append(time.monotonic() - start)
        elif not await passes(client.tally, "login", client.reconnect()):
            return
        pause = client.random.uniform(0, 2 * kind.pause)


async def check_the_end(clients: list[Client]) -> None:
    """The tables hold what was acknowledged and no more, and nothing runs for a client that has left."""
    checker = clients[0]
    await checker.reconnect()
    events = [(c.number, c.events, total(range(c.events + 1))) for c in clients if c.events]
    expect(await checker.ask("SELECT client, count(*), sum(n) FROM event GROUP BY 1 ORDER BY 1"), events)
    counters = [(c.number, c.merged) for c in clients if c.merged]
    expect(await checker.ask("SELECT client, n FROM counter ORDER BY 1"), counters)
    for branch in range(BRANCHES):
        own = [client for client in clients if client.branch == branch]
        balances = [(key, BALANCE + sum(c.moved[key] for c in own)) for key in range(1, ACCOUNTS + 1)]
        expect(await checker.ask(f"SELECT id, balance FROM account_{branch} ORDER BY 1"), balances)
    busy = """SELECT state, query FROM pg_stat_activity
        WHERE state <> 'idle' AND backend_type = 'client backend' AND pid <> pg_backend_pid()"""
    for _ in range(20):
        if not await checker.ask(busy):
            return
        await asyncio.sleep(0.5)
    expect(await checker.ask(busy), [])


def resident_kilobytes(server: Server) -> int:
    """Is 0 once the server has ended."""
    status = Path(f"/proc/{server.pid}/status")
    with suppress(OSError):
        if "VmRSS:" in status.read_text():
            return kilobytes(str(status), "VmRSS:")
    return 0


async def soak(server: Server, options: argparse.Namespace) -> Tally:
    tally = Tally()
    clients = [
        Client(n, options.rows, server.address, await connect(server.address), tally, Random(f"{options.seed} {n}"))
        for n in range(options.clients)
    ]
    running = {
        asyncio.create_task(keep_busy(client, kind, options.seconds), name=kind.operation.__name__)
        for client, kind in zip(clients, mixture(options.clients), strict=True)
    }
    start = time.monotonic()
    while running and (elapsed := time.monotonic() - start) < options.seconds + GRACE_SECONDS:
        if not (resident := resident_kilobytes(server)):
            break
        tally.memory[int(elapsed // 60)].append(resident)
        done, running = await asyncio.wait(running, timeout=1)
        for task in done:
            task.result()
    if resident_kilobytes(server):
        tally.unexpected_errors.update(f"hung {task.get_name()}: it never finished" for task in running)
        if not running:
            await passes(tally, "the end", check_the_end(clients))
    tally.crashed = not resident_kilobytes(server)
    for client in clients:
        await client.connection.close()
    return tally


def percentiles(seconds: list[float]) -> str:
    ordered = sorted(seconds)
    chosen = [ordered[int(share * (len(ordered) - 1))] for share in (0.5, 0.95, 0.99, 1) if ordered]
    return f"{len(ordered):8}" + "".join(f"{value * 1000:10.1f}" for value in chosen)


def report(tally: Tally) -> None:
    print(f"{'Operation':14}{'count':>8}{'p50 ms':>10}{'p95 ms':>10}{'p99 ms':>10}{'max ms':>10}")
    for kind in KINDS:
        print(f"{kind.operation.__name__:14}{percentiles(tally.seconds[kind.operation.__name__])}")
    short = [value for kind in KINDS if kind.is_short for value in tally.seconds[kind.operation.__name__]]
    print(f"{'short queries':14}{percentiles(short)}")
    print(f"\n{'Minute':14}{'least MB':>10}{'mean MB':>10}{'most MB':>10}")
    for minute, samples in tally.memory.items():
        figures = min(samples), sum(samples) / len(samples), max(samples)
        print(f"{minute + 1:<14}" + "".join(f"{figure / 1024:10.0f}" for figure in figures))
    for title, counts in (
        ("Expected errors", tally.expected_errors),
        ("Unexpected errors", tally.unexpected_errors),
        ("Wrong answers", tally.wrong_answers),
    ):
        print(f"\n{title}: {counts.total()}")
        for text, count in counts.most_common(20):
            print(f"{count:8}  {text}")
    print("\nThe server crashed." if tally.crashed else "\nThe server stayed up.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help="the lakewire binary")
    parser.add_argument("--seconds", type=float, default=600, help="default: 600")
    parser.add_argument("--clients", type=int, default=200, help=f"default: 200; {len(KINDS)} give one of each kind")
    parser.add_argument("--memory-limit", default="2GB", help="the server's (default: 2GB)")
    parser.add_argument("--rows", type=int, default=1_000_000, help="in the largest table (default: 1000000)")
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory(prefix="soak-") as lake,
        lakewire(options.bin.resolve(), lake, "--memory-limit", options.memory_limit) as server,
    ):
        with server.session() as ask:
            for statement in set_up(options.rows):
                ask(statement)
        tally = asyncio.run(soak(server, options))
        report(tally)
    return 1 if tally.crashed or tally.wrong_answers or tally.unexpected_errors else 0


if __name__ == "__main__":
    sys.exit(main())
