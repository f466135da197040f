"""A plain table of orders, for the suites that move rows about."""

from answers import Rows
from duck import Duck

COLUMNS = {
    "id": "bigint",
    "customer": "integer",
    "placed": "date",
    "amount": "decimal(12,2)",
    "status": "text",
    "note": "text",
}
SCHEMA = ", ".join(f"{name} {sql_type}" for name, sql_type in COLUMNS.items())


def orders(start: int, stop: int, step: int = 1, edition: int = 0) -> str:
    """A query for DuckDB. Each edition has other values for the same ids."""
    return f"""
        SELECT id, (h % 1000000)::integer AS customer, DATE '2020-01-01' + (id // 6000)::integer AS placed,
               ((h >> 20) % 1000000 * 0.01)::decimal(12,2) AS amount,
               ['open', 'paid', 'shipped', 'returned'][1 + ((h >> 40) % 4)::integer] AS status,
               'Leave at door ' || (h >> 42) AS note
        FROM (SELECT id, (hash(hash(id, {edition})) >> 1)::bigint AS h FROM range({start}, {stop}, {step}) t(id))"""


def checksum(judge: Duck, source: str) -> Rows:
    """The same for the same orders, whatever their order and the widths of their types."""
    values = ", ".join(f"{name}::{sql_type}" for name, sql_type in COLUMNS.items())
    return judge.ask(f"SELECT count(*), sum(hash({values})) FROM {source}")[0]
