"""Random queries that have one right answer.

A LIMIT or DISTINCT ON follows an order over every output column, so the rows that tie are alike.
Inexact values appear only in the outermost select list, where nothing sorts or groups by them.
"""

import itertools
import random
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import grammar
import windows
from expressions import KEY_KINDS, KINDS, Column, Expressions, Scope, as_key
from tables import FIELDS

TABLES = ["t1"] * 7 + ["t2"] * 6 + ["t3"] * 4 + ["edges"] * 4 + ["vacant"]
# PostgreSQL folds such a key to a constant or a column, and then misses its NULL in a grouping set.
MAY_FOLD = re.compile(r"coalesce\(|true|false|NULL")
JOINS = ["JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]
LINKS = ["="] * 6 + ["<", "<=", ">", "<>", "IS NOT DISTINCT FROM"]


@dataclass(frozen=True)
class Query:
    sql: str
    ordered: bool
    # Positions of the numeric columns whose last digits are open.
    inexact: frozenset[int]


@dataclass(frozen=True)
class Source:
    sql: str
    columns: Sequence[Column]


@dataclass(frozen=True)
class Select:
    """A query whose select list is still to be made, from `output` and `inexact`."""

    clauses: str
    output: Callable[[str], str]
    inexact: Callable[[], str]

    def sql(self, outputs: Sequence[str], modifier: str = "") -> str:
        items = ", ".join(f"{sql} AS c{number}" for number, sql in enumerate(outputs, 1))
        return f"SELECT {modifier}{items} {self.clauses}"


def generate(seed: int, index: int) -> Query:
    return Queries(random.Random(f"{seed}/{index}")).statement()


class Queries(Expressions):
    def __init__(self, rng: random.Random) -> None:
        super().__init__(rng)
        self.numbers = itertools.count(1)
        self.ctes: dict[str, list[str]] = {}

    def statement(self) -> Query:
        scope = Scope(nesting=self.rng.choice([0, 0, 1, 1, 2]))
        prefix = self.with_clause() if self.chance(0.1) else ""
        if self.chance(0.4):
            select = self.select(scope)
            outputs = [select.output(kind) for kind in self.kinds(KINDS)]
            inexact = frozenset([len(outputs)] if self.chance(0.4) else [])
            return Query(prefix + select.sql(outputs + [select.inexact() for _ in inexact]), False, inexact)
        sql, ordered = self.query(self.kinds(KEY_KINDS), scope)
        return Query(prefix + sql, ordered, frozenset())

    def kinds(self, choices: Sequence[str]) -> list[str]:
        return self.rng.choices(choices, k=self.rng.randint(1, 3))

    def with_clause(self) -> str:
        name = f"w{next(self.numbers)}"
        if self.chance(0.2):
            self.ctes[name] = ["int", "int"]
            union = self.rng.choice(["UNION", "UNION ALL"])
            step = f"SELECT t2.k, c2 + 1 FROM {name} JOIN t2 ON t2.id = c1 WHERE c2 < 3"
            return f"WITH RECURSIVE {name} (c1, c2) AS (SELECT k, 0 FROM t3 {union} {step}) "
        kinds = ["int", *self.kinds(KEY_KINDS)]
        body, _ = self.query(kinds, Scope())
        self.ctes[name] = kinds
        return f"WITH {name} AS {self.rng.choice(['', '', 'MATERIALIZED ', 'NOT MATERIALIZED '])}({body}) "

    def query(self, kinds: Sequence[str], scope: Scope) -> tuple[str, bool]:
        """A query with columns c1, c2... of these kinds, and whether it orders its rows."""
        positions = [str(number) for number in range(1, len(kinds) + 1)]
        self.rng.shuffle(positions)
        order = f" ORDER BY {self.directed(positions)}"
        if self.chance(0.06):
            return self.block(kinds, scope, f"DISTINCT ON ({positions[0]}) ") + order, True
        if self.chance(0.13):
            sql = self.set_operation(kinds, scope)
        else:
            sql = self.block(kinds, scope, "DISTINCT " if self.chance(0.12) else "")
        if self.chance(0.7):
            return sql, False
        limits = ["", " LIMIT {count}", " LIMIT 5", " LIMIT {positive} OFFSET {count}", " OFFSET {count}"]
        return sql + order + self.fill([*limits, " FETCH FIRST {positive} ROWS ONLY"], scope, 0), True

    def set_operation(self, kinds: Sequence[str], scope: Scope) -> str:
        sql = self.block(kinds, scope)
        for _ in range(self.rng.choice([1, 1, 1, 2])):
            operator = self.rng.choice(["UNION", "INTERSECT", "EXCEPT"]) + self.rng.choice(["", " ALL"])
            narrower = ["smallint" if kind in ("int", "bigint") and self.chance(0.2) else kind for kind in kinds]
            sql += f" {operator} {self.block(narrower, scope)}"
        return sql

    def block(self, kinds: Sequence[str], scope: Scope, modifier: str = "") -> str:
        select = self.select(scope)
        return select.sql([as_key(kind, select.output(kind)) for kind in kinds], modifier)

    def select(self, scope: Scope) -> Select:
        shapes = [self.plain, self.grouped, self.windowed, self.using]
        return self.rng.choices(shapes, weights=[11, 5, 3, 1])[0](scope)

    def projection(self, clauses: str, scope: Scope) -> Select:
        depths = [0, 1, 1, 2] if scope.outer else [0, 1, 1, 2, 2, 3]
        return Select(
            clauses,
            lambda kind: self.expression(kind, scope, self.rng.choice(depths)),
            lambda: self.fill(grammar.INEXACT, scope, 1),
        )

    def plain(self, scope: Scope) -> Select:
        return self.projection(*self.rows(self.joined(scope), scope))

    def using(self, scope: Scope) -> Select:
        left, right = self.table(), self.table()
        keys = self.rng.sample(FIELDS, 1) if self.chance(0.5) else FIELDS[: self.rng.randint(1, 2)]
        sql = f"{left.sql} {self.rng.choice(JOINS)} {right.sql} USING ({', '.join(key.name for key in keys)})"
        merged = [Column(key.name, key.kind, computed=True) for key in keys]
        return self.projection(*self.rows(Source(sql, [*left.columns, *right.columns, *merged * 6]), scope))

    def grouped(self, scope: Scope) -> Select:
        clauses, rows = self.rows(self.joined(scope), scope)
        keys = list(dict.fromkeys(self.group_key(rows) for _ in range(self.rng.choice([0, 1, 1, 2, 2, 3]))))
        columns = [*keys, *(Column(self.aggregate(kind, rows), kind, True) for kind in ["bigint", *self.kinds(KINDS)])]
        if keys:
            clauses += f" GROUP BY {self.grouping([key.sql for key in keys])}"
            if self.chance(0.3):
                columns.append(Column(f"grouping({', '.join(key.sql for key in keys)})", "int", True))
        groups = replace(rows, columns=columns)
        if self.chance(0.3):
            clauses += f" HAVING {self.predicate(groups)}"

        def output(kind: str) -> str:
            has_kind = any(column.kind == kind for column in columns) and self.chance(0.7)
            own = [Column(self.aggregate(kind, rows), kind, True)]
            return self.expression(kind, groups if has_kind else replace(groups, columns=own), self.depth())

        return Select(clauses, output, lambda: self.fill(grammar.INEXACT_AGGREGATES, rows.local(), self.depth()))

    def group_key(self, scope: Scope) -> Column:
        column = self.rng.choice(scope.columns)
        sql = self.key(column.kind, scope.local(), 1)
        # A constant in GROUP BY would be taken for a position.
        if self.chance(0.3) and any(other.sql in sql for other in scope.columns):
            return Column(sql, column.kind, computed=True)
        return column

    def grouping(self, keys: Sequence[str]) -> str:
        listed = ", ".join(keys)
        if self.chance(0.65) or MAY_FOLD.search(listed):
            return listed
        subsets = [self.rng.sample(keys, self.rng.randint(0, len(keys))) for _ in range(2)]
        sets = ", ".join(f"({', '.join(subset)})" for subset in [keys, *subsets])
        return self.rng.choice(
            [f"ROLLUP ({listed})", f"CUBE ({listed})", f"GROUPING SETS ({sets})", f"{keys[0]}, ROLLUP ({listed})"]
        )

    def windowed(self, scope: Scope) -> Select:
        source = self.table()
        if self.chance(0.2):
            source = self.join(source, self.table(), scope)
        clauses, rows = self.rows(source, scope)
        ids = [column.sql for column in source.columns if column.sql.endswith(".id")]

        def output(kind: str) -> str:
            if self.chance(0.25):
                return self.leaf(kind, rows)
            return windows.window(self, kind, rows.local(), ids)

        return Select(
            clauses, output, lambda: windows.aggregate_over(self, grammar.INEXACT_AGGREGATES, rows.local(), ids)
        )

    def rows(self, source: Source, scope: Scope) -> tuple[str, Scope]:
        """The FROM and WHERE clauses, and the scope that they open."""
        scope = replace(scope, columns=source.columns)
        conditions = []
        if scope.outer and self.chance(0.7):
            conditions.append(self.link(scope.columns, scope.outer, self.rng.choice(LINKS)))
        if self.chance(0.3 if conditions else 0.5):
            conditions.append(self.predicate(scope))
        where = self.rng.choice([" AND "] * 4 + [" OR "]).join(conditions)
        return f"FROM {source.sql}" + (f" WHERE {where}" if where else ""), scope

    def joined(self, scope: Scope) -> Source:
        source = self.source(scope)
        for _ in range(self.rng.choice([0, 0, 0, 0, 1] if scope.outer else [0, 0, 0, 0, 1, 1, 2])):
            if scope.nesting and self.chance(0.25):
                source = self.lateral(source, scope)
            else:
                source = self.join(source, self.source(scope), scope)
        return source

    def join(self, left: Source, right: Source, scope: Scope) -> Source:
        columns = [*left.columns, *right.columns]
        if self.chance(0.08):
            return Source(f"{left.sql} CROSS JOIN {right.sql}", columns)
        kind = self.rng.choice(JOINS)
        # PostgreSQL runs a full join only on an equality.
        condition = self.link(left.columns, right.columns, "=" if kind == "FULL JOIN" else self.rng.choice(LINKS))
        if self.chance(0.3):
            connective = "OR" if kind != "FULL JOIN" and self.chance(0.25) else "AND"
            condition += f" {connective} {self.predicate(replace(scope, columns=columns))}"
        return Source(f"{left.sql} {kind} {right.sql} ON {condition}", columns)

    def lateral(self, left: Source, scope: Scope) -> Source:
        right = self.derived(replace(scope, columns=left.columns).inner())
        form = self.rng.choice(["{} CROSS JOIN LATERAL {}", "{} LEFT JOIN LATERAL {} ON true"])
        return Source(form.format(left.sql, right.sql), [*left.columns, *right.columns])

    def source(self, scope: Scope) -> Source:
        if self.ctes and self.chance(0.6):
            return self.aliased(*self.rng.choice(list(self.ctes.items())))
        if scope.nesting and self.chance(0.2):
            return self.derived(replace(scope, columns=()).inner())
        return self.table()

    def table(self) -> Source:
        alias = f"a{next(self.numbers)}"
        columns = [Column(f"{alias}.{field.name}", field.kind) for field in FIELDS]
        return Source(f"{self.rng.choice(TABLES)} {alias}", [Column(f"{alias}.id", "int"), *columns])

    def derived(self, scope: Scope) -> Source:
        kinds = ["int", *self.kinds(KEY_KINDS)]
        return self.aliased(f"({self.query(kinds, scope)[0]})", kinds)

    def aliased(self, relation: str, kinds: Sequence[str]) -> Source:
        alias = f"a{next(self.numbers)}"
        columns = [Column(f"{alias}.c{number}", kind) for number, kind in enumerate(kinds, 1)]
        return Source(f"{relation} {alias}", columns)

    def subquery(self, kind: str, scope: Scope) -> str:
        inner = scope.inner()
        if kind == "bool" and self.chance(0.9):
            return self.quantified(scope)
        if kind == "interval" or self.chance(0.55):
            clauses, rows = self.rows(self.joined(inner), inner)
            return f"(SELECT {self.aggregate(kind, rows)} {clauses})"
        return f"({self.block([kind], inner)} ORDER BY {self.directed(['1'])} LIMIT 1)"

    def quantified(self, scope: Scope) -> str:
        kinds = self.rng.choices(KEY_KINDS, k=2 if self.chance(0.12) else 1)
        body, _ = self.query(kinds, scope.inner())
        if self.chance(0.35):
            return f"({self.rng.choice(['', 'NOT '])}EXISTS ({body}))"
        operand = ", ".join(self.expression(kind, scope, self.rng.choice([0, 0, 1])) for kind in kinds)
        test = self.fill(["{not}IN", "{not}IN", "{cmp} ANY", "{cmp} ALL"], scope, 0)
        return f"(({operand}) {test} ({body}))"
