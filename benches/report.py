"""Collects figures and failures, prints them, and keeps them as JSON."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median

from figures import RATIO, Figure, Series

HEADINGS = ("Work", "Lakewire", "Peer", "Peer's result", "Figure", "Spread", "Target", "Met", "Peak memory, MB")


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def quantity(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        return f"{number(value * 1000)} ms"
    if unit == RATIO:
        return number(value) + unit
    return f"{number(value)} {'round' if (value, unit) == (1, 'rounds') else unit}"


def cells(figure: Figure) -> list[str]:
    """A figure as a row under `HEADINGS`."""
    sides = (figure.ours, figure.theirs)
    ours, theirs = (quantity(median(side.runs), figure.unit) if side else "" for side in sides)
    low, high = (quantity(value, figure.value_unit) for value in (figure.low, figure.high))
    return [
        figure.name,
        ours,
        figure.theirs.engine if figure.theirs else "",
        theirs,
        quantity(figure.value, figure.value_unit),
        f"{low} to {high}" if low != high else "",
        f"{figure.target[0]} {quantity(figure.target[1], figure.value_unit)}" if figure.target else "",
        {True: "yes", False: "NO", None: ""}[figure.met],
        " / ".join(f"{side.peak / 2**20:.0f}" for side in sides if side and side.peak),
    ]


def print_table(figures: list[Figure]) -> None:
    rows = [list(HEADINGS), *map(cells, figures)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip(), flush=True)


@dataclass
class Report:
    setting: dict[str, str]
    figures: list[Figure] = field(default_factory=list)
    # Tables of single queries, by title.
    details: dict[str, list[Figure]] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def add(self, *figures: Figure) -> None:
        self.figures += figures

    def add_details(self, title: str, figures: list[Figure]) -> None:
        self.details[title] = figures
        print(f"\n{title}")
        print_table(figures)

    def fail(self, problem: str) -> None:
        self.failures.append(problem)
        print(f"FAILED: {problem}", flush=True)

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=1) + "\n")


def load(path: Path) -> Report:
    def revive(fields: dict[str, object]) -> object:
        kind: type = Series if "engine" in fields else Figure if "value_unit" in fields else dict
        return kind(**fields)

    return Report(**json.loads(path.read_text(), object_hook=revive))
