"""Loading files once: the memory for one large file, and a refresh that finds one new file among very many."""

from pathlib import Path

from answers import require_same
from duck import duck, parquet, quoted
from figures import Series, absolute, ratio
from options import Options
from orders import checksum, orders
from race import LAKEWIRE
from report import Report

from server import execute, lakewire

# These take a little over 2 GB as CSV.
LARGE_ROWS = 34_000_000
SMALL_FILES = 100_000
EVENTS = """CREATE STREAMING TABLE events AS
    SELECT * FROM STREAM read_files('Files/events/', format => 'csv')"""


def large_file(options: Options, report: Report) -> None:
    rows = options.sized(LARGE_ROWS)
    ours, theirs = [], []
    with options.scratch() as files, duck() as judge:
        file = files / "orders.csv"
        source = quoted(file)
        judge.ask(f"COPY ({orders(0, rows)}) TO {source}")
        expected = checksum(judge, f"({orders(0, rows)})")
        name = f"COPY INTO a new table from {file.stat().st_size / 1e9:.2g} GB of CSV"
        for _ in range(options.long_runs):
            with options.scratch() as lake:
                with lakewire(options.binary, lake, "--location", str(files)) as server, server.session() as ask:
                    ours.append((ask(f"COPY INTO orders FROM {source} FILEFORMAT = CSV")[1], server.peak))
                output = quoted(lake / "peer.parquet")
                with duck() as peer:
                    theirs.append((peer.ask(f"COPY (FROM read_csv({source})) TO {output}")[1], peer.peak))
                for engine, written in ((LAKEWIRE, parquet(lake, "orders")), ("DuckDB", output)):
                    require_same(f"{engine}'s load of a large file", checksum(judge, written), expected)
    megabytes = Series(LAKEWIRE, [peak / 2**20 for _, peak in ours])
    report.add(
        absolute(f"{name}, peak memory", "MB", megabytes, ("<", 1024)),
        ratio(name, "s", Series.of(LAKEWIRE, ours), Series.of("DuckDB to Parquet", theirs)),
    )


def write_event(folder: Path, number: int) -> None:
    (folder / f"event-{number:07}.csv").write_text(f"id,kind\n{number},click\n")


def many_files(options: Options, report: Report) -> None:
    count = options.sized(SMALL_FILES)
    runs = []
    with options.scratch() as lake:
        folder = lake / "Files" / "events"
        folder.mkdir(parents=True)
        for number in range(count):
            write_event(folder, number)
        execute(options.binary, lake, EVENTS)
        for number in range(count, count + options.long_runs):
            write_event(folder, number)
            # A new server remembers nothing of the files.
            with lakewire(options.binary, lake) as server, server.session() as ask:
                runs.append((ask("REFRESH STREAMING TABLE events")[1], server.peak))
                loaded, _ = ask("SELECT count(*), count(DISTINCT id), max(id) FROM events")
                require_same("the rows after a refresh", loaded, [(number + 1, number + 1, number)])
    name = f"Refresh with one new file among {count:,} loaded ones"
    report.add(absolute(name, "s", Series.of(LAKEWIRE, runs), ("<", 2)))


def run(options: Options, report: Report) -> None:
    large_file(options, report)
    many_files(options, report)
