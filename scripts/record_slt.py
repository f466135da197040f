"""Records the expected results of .slt files from a real PostgreSQL, or checks them against it.

Each file runs in a scratch database, made with the C collation and dropped afterwards.
To add a case, write its SQL alone between blank lines: the record's first line is filled in too.
"""

import argparse
import difflib
import re
import sys
import uuid
from pathlib import Path

import psycopg
from psycopg.pq.abc import PGconn, PGresult

COUNTED_TAG = re.compile(rb"(INSERT|UPDATE|DELETE|MERGE) ")
RECORD_HEADER = re.compile(r"(statement|query) ")
INTEGER_OIDS = {20, 21, 23}
REAL_OIDS = {700, 701, 1700}


def cell(value: bytes | None) -> str:
    return "NULL" if value is None else value.decode() or "(empty)"


def type_letter(oid: int) -> str:
    return "I" if oid in INTEGER_OIDS else "R" if oid in REAL_OIDS else "T"


def query_record(sql: str, result: PGresult, keep_order: bool) -> list[str]:
    columns = range(result.nfields)
    rows = [[cell(result.get_value(row, column)) for column in columns] for row in range(result.ntuples)]
    header = "query " + "".join(type_letter(result.ftype(column)) for column in columns)
    if len(rows) > 1 and not keep_order:
        header += " rowsort"
        rows.sort()
    return [header, sql, "----", *map(" ".join, rows)]


def ends_with_order(sql: str) -> bool:
    """Whether the outermost query has ORDER BY."""
    while (flatter := re.sub(r"\([^()]*\)", "", sql)) != sql:
        sql = flatter
    return "ORDER BY" in sql.upper()


def record(server: PGconn, block: str) -> str:
    lines = block.split("\n----")[0].splitlines()
    comments = [line for line in lines if line.startswith("#")]
    sql = "\n".join(line for line in lines if not line.startswith("#") and not RECORD_HEADER.match(line))
    if not sql:
        return block
    result = server.exec_(sql.encode())
    if code := result.error_field(psycopg.pq.DiagnosticField.SQLSTATE):
        body = [f"statement error ({code.decode()})", sql]
    elif result.status == psycopg.pq.ExecStatus.TUPLES_OK:
        body = query_record(sql, result, ends_with_order(sql))
    elif COUNTED_TAG.match(result.command_status or b""):
        body = [f"statement count {result.command_tuples}", sql]
    else:
        body = ["statement ok", sql]
    return "\n".join(comments + body)


def record_file(url: str, text: str) -> str:
    database = f"slt_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {database} TEMPLATE template0 LOCALE 'C' ENCODING 'UTF8'")
        try:
            with psycopg.connect(url, dbname=database, autocommit=True, options="-c TimeZone=UTC") as scratch:
                return "\n\n".join(record(scratch.pgconn, block) for block in text.strip().split("\n\n")) + "\n"
        finally:
            admin.execute(f"DROP DATABASE {database}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="show differences and change no file")
    parser.add_argument("url", help="a PostgreSQL 15 server, as a user who may create databases")
    parser.add_argument("files", nargs="+", type=Path)
    arguments = parser.parse_args()
    status = 0
    for file in arguments.files:
        old = file.read_text()
        new = record_file(arguments.url, old)
        if not arguments.check:
            file.write_text(new)
        elif new != old:
            sys.stdout.writelines(difflib.unified_diff(old.splitlines(True), new.splitlines(True), str(file), "server"))
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
