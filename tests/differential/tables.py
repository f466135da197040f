"""The tables that both servers hold. They are the same for every seed."""

import random
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Field:
    name: str
    kind: str
    declared: str
    ordinary: str
    edges: str

    def values(self, with_edges: bool) -> list[str]:
        return (self.edges if with_edges else self.ordinary).split("|")


FIELDS = [
    Field("k", "int", "integer", "0|1|2|3", "-1|0|1|2"),
    Field("s", "smallint", "smallint", "-3|0|1|2|7|100", "-32768|32767|0|-1"),
    Field("i", "int", "integer", "-7|-1|0|1|2|5|12|1000", "-2147483648|2147483647|0|-1|16777217"),
    Field(
        "b",
        "bigint",
        "bigint",
        "-5|0|1|2|12|100000",
        "-9223372036854775808|9223372036854775807|0|2147483648|9007199254740993",
    ),
    Field("n", "numeric", "numeric(10,2)", "-2.50|0|0.05|1|1.50|2|19.99", "-99999999.99|99999999.99|0|0.01|-0.50"),
    Field("m", "numeric", "numeric(18,6)", "-0.125|0|1|2.5|3.141593|1234.5", "999999999999.999999|-0.000001|0|0.5"),
    Field("r", "real", "real", "-1.5|0|0.1|1|2.5|100", "NaN|Infinity|-Infinity|-0|16777216|1e-10"),
    Field("f", "float", "double precision", "-2.5|0|0.1|0.5|1|2|1234.5678", "NaN|Infinity|-Infinity|-0|0|1e100|1e-7"),
    Field("t", "text", "text", "|a|A|ab|abc|b|a b c|12|Zoë", "| |  x |it's|50%|a_b|a\\b|日本語|Straße|🙂é|a,b,,c"),
    Field("v", "text", "varchar(8)", "|a|ab|b|B|x,y", '|a |ÉÀ|12345678|NULL|"q"'),
    Field(
        "d",
        "date",
        "date",
        "2023-01-31|2023-02-28|2023-12-31|2024-01-01|2024-02-29|2024-03-31",
        "0100-03-01|1582-10-10|1900-02-28|1969-12-31|2000-02-29|2021-01-03|9000-12-31",
    ),
    Field(
        "ts",
        "timestamp",
        "timestamp",
        "2023-01-31 08:15:00|2023-12-31 23:59:59|2024-01-01 00:00:00|2024-02-29 12:30:45.5",
        "0100-01-01 00:00:00|1969-12-31 23:59:59.999999|2000-02-29 00:00:00.000001|9000-12-31 23:59:59",
    ),
    Field(
        "tz",
        "timestamptz",
        "timestamptz",
        "2023-06-30 22:00:00-04|2024-01-01 00:00:00+00|2024-02-29 23:30:00+05:30",
        "1969-12-31 23:59:59.5+00|2024-03-10 07:00:00+00|2024-11-03 05:30:00+00|2024-11-03 06:30:00+00",
    ),
    Field("o", "bool", "boolean", "true|false", "true|false"),
]
ROW_COUNTS = {"t1": 12, "t2": 9, "t3": 5, "edges": 14, "vacant": 0}
ROWS_PER_FILE = 4
NULL_SHARE = 0.18


def quote(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def column_values(table: str, field: Field, count: int) -> list[str]:
    """Cycles through the field's values, so that a long enough table has each of them, and duplicates."""
    rng = random.Random(f"{table}.{field.name}")
    pool = field.values(with_edges=table == "edges")
    rng.shuffle(pool)
    nulls = round(count * NULL_SHARE)
    values = ["NULL"] * nulls + [quote(pool[row % len(pool)]) for row in range(count - nulls)]
    rng.shuffle(values)
    return values


def load_statements() -> Iterator[str]:
    declarations = ", ".join(f"{field.name} {field.declared}" for field in FIELDS)
    for table, count in ROW_COUNTS.items():
        yield f"CREATE TABLE {table} (id integer NOT NULL, {declarations})"
        columns = [column_values(table, field, count) for field in FIELDS]
        rows = [f"({number}, {', '.join(row)})" for number, row in enumerate(zip(*columns, strict=True), 1)]
        for first in range(0, count, ROWS_PER_FILE):
            yield f"INSERT INTO {table} VALUES {', '.join(rows[first : first + ROWS_PER_FILE])}"
