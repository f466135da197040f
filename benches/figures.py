"""A measured figure, with its spread and its target."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean, median

RATIO = "x"
TESTS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge}
Target = tuple[str, float]


@dataclass(frozen=True)
class Series:
    """One engine's result in each run, and the peak memory of its process in bytes."""

    engine: str
    runs: Sequence[float]
    peak: int | None = None

    @staticmethod
    def of(engine: str, runs: Sequence[tuple[float, int]]) -> "Series":
        """From runs that each had a process, and so a peak, of their own."""
        return Series(engine, [result for result, _ in runs], max(peak for _, peak in runs))


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    low: float
    high: float
    value_unit: str
    target: Target | None = None
    unit: str = ""
    ours: Series | None = None
    theirs: Series | None = None

    @property
    def met(self) -> bool | None:
        return TESTS[self.target[0]](self.value, self.target[1]) if self.target else None


def ratio(name: str, unit: str, ours: Series, theirs: Series, target: Target | None = None) -> Figure:
    """The ratio of the medians. Its spread is that of the runs, each against the peer's run beside it."""
    pairs = [our / their for our, their in zip(ours.runs, theirs.runs, strict=True)]
    value = median(ours.runs) / median(theirs.runs)
    return Figure(name, value, min(pairs), max(pairs), RATIO, target, unit, ours, theirs)


def absolute(name: str, unit: str, ours: Series, target: Target | None = None) -> Figure:
    return Figure(name, median(ours.runs), min(ours.runs), max(ours.runs), unit, target, unit, ours)


def mean_series(queries: Sequence[Series], peak: int | None) -> Series:
    """The geometric mean of the queries, in each run."""
    runs = zip(*(query.runs for query in queries), strict=True)
    return Series(queries[0].engine, [geometric_mean(run) for run in runs], peak)
