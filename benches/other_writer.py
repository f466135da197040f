"""Writes Delta tables as another engine would, but without an engine's cost for each commit."""

import json
import time
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow  # type: ignore[import-untyped]
import pyarrow.parquet  # type: ignore[import-untyped]

# Values by column. Every column is a bigint.
Columns = dict[str, Sequence[int]]


def definition(names: Iterable[str]) -> list[dict[str, object]]:
    fields = [{"name": name, "type": "long", "nullable": True, "metadata": {}} for name in names]
    metadata = {
        "id": str(uuid.uuid4()),
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": [],
        "configuration": {},
    }
    return [{"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}, {"metaData": metadata}]


def add_file(path: Path, columns: Columns, now: int) -> dict[str, object]:
    rows = pyarrow.table(columns)
    pyarrow.parquet.write_table(rows, path)
    statistics = {
        "numRecords": len(rows),
        "minValues": {name: min(values) for name, values in columns.items()},
        "maxValues": {name: max(values) for name, values in columns.items()},
        "nullCount": dict.fromkeys(columns, 0),
    }
    file = {"path": path.name, "partitionValues": {}, "size": path.stat().st_size, "modificationTime": now}
    return {"add": file | {"dataChange": True, "stats": json.dumps(statistics)}}


def write_table(folder: Path, commits: Iterable[Columns]) -> None:
    """Each commit adds one file."""
    log = folder / "_delta_log"
    log.mkdir(parents=True)
    for version, columns in enumerate(commits):
        now = time.time_ns() // 10**6
        actions = [
            {"commitInfo": {"timestamp": now, "operation": "WRITE"}},
            *(definition(columns) if version == 0 else ()),
            add_file(folder / f"part-{version}.parquet", columns, now),
        ]
        (log / f"{version:020}.json").write_text("".join(json.dumps(action) + "\n" for action in actions))
