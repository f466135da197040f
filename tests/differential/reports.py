"""Random joins, filters and groupings over the tables of snowflake.py. Each gives few rows."""

import math
from dataclasses import dataclass, field
from random import Random

from queries import Query
from snowflake import DOMAINS, SALES, TABLES, Column, Kind, Table

# No step of a query is expected to give more rows than this.
MOST_ROWS = 700_000
MOST_GROUPS_SHOWN = 300
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
JOINS = ("JOIN",) * 4 + ("LEFT JOIN",) * 2 + ("RIGHT JOIN", "FULL JOIN")
PATTERNS = ("c1%", "%7", "%long n_me", "_e%", "%a%b%", "")
# Each would fail on a value that its guard keeps away.
GUARDED = {
    "units": ("CASE WHEN {0} = 0 THEN false ELSE 100 % {0} = 0 END", "100 / nullif({0}, 0) < 30"),
    "digits": ("CASE WHEN {0} LIKE 'n%' THEN true ELSE {0}::int > 17 END",),
}
# As docs/differences.md says, AND is no guard in general. A scan does apply its own conditions in turn.
GUARDED_IN_A_SCAN = {
    "units": ("{0} <> 0 AND 100 / {0} > 20", "{0} > 0 AND ln({0}) < 1.5"),
    "digits": ("{0} <> 'none' AND {0}::int % 3 = 1", "{0} NOT LIKE 'n%' AND {0}::int > 17"),
    "item": ("{0} < 2000 AND {0} * 1000000 > 700000000",),
    "card": ("{0} BETWEEN 0 AND 900000000000000000 AND {0} * 10 % 3 = 1",),
}


@dataclass(frozen=True)
class Value:
    sql: str
    column: Column

    @property
    def kind(self) -> Kind:
        return DOMAINS[self.column.name].kind

    @property
    def digest(self) -> str:
        return DOMAINS[self.column.name].digest.format(self.sql)


@dataclass
class Source:
    sql: str
    values: list[Value]
    rows: float
    conditions: list[str] = field(default_factory=list)

    def clauses(self) -> str:
        return f"FROM {self.sql}" + (" WHERE " + " AND ".join(self.conditions) if self.conditions else "")


@dataclass(frozen=True)
class Link:
    """A table to join, the pairs of keys, and how many partners a row is likely to find."""

    table: Table
    keys: list[tuple[Value, Column]]
    partners: float


