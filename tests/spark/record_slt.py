"""Records the expected results of .slt files from Apache Spark, in the form that Lakewire sends them.

To add a case, write its SQL alone between blank lines: the record's first line is filled in too.
Cast nested values, timestamps and intervals to STRING. To check the names of a query's columns,
make it a temporary view and ask SHOW COLUMNS.
For a statement that Spark refuses, write `statement error (CODE)` with PostgreSQL's code for that kind of fault.
"""

import argparse
import math
import re
import struct
import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

from spark import session

RECORD_HEADER = re.compile(r"(statement|query) ")
SETTING = re.compile(r"(RE)?SET\b", re.IGNORECASE)
REASON = "# Spark: "
INTEGERS = {"byte", "short", "integer", "long"}


def float_text(value: float, layout: str, whole_digits: int) -> str:
    """The shortest text that reads back as the same number, as PostgreSQL spells it."""
    if not math.isfinite(value):
        return str(Decimal(value))
    texts = (f"{value:.{digits}e}" for digits in range(17))
    text = next(text for text in texts if struct.pack(layout, float(text)) == struct.pack(layout, value))
    return f"{Decimal(text):f}" if -4 <= Decimal(text).adjusted() < whole_digits else text


def cell(value: object, kind: str) -> str:
    match value:
        case None:
            return "NULL"
        case bool():
            return "t" if value else "f"
        case float():
            return float_text(value, "f", 6) if kind == "float" else float_text(value, "d", 15)
        case Decimal():
            return f"{value:f}"
        case bytes():
            return f"\\x{value.hex()}"
    if kind not in {*INTEGERS, "string", "varchar", "char", "date"}:
        raise TypeError(f"cast each {kind} to STRING")
    return str(value) or "(empty)"


def type_letter(kind: str) -> str:
    return "I" if kind in INTEGERS else "R" if kind in {"float", "double", "decimal"} else "T"


def has_order(sql: str) -> bool:
    """Whether the outermost query has ORDER BY, or lists columns."""
    while (flatter := re.sub(r"\([^()]*\)", "", sql)) != sql:
        sql = flatter
    return "ORDER BY" in sql.upper() or sql.upper().startswith("SHOW COLUMNS")


def answer(spark: Any, sql: str) -> list[str]:  # noqa: ANN401
    frame = spark.sql(sql)
    kinds = [field.dataType.typeName() for field in frame.schema]
    if not kinds or SETTING.match(sql):
        return ["statement ok", sql]
    rows = [list(map(cell, row, kinds)) for row in frame.collect()]
    header = "query " + "".join(map(type_letter, kinds))
    if len(rows) > 1 and not has_order(sql):
        header += " rowsort"
        rows.sort()
    return [header, sql, "----", *map(" ".join, rows)]


def record(spark: Any, block: str, surprises: list[str]) -> str:  # noqa: ANN401
    lines = block.split("\n----")[0].splitlines()
    comments = [line for line in lines if line.startswith("#") and not line.startswith(REASON)]
    sql = "\n".join(line for line in lines if not line.startswith("#") and not RECORD_HEADER.match(line))
    if not sql or sql.startswith("SET dialect"):
        return block
    stated = next((line for line in lines if line.startswith("statement error (")), None)
    try:
        body = answer(spark, sql)
        if stated:
            surprises.append(f"{sql}\n  Spark accepts it")
    # Some of Java's exceptions arrive unconverted.
    except Exception as error:
        condition = error.getCondition() if hasattr(error, "getCondition") else None
        body = [REASON + (condition or type(error).__name__), stated or "statement error", sql]
        if not stated:
            surprises.append(f"{sql}\n  needs a SQLSTATE: {str(error).strip()[:200]}")
    return "\n".join(comments + body)


def record_file(spark: Any, text: str, surprises: list[str]) -> str:  # noqa: ANN401
    """Starts in an empty schema `public`, as a new lake does, and leaves no schema behind."""
    # Compiling takes longer than these few rows do.
    spark.conf.set("spark.sql.codegen.wholeStage", "false")
    spark.conf.set("spark.sql.codegen.factoryMode", "NO_CODEGEN")
    spark.sql("CREATE SCHEMA public")
    spark.sql("USE public")
    blocks = [record(spark, block, surprises) for block in text.strip().split("\n\n")]
    for (schema,) in spark.sql("SHOW SCHEMAS").collect():
        if schema != "default":
            spark.sql(f"DROP SCHEMA {schema} CASCADE")
    return "\n\n".join(blocks) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    options = parser.parse_args()
    status = 0
    with session() as spark:
        for path in options.files:
            surprises: list[str] = []
            path.write_text(record_file(spark.newSession(), path.read_text(), surprises))
            for surprise in surprises:
                print(f"{path.name}: {surprise}", flush=True)
                status = 1
    sys.exit(status)


if __name__ == "__main__":
    main()
