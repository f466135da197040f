"""Decides whether two engines gave the same answer."""

import math
from collections.abc import Sequence
from decimal import Decimal

Row = tuple[object, ...]
Rows = Sequence[Row]


class BenchmarkError(Exception):
    """A wrong answer, or an engine that gave none."""


def same_value(ours: object, theirs: object) -> bool:
    if isinstance(ours, int | float | Decimal) and isinstance(theirs, int | float | Decimal):
        # DuckDB gives quotients and averages as floats; everything else must be exact.
        inexact = isinstance(ours, float) or isinstance(theirs, float)
        return math.isclose(ours, theirs, rel_tol=1e-9) if inexact else ours == theirs
    return ours == theirs


def difference(ours: Rows, theirs: Rows) -> str | None:
    if len(ours) != len(theirs):
        return f"{len(ours)} rows, but the peer has {len(theirs)}"
    for index, (our_row, their_row) in enumerate(zip(ours, theirs, strict=True), start=1):
        if len(our_row) != len(their_row) or not all(map(same_value, our_row, their_row)):
            return f"row {index} is {our_row}, but the peer has {their_row}"
    return None


def require_same(what: str, ours: Rows, theirs: Rows) -> None:
    if problem := difference(ours, theirs):
        raise BenchmarkError(f"{what}: {problem}")
