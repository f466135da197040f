"""Other Delta engines for the tests. Prints rows sorted, with cells joined by "|".

rows TABLE                         all rows, which the deltalake package and ClickHouse must agree on
rows TABLE READER                  those of "deltalake" or "clickhouse" alone
row_ids TABLE COLUMN               each row's value in that column, stable id and commit version
query TABLE SQL [VERSION]          SQL reads the table as t
changes TABLE VERSION              that version's change feed, with each change's type first
write TABLE MODE ROWS [COLUMN...]  ROWS is a JSON array; the columns partition a new table
delete TABLE PREDICATE
compact TABLE                      also writes a checkpoint and deletes the files that it replaced
checkpoint TABLE
parquet FILE ROWS                  a plain file, two rows to a row group
variants FILE                      a plain file with the column k and the shredded variant v
field FILE PATH                    the values other than NULL of a Parquet file's field, such as add.size
"""

import json
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, QueryBuilder, write_deltalake

Row = dict[str, object]


def read_with_deltalake(table: str) -> list[Row]:
    rows: list[Row] = pa.table(
        QueryBuilder().register("t", DeltaTable(table)).execute("SELECT * FROM t").read_all()
    ).to_pylist()
    return rows


def read_with_clickhouse(table: str) -> list[Row]:
    """The table must lie under the working folder."""
    import chdb  # It is slow to load, and most commands do without it.

    answer = chdb.query(f"SELECT * FROM deltaLakeLocal('{Path(table).resolve()}')", "Arrow").bytes()
    rows: list[Row] = pa.ipc.open_file(answer).read_all().to_pylist() if answer else []
    return rows


READERS: dict[str, Callable[[str], list[Row]]] = {"deltalake": read_with_deltalake, "clickhouse": read_with_clickhouse}


def show(rows: Iterable[Iterable[object]]) -> None:
    for line in sorted("|".join("NULL" if value is None else str(value) for value in row) for row in rows):
        print(line)


def rows(table: str, *readers: str) -> None:
    first, *others = (sorted(READERS[name](table), key=str) for name in readers or READERS)
    if any(other != first for other in others):
        sys.exit(f"the readers disagree: {first} and {others}")
    show(row.values() for row in first)


def row_ids(table: str, column: str) -> None:
    """No reader at hand shows them, so this follows "Reader Requirements for Row Tracking" in the Delta protocol."""
    delta, adds = DeltaTable(table), {}
    for entry in sorted(Path(table, "_delta_log").glob("*.json")):
        actions = [json.loads(line) for line in entry.read_text().splitlines()]
        adds.update({action["add"]["path"]: action["add"] for action in actions if "add" in action})
    settings = delta.metadata().configuration
    kept_id, kept_version = (
        settings[f"delta.rowTracking.materializedRow{kind}ColumnName"] for kind in ("Id", "CommitVersion")
    )
    vectors = pa.table(delta.deletion_vectors().read_all()).to_pylist()
    is_live = {Path(vector["filepath"]).name: vector["selection_vector"] for vector in vectors}
    found = []
    for file in map(Path, delta.file_uris()):
        add, live = adds[file.name], is_live.get(file.name, [])
        for position, row in enumerate(pq.read_table(file).to_pylist()):
            row_id = add["baseRowId"] + position if row.get(kept_id) is None else row[kept_id]
            version = add["defaultRowCommitVersion"] if row.get(kept_version) is None else row[kept_version]
            if position >= len(live) or live[position]:
                found.append((row[column], row_id, version))
    show(found)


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


def checkpoint(table: str) -> None:
    DeltaTable(table).create_checkpoint()


def parquet(file: str, rows: str) -> None:
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.Table.from_pylist(json.loads(rows)), file, row_group_size=2)


def variants(file: str) -> None:
    """Follows Parquet's "Variant Binary Encoding" and "Variant Shredding". Only the member a is shredded."""
    names = b"\x01\x02\x00\x01\x02ab"
    true, short_string, b_is_true = b"\x04", b"\x09hi", b"\x02\x01\x01\x00\x01\x04"
    values = [
        {"metadata": names, "value": None, "typed_value": {"a": {"value": None, "typed_value": 7}}},
        {"metadata": names, "value": b_is_true, "typed_value": {"a": {"value": short_string, "typed_value": None}}},
        {"metadata": names, "value": true, "typed_value": None},
        None,
    ]
    member = pa.field("a", pa.struct({"value": pa.binary(), "typed_value": pa.int64()}), nullable=False)
    metadata = pa.field("metadata", pa.binary(), nullable=False)
    shape = pa.struct([metadata, ("value", pa.binary()), ("typed_value", pa.struct([member]))])
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"k": [1, 2, 3, 4], "v": pa.array(values, shape)}), file)


def field(file: str, path: str) -> None:
    values = pq.read_table(file).to_pylist()
    for name in path.split("."):
        values = [value[name] for value in values if value.get(name) is not None]
    show([value] for value in values)


if __name__ == "__main__":
    commands = (rows, row_ids, query, changes, write, delete, compact, checkpoint, parquet, variants, field)
    {command.__name__: command for command in commands}[sys.argv[1]](*sys.argv[2:])
