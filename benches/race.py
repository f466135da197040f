"""Runs numbered queries on several engines in turn, comparing every answer."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import psycopg
from answers import BenchmarkError, Rows, require_same
from figures import Figure, Series, Target, mean_series, ratio
from report import Report

from server import Ask

LAKEWIRE = "Lakewire"


class Race:
    def __init__(self, title: str, report: Report, unordered: Collection[int] = ()) -> None:
        self.title, self.report, self.unordered = title, report, unordered
        self.seconds: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self.failed: set[int] = set()
        # The peak memory of each engine's process.
        self.peaks: dict[str, int] = {}

    def run(self, engines: Mapping[str, Ask], queries: Mapping[int, str], timed: bool = True) -> None:
        """One run of each query. One that fails is reported and left out, so that the others are still measured."""
        for number, sql in queries.items():
            if number in self.failed:
                continue
            try:
                results = {engine: ask(sql) for engine, ask in engines.items()}
                self.compare(number, {engine: rows for engine, (rows, _) in results.items()})
            except (BenchmarkError, psycopg.Error) as error:
                self.report.fail(f"{self.title}, query {number}: {error}\n{sql}")
                self.failed.add(number)
                self.seconds.pop(number, None)
                continue
            if timed:
                for engine, (_, seconds) in results.items():
                    self.seconds[number][engine].append(seconds)

    def compare(self, number: int, answers: Mapping[str, Rows]) -> None:
        (first, ours), *others = ((name, sorted(r) if number in self.unordered else r) for name, r in answers.items())
        for engine, theirs in others:
            require_same(f"{first} against {engine}", ours, theirs)

    def each(self, peer: str, engine: str = LAKEWIRE, target: Target | None = None) -> list[Figure]:
        return [
            ratio(f"Query {number}", "s", Series(engine, seconds[engine]), Series(peer, seconds[peer]), target)
            for number, seconds in self.seconds.items()
        ]

    def mean(self, name: str, peer: str, engine: str = LAKEWIRE, target: Target | None = None) -> Figure:
        if not self.seconds:
            raise BenchmarkError("no query gave an answer")
        ours, theirs = (
            mean_series([Series(side, seconds[side]) for seconds in self.seconds.values()], self.peaks.get(side))
            for side in (engine, peer)
        )
        return ratio(name, "s", ours, theirs, target)

    def total(self, name: str, peer: str, engine: str = LAKEWIRE) -> Figure:
        ours, theirs = (
            Series(side, [sum(run) for run in zip(*(seconds[side] for seconds in self.seconds.values()), strict=True)])
            for side in (engine, peer)
        )
        return ratio(name, "s", ours, theirs)
