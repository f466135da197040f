"""CSV to Delta, beside DuckDB's CSV to Parquet. Every run has new processes, which remember no inferred types."""

from answers import require_same
from duck import duck, parquet, quoted
from figures import Series, Target, ratio
from options import Options
from orders import COLUMNS, SCHEMA, checksum, orders
from race import LAKEWIRE
from report import Report

from server import lakewire

# Lakewire's options, DuckDB's, and the target.
KINDS: dict[str, tuple[str, str, Target | None]] = {
    "declared schema": (f", schema => '{SCHEMA}'", f", columns = {COLUMNS}, auto_detect = false", ("<=", 1)),
    "inferred schema": ("", "", None),
}


def run(options: Options, report: Report) -> None:
    rows = options.sized(5_000_000)
    with options.scratch() as files, duck() as judge:
        source = quoted(files / "orders.csv")
        judge.ask(f"COPY ({orders(0, rows)}) TO {source}")
        expected = checksum(judge, f"({orders(0, rows)})")
        for kind, (our_options, their_options, target) in KINDS.items():
            our_rows = f"read_files({source}, format => 'csv', header => true{our_options})"
            their_rows = f"read_csv({source}, header = true{their_options})"
            ours, theirs = [], []
            for _ in range(options.long_runs):
                with options.scratch() as lake:
                    with lakewire(options.binary, lake, "--location", str(files)) as server, server.session() as ask:
                        ours.append((ask(f"CREATE TABLE orders AS SELECT * FROM {our_rows}")[1], server.peak))
                    output = quoted(lake / "peer.parquet")
                    with duck() as peer:
                        theirs.append((peer.ask(f"COPY (FROM {their_rows}) TO {output}")[1], peer.peak))
                    for engine, written in ((LAKEWIRE, parquet(lake, "orders")), ("DuckDB", output)):
                        require_same(f"{engine}'s load with a {kind}", checksum(judge, written), expected)
            name = f"CSV of {rows:,} rows to Delta, {kind}"
            report.add(ratio(name, "s", Series.of(LAKEWIRE, ours), Series.of("DuckDB to Parquet", theirs), target))
