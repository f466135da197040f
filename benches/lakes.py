"""Reads and copies lakes behind Lakewire's back."""

import json
import os
import shutil
import urllib.parse
from pathlib import Path

from answers import BenchmarkError


def table_folder(lake: Path, table: str) -> Path:
    return lake / "Tables" / "public" / table


def live_files(lake: Path, table: str) -> list[Path]:
    """Replays the table's Delta log."""
    folder = table_folder(lake, table)
    paths: set[str] = set()
    for entry in sorted((folder / "_delta_log").glob("[0-9]" * 20 + ".json")):
        for action in map(json.loads, entry.read_text().splitlines()):
            if "add" in action:
                if action["add"].get("deletionVector"):
                    raise BenchmarkError(f'table "{table}" has a deletion vector, so its files are not its rows')
                paths.add(action["add"]["path"])
            elif "remove" in action:
                paths.discard(action["remove"]["path"])
    return [folder / urllib.parse.unquote(path) for path in sorted(paths)]


def copy_lake(lake: Path, target: Path) -> Path:
    """A copy to write to. Data files never change, so it shares them."""

    def copy(source: str, destination: str) -> None:
        (os.link if source.endswith(".parquet") else shutil.copy)(source, destination)

    shutil.copytree(lake, target, copy_function=copy)
    return target
