"""Compares the system catalog's relations, their columns and the built-in types with those of PostgreSQL 15."""

import argparse
import sys
from pathlib import Path

import servers

VERSION = 15
BYTEA, TEXT_ARRAY = 17, 1009
# The types of the planner's statistics, whose tables are always empty here.
NEAREST = {"pg_ndistinct": BYTEA, "pg_dependencies": BYTEA, "pg_mcv_list": BYTEA, "_pg_statistic": TEXT_ARRAY}

SYSTEM = """pg_class c JOIN pg_namespace s ON s.oid = relnamespace
    WHERE nspname IN ('pg_catalog', 'information_schema') AND relkind IN ('r', 'v')"""
# OIDs from 10000 on are given out by initdb, and may differ between installations.
BUILT_IN = "t.oid < 10000 AND typtype <> 'c' AND typelem NOT IN (SELECT oid FROM pg_type WHERE typtype = 'c')"
FUNCTIONS = ("typinput", "typoutput", "typreceive", "typsend", "typmodin", "typmodout", "typanalyze", "typsubscript")
QUERIES = {
    "relations": f"SELECT nspname, relname, relkind, relnatts, CASE WHEN c.oid < 10000 THEN c.oid END FROM {SYSTEM}",
    "types": f"SELECT t.* FROM pg_type t WHERE {BUILT_IN}",
    "functions of types": f"""SELECT typname, p.oid, proname, proargtypes, prorettype
        FROM pg_type t CROSS JOIN pg_proc p
        WHERE {BUILT_IN} AND p.oid IN ({", ".join(f"{name}::oid" for name in FUNCTIONS)})""",
}


def rows(client: servers.Client, sql: str) -> set[servers.Row]:
    answer = client.ask(sql)
    if isinstance(answer, servers.Failure):
        raise SystemExit(f"{sql}\nfailed with {answer.state}: {answer.message}")
    return set(answer.rows)


def columns(address: str, relations: list[str], nearest: dict[int, int]) -> set[servers.Row]:
    """As a client is told of them, so a domain shows as its base type."""
    found: set[servers.Row] = set()
    with servers.connect(address) as connection:
        for relation in relations:
            described = connection.execute(f"SELECT * FROM {relation} LIMIT 0".encode()).description or []
            for number, column in enumerate(described, 1):
                found.add((relation, str(number), column.name, str(nearest.get(column.type_code, column.type_code))))
    return found


def differences(subject: str, expected: set[servers.Row], actual: set[servers.Row]) -> int:
    for side, extra in (("PostgreSQL", expected - actual), ("Lakewire", actual - expected)):
        for row in sorted(extra, key=str):
            print(f"only in {side}: {row}")
    print(f"{subject}: {len(expected & actual)} the same, {len(expected ^ actual)} different")
    return len(expected ^ actual)


def compare(postgres: str, lakewire: str) -> int:
    reference, subject = servers.Client(postgres), servers.Client(lakewire)
    failed = sum(differences(name, rows(reference, sql), rows(subject, sql)) for name, sql in QUERIES.items())
    relations = sorted(f"{schema}.{name}" for schema, name, *_ in rows(reference, QUERIES["relations"]))
    types = rows(reference, "SELECT oid, typname FROM pg_type")
    nearest = {int(oid): NEAREST[name] for oid, name in types if oid and name in NEAREST}
    reference.close()
    subject.close()
    return failed + differences("columns", columns(postgres, relations, nearest), columns(lakewire, relations, {}))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help="the lakewire binary")
    options = parser.parse_args()
    if not options.bin.is_file():
        parser.error(f"{options.bin} is not a file")

    with servers.postgres() as postgres:
        with servers.connect(postgres) as connection:
            installed = connection.info.server_version // 10000
        if installed != VERSION:
            print(f"skipped: the catalog is PostgreSQL {VERSION}'s, and version {installed} is installed")
            return 0
        with servers.lakewire(options.bin) as lakewire:
            return 1 if compare(postgres, lakewire) else 0


if __name__ == "__main__":
    sys.exit(main())
