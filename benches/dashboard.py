"""The dashboard for one user who keeps changing its filters: time and memory."""

from duck import ON_PARQUET, ON_TABLES, duck, on_parquet, own_tables
from figures import Series, absolute, ratio
from options import Options
from race import LAKEWIRE, Race
from report import Report
from star import TABLES, star_lake
from star_queries import filters

from server import CACHES_OFF, RESULT_CACHE_OFF, lakewire


def speed(options: Options, report: Report) -> None:
    lake = star_lake(options)
    title = "Dashboard, changing filters, result cache off"
    race = Race(title, report)
    with (
        lakewire(options.binary, lake) as server,
        server.session(RESULT_CACHE_OFF) as ask,
        on_parquet(lake, TABLES) as files,
        duck(own_tables(lake)) as tables,
    ):
        engines = {LAKEWIRE: ask, ON_PARQUET: files.ask, ON_TABLES: tables.ask}
        for run, values in enumerate(filters(1 + options.runs)):
            race.run(engines, options.chosen(values.queries()), timed=run > 0)
        race.peaks = {LAKEWIRE: server.peak, ON_PARQUET: files.peak, ON_TABLES: tables.peak}
    report.add(
        race.mean(title, ON_PARQUET, target=("<=", 0.5)),
        race.mean(f"{title}, against own tables", ON_TABLES, target=("<=", 1)),
    )
    report.add_details(title, race.each(ON_PARQUET))
    report.add_details(f"{title}, against own tables", race.each(ON_TABLES))


def memory(options: Options, report: Report) -> None:
    lake = star_lake(options)
    race = Race("Dashboard memory", report)
    limit = options.memory_limit_mb
    peaks = []
    for _ in range(options.long_runs):
        with (
            lakewire(options.binary, lake, "--memory-limit", f"{limit}MB") as limited,
            limited.session() as ask_limited,
            lakewire(options.binary, lake) as bare,
            bare.session(CACHES_OFF) as ask_bare,
            on_parquet(lake, TABLES) as files,
        ):
            engines = {ON_PARQUET: files.ask, "Lakewire with a limit": ask_limited, "Lakewire without caches": ask_bare}
            for values in filters(2):
                race.run(engines, options.chosen(values.queries()))
            peaks.append([process.peak / 2**20 for process in (limited, bare, files)])
    within, without, peer = zip(*peaks, strict=True)
    name = "Dashboard, peak memory"
    report.add(
        absolute(f"{name}, caches on, --memory-limit {limit}MB", "MB", Series(LAKEWIRE, within), ("<=", limit)),
        ratio(f"{name}, caches off", "MB", Series(LAKEWIRE, without), Series(ON_PARQUET, peer), ("<=", 1.5)),
    )
