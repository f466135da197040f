"""The `copy` and `parameters` targets. Both mutate values of every type, in text and as the server encodes them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from lake import Case, Lake, Parameter
from mutate import NUMBERS, mutate_bytes

# For each type: its OID, its array's OID, and some values.
TYPES = {
    "boolean": (16, 1000, ["true", "off"]),
    "bytea": (17, 1001, ["\\x00ff", "a\\001\\\\"]),
    '"char"': (18, 1002, ["r"]),
    "name": (19, 1003, ["plum"]),
    "bigint": (20, 1016, ["-9223372036854775808", "42"]),
    "smallint": (21, 1005, ["32767"]),
    "integer": (23, 1007, ["-2147483648", " 7 "]),
    "text": (25, 1009, ['é漢🙂, "a"\n\\', ""]),
    "oid": (26, 1028, ["4294967295"]),
    "json": (114, 199, ['{"a": [1, 2.5e3, null, "\\u00e9"]}']),
    "real": (700, 1021, ["3.4e38", "NaN"]),
    "double precision": (701, 1022, ["-1.5e-300", "Infinity"]),
    "char(5)": (1042, 1014, ["ab"]),
    "varchar(5)": (1043, 1015, ["é漢"]),
    "date": (1082, 1182, ["2024-02-29", "0001-01-01"]),
    "time": (1083, 1183, ["23:59:59.999999"]),
    "timestamp": (1114, 1115, ["2024-03-25 08:30:00.5", "9999-12-31T23:59:59"]),
    "timestamptz": (1184, 1185, ["2024-03-25 08:30:00+05:30", "2024-03-31 02:30 Europe/Paris"]),
    "interval": (1186, 1187, ["1 year 2 mons -3 days 04:05:06.7", "P1Y2M3DT4H5M6S", "1.5 weeks ago"]),
    "numeric": (1700, 1231, ["-12345.678901", "1e-18", "0"]),
    "numeric(38,4)": (1700, 1231, ["9" * 34 + ".9999"]),
    "uuid": (2950, 2951, ["123e4567-e89b-12d3-a456-426614174000"]),
    "jsonb": (3802, 3807, ['{"a": {"b": [true, 1e2, "\\ud83d\\ude42"]}}']),
}
# These travel as JSON.
NESTED = {"struct<a: integer, b: array<date>>": '{"a": 1, "b": ["2024-03-25"]}', "map<text, numeric>": '{"k": 1.5}'}
# Unspecified, unknown, record, regclass, regtype, int2vector, oidvector, timetz, inet, bit, void, and no type at all.
OTHER_OIDS = [0, 705, 2249, 2205, 2206, 22, 30, 1266, 869, 1560, 2278, 4294967295]
COPY_OPTIONS = {
    "text": ["", ", DELIMITER '|'", ", NULL ''", ", HEADER", ", ENCODING 'LATIN1'", ", ENCODING 'WIN1251'"],
    "csv": ["", ", HEADER", ", DELIMITER ';', NULL 'none'", ", QUOTE '''', ESCAPE '\\'", ", ENCODING 'WIN1252'"],
    "binary": [""],
}
BINARY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)


@dataclass(frozen=True)
class Sample:
    type: str
    oid: int
    text: bytes
    binary: bytes


def samples(lake: Lake) -> list[Sample]:
    written = [(name, 3802, text) for name, text in NESTED.items()]
    for name, (oid, array_oid, texts) in TYPES.items():
        elements = ",".join('"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"' for text in texts)
        written += [*((name, oid, text) for text in texts), (f"{name}[]", array_oid, f"{{{elements},NULL}}")]
    query = ", ".join(f"CAST('{text}' AS {name})" for name, _, text in written)
    encoded = lake.must(f"SELECT {query}", binary_result=True).row
    return [
        Sample(name, oid, text.encode(), binary) for (name, oid, text), binary in zip(written, encoded, strict=True)
    ]


def damaged(random: Random, sample: Sample, binary: bool) -> bytes:
    if not binary and random.random() < 0.1:
        return random.choice([*NUMBERS, b"infinity", b"-infinity", b"NaN", b"epoch", b"{" * 5000, b"[" * 5000])
    return mutate_bytes(random, sample.binary if binary else sample.text)


def parameter_cases(random: Random, lake: Lake) -> Iterator[Case]:
    known = samples(lake)
    for _ in range(10_000):
        sample, binary = random.choice(known), random.random() < 0.5
        oid = random.choice([sample.oid] * 6 + [0, random.choice(OTHER_OIDS), random.choice(known).oid])
        cast = f"CAST($1 AS {sample.type})"
        shown = random.choice(("$1", cast, f"CAST({cast} AS text)", f"{cast} = {cast}", f"to_json({cast})"))
        yield Case(f"SELECT {shown}".encode(), parameter=Parameter(oid, binary, damaged(random, sample, binary)))


def copy_row(form: str, values: list[bytes]) -> bytes:
    if form == "binary":
        return struct.pack("!h", len(values)) + b"".join(struct.pack("!i", len(value)) + value for value in values)
    if form == "csv":
        return b",".join(b'"' + value.replace(b'"', b'""') + b'"' for value in values) + b"\n"
    return b"\t".join(value.replace(b"\\", b"\\\\").replace(b"\n", b"\\n") for value in values) + b"\n"


def copy_cases(random: Random, lake: Lake) -> Iterator[Case]:
    known = samples(lake)
    for _ in range(50):
        columns = random.sample(known, random.randint(1, 3))
        # The name tells the types, so that a reproduction needs no more than its statement.
        table = '"' + "_".join("".join(filter(str.isalnum, c.type.replace("[]", "s")))[:18] for c in columns) + '"'
        definition = ", ".join(f"c{place} {column.type}" for place, column in enumerate(columns))
        yield Case(f"CREATE OR REPLACE TABLE {table} ({definition})".encode())
        for _ in range(20):
            form = random.choice(list(COPY_OPTIONS))
            binary, in_framing = form == "binary", random.random() < 0.5
            rows = [[c.binary if binary else c.text for c in columns] for _ in range(random.randint(1, 3))]
            if not in_framing:
                place = random.randrange(len(columns))
                rows[-1][place] = damaged(random, columns[place], binary)
            data = b"".join(copy_row(form, row) for row in rows)
            data = BINARY_HEADER + data + b"\xff\xff" if binary else data + random.choice((b"", b"\\.\n"))
            options = random.choice(COPY_OPTIONS[form]) if random.random() < 0.4 else ""
            sql = f"COPY {table} FROM STDIN (FORMAT {form}{options})"
            chunk = random.choice((1, 7, 1 << 16))
            yield Case(sql.encode(), data=mutate_bytes(random, data) if in_framing else data, chunk=chunk)
        yield Case(f"COPY {table} TO STDOUT (FORMAT {random.choice(list(COPY_OPTIONS))})".encode())
