"""Random expressions of a wanted kind over the columns in scope."""

import random
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import grammar

# Intervals are left out: '1 month' equals '30 days', so which of them a group shows is open.
KEY_KINDS = grammar.split("""
    int; int; int; int; bigint; smallint; numeric; numeric; real; float; text; text; text; date; timestamp
    timestamptz; bool""")
KINDS = [*KEY_KINDS, "interval"]
HOLE = re.compile(r"\{([=:\w]+)\}")


@dataclass(frozen=True)
class Column:
    sql: str
    kind: str
    # An aggregate, a window call or a grouped expression, which a subquery cannot refer to.
    computed: bool = False


@dataclass(frozen=True)
class Scope:
    columns: Sequence[Column] = ()
    outer: Sequence[Column] = ()
    # How many more levels of subquery may open here.
    nesting: int = 0

    def inner(self) -> "Scope":
        """What a subquery sees before it adds its own tables."""
        visible = [column for column in self.columns if not column.computed]
        return Scope((), [*self.outer, *visible], max(self.nesting - 1, 0))

    def local(self) -> "Scope":
        """For an aggregate's arguments: outer columns alone would move it to the outer query."""
        return Scope(self.columns)


def as_key(kind: str, sql: str) -> str:
    """Makes equal values print alike, as 1.0 and 1.00 do not, for places that keep any one of them."""
    return f"round({sql}, 2)" if kind == "numeric" and not re.fullmatch(r"a\d+\.[nm]", sql) else sql


class Expressions(ABC):
    def __init__(self, rng: random.Random) -> None:
        self.rng = rng

    @abstractmethod
    def subquery(self, kind: str, scope: Scope) -> str:
        """An expression of this kind that holds a subquery."""

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def depth(self) -> int:
        return self.rng.choice([0, 0, 0, 1, 1, 2])

    def expression(self, kind: str, scope: Scope, depth: int) -> str:
        if depth <= 0:
            return self.leaf(kind, scope)
        if scope.nesting and self.chance(0.12):
            return self.subquery(kind, scope)
        templates = grammar.ANY_KIND if self.chance(0.15) else grammar.EXPRESSIONS[kind]
        return f"({self.fill(templates, scope, depth - 1, kind)})"

    def leaf(self, kind: str, scope: Scope) -> str:
        source = scope.outer if scope.outer and self.chance(0.2) else scope.columns
        columns = [column.sql for column in source if column.kind == kind]
        if columns and self.chance(0.8):
            return self.rng.choice(columns)
        if self.chance(0.05):
            return f"NULL::{kind}"
        return self.rng.choice(grammar.LITERALS[kind])

    def key(self, kind: str, scope: Scope, depth: int) -> str:
        return as_key(kind, self.expression(kind, scope, depth))

    def fill(self, templates: Sequence[str], scope: Scope, depth: int, kind: str = "int") -> str:
        variables = {"T": kind, "U": self.rng.choice(KINDS)}
        repeated: dict[str, str] = {}

        def expand(hole: str) -> str:
            if hole in grammar.CHOICES:
                return self.rng.choice(grammar.CHOICES[hole])
            if hole.startswith("="):
                return repeated.setdefault(hole, expand(hole[1:]))
            name = hole.removeprefix("key:")
            wanted = self.rng.choice(grammar.FAMILIES.get(name, [variables.get(name, name)]))
            # A numeric is given a scale before it becomes text: a column has only one here, as the docs say.
            is_printed = name == "printable" and wanted == "numeric"
            make = self.expression if name == hole and not is_printed else self.key
            return make(wanted, scope, self.rng.randint(0, depth))

        return HOLE.sub(lambda match: expand(match[1]), self.rng.choice(templates))

    def predicate(self, scope: Scope) -> str:
        if scope.nesting and self.chance(0.35):
            return self.subquery("bool", scope)
        return self.expression("bool", scope, self.rng.choice([1, 1, 2]))

    def link(self, left: Sequence[Column], right: Sequence[Column], operator: str) -> str:
        """Compares a column of each side, mostly of one kind, sometimes numbers of two kinds."""
        numbers = grammar.FAMILIES["number"]
        mixed = self.chance(0.15)
        pairs = [
            (one, other)
            for one in left
            for other in right
            if one.kind == other.kind or (mixed and one.kind in numbers and other.kind in numbers)
        ]
        if not pairs:
            return "true"
        one, other = self.rng.choice(pairs)
        return f"{one.sql} {operator} {other.sql}"

    def aggregate(self, kind: str, scope: Scope) -> str:
        templates = grammar.AGGREGATES[kind]
        if kind == "text" and self.chance(0.5):
            templates = grammar.TEXT_AGGREGATES
        elif kind != "interval" and self.chance(0.1):
            templates = grammar.ORDERED_AGGREGATES
        return self.filtered(self.fill(templates, scope.local(), self.depth(), kind), scope)

    def filtered(self, call: str, scope: Scope) -> str:
        return f"{call} FILTER (WHERE {self.predicate(scope.local())})" if self.chance(0.2) else call

    def directed(self, keys: Sequence[str]) -> str:
        return ", ".join(key + self.rng.choice(grammar.CHOICES["direction"]) for key in keys)