class Generator:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.aliases = 0

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def alias(self) -> str:
        self.aliases += 1
        return f"t{self.aliases}"

    def constant(self, column: Column) -> str:
        edges = (0, column.count - 1, column.count)
        index = column.first + (self.random.choice(edges) if self.chance(0.15) else self.random.randrange(column.count))
        return f"({DOMAINS[column.name].value.format(f'({index})')})"

    def condition(self, values: list[Value]) -> str:
        value = self.random.choice(values)
        sql, column, pick = value.sql, value.column, self.random.choice
        if self.chance(0.15):
            return f"({self.condition(values)} OR {self.condition(values)})"
        if column.name in GUARDED and self.chance(0.4):
            return pick(GUARDED[column.name]).format(sql)
        if value.kind == Kind.BOOLEAN:
            return pick((sql, f"NOT {sql}", f"{sql} IS NOT TRUE", f"{sql} IS NULL"))
        if value.kind == Kind.TEXT and self.chance(0.4):
            return f"{sql} {pick(('LIKE', 'NOT LIKE', 'ILIKE'))} '{pick(PATTERNS)}'"
        one, other = self.constant(column), self.constant(column)
        listed = ", ".join(self.constant(column) for _ in range(pick((2, 3, 9))))
        return pick(
            (
                *(f"{sql} {pick(COMPARISONS)} {one}",) * 4,
                *(f"{sql} BETWEEN least({one}, {other}) AND greatest({one}, {other})",) * 2,
                f"{sql} IN ({listed})",
                f"{sql} NOT IN ({listed})",
                f"{sql} IS {pick(('', 'NOT ', 'NOT '))}NULL",
                f"{sql} IS DISTINCT FROM {one}",
                f"coalesce({sql}, {one}) <= {other}",
                f"{value.digest} % 3 = 1",
                f"{value.digest} % 7 < {pick(values).digest} % 5",
            )
        )

    def conditions(self, values: list[Value]) -> list[str]:
        return [self.condition(values) for _ in range(self.random.choice((0, 0, 1, 1, 2)))]

    def plain(self, table: Table) -> Source:
        alias = self.alias()
        values = [Value(f"{alias}.{column.name}", column) for column in table.columns]
        return Source(f"{table.name} {alias}", values, table.rows)

    def selection(self, table: Table, names: list[str]) -> str:
        source = self.plain(table)
        source.conditions = self.conditions(source.values)
        value = self.random.choice(source.values)
        if value.column.name in GUARDED_IN_A_SCAN:
            source.conditions.append(self.random.choice(GUARDED_IN_A_SCAN[value.column.name]).format(value.sql))
        return f"SELECT {', '.join(names)} {source.clauses()}"

    def source(self, table: Table, keys: list[Column]) -> Source:
        """The table or a subquery over it, which has at least the columns `keys`."""
        columns, roll, rows = list(table.columns), self.random.random(), table.rows
        names = [column.name for column in columns]
        if roll < 0.55:
            return self.plain(table)
        if roll < 0.75:
            sql = self.selection(table, names)
        elif roll < 0.84:
            fitting = [other for other in TABLES if {key.name for key in keys} <= {own.name for own in other.columns}]
            other = self.random.choice([other for other in fitting if other.rows <= table.rows])
            columns = [column for column in columns if any(own.name == column.name for own in other.columns)]
            if not columns:
                return self.plain(table)
            names, rows = [column.name for column in columns], rows + other.rows
            sql = f"{self.selection(table, names)} UNION ALL {self.selection(other, names)}"
        elif roll < 0.94:
            grouped = keys or [self.random.choice(columns)]
            rest = [column for column in columns if column not in grouped and column.name != "flag"]
            extremes = [f"{self.random.choice(('min', 'max'))}({column.name}) AS {column.name}" for column in rest[:3]]
            columns, names = grouped + rest[:3], [column.name for column in grouped]
            sql = f"{self.selection(table, names + extremes)} GROUP BY {', '.join(names)}"
        else:
            limit = self.random.choice((0, 1, 50, 9000))
            sql = f"{self.selection(table, names)} ORDER BY {', '.join(names)} LIMIT {limit}"
        alias = self.alias()
        return Source(f"({sql}) {alias}", [Value(f"{alias}.{column.name}", column) for column in columns], rows)

    def link(self, source: Source) -> Link | None:
        links = []
        for table in TABLES:
            pairs = [(value, own) for value in source.values for own in table.columns if own.name == value.column.name]
            for width in (1, 1, 1, 2, 3):
                keys = self.random.sample(pairs, min(width, len(pairs)))
                # Keys of one domain may be one column, and others may go together, so only the best one counts.
                partners = table.rows / max((max(value.column.count, own.count) for value, own in keys), default=1)
                has_index = any(own.count > 12 for _, own in keys) or table.rows < 10
                if keys and has_index and source.rows * partners <= MOST_ROWS:
                    links.append(Link(table, keys, partners))
        return self.random.choice(links) if links else None

    def joining(self, link: Link, source: Source, other: Source) -> list[str]:
        by_column = {value.column: value for value in other.values}
        conditions = []
        for value, column in link.keys:
            is_computed = value.kind == Kind.INTEGER and self.chance(0.1)
            conditions.append(f"{value.sql}{' + 1' if is_computed else ''} = {by_column[column].sql}")
        if self.chance(0.25):
            one, two = self.random.choice(source.values), self.random.choice(other.values)
            conditions.append(f"{one.digest} % 5 {self.random.choice(COMPARISONS[1:])} {two.digest} % 5")
        if self.chance(0.25):
            conditions.append(self.condition(other.values))
        return conditions

    def join(self, source: Source, link: Link) -> None:
        other, kind = (
            self.source(link.table, list(dict.fromkeys(own for _, own in link.keys))),
            self.random.choice(JOINS),
        )
        conditions = self.joining(link, source, other)
        if self.chance(0.1):
            conditions.append(self.condition(source.values))
        source.sql += f" {kind} {other.sql} ON {' AND '.join(conditions)}"
        lone_rows = other.rows if kind in ("RIGHT JOIN", "FULL JOIN") else 0
        source.rows = source.rows * max(1, link.partners * other.rows / max(1, link.table.rows)) + lone_rows
        source.values += other.values

    def subquery(self, source: Source, link: Link) -> str:
        other, pick = self.plain(link.table), self.random.choice
        if self.chance(0.35):
            value, column = link.keys[0]
            other.conditions = self.conditions(other.values)
            other.conditions += [f"{column.name} IS NOT NULL"] if self.chance(0.6) else []
            return f"{value.sql} {pick(('IN', 'NOT IN'))} (SELECT {column.name} {other.clauses()})"
        other.conditions = self.joining(link, source, other)
        if self.chance(0.65):
            exists = f"{pick(('', 'NOT '))}EXISTS (SELECT 1 {other.clauses()})"
            return f"({exists} OR {self.condition(source.values)})" if self.chance(0.15) else exists
        total = f"{pick(('count', 'min', 'max', 'sum'))}({pick(other.values).digest})"
        return f"{pick(source.values).digest} % 9 {pick(COMPARISONS)} (SELECT {total} % 9 {other.clauses()})"

    def rows(self) -> Source:
        source = self.source(SALES if self.chance(0.45) else self.random.choice(TABLES), [])
        for _ in range(self.random.choice((0, 1, 1, 1, 2, 2, 3, 4))):
            if link := self.link(source):
                self.join(source, link)
        source.conditions = self.conditions(source.values)
        for _ in range(self.random.choice((0, 0, 0, 1, 1, 2))):
            if link := self.link(source):
                source.conditions.append(self.subquery(source, link))
        return source

    def total(self, values: list[Value]) -> str:
        """An aggregate that gives an integer."""
        value, other, pick = self.random.choice(values), self.random.choice(values), self.random.choice
        only = f" FILTER (WHERE {self.condition(values)})" if self.chance(0.2) else ""
        extreme = pick(("bool_and", "bool_or") if value.kind == Kind.BOOLEAN else ("min", "max"))
        added = f"sum({value.sql}){only}" if value.kind == Kind.NUMBER else f"avg({value.digest}){only}"
        return pick(
            (
                f"count(*){only}",
                f"count({value.sql}){only}",
                f"count(DISTINCT {value.sql}){only}",
                f"sum({value.digest}){only}",
                f"sum({value.digest} * {other.digest}){only}",
                f"floor({added} * 4)::bigint",
                Value(f"({extreme}({value.sql}){only})", value.column).digest,
            )
        )

    def key(self, values: list[Value]) -> Value:
        value, roll = self.random.choice(values), self.random.random()
        if roll < 0.12:
            return Value(f"({value.digest} % 5)", Column("units", "int", 9))
        if roll < 0.2:
            return Value(f"({self.condition(values)})", Column("flag", "boolean", 2))
        if roll < 0.28:
            return Value(f"coalesce({value.sql}, {self.constant(value.column)})", value.column)
        return value

    def grouped(self) -> str:
        source = self.rows()
        keys = [self.key(source.values) for _ in range(self.random.choice((1, 1, 2, 3)))]
        totals = [self.total(source.values) for _ in range(self.random.choice((0, 1, 2, 3)))]
        outputs = [f"{key.sql} AS k{place}" for place, key in enumerate(keys)]
        outputs += [f"{total} AS a{place}" for place, total in enumerate(totals)]
        places = ", ".join(str(place + 1) for place in range(len(keys)))
        sql = f"SELECT {', '.join(outputs)} {source.clauses()} GROUP BY {places}"
        sql += " HAVING count(*) > 1" if self.chance(0.1) else ""
        if math.prod(key.column.count + 1 for key in keys) <= MOST_GROUPS_SHOWN:
            return sql
        if self.chance(0.25):
            return f"{sql} ORDER BY {len(outputs)} DESC, {places} LIMIT 20"
        digests = [f"coalesce({Value(f'k{place}', key.column).digest}, 3)" for place, key in enumerate(keys)]
        weight = f"({' + '.join(digests)})::bigint"
        checksums = [f"sum({weight})", *(f"sum(a{place} % 1009 * {weight})" for place in range(len(totals)))]
        return f"SELECT count(*), {', '.join(checksums)} FROM ({sql}) groups"

    def summed(self) -> str:
        source = self.rows()
        return f"SELECT count(*), {', '.join(self.total(source.values) for _ in range(3))} {source.clauses()}"

    def extremes(self) -> str:
        """The log's statistics may answer it."""
        source = self.plain(self.random.choice(TABLES))
        source.conditions = [self.condition(source.values)] if self.chance(0.3) else []
        values = [value.sql for value in source.values if value.kind != Kind.BOOLEAN]
        calls = [f"{name}({self.random.choice(values)})" for name in ("min", "max", "count")] + ["count(*)"]
        return f"SELECT {', '.join(self.random.sample(calls, self.random.randint(1, 3)))} {source.clauses()}"

    def first_rows(self) -> str:
        source = self.rows()
        values = [value.sql for value in self.random.sample(source.values, min(3, len(source.values)))]
        sql = f"SELECT {self.random.choice(('', '', 'DISTINCT '))}{', '.join(values)} {source.clauses()}"
        if self.chance(0.3):
            return f"SELECT count(*) FROM ({sql} LIMIT {self.random.choice((1, 100, 20_000))}) few"
        order = ", ".join(f"{place + 1}{self.random.choice(('', ' DESC'))}" for place in range(len(values)))
        return f"{sql} ORDER BY {order} LIMIT 15 OFFSET {self.random.choice((0, 0, 40))}"

    def walk(self) -> str:
        """The join runs again at each step, with other keys."""
        tables = [table for table in TABLES if {"item", "shop"} <= {column.name for column in table.columns}]
        step = self.plain(self.random.choice(tables))
        item, shop = (
            next(value.sql for value in step.values if value.column.name == name) for name in ("item", "shop")
        )
        on = " AND ".join([f"{item} = walk.item", *self.conditions(step.values)])
        start = f"SELECT item, 0 FROM items WHERE item % 500 = {self.random.randrange(500)}"
        onward = f"SELECT (walk.item * 7 + coalesce({shop}, 0) % 2) % 5000, depth + 1 FROM walk"
        onward += f" {self.random.choice(('JOIN', 'LEFT JOIN'))} {step.sql} ON {on} WHERE depth < 4"
        totals = "SELECT depth, count(*), sum(item) FROM walk GROUP BY 1"
        return f"WITH RECURSIVE walk (item, depth) AS ({start} UNION {onward}) {totals}"


def generate(seed: int, index: int) -> Query:
    generator = Generator(Random(f"{seed}/{index}"))
    shapes = {
        generator.grouped: 9,
        generator.summed: 6,
        generator.first_rows: 3,
        generator.extremes: 1,
        generator.walk: 1,
    }
    [shape] = generator.random.choices(list(shapes), list(shapes.values()))
    return Query(shape(), ordered=False, inexact=frozenset())
