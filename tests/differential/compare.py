"""Classifies the two answers to one query."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum

from queries import Query
from servers import LOST, Answer, Failure, Row, Rows

FLOAT_TYPES = (700, 701)
NUMERIC_TYPE = 1700
# Half a unit in the twelfth significant digit.
TOLERANCE = 5e-12
# A quotient keeps 18 to 20 decimal places, so a tiny one has fewer than twelve significant digits.
SMALLEST_QUOTIENT = Decimal("1e-18")
ROWS_SHOWN = 5
CellTest = Callable[[str, str], bool]


class Verdict(Enum):
    DIFFERENT = "different value"
    BROKEN = "internal error or lost connection"
    LIMITED = "differs as docs/differences.md says: a numeric column has one scale"
    REFUSED = "refused"
    ANSWERED = "answered where PostgreSQL raises a data error"
    UNJUDGED = "PostgreSQL rejects the query itself"
    BOTH_FAIL = "both fail"
    SAME = "same"


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    group: str = ""
    postgres: str = ""
    lakewire: str = ""


def close(expected: str, actual: str) -> bool:
    return expected == actual or math.isclose(float(expected), float(actual), rel_tol=TOLERANCE)


def equal_numbers(expected: str, actual: str) -> bool:
    return expected == actual or Decimal(expected) == Decimal(actual)


def close_at_our_scale(expected: str, actual: str) -> bool:
    return close(expected, actual) or abs(Decimal(expected) - Decimal(actual)) < SMALLEST_QUOTIENT


def cell_tests(query: Query, types: Sequence[int], at_our_scale: bool) -> list[CellTest]:
    def test(position: int, oid: int) -> CellTest:
        if oid == NUMERIC_TYPE and at_our_scale:
            return close_at_our_scale if position in query.inexact else equal_numbers
        return close if oid in FLOAT_TYPES or position in query.inexact else str.__eq__

    return [test(position, oid) for position, oid in enumerate(types)]


def rows_match(expected: Row, actual: Row, tests: Sequence[CellTest]) -> bool:
    return all(
        one is other if one is None or other is None else test(one, other)
        for one, other, test in zip(expected, actual, tests, strict=True)
    )


def unmatched(expected: list[Row], actual: list[Row], tests: Sequence[CellTest]) -> tuple[list[Row], list[Row]]:
    """The rows of each side that have no partner, in any order."""
    missing = []
    extra = list((Counter(actual) - Counter(expected)).elements())
    for row in (Counter(expected) - Counter(actual)).elements():
        partner = next((other for other in extra if rows_match(row, other, tests)), None)
        if partner is None:
            missing.append(row)
        else:
            extra.remove(partner)
    return missing, extra


def show_rows(rows: Sequence[Row]) -> str:
    shown = ("(" + ", ".join("NULL" if cell is None else repr(cell) for cell in row) + ")" for row in rows[:ROWS_SHOWN])
    return " ".join(shown) + (" ..." if len(rows) > ROWS_SHOWN else "")


def show(answer: Answer) -> str:
    if isinstance(answer, Failure):
        return f"{answer.state}: {answer.message}"
    return f"{len(answer.rows)} rows {show_rows(answer.rows)}"


def compare_rows(query: Query, expected: Rows, actual: Rows) -> Outcome:
    if expected.types != actual.types:
        return Outcome(Verdict.DIFFERENT, "column types", str(expected.types), str(actual.types))
    tests = cell_tests(query, expected.types, at_our_scale=False)
    missing, extra = unmatched(expected.rows, actual.rows, tests)
    lenient = cell_tests(query, expected.types, at_our_scale=True)
    sides = (
        f"{len(expected.rows)} rows, of which only here: {show_rows(missing)}",
        f"{len(actual.rows)} rows, of which only here: {show_rows(extra)}",
    )
    if any(unmatched(missing, extra, lenient)):
        return Outcome(Verdict.DIFFERENT, "rows", *sides)
    if query.ordered:
        for position, (one, other) in enumerate(zip(expected.rows, actual.rows, strict=True)):
            if not rows_match(one, other, lenient):
                tails = (f"from row {position + 1}: {show_rows(side.rows[position:])}" for side in (expected, actual))
                return Outcome(Verdict.DIFFERENT, "order", *tails)
    return Outcome(Verdict.LIMITED, "rows", *sides) if missing else Outcome(Verdict.SAME)


def judge(query: Query, expected: Answer, actual: Answer) -> Outcome:
    if isinstance(expected, Rows) and isinstance(actual, Rows):
        return compare_rows(query, expected, actual)
    state = next(answer.state for answer in (actual, expected) if isinstance(answer, Failure))
    if isinstance(actual, Failure) and state in ("XX000", LOST):
        verdict = Verdict.BROKEN
    elif isinstance(expected, Rows):
        verdict = Verdict.REFUSED
    elif expected.state == LOST:
        verdict, state = Verdict.BROKEN, "PostgreSQL"
    elif isinstance(actual, Failure):
        verdict = Verdict.BOTH_FAIL
    else:
        # Classes 21 and 22 depend on which rows are evaluated, and SQL leaves that open.
        verdict = Verdict.ANSWERED if state.startswith(("21", "22")) else Verdict.UNJUDGED
    return Outcome(verdict, state, show(expected), show(actual))
