"""Many clients repeat one dashboard while a sale is committed each second.

Each sale changes every tile. An answer must be DuckDB's for some number of sales: at least those that were
acknowledged before the query was sent, and at most those that were sent before the answer came.
"""

import selectors
import socket
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache

import wire
from answers import BenchmarkError, Rows, difference
from duck import ON_PARQUET, Duck, duck, on_parquet, own_tables, quoted
from figures import Series, absolute, ratio
from lakes import copy_lake
from options import Options
from race import LAKEWIRE
from report import Report
from star import TABLES, star_lake
from star_queries import Filters, filters

from server import Server, lakewire

CLIENTS = 32
SECONDS = 5


@dataclass
class Client:
    connection: socket.socket
    tile: int
    least_sales: int = 0
    reply: bytes = b""


@dataclass
class Crowd:
    queries: list[str]
    sale: str
    sent: int = 0
    acknowledged: int = 0
    # By tile, least sales, most sales and reply. They are decoded later, to keep the client light.
    answers: Counter[tuple[int, int, int, bytes]] = field(default_factory=Counter)

    def queries_a_second(self, server: Server) -> float:
        requests = [wire.simple_query(sql) for sql in self.queries]
        with ExitStack() as stack, selectors.DefaultSelector() as selector:
            writer, *readers = (Client(stack.enter_context(wire.connect(server)), n) for n in range(1 + CLIENTS))
            for client in (writer, *readers):
                selector.register(client.connection, selectors.EVENT_READ, client)
            idle, count, sales_before, start = list(readers), 0, self.sent, time.perf_counter()
            while True:
                elapsed = time.perf_counter() - start
                writing = self.sent > self.acknowledged
                if elapsed < SECONDS:
                    if not writing and elapsed >= self.sent - sales_before:
                        self.sent += 1
                        writer.connection.sendall(wire.simple_query(f"INSERT INTO fact_sales {self.sale}"))
                    while idle:
                        client = idle.pop()
                        client.tile, client.least_sales = (client.tile + 1) % len(requests), self.acknowledged
                        client.connection.sendall(requests[client.tile])
                elif len(idle) == CLIENTS and not writing:
                    return count / elapsed
                events = selector.select(wire.PATIENCE)
                if not events:
                    raise BenchmarkError("the server stopped answering")
                for key, _ in events:
                    client = key.data
                    client.reply += wire.receive(client.connection)
                    if not client.reply.endswith(wire.READY):
                        continue
                    if client is writer:
                        wire.decode(client.reply)
                        self.acknowledged += 1
                    else:
                        self.answers[client.tile, client.least_sales, self.sent, client.reply] += 1
                        count += 1
                        idle.append(client)
                    client.reply = b""

    def stale_answers(self, judge: Duck) -> int:
        @cache
        def expected(tile: int, sales: int) -> Rows:
            added = f"SELECT sale.* FROM ({self.sale}) sale, range({sales})"
            judge.ask(f"CREATE OR REPLACE TEMP VIEW fact_sales AS FROM star.fact_sales UNION ALL {added}")
            return judge.ask(self.queries[tile])[0]

        stale = 0
        for (tile, least, most, reply), count in self.answers.items():
            rows = wire.decode(reply)
            sales = next((n for n in range(most, -1, -1) if not difference(rows, expected(tile, n))), None)
            if sales is None:
                raise BenchmarkError(f"{difference(rows, expected(tile, least))}\n{self.queries[tile]}")
            if least and expected(tile, least) == expected(tile, least - 1):
                raise BenchmarkError(f"a sale does not show, so staleness would not either\n{self.queries[tile]}")
            stale += count * (sales < least)
        return stale


def visible_sale(judge: Duck, values: Filters) -> str:
    """A sale that passes every filter, and is large enough for every top ten."""
    [(product, store, customer)], _ = judge.ask(f"""SELECT
        (SELECT min(product_key) FROM dim_product NATURAL JOIN dim_category WHERE department = '{values.department}'),
        (SELECT min(store_key) FROM dim_store WHERE region = '{values.region}'),
        (SELECT min(customer_key) FROM dim_customer WHERE segment = '{values.segment}')""")
    return f"VALUES (-1, {values.year}{values.month:02}15, {product}, {store}, {customer}, 'web', 1, 99000000.00, 1.00)"


def run(options: Options, report: Report) -> None:
    lake, [values] = star_lake(options), filters(1)
    queries = list(options.chosen(values.queries()).values())
    with options.scratch() as scratch, duck() as judge:
        judge.ask(f"ATTACH {quoted(own_tables(lake))} AS star (READ_ONLY); USE star")
        crowd = Crowd(queries, visible_sale(judge, values))
        # DuckDB is spared the commits: its files stay as they are.
        with lakewire(options.binary, copy_lake(lake, scratch / "lake")) as server, on_parquet(lake, TABLES) as files:
            with server.session() as ask:
                for sql in queries:
                    ask(sql)
                    files.ask(sql)
            rates = [
                (crowd.queries_a_second(server), files.queries_a_second(queries, CLIENTS, SECONDS))
                for _ in range(options.long_runs)
            ]
            our_rates, their_rates = zip(*rates, strict=True)
            ours, theirs = Series(LAKEWIRE, our_rates, server.peak), Series(ON_PARQUET, their_rates, files.peak)
        stale = crowd.stale_answers(judge)
    name = f"Dashboard repeated, {CLIENTS} clients"
    checked = f"{crowd.answers.total():,} checked, {crowd.acknowledged} commits"
    report.add(
        ratio(f"{name}, a commit each second, result cache on", "queries/s", ours, theirs, (">=", 20)),
        absolute(f"{name}, stale answers ({checked})", "answers", Series(LAKEWIRE, [stale]), ("<=", 0)),
    )
    if stale:
        raise BenchmarkError(f"{stale} answers missed a commit that was acknowledged before they were asked for")
