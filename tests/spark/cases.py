"""The files under cases/: expressions, each followed by what Apache Spark answered.

    upper('a')                 a line of SQL: what follows SELECT, with one column
      = string "A"             its type, then each row cast to a string, as JSON
    to_date('x')
      ! CAST_INVALID_INPUT     Spark refused it, so Lakewire must

A line may start with marks, where docs/spark.md lists a difference:

    [refused]    Lakewire gives an error where Spark gives an answer
    [any type]   the value is the same, and the type is not
    [lenient]    Spark's answer with ANSI mode off
    [Zone/Name]  the session's time zone, which is otherwise UTC
"""

import json
import re
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).parent / "cases"
MARK = re.compile(r"\[([^]]+)\] ")


@dataclass(frozen=True)
class Rows:
    type: str
    values: list[str | None]

    def __str__(self) -> str:
        return f"= {self.type} {json.dumps(self.values, ensure_ascii=False)[1:-1]}".rstrip()


@dataclass(frozen=True)
class Refusal:
    reason: str

    def __str__(self) -> str:
        return f"! {self.reason}"


Answer = Rows | Refusal


@dataclass
class Case:
    number: int
    line: str
    answer: Answer | None = None

    @property
    def marks(self) -> list[str]:
        marks, at = [], 0
        while found := MARK.match(self.line, at):
            marks.append(found[1])
            at = found.end()
        return marks

    @property
    def zone(self) -> str:
        return next((mark for mark in self.marks if "/" in mark), "UTC")

    @property
    def query(self) -> str:
        selected = self.line[sum(len(mark) + 3 for mark in self.marks) :]
        return f"SELECT typeof(v), CAST(v AS STRING) FROM (SELECT {selected}) AS answer (v)"


def rows_of(rows: list[tuple[str, str | None]]) -> Rows:
    return Rows(rows[0][0].replace(" ", "_") if rows else "none", [value for _, value in rows])


def read(path: Path) -> list[Case | str]:
    """The cases, and the comments and blank lines between them."""
    entries: list[Case | str] = []
    for number, line in enumerate(path.read_text().rstrip("\n").split("\n"), 1):
        latest = entries[-1] if entries else None
        if isinstance(latest, Case) and line.startswith("  ! "):
            latest.answer = Refusal(line[4:])
        elif isinstance(latest, Case) and line.startswith("  = "):
            name, _, values = line[4:].partition(" ")
            latest.answer = Rows(name, json.loads(f"[{values}]"))
        else:
            entries.append(Case(number, line) if line and not line.startswith("#") else line)
    return entries


def write(path: Path, entries: list[Case | str]) -> None:
    path.write_text("".join(f"{it}\n" if isinstance(it, str) else f"{it.line}\n  {it.answer}\n" for it in entries))
