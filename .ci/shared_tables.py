"""Changes each table that Spark and Databricks wrote, and has two other engines read it after every statement.

Usage: shared_tables.py BINARY TABLES.tar.gz

What a reader must give is worked out here from what that reader gave before the first statement.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from peer import READERS, Row

# For each table, a column to pick rows by, and a value that none of its rows has.
KEYS: dict[str, tuple[str, int | str]] = {
    "change_feed": ("id", 99),
    "column_mapping_id": ("IntegerType", 99),
    "column_mapping_name": ("Super Name", "Zoe"),
    "decimals": ("col1", 99),
    "dv_partitioned": ("col1", 99),
    "dv_small": ("value", 99),
    "edge_timestamps": ("SOME_VALUE", 99),
    "in_commit_timestamps": ("age", 99),
    "liquid_clustering": ("id", 99),
    "multi_part_checkpoint": ("id", 99),
    "nested_struct": ("b", 99),
    "null_partition": ("v", 99),
    "special_partition": ("y", 99),
    "timestamp_ntz": ("id", 99),
    "type_widening": ("int_long", 99),
    "v2_checkpoint_identity": ("name", "Zoe"),
    "vacuum_protocol_check": ("id", 999),
}
# These readers fail before any change: one on the feature, the other on INT96 in the year 9999.
REFUSED = {("deltalake", "type_widening"), ("clickhouse", "edge_timestamps")}

Step = tuple[str, Callable[[list[Row]], list[Row]]]


def steps(table: str, rows: list[Row]) -> Iterator[Step]:
    key, fresh = KEYS[table]
    values = sorted({row[key] for row in rows if row[key] is not None}, key=str)
    first, last, kind = values[0], values[-1], type(values[0])
    others = ", ".join(f'"{name}"' for name in rows[0] if (table, name) != ("v2_checkpoint_identity", "id"))

    def replacing(old: object, new: object) -> Callable[[list[Row]], list[Row]]:
        return lambda rows: [{**row, key: new} if row[key] == old else row for row in rows]

    def copying(rows: list[Row]) -> list[Row]:
        copies = [row for row in rows if row[key] == last]
        if table == "v2_checkpoint_identity":
            copies = [{**row, "id": 45 + number} for number, row in enumerate(copies)]
        return rows + copies

    new = kind(fresh)  # type: ignore[call-arg]
    yield f"""UPDATE {table} SET "{key}" = '{new}' WHERE "{key}" = '{first}'""", replacing(first, new)
    order = " ORDER BY id" if table == "v2_checkpoint_identity" else ""
    yield f"""INSERT INTO {table} ({others}) SELECT {others} FROM {table} WHERE "{key}" = '{last}'{order}""", copying
    yield (
        f"""MERGE INTO {table} t USING (SELECT 1) s ON t."{key}" = '{new}'
            WHEN MATCHED THEN UPDATE SET "{key}" = '{first}'""",
        replacing(new, first),
    )
    yield f"""DELETE FROM {table} WHERE "{key}" = '{first}'""", lambda rows: [row for row in rows if row[key] != first]
    yield f"ALTER TABLE {table} SET TBLPROPERTIES ('delta.checkpointInterval' = '1'); OPTIMIZE {table}", list
    yield f"ALTER TABLE {table} ADD COLUMN extra int", lambda rows: [{**row, "extra": None} for row in rows]
    yield f"UPDATE {table} SET extra = 7", lambda rows: [{**row, "extra": 7} for row in rows]
    yield (
        f"ALTER TABLE {table} RENAME COLUMN extra TO spare; ALTER TABLE {table} ALTER COLUMN spare TYPE bigint",
        lambda rows: [{name.replace("extra", "spare"): value for name, value in row.items()} for row in rows],
    )
    yield (
        f"ALTER TABLE {table} DROP COLUMN spare",
        lambda rows: [{name: value for name, value in row.items() if name != "spare"} for row in rows],
    )
    guard = "SET spark.databricks.delta.retentionDurationCheck.enabled = false"
    yield f"{guard}; VACUUM {table} RETAIN 0 HOURS", list


def sorted_rows(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: [str(value).removesuffix(".00") for _, value in sorted(row.items())])


def check(binary: str, table: str) -> list[str]:
    path = f"Tables/{table}"
    readers = {name: read for name, read in READERS.items() if (name, table) not in REFUSED}
    expected = {name: sorted(read(path), key=lambda row: str(row.get("id")).zfill(9)) for name, read in readers.items()}
    plans = {name: list(steps(table, rows)) for name, rows in expected.items()}
    for number, (sql, _) in enumerate(next(iter(plans.values()))):
        done = subprocess.run([binary, "run", "--lake", ".", "-c", sql], capture_output=True, text=True, check=False)
        if done.returncode != 0 or "could not" in done.stderr:
            return [f"{sql}\n  {done.stderr}"]
        for name, read in readers.items():
            expected[name] = plans[name][number][1](expected[name])
            if sorted_rows(found := read(path)) != sorted_rows(expected[name]):
                return [f"{sql}\n  {name} read {sorted_rows(found)}\n  instead of {sorted_rows(expected[name])}"]
    return []


def main(binary: str, archive: str) -> int:
    with tempfile.TemporaryDirectory() as lake, tarfile.open(archive) as tables:
        tables.extractall(Path(lake, "Tables"), filter="data")
        os.chdir(lake)
        names = sorted(folder.name for folder in Path("Tables").iterdir())
        failures = [failure for name in names for failure in check(binary, name)]
    print(*failures, f"{len(names) - len(failures)} tables passed, {len(failures)} failed", sep="\n")
    return len(failures)


if __name__ == "__main__":
    sys.exit(main(*(str(Path(argument).resolve()) for argument in sys.argv[1:])))
