"""Fuzzes Lakewire's parsers through a real server.

A finding is error XX000, a panic, a lost connection, a dead server, an ignored statement_timeout, or a file outside the
lake that was read or written. Each is printed once, with the smallest case found that still shows it.
"""

import argparse
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import files
import paths
import statements
import values
from lake import Case, Lake, fresh_lake

SHRINK_SECONDS = 3
CASES_BETWEEN_DISK_CHECKS = 100


@dataclass(frozen=True)
class Target:
    # The cases for one lake. When they run out, a new lake is made.
    cases: Callable[[Random, Lake], Iterator[Case]]
    # Whether the statement itself is mutated, so that it needs the filter and may be shrunk.
    mutates_sql: bool = False


TARGETS = {
    "sql": Target(statements.cases, mutates_sql=True),
    "paths": Target(paths.cases),
    "csv": Target(files.cases),
    "copy": Target(values.copy_cases),
    "parameters": Target(values.parameter_cases),
}


def signature(finding: str) -> str:
    """What stays the same when one fault is met with other names and numbers."""
    if place := re.search(r"panicked at (\S+)", finding):
        return place[1]
    return re.sub(r"""\"[^"]*"|'[^']*'|`[^`]*`|-?\d+""", "_", finding)[:80]


def shrink(parts: Sequence[bytes], still_fails: Callable[[bytes], bool]) -> bytes:
    """Takes out ever shorter runs of parts, for as long as the finding stays."""
    kept = list(parts)
    deadline = time.monotonic() + SHRINK_SECONDS
    size = len(kept) // 2
    while size:
        start = 0
        while start < len(kept) and time.monotonic() < deadline:
            shorter = kept[:start] + kept[start + size :]
            if still_fails(b"".join(shorter)):
                kept = shorter
            else:
                start += size if size > 4 else 1
        size = size // 2 if size > 4 else size - 1
    return b"".join(kept)


def minimal(target: Target, lake: Lake, case: Case, finding: str) -> Case:
    def with_input(content: bytes) -> Case:
        if case.parameter:
            return replace(case, parameter=replace(case.parameter, value=content))
        if case.file:
            return replace(case, file=(case.file[0], content))
        return replace(case, sql=content) if target.mutates_sql else replace(case, data=content)

    def still_fails(content: bytes) -> bool:
        smaller = with_input(content)
        if target.mutates_sql and not statements.is_safe(smaller):
            return False
        return signature(lake.attempt(smaller)[1] or "") == signature(finding)

    if target.mutates_sql:
        parts = statements.TOKEN.findall(case.sql)
    else:
        content = case.parameter.value if case.parameter else case.file[1] if case.file else case.data
        parts = [bytes([byte]) for byte in content]
    return with_input(shrink(parts, still_fails))


def describe(case: Case) -> Iterator[str]:
    yield f"{case.dialect}: {case.sql.decode(errors='backslashreplace')}"
    if case.parameter:
        form = "binary" if case.parameter.binary else "text"
        yield f"$1, in {form} with OID {case.parameter.oid}: {case.parameter.value!r}"
    if case.file:
        yield f"{case.file[0]}: {case.file[1]!r}"
    if case.data:
        yield f"data, {case.chunk} bytes at a time: {case.data!r}"


def fuzz(name: str, binary: Path, seed: int, seconds: float, most: float) -> int:
    """Runs one target, and gives the number of distinct findings."""
    target, random = TARGETS[name], Random(f"{name} {seed}")
    deadline = time.monotonic() + seconds
    seen: Counter[str] = Counter()
    count = accepted = filtered = 0

    def is_over() -> bool:
        return count >= most or time.monotonic() >= deadline

    while not is_over():
        with fresh_lake(binary) as lake:
            for case in target.cases(random, lake):
                if target.mutates_sql and not statements.is_safe(case):
                    filtered += 1
                    continue
                reply, finding = lake.attempt(case)
                count += 1
                accepted += reply is not None and not reply.state
                if finding:
                    seen[signature(finding)] += 1
                    if seen[signature(finding)] == 1:
                        # A case that hangs would take as long again for every step.
                        smallest = minimal(target, lake, case, finding) if reply or "ignored" not in finding else case
                        heading = f"{name}, seed {seed}, case {count}: {finding[:400]}"
                        print(heading, *describe(smallest), sep="\n    ", flush=True)
                if is_over() or (count % CASES_BETWEEN_DISK_CHECKS == 0 and lake.is_large()):
                    break
    tally = f"{count} cases ({accepted} without an error, {filtered} more filtered out)"
    print(f"{name}: {tally}, {len(seen)} findings in {seen.total()} cases", flush=True)
    return len(seen)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help="the lakewire binary")
    parser.add_argument("--target", action="append", choices=TARGETS, help="may be repeated (default: all)")
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--seconds", type=float, default=10, help="for each target (default: 10)")
    length.add_argument("--cases", type=int, help="for each target")
    parser.add_argument("--seed", type=int, default=1, help="the same seed and corpus give the same cases (default: 1)")
    options = parser.parse_args()
    seconds, most = (options.seconds, float("inf")) if options.cases is None else (float("inf"), options.cases)
    findings = [fuzz(name, options.bin.resolve(), options.seed, seconds, most) for name in options.target or TARGETS]
    return 1 if any(findings) else 0


if __name__ == "__main__":
    sys.exit(main())
