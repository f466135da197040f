"""Usage: merge_peer.py TABLE CHANGES. Merges with the deltalake package, and prints the seconds and peak memory."""

import os
import sys
import time

import pyarrow.parquet  # type: ignore[import-untyped]
from deltalake import DeltaTable
from machine import peak_memory


def merge(table: str, changes: str) -> None:
    merger = DeltaTable(table).merge(pyarrow.parquet.read_table(changes), "t.id = s.id", "s", "t")
    merger.when_matched_update_all().when_not_matched_insert_all().execute()


if __name__ == "__main__":
    start = time.perf_counter()
    merge(*sys.argv[1:])
    print(time.perf_counter() - start, peak_memory(os.getpid()))
