"""Runs generated reports over large tables on PostgreSQL and on Lakewire, and says where the answers differ.

Lakewire answers each query twice with its column cache, and once without. Query i depends only on the seed and i, so
`--start i --queries 1` repeats a finding, unless it needs what earlier queries left in the cache.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import servers
from compare import Verdict, judge
from reports import generate
from snowflake import load_statements

# What each run sets first.
RUNS = {"first": "SET column_cache = on", "again": "SET column_cache = on", "uncached": "SET column_cache = off"}
FAILURES = (Verdict.DIFFERENT, Verdict.BROKEN, Verdict.REFUSED)


def load(address: str, is_postgres: bool) -> None:
    with servers.connect(address) as connection:
        connection.execute("SET statement_timeout = 0")
        for statement in load_statements(is_postgres):
            connection.execute(statement.encode())


def check(reference: servers.Client, subject: servers.Client, seed: int, index: int) -> Verdict:
    """Prints a finding at once, since a long run may be cut short."""
    query = generate(seed, index)
    expected = reference.ask(query.sql)
    for run, setting in RUNS.items():
        # A lost connection comes back without its settings.
        subject.ask(f"SET result_cache = off; {setting}")
        outcome = judge(query, expected, subject.ask(query.sql))
        if outcome.verdict in (*FAILURES, Verdict.UNJUDGED, Verdict.BOTH_FAIL):
            print(f"== #{index}, {run}: {outcome.verdict.value}: {outcome.group}\n{query.sql}")
            print(f"  PostgreSQL: {outcome.postgres}\n  Lakewire:   {outcome.lakewire}\n", flush=True)
            break
    return outcome.verdict


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help="the lakewire binary")
    parser.add_argument("--queries", type=int, default=40, help="how many to run (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="which series of queries (default: %(default)s)")
    parser.add_argument("--start", type=int, default=0, help="the first query's index (default: %(default)s)")
    parser.add_argument("--workers", type=int, default=0, help="run the queries on this many workers")
    options = parser.parse_args()
    if options.queries < 1:
        parser.error("--queries must be at least 1")
    if not options.bin.is_file():
        parser.error(f"{options.bin} is not a file")

    with servers.postgres() as postgres, servers.lakewire(options.bin, options.workers) as lakewire:
        load(postgres, is_postgres=True)
        load(lakewire, is_postgres=False)
        reference, subject = servers.Client(postgres), servers.Client(lakewire)
        indexes = range(options.start, options.start + options.queries)
        counts = Counter(check(reference, subject, options.seed, index) for index in indexes)
        reference.close()
        subject.close()
    for verdict in Verdict:
        print(f"{counts[verdict]:>7}  {verdict.value}")
    failed = sum(counts[verdict] for verdict in FAILURES)
    print(f"{options.queries - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
