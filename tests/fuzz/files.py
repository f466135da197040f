"""The `csv` target: detection of CSV and JSON, in files that are generated and then damaged."""

import gzip
import json
from collections.abc import Iterator
from random import Random

import pyarrow  # type: ignore[import-untyped]
from lake import Case, Lake
from mutate import mutate_bytes

COLUMNS = [
    ["1", "-7", "007", "2147483648", "9223372036854775808", "1,200", "(5)", "5-", "+4"],
    ["1.5", "1.234,50", "1,234", "1'000.5", "1 000", "2e6", "1e999", "NaN", "-Infinity", "$5", "€ 1,5", ".5", "5%"],
    ["2024-03-25", "25.03.2024", "3/25/24", "01/02/2024", "25 Mar 2024", "March 25, 2024", "0000-00-00", "2023-02-29"],
    ["2024-03-25 08:30", "2024-03-25T08:30:00.123456789Z", "3/25/2024 5:05 PM", "9999-12-31 23:59:60+14:00"],
    ["true", "FALSE", "", "n/a", "NULL"],
    ["plum", "é漢🙂", 'a "b"', "it's", "a\nb", "a,b;c", "\\", " ", "Total", '{"a": [1]}'],
]
NAMES = ["a", "b", "A", "", "a b", "a.b", "_c0", "a_2", "é", "_metadata", "_rescued_data", "1"]
ENCODINGS = ["utf-8"] * 6 + ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "shift_jis"]
OPTIONS = {
    "format": ["csv", "tsv", "json", "text", "parquet"],
    "header": ["true", "false"],
    "sep": [",", ";", "||", "\\t", "0x09", "é", '"', ""],
    "quote": ['"', "", ",", "é"],
    "escape": ["\\", '"', ""],
    "comment": ["#", "1", "é"],
    "nullValue": ["n/a", ""],
    "skipRows": ["0", "2", "9223372036854775807"],
    "firstRow": ["0", "3", "9223372036854775807"],
    "skipFooter": ["1", "9223372036854775807"],
    "encoding": ["utf-8", "utf-16", "windows-1250", "shift_jis"],
    "compression": ["gzip", "zstd", "none"],
    "multiLine": ["false"],
    "inferSchema": ["false"],
    "rescuedDataColumn": ["_rescued_data", "a"],
    "decimalSeparator": [",", "."],
    "dateFormat": ["yyyyMMdd", "dd.MM.yyyy", "M/d/yy", "d MMM yyyy", "[[yyyy"],
    "timestampFormat": ["yyyy-MM-dd HH:mm[:ss]", "M/d/yyyy h:mm a", "SSSSSSSSSSSS"],
    "schema": ["a int, b date", "a decimal(38,37), b timestamptz", "a struct<a: int>, b array<date>", "a jsonb"],
    "schemaHints": ["a tinyint", "b map<text, int>", "a decimal(3,1)", "b timestamp"],
    "ignoreLeadingWhiteSpace": ["true"],
}


def csv_text(random: Random) -> str:
    separator, quote = random.choice((",", ",", ";", "\t", "|", ", ")), random.choice('"""\'')
    escaped = random.choice((quote, quote, "\\")) + quote
    columns = [random.sample(random.choice(COLUMNS), 2) for _ in range(random.randint(1, 5))]
    rows = [random.sample(NAMES, len(columns))]
    rows += [[random.choice(column) for column in columns] for _ in range(random.choice((0, 1, 3, 8, 30)))]

    def cell(value: str) -> str:
        plain = not set(value) & {separator[0], quote, "\n"} and random.random() < 0.8
        return value if plain else quote + value.replace(quote, escaped) + quote

    title = random.choice([[], [], [], [f"sep={separator}"], ["Sales report", ""], ["# note"]])
    return random.choice(("\n", "\r\n", "\r")).join([*title, *(separator.join(map(cell, row)) for row in rows), ""])


def json_value(random: Random, depth: int) -> object:
    match random.randrange(5 if depth else 3):
        case 0:
            return random.choice((None, True, 0, -1, 2**31, 2**63, 10**40, 0.5, 1e308))
        case 1 | 2:
            return random.choice(random.choice(COLUMNS))
        case 3:
            return [json_value(random, depth - 1) for _ in range(random.randrange(3))]
        case _:
            return json_object(random, depth - 1)


def json_object(random: Random, depth: int) -> dict[str, object]:
    return {name: json_value(random, depth) for name in random.sample(NAMES, random.randrange(4))}


def json_text(random: Random) -> str:
    rows = [json_object(random, 3) for _ in range(random.choice((1, 2, 6)))]
    indent, escapes = random.choice((None, None, 2)), random.random() < 0.5
    documents: list[object] = [rows] if random.random() < 0.3 else [*rows]
    return "\n".join(json.dumps(document, indent=indent, ensure_ascii=escapes) for document in documents)


def cases(random: Random, lake: Lake) -> Iterator[Case]:
    for _ in range(2000):
        extension, text = ("csv", csv_text(random)) if random.random() < 0.6 else ("json", json_text(random))
        content = text.encode(random.choice(ENCODINGS), errors="replace")
        if random.random() < 0.5:
            content = mutate_bytes(random, content)
        if random.random() < 0.2:
            zstd = random.random() < 0.5
            content = pyarrow.compress(content, "zstd", asbytes=True) if zstd else gzip.compress(content, mtime=0)
            content = random.choice((content, content * 2, mutate_bytes(random, content)))
        name = f"Files/{random.getrandbits(32):x}.{random.choice((extension, extension, 'txt'))}"
        chosen = random.sample(list(OPTIONS), random.choice((0, 0, 1, 2, 3)))
        options = "".join(f", {option} => '{random.choice(OPTIONS[option])}'" for option in chosen)
        yield Case(f"SELECT * FROM read_files('{name}'{options})".encode(), file=(name, content))
