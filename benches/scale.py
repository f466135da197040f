"""TPC-H on one and two workers with a core each, beside the server alone on one core."""

import os
import secrets
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from answers import BenchmarkError
from duck import ON_PARQUET, on_parquet
from figures import Figure, Series, absolute
from machine import on_core
from options import Options
from race import Race
from report import Report
from tpch import ORDER_HAS_TIES, TABLES, chosen_queries, load_tables
from worker import Worker, worker

from server import CACHES_OFF, Ask, Server, lakewire

ALONE, ONE, TWO = "Server alone", "1 worker", "2 workers"
MB = 2**20


@dataclass(frozen=True)
class Cluster:
    server: Server
    ask: Ask
    workers: list[Worker]
    # After each run, how many bytes each worker has scanned so far.
    scanned: list[list[int]] = field(default_factory=list)

    def note_scans(self) -> None:
        self.scanned.append([member.scanned_bytes for member in self.workers])


def start(stack: ExitStack, binary: Path, lake: Path, configuration: Path, workers: int) -> Cluster:
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < workers:
        raise BenchmarkError(f"{workers} workers need as many cores, and this machine has {len(cores)}")
    flags, members = ["--config", str(configuration)], []
    for core in cores[:workers]:
        with on_core(core):
            members.append(stack.enter_context(worker(binary, lake, *flags)))
    if members:
        flags += ["--workers", ",".join(member.url for member in members), "--set", "distribution=workers"]
    # It shares the first worker's core, so that n workers have n cores in all.
    with on_core(cores[0]):
        server = stack.enter_context(lakewire(binary, lake, *flags))
    return Cluster(server, stack.enter_context(server.session(CACHES_OFF)), members)


def require_distributed(cluster: Cluster, queries: dict[int, str]) -> None:
    for number, sql in queries.items():
        plan, _ = cluster.ask(f"EXPLAIN {sql}")
        if not (route := str(plan[0][0])).startswith("Distributed: "):
            raise BenchmarkError(f"query {number} does not go to the workers: {route}")


def worker_figures(title: str, cluster: Cluster) -> list[Figure]:
    figures = []
    for index, member in enumerate(cluster.workers):
        totals = [note[index] for note in cluster.scanned]
        runs = [(after - before) / MB for before, after in pairwise(totals)]
        name = f"{title}, worker {index + 1} of {len(cluster.workers)}, scanned in a run"
        figures.append(absolute(name, "MB", Series("Worker", runs, member.peak)))
    return figures


def prepare(options: Options) -> Path:
    """Files are sized so that the largest table has about a dozen, which workers can share evenly."""
    file_size = min(round(16 * MB * options.scale), 256 * MB)
    clauses = f"TBLPROPERTIES ('delta.targetFileSize' = '{file_size}')"
    return options.cached(f"scale-{options.scale:g}", lambda folder: load_tables(options, folder, clauses))


def run(options: Options, report: Report) -> None:
    lake = prepare(options)
    queries = chosen_queries(options, lake)
    title = f"TPC-H scale {options.scale:g}, a core each, caches off"
    race = Race(title, report, ORDER_HAS_TIES)
    with options.scratch() as folder, ExitStack() as stack:
        configuration = folder / "cluster.toml"
        configuration.write_text(f'cluster_secret = "{secrets.token_hex(16)}"\n')
        clusters = {
            name: start(stack, options.binary, lake, configuration, workers)
            for workers, name in enumerate((ALONE, ONE, TWO))
        }
        for name in (ONE, TWO):
            require_distributed(clusters[name], queries)
        engines = {name: cluster.ask for name, cluster in clusters.items()}
        with on_parquet(lake, TABLES) as judge:
            race.run(engines | {ON_PARQUET: judge.ask}, queries, timed=False)
        for number in range(1 + options.runs):
            if number > 0:
                race.run(engines, queries)
            for cluster in clusters.values():
                cluster.note_scans()
        race.peaks = {name: cluster.server.peak for name, cluster in clusters.items()}
        workers = [figure for cluster in clusters.values() for figure in worker_figures(title, cluster)]
    for engine, peer in ((ONE, ALONE), (TWO, ALONE), (TWO, ONE)):
        name = f"{title}, {engine} against {peer.lower()}"
        report.add(race.mean(f"{name}, geometric mean", peer, engine), race.total(f"{name}, sum", peer, engine))
    report.add(*workers)
    report.add_details(f"{title}, {TWO} against {ONE}", race.each(ONE, TWO))
