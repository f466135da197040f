"""Another Delta engine for the tests. Prints rows sorted, with cells joined by "|".

query TABLE SQL [VERSION]          SQL reads the table as t
changes TABLE VERSION              that version's change feed, with each change's type first
write TABLE MODE ROWS [COLUMN...]  ROWS is a JSON array; the columns partition a new table
delete TABLE PREDICATE
compact TABLE                      also writes a checkpoint and deletes the files that it replaced
parquet FILE ROWS                  a plain file, two rows to a row group
"""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, QueryBuilder, write_deltalake


def show(rows: Iterable[Iterable[object]]) -> None:
    for line in sorted("|".join("NULL" if value is None else str(value) for value in row) for row in rows):
        print(line)


def query(table: str, sql: str, version: str | None = None) -> None:
    pinned = DeltaTable(table, version=None if version is None else int(version))
    result = pa.table(QueryBuilder().register("t", pinned).execute(sql).read_all())
    show(row.values() for row in result.to_pylist())


def changes(table: str, version: str) -> None:
    feed = DeltaTable(table).load_cdf(starting_version=int(version), ending_version=int(version))
    rows = pa.table(feed.read_all()).drop_columns(["_commit_version", "_commit_timestamp"]).to_pylist()
    show([row.pop("_change_type"), *row.values()] for row in rows)


def write(table: str, mode: Literal["append", "overwrite"], rows: str, *partition_by: str) -> None:
    data = pa.Table.from_pylist(json.loads(rows))
    write_deltalake(table, data, mode=mode, schema_mode="merge", partition_by=list(partition_by) or None)


def delete(table: str, predicate: str) -> None:
    DeltaTable(table).delete(predicate)


def compact(table: str) -> None:
    delta = DeltaTable(table)
    delta.optimize.compact()
    delta.create_checkpoint()
    delta.vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)


def parquet(file: str, rows: str) -> None:
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.Table.from_pylist(json.loads(rows)), file, row_group_size=2)


if __name__ == "__main__":
    commands = {command.__name__: command for command in (query, changes, write, delete, compact, parquet)}
    commands[sys.argv[1]](*sys.argv[2:])
