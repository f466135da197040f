"""Writes docs/function-reference.md from `lakewire.functions`, whose text is in functions/src/help/."""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "function-reference.md"
QUERY = "SELECT name, kind, dialect, family, usage, description FROM lakewire.functions ORDER BY name, usage"
OPENING = """\
# Function reference

What `SELECT * FROM lakewire.functions` gives, by family. `[x]` marks an optional argument. [Functions](functions.md)
has the patterns and the differences between the dialects. The functions of
[the catalog](catalog.md#types-and-functions) and of [sessions](sessions.md) have their own pages.

This page is generated. Change [`functions/src/help/`](../functions/src/help), build, and run
`python3 scripts/function_reference.py --bin PATH`.
"""
ACRONYMS = {"csv": "CSV", "json": "JSON", "urls": "URLs"}
DIALECTS = {"postgres": "PostgreSQL", "spark": "Spark"}


@dataclass(frozen=True)
class Function:
    name: str
    kind: str
    dialect: str
    family: str
    usage: str
    description: str


def registry(binary: Path) -> list[Function]:
    with tempfile.TemporaryDirectory() as lake:
        command = [str(binary.resolve()), "run", "--lake", lake, "--format", "json", "-c", QUERY]
        lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout.splitlines()
    return [Function(**{column: value or "" for column, value in json.loads(line).items()}) for line in lines]


def title(family: str) -> str:
    return ACRONYMS.get(family, family.capitalize())


def table(functions: list[Function]) -> str:
    """Functions that differ only in name share a row."""
    names: dict[Function, list[str]] = {}
    for function in functions:
        names.setdefault(replace(function, name=""), []).append(f"`{function.name}`")
    rows = ["| Function | Arguments | Kind | Description |", "|---|---|---|---|"]
    for shared, own in names.items():
        only = f" {DIALECTS[shared.dialect]} dialect only." if shared.dialect else ""
        cells = [", ".join(own), f"`{shared.usage}`", shared.kind, shared.description + only]
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows) + "\n"


def page(functions: list[Function]) -> str:
    families = sorted({function.family for function in functions})
    contents = "".join(f"- [{title(family)}](#{family.replace(' ', '-')})\n" for family in families)
    sections = [
        f"## {title(family)}\n\n{table([it for it in functions if it.family == family])}" for family in families
    ]
    return "\n".join([OPENING, contents, *sections])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, required=True)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if the page is out of date")
    options = parser.parse_args()
    functions = registry(options.bin)
    if undescribed := [it.name for it in functions if not (it.family and it.usage and it.description)]:
        sys.exit(f"functions/src/help/ lacks a usage or a description for: {' '.join(undescribed)}")
    text = page(functions)
    if not options.check:
        PAGE.write_text(text, encoding="utf-8")
    elif not PAGE.exists() or PAGE.read_text(encoding="utf-8") != text:
        sys.exit(f"docs/{PAGE.name} is out of date: run python3 scripts/function_reference.py --bin {options.bin}")


if __name__ == "__main__":
    main()
