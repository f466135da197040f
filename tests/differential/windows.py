"""Window calls with one right answer: whatever counts rows is ordered down to the tables' ids."""

from collections.abc import Sequence

import grammar
from expressions import KEY_KINDS, Expressions, Scope

RANGE_OFFSETS = {
    "smallint": ["1", "5"],
    "int": ["0", "1", "5"],
    "bigint": ["1", "10"],
    "numeric": ["0.5", "2"],
    "float": ["0.5", "2"],
    "date": ["INTERVAL '1 day'", "INTERVAL '1 month'"],
    "timestamp": ["INTERVAL '12 hours'", "INTERVAL '1 year'"],
}
ROW_OFFSETS = ["0", "1", "2", "3"]


def frame(make: Expressions, unit: str, offsets: Sequence[str]) -> str:
    bounds = ["UNBOUNDED PRECEDING", "{} PRECEDING", "CURRENT ROW", "{} FOLLOWING", "UNBOUNDED FOLLOWING"]
    first = make.rng.randint(0, 3)
    last = make.rng.randint(max(first, 1), 4)
    start, end = (bounds[bound].format(make.rng.choice(offsets)) for bound in (first, last))
    exclusion = f" EXCLUDE {make.rng.choice(['CURRENT ROW', 'GROUP', 'TIES'])}" if make.chance(0.04) else ""
    return f" {unit} BETWEEN {start} AND {end}{exclusion}"


def over(make: Expressions, scope: Scope, ids: Sequence[str]) -> str:
    """With ids, a total order and a frame of rows. Without, a window that treats peers alike."""
    kind = make.rng.choice(KEY_KINDS)
    partition = f"PARTITION BY {make.expression(make.rng.choice(KEY_KINDS), scope, 0)} " if make.chance(0.5) else ""
    if not ids and make.chance(0.2):
        return f"OVER ({partition.strip()})"
    order = make.directed([make.expression(kind, scope, make.depth()), *ids])
    if make.chance(0.35):
        extent = ""
    elif ids:
        extent = frame(make, "ROWS", ROW_OFFSETS)
    elif kind in RANGE_OFFSETS and make.chance(0.6):
        extent = frame(make, "RANGE", RANGE_OFFSETS[kind])
    else:
        extent = frame(make, "GROUPS", ROW_OFFSETS)
    return f"OVER ({partition}ORDER BY {order}{extent})"


def aggregate_over(make: Expressions, templates: Sequence[str], scope: Scope, ids: Sequence[str]) -> str:
    # PostgreSQL has no DISTINCT in a window.
    call = make.fill(templates, scope, make.depth()).replace("(DISTINCT ", "(", 1)
    return f"{make.filtered(call, scope)} {over(make, scope, ids if make.chance(0.5) else [])}"


def window(make: Expressions, kind: str, scope: Scope, ids: Sequence[str]) -> str:
    if kind == "bigint" and make.chance(0.3):
        return f"{make.rng.choice(grammar.RANKS)} {over(make, scope, [])}"
    if kind == "float" and make.chance(0.5):
        return f"{make.rng.choice(['percent_rank()', 'cume_dist()'])} {over(make, scope, [])}"
    if make.chance(0.55):
        return aggregate_over(make, grammar.AGGREGATES[kind], scope, ids)
    numbering = {"bigint": ["row_number()"], "int": ["ntile({positive})"]}
    templates = numbering[kind] if kind in numbering and make.chance(0.4) else grammar.POSITIONAL
    return f"{make.fill(templates, scope, make.depth(), kind)} {over(make, scope, ids)}"
