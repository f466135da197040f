"""Runs generated queries on PostgreSQL and on Lakewire, and reports where the answers differ.

Query i depends only on the seed and i, so `--start i --queries 1` repeats a finding. The run fails on
any different value, internal error or lost connection, and when 1% or more of the queries are refused.
"""

import argparse
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import servers
from compare import Outcome, Verdict, judge
from queries import generate
from tables import load_statements

BATCH = 50


def load(address: str) -> None:
    with servers.connect(address) as connection:
        for statement in load_statements():
            connection.execute(statement.encode())


def run_batch(postgres: str, lakewire: str, seed: int, indexes: range) -> list[Outcome]:
    reference, subject = servers.Client(postgres), servers.Client(lakewire)
    queries = (generate(seed, index) for index in indexes)
    outcomes = [judge(query, reference.ask(query.sql), subject.ask(query.sql)) for query in queries]
    reference.close()
    subject.close()
    return outcomes


def print_findings(seed: int, outcomes: dict[int, Outcome]) -> None:
    groups: dict[Verdict, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, outcome in outcomes.items():
        if outcome.verdict not in (Verdict.SAME, Verdict.BOTH_FAIL):
            groups[outcome.verdict][outcome.group].append(index)
    for verdict in Verdict:
        for group, indexes in sorted(groups[verdict].items()):
            print(f"== {verdict.value}: {group} ({len(indexes)})\n")
            for index in sorted(indexes, key=lambda index: len(generate(seed, index).sql)):
                print(f"#{index} {generate(seed, index).sql}")
                print(f"  PostgreSQL: {outcomes[index].postgres}\n  Lakewire:   {outcomes[index].lakewire}\n")


def print_totals(outcomes: dict[int, Outcome], refusal_percent: float) -> int:
    """Returns the number of failures. Refusals count once they reach their limit."""
    counts = Counter(outcome.verdict for outcome in outcomes.values())
    for verdict in Verdict:
        print(f"{counts[verdict]:>7}  {counts[verdict] / len(outcomes):>7.2%}  {verdict.value}")
    failed = counts[Verdict.DIFFERENT] + counts[Verdict.BROKEN]
    if counts[Verdict.REFUSED] >= refusal_percent / 100 * len(outcomes):
        failed += counts[Verdict.REFUSED]
    print(f"{len(outcomes) - failed} passed, {failed} failed")
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help="the lakewire binary")
    parser.add_argument("--queries", type=int, default=1000, help="how many to run (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="which series of queries (default: %(default)s)")
    parser.add_argument("--start", type=int, default=0, help="the first query's index (default: %(default)s)")
    parser.add_argument("--jobs", type=int, default=1, help="how many to run at once (default: %(default)s)")
    parser.add_argument("--refusals", type=float, default=1, help="the percentage that fails (default: %(default)s)")
    parser.add_argument("--workers", type=int, default=0, help="run the queries on this many workers")
    options = parser.parse_args()
    if options.queries < 1 or options.jobs < 1:
        parser.error("--queries and --jobs must be at least 1")
    if not options.bin.is_file():
        parser.error(f"{options.bin} is not a file")

    indexes = range(options.start, options.start + options.queries)
    batches = [indexes[first : first + BATCH] for first in range(0, len(indexes), BATCH)]
    with servers.postgres() as postgres, servers.lakewire(options.bin, options.workers) as lakewire:
        load(postgres)
        load(lakewire)
        with ProcessPoolExecutor(options.jobs) as pool:
            results = pool.map(partial(run_batch, postgres, lakewire, options.seed), batches)
            outcomes = dict(zip(indexes, (outcome for batch in results for outcome in batch), strict=True))
    print_findings(options.seed, outcomes)
    return 1 if print_totals(outcomes, options.refusals) else 0


if __name__ == "__main__":
    sys.exit(main())
