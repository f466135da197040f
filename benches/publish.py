"""Turns the results of `benches/run` into Markdown tables, on standard output, and a chart."""

import argparse
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from chart import chart
from figures import Figure
from report import HEADINGS, Report, cells, load


def table(rows: Iterable[Sequence[str]]) -> str:
    """The first row is the heading. Columns with nothing under it are left out."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    heading, *body = ("| " + " | ".join(row) + " |" for row in zip(*columns, strict=True))
    return "\n".join([heading, "|" + "---|" * len(columns), *body])


def figure_table(figures: list[Figure]) -> str:
    return table([HEADINGS, *map(cells, figures)]).replace("<=", "≤").replace(">=", "≥")


def combined(reports: list[Report]) -> Report:
    """A later figure replaces an earlier one of the same name, apart from what it has in parentheses."""
    figures = {re.sub(r"\(.*?\)", "", figure.name): figure for report in reports for figure in report.figures}
    return Report(
        setting={name: value for report in reports for name, value in report.setting.items()},
        figures=list(figures.values()),
        details={title: queries for report in reports for title, queries in report.details.items()},
        failures=[failure for report in reports for failure in report.failures],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="+", help="the JSON of one or more runs on the same machine")
    parser.add_argument("--chart", type=Path, help="the SVG file to write, beside the Markdown")
    arguments = parser.parse_args()
    report = combined([load(path) for path in arguments.results])
    if report.failures:
        sys.exit(f"cannot publish a run that failed: {report.failures[0]}")
    parts = [figure_table(report.figures), table([("Measured with", "Value"), *report.setting.items()])]
    if arguments.chart:
        arguments.chart.write_text(chart(report.figures))
        parts.insert(0, f"![Lakewire's time and memory as ratios to its peers']({arguments.chart.name})")
    parts += [f"### {title}\n\n{figure_table(figures)}" for title, figures in report.details.items()]
    print("\n\n".join(parts))


if __name__ == "__main__":
    main()
