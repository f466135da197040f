"""Tables that are large enough for Lakewire's caches and its own scan, join and grouping operators.

A column's name says which domain its values come from, so any two columns of one name can be joined.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum


class Kind(Enum):
    INTEGER = "integer"
    NUMBER = "number"
    TIME = "time"
    TEXT = "text"
    BOOLEAN = "boolean"


@dataclass(frozen=True)
class Domain:
    kind: Kind
    # The value with the index {0}.
    value: str
    # A small integer that follows from the value {0}, for checksums.
    digest: str


REMAINDER = "({0} % 97)"
LETTERS = "(length({0}) + ascii(right({0}, 1)))"
COLOURS = "ARRAY['red', '', 'a colour with a long name', 'a colour with a long nose', 'Green', 'twelve bytes', '雪']"
DOMAINS = {
    "id": Domain(Kind.INTEGER, "{0}", REMAINDER),
    "shop": Domain(Kind.INTEGER, "{0} - 20", REMAINDER),
    "item": Domain(Kind.INTEGER, "{0}", REMAINDER),
    "region": Domain(Kind.INTEGER, "{0}", REMAINDER),
    "units": Domain(Kind.INTEGER, "{0} - 3", REMAINDER),
    # From end to end these are further apart than a bigint can say.
    "card": Domain(Kind.INTEGER, "({0} - 1500) * 5000000000000007", REMAINDER),
    "day": Domain(Kind.TIME, "DATE '1969-06-01' + ({0})::int", "({0} - DATE '1970-01-01')"),
    "moment": Domain(
        Kind.TIME,
        "TIMESTAMP '2024-02-28 00:00:00.000001' + ({0})::int * INTERVAL '1 minute'",
        "extract(minute FROM {0})::int",
    ),
    "price": Domain(Kind.NUMBER, "({0} - 100) * 0.05", "({0} * 20)::int"),
    # Quarters add up exactly, in any order.
    "weight": Domain(Kind.NUMBER, "({0} - 40) * 0.25", "({0} * 4)::int"),
    "code": Domain(Kind.TEXT, "'c' || ({0})::text", LETTERS),
    "note": Domain(Kind.TEXT, "md5(({0})::text)", LETTERS),
    "colour": Domain(Kind.TEXT, f"({COLOURS})[(({{0}}) % 7 + 1)::int]", LETTERS),
    "digits": Domain(Kind.TEXT, "CASE WHEN ({0}) % 10 = 0 THEN 'none' ELSE ({0})::text END", LETTERS),
    "flag": Domain(Kind.BOOLEAN, "({0}) % 2 = 0", "{0}::int"),
}


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    # It has the values with `count` indexes, from `first` on.
    count: int
    first: int = 0
    is_sorted: bool = False
    has_nulls: bool = True


@dataclass(frozen=True)
class Table:
    name: str
    rows: int
    columns: tuple[Column, ...]
    # The rows with which an INSERT begins, besides the first.
    breaks: tuple[int, ...] = ()
    # For Lakewire alone.
    layout: str = ""
    deleted: str = ""


def ids(count: int, sql_type: str = "int") -> Column:
    return Column("id", sql_type, count, is_sorted=True, has_nulls=False)


UNITS, FLAG, COLOUR = Column("units", "int", 12), Column("flag", "boolean", 2), Column("colour", "text", 7)
VECTORS = "TBLPROPERTIES ('delta.enableDeletionVectors' = 'true')"
SALES = Table(
    "sales",
    300_000,
    (
        ids(300_000, "bigint"),
        Column("shop", "smallint", 256),
        Column("item", "int", 5000),
        Column("card", "bigint", 3000),
        Column("day", "date", 700, is_sorted=True),
        Column("moment", "timestamp", 2000),
        Column("price", "numeric(12,2)", 900),
        Column("weight", "float8", 400),
        Column("code", "text", 20_000),
        Column("note", "text", 290_000),
        Column("digits", "text", 50),
        *(UNITS, FLAG, COLOUR),
    ),
    breaks=(275_000, 295_000),
    layout=VECTORS,
    deleted="id % 41 = 7 AND id < 280000 OR id BETWEEN 262000 AND 262300 OR id = 0",
)
TABLES = (
    SALES,
    Table(
        "visits",
        1100,
        (
            ids(1100),
            Column("shop", "int", 300),
            Column("card", "bigint", 500, 2600),
            Column("day", "date", 90),
            UNITS,
            COLOUR,
        ),
        breaks=tuple(range(25, 1100, 25)),
        layout=VECTORS,
        deleted="id IN (510, 511)",
    ),
    Table(
        "refunds",
        40_000,
        (
            Column("id", "bigint", 70_000, 240_000),
            Column("region", "int", 5),
            Column("item", "bigint", 6000, -500),
            Column("price", "numeric(20,2)", 1200),
            Column("code", "text", 30_000),
            *(UNITS, FLAG),
        ),
        breaks=(30_000,),
        layout="PARTITIONED BY (region)",
        deleted="units = 5 AND region = 2",
    ),
    Table(
        "items",
        4500,
        (
            Column("item", "int", 4500, 100, is_sorted=True, has_nulls=False),
            Column("shop", "smallint", 40),
            Column("price", "numeric(12,2)", 300),
            Column("code", "text", 4500),
            Column("note", "text", 4500),
            Column("digits", "text", 30),
            *(COLOUR, FLAG),
        ),
    ),
    Table(
        "shops",
        240,
        (
            Column("shop", "smallint", 240, -10),
            Column("region", "int", 9),
            Column("weight", "float8", 240),
            UNITS,
            COLOUR,
        ),
    ),
    Table("regions", 8, (Column("region", "bigint", 8, 1, has_nulls=False), COLOUR, FLAG)),
    Table("cards", 3000, (Column("card", "bigint", 1600, 1400), Column("region", "smallint", 7), UNITS, FLAG)),
    Table("days", 600, (Column("day", "date", 600, 150, is_sorted=True, has_nulls=False), COLOUR, UNITS)),
    Table("shifts", 900, (Column("moment", "timestamp", 900, 1500), Column("shop", "int", 50), FLAG)),
    Table("tariffs", 700, (Column("price", "numeric(12,2)", 500), Column("digits", "text", 20), UNITS)),
    Table("stock", 20_000, (Column("shop", "smallint", 101), Column("item", "int", 4999), UNITS, FLAG)),
    Table("nothing", 0, (Column("item", "int", 1), Column("shop", "int", 1), Column("day", "date", 1), UNITS)),
)
# A step that shares no factor with any count visits every index. Each column of a table has its own step and gap.
STEPS = (7919, 104729, 611953, 15485863, 32452843, 49979687, 67867967)
NULL_GAPS = (13, 17, 19, 23, 29, 31, 37, 43, 47, 53, 59, 61, 67, 71)


def cell(table: Table, place: int) -> str:
    column = table.columns[place]
    # The columns with few values would otherwise repeat together.
    drift = f" + n / {NULL_GAPS[place]}" if column.count * 20 < table.rows else ""
    scattered = f"(n * {STEPS[place % len(STEPS)]}{drift}) % {column.count}"
    index = f"n * {column.count} / {table.rows}" if column.is_sorted else scattered
    value = f"({DOMAINS[column.name].value.format(f'({index} + {column.first})')})::{column.type}"
    return f"CASE WHEN n % {NULL_GAPS[place]} <> 5 THEN {value} END" if column.has_nulls else value


def load_statements(is_postgres: bool) -> Iterator[str]:
    for table in TABLES:
        columns = ", ".join(f"{column.name} {column.type}" for column in table.columns)
        yield f"CREATE TABLE {table.name} ({columns}) {'' if is_postgres else table.layout}"
        cells = ", ".join(cell(table, place) for place in range(len(table.columns)))
        for first, end in zip((0, *table.breaks), (*table.breaks, table.rows), strict=True):
            if first < end:
                yield f"INSERT INTO {table.name} SELECT {cells} FROM generate_series({first}::bigint, {end - 1}) n"
        if table.deleted:
            yield f"DELETE FROM {table.name} WHERE {table.deleted}"
        if is_postgres:
            # Without them a correlated subquery reads its whole table for each row.
            yield from (
                f"CREATE INDEX ON {table.name} ({column.name})" for column in table.columns if column.count > 12
            )
    if is_postgres:
        yield "VACUUM ANALYZE"
        # NOT IN is hashed only if its values fit.
        yield "ALTER ROLE postgres SET work_mem = '256MB'"
        yield "ALTER ROLE postgres SET max_parallel_workers_per_gather = 0"
