"""Asks Apache Spark for the answers that case files lack, and for its functions. Needs Java 17 and requirements.txt."""

import argparse
from pathlib import Path
from typing import Any

import cases
from cases import Answer, Case, Refusal
from spark import session


def ask(spark: Any, case: Case) -> Answer:  # noqa: ANN401
    spark.conf.set("spark.sql.ansi.enabled", "lenient" not in case.marks)
    spark.conf.set("spark.sql.session.timeZone", case.zone)
    try:
        return cases.rows_of([(row[0], row[1]) for row in spark.sql(case.query).collect()])
    # Some of Java's exceptions arrive unconverted.
    except Exception as error:
        condition = error.getCondition() if hasattr(error, "getCondition") else None
        return Refusal(condition or type(error).__name__)


def write_functions(spark: Any) -> None:  # noqa: ANN401
    names = sorted(row[0] for row in spark.sql("SHOW FUNCTIONS").collect() if row[0].isidentifier())
    (cases.FOLDER.parent / "functions.txt").write_text("".join(f"{name}\n" for name in names))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--again", action="store_true", help="also ask for the answers that are there")
    options = parser.parse_args()
    with session() as spark:
        write_functions(spark)
        for path in options.files:
            entries = cases.read(path)
            for case in entries:
                if isinstance(case, Case) and (options.again or case.answer is None):
                    case.answer = ask(spark, case)
            cases.write(path, entries)


if __name__ == "__main__":
    main()
