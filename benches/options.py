"""What a run was asked for, and the folders that it works in."""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Options:
    binary: Path
    cache: Path
    scale: float
    size: float
    runs: int
    long_runs: int
    only: list[int] | None
    memory_limit_mb: int
    reload: bool
    made: set[str] = field(default_factory=set)

    def sized(self, count: int, least: int = 1000) -> int:
        return max(least, round(count * self.size))

    def chosen(self, queries: Mapping[int, str]) -> dict[int, str]:
        return {number: sql for number, sql in queries.items() if self.only is None or number in self.only}

    def cached(self, name: str, make: Callable[[Path], None]) -> Path:
        """A folder that `make` fills, unless an earlier run finished doing so."""
        folder = self.cache / name
        finished = folder / ".finished"
        if finished.exists() and (not self.reload or name in self.made):
            return folder
        if folder.exists():
            shutil.rmtree(folder)
        folder.mkdir(parents=True)
        print(f"Making {folder}", end="", file=sys.stderr, flush=True)
        start = time.perf_counter()
        make(folder)
        print(f" took {time.perf_counter() - start:.0f} s", file=sys.stderr)
        finished.touch()
        self.made.add(name)
        return folder

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        # Beside the cache, so that hard links work and every engine writes to the same disk.
        with tempfile.TemporaryDirectory(prefix="scratch-", dir=self.cache) as folder:
            yield Path(folder)
