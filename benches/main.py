"""Measures Lakewire beside its peers. Exits with 1 if answers disagree or an engine fails; a missed target is shown."""

import argparse
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import crowd
import dashboard
import history
import ingest
import latency
import loading
import merge
import psycopg
import s3
import scale
import startup
import stream
import tpch
from answers import BenchmarkError
from machine import hardware
from options import Options
from report import Report, print_table

SUITES = {
    "tpch": tpch.warm,
    "cold": tpch.first_run,
    "dashboard": dashboard.speed,
    "crowd": crowd.run,
    "memory": dashboard.memory,
    "latency": latency.run,
    "stream": stream.run,
    "merge": merge.run,
    "ingest": ingest.run,
    "loading": loading.run,
    "startup": startup.run,
    "history": history.run,
    "s3": s3.run,
    "scale": scale.run,
}
# What `benches/run` must install for a suite.
NEEDS = {"latency": "postgres", "stream": "postgres", "s3": "stores"}


def suite_names(text: str) -> list[str]:
    names = text.split(",")
    if not set(names) <= set(SUITES):
        raise argparse.ArgumentTypeError(f"the suites are {', '.join(SUITES)}")
    return names


def query_numbers(text: str) -> list[int]:
    numbers = [int(part) for part in text.split(",")]
    if not set(numbers) <= set(tpch.QUERIES):
        raise argparse.ArgumentTypeError("queries are numbered from 1 to 22")
    return numbers


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    add = parser.add_argument
    add("--suite", type=suite_names, metavar="A,B", help=f"some of {', '.join(SUITES)} (default: all)")
    add("--only", type=query_numbers, metavar="9,21", help="only these queries; without --suite, of warm TPC-H")
    add("--size", type=float, default=1, help="a factor on the size of all data, such as 0.01 (default: 1)")
    add("--scale", type=float, help="the TPC-H scale factor (default: the size, and at least 0.01)")
    add("--runs", type=int, help="timed runs (default: 5 of a query, and 3 of longer work)")
    add("--memory-limit", type=int, default=512, metavar="MB", help="for the memory suite (default: 512)")
    add("--bin", type=Path, help="a lakewire binary, with lakewire-tpch beside it (default: build a release)")
    add("--cache", type=Path, default="target/bench", help="where lakes are kept (default: bench in the target folder)")
    add("--reload", action="store_true", help="generate and load the data again")
    add("--json", type=Path, help="where the results go (default: results.json in the cache)")
    add("--needs", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    for name in ("size", "scale", "runs", "memory_limit"):
        if (value := getattr(arguments, name)) is not None and not value > 0:
            parser.error(f"--{name.replace('_', '-')} must be above 0")
    if not arguments.bin and not arguments.needs:
        parser.error("--bin is required")
    arguments.suite = arguments.suite or (["tpch"] if arguments.only else list(SUITES))
    return arguments


def setting(options: Options) -> dict[str, str]:
    built = subprocess.run([options.binary, "--version"], check=True, capture_output=True, text=True)
    return {
        "Hardware": hardware(),
        "Lakewire": built.stdout.split()[-1],
        "DuckDB": version("duckdb"),
        "deltalake": version("deltalake"),
        "Size factor": f"{options.size:g}",
        "Runs": f"{options.runs} of a query, {options.long_runs} of longer work",
    }


def main() -> int:
    arguments = parse_arguments()
    if arguments.needs:
        print(*(NEEDS[name] for name in arguments.suite if name in NEEDS), "" if arguments.bin else "build")
        return 0
    options = Options(
        binary=arguments.bin.resolve(),
        cache=arguments.cache.resolve(),
        scale=arguments.scale or max(0.01, arguments.size),
        size=arguments.size,
        runs=arguments.runs or 5,
        long_runs=arguments.runs or 3,
        only=arguments.only,
        memory_limit_mb=arguments.memory_limit,
        reload=arguments.reload,
    )
    options.cache.mkdir(parents=True, exist_ok=True)
    report, output = Report(setting(options)), arguments.json or options.cache / "results.json"
    for name in arguments.suite:
        start = time.perf_counter()
        try:
            SUITES[name](options, report)
        except (BenchmarkError, psycopg.Error, OSError, EOFError, subprocess.CalledProcessError) as error:
            report.fail(f"{name}: {error}")
        print(f"Suite {name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
        report.save(output)
    print("\n" + "; ".join(f"{name}: {value}" for name, value in report.setting.items()))
    print_table(report.figures)
    verdicts = [figure.met for figure in report.figures if figure.target]
    print(f"\n{verdicts.count(True)} of {len(verdicts)} targets met. The results are in {output}")
    print("\n".join(f"FAILED: {problem.splitlines()[0]}" for problem in report.failures) or "All answers agree.")
    return 1 if report.failures else 0


if __name__ == "__main__":
    sys.exit(main())
