"""Compares Lakewire's Spark dialect with the recorded answers of Apache Spark."""

import argparse
import math
import re
import sys
from pathlib import Path

import cases
import psycopg
from cases import Answer, Case, Refusal, Rows

sys.path.append(str(Path(__file__).parents[1] / "differential"))
from servers import lakewire

Connection = psycopg.Connection[tuple[str, str | None]]


def ask(connection: Connection, case: Case) -> Answer:
    connection.execute(f"SET TIME ZONE '{case.zone}'".encode())
    try:
        return cases.rows_of(connection.execute(case.query.encode()).fetchall())
    except psycopg.Error as error:
        if error.sqlstate is None:
            raise
        return Refusal(f"{error.sqlstate} {error.diag.message_primary}")


def is_same_value(ours: str | None, theirs: str | None, kind: str) -> bool:
    if ours == theirs or ours is None or theirs is None or kind != "double":
        return ours == theirs
    # Java's and Rust's mathematics may differ in the last digits. The same number must be spelt the same.
    return float(ours) != float(theirs) and math.isclose(float(ours), float(theirs), rel_tol=1e-13)


def agrees(case: Case, ours: Answer) -> bool:
    theirs = case.answer
    if isinstance(theirs, Refusal) or "refused" in case.marks:
        return isinstance(ours, Refusal) and not ours.reason.startswith("XX")
    return (
        isinstance(ours, Rows)
        and isinstance(theirs, Rows)
        and (ours.type == theirs.type or "any type" in case.marks)
        and len(ours.values) == len(theirs.values)
        and all(is_same_value(a, b, theirs.type) for a, b in zip(ours.values, theirs.values, strict=True))
    )


def uncompared(connection: Connection, compared: list[Case]) -> list[str]:
    """The functions that both engines have and no case calls."""
    ours = {row[0] for row in connection.execute("SHOW FUNCTIONS")}
    # Spark's `measure` reads a metric view, which is defined in YAML. No case could run on both engines.
    theirs = set((cases.FOLDER.parent / "functions.txt").read_text().split()) - {"measure"}
    return sorted((ours & theirs) - {word for case in compared for word in re.findall(r"\w+", case.line.lower())})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, required=True)
    parser.add_argument("files", nargs="*", type=Path)
    options = parser.parse_args()
    compared, faults = [], 0
    with lakewire(options.bin) as address, Connection.connect(address, autocommit=True) as connection:
        connection.prepare_threshold = None
        connection.execute("SET dialect = 'spark'")
        for path in options.files or sorted(cases.FOLDER.glob("*.txt")):
            for case in cases.read(path):
                if isinstance(case, Case):
                    compared.append(case)
                    if not agrees(case, ours := ask(connection, case)):
                        faults += 1
                        print(f"{path.name}:{case.number}: {case.line}\n  Spark {case.answer}\n  ours  {ours}")
        missing = [] if options.files else uncompared(connection, compared)
    if missing:
        print("No case calls:", *missing)
    print(f"{len(compared) - faults} of {len(compared)} cases agree with Spark")
    sys.exit(1 if faults or missing or not compared else 0)


if __name__ == "__main__":
    main()
