"""The `sql` target: plays a script of the tests or examples, with mutants between its statements."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from random import Random

from lake import Case, Lake
from mutate import mutate_bytes, mutate_tokens

PROJECT = Path(__file__).resolve().parents[2]
TOKEN = re.compile(rb"""(?:'(?:[^']|'')*'|"[^"]*"|`[^`]*`|\d+\.\d+|[\w\x80-\xff]+|::|=>|[<>!]=|\|\||\S)\s*""")

ACCESS = """
CREATE TABLE pay (id int, owner text, amount numeric(9, 2));
CREATE ROLE staff NOLOGIN;
CREATE USER ann WITH PASSWORD 'plum' CONNECTION LIMIT 3 VALID UNTIL '2999-01-01' IN ROLE staff;
ALTER ROLE ann WITH NOSUPERUSER CREATEROLE NOINHERIT BYPASSRLS;
GRANT staff TO ann WITH ADMIN OPTION;
GRANT USAGE, CREATE ON SCHEMA public TO staff;
GRANT SELECT (id, owner), UPDATE (amount) ON TABLE pay TO staff, PUBLIC;
GRANT ALL PRIVILEGES ON ALL TABLES IN SCHEMA public TO ann WITH GRANT OPTION;
GRANT READ FILES, WRITE FILES ON LOCATION 'Files/in' TO staff;
ALTER DEFAULT PRIVILEGES FOR ROLE ann IN SCHEMA public GRANT SELECT ON TABLES TO staff;
ALTER TABLE pay ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON pay AS PERMISSIVE FOR ALL TO staff USING (owner = current_user) WITH CHECK (amount > 0);
ALTER POLICY own ON pay TO ann USING (id IN (SELECT 1));
SET ROLE staff;
SELECT id, has_table_privilege('ann', 'pay', 'SELECT') FROM pay;
RESET ROLE;
REVOKE GRANT OPTION FOR SELECT ON pay FROM ann CASCADE;
ALTER TABLE pay OWNER TO ann;
DROP POLICY IF EXISTS own ON pay;
REASSIGN OWNED BY ann TO staff;
DROP OWNED BY ann;
DROP ROLE IF EXISTS ann, staff;
"""
NOTEBOOKS = [
    b"-- Databricks notebook source\n-- MAGIC %md\n-- MAGIC # Sales\n\n-- COMMAND ----------\n\nSET env.n = 2;\n"
    b'SELECT ${env.n}, "a"\n\n-- COMMAND ----------\n\n-- DBTITLE 1,Total\n-- MAGIC %sql\n-- MAGIC SELECT 1\n',
    b"-- Fabric notebook source\n\n-- METADATA ********************\n\n-- META {}\n\n-- CELL ********************\n\n"
    b"SELECT 1\n\n-- MARKDOWN ********************\n\n-- # Sales\n\n-- CELL ********************\n\n%%sql\nSELECT 2\n",
    b"SELECT TOP 1 [a] FROM (VALUES (1)) AS v (a)\nGO\n/* one /* two */ */ SELECT $tag$ ; $tag$, E'\\n', U&'\\0041'",
]

FORBIDDEN = re.compile(
    rb"""\b(s3[an]?|abfss?|az|azure|adl|wasbs?|gs|gcs|https?|ftp|hdfs|onelake)\b | file: | :/ | //
    | terminate | cancel_backend | \bkill\b | timeout | program
    # Text that is computed, and then run, would get past these rules.
    | immediate\b (?! \s* '[^'\\$]*' \s* (into|using|$) )""",
    re.IGNORECASE | re.VERBOSE,
)
TAKES_PATH = re.compile(
    rb"""_files|openrowset|location|copy|shortcut|convert|clone|path|directory|\.\s*[`"'\[]|(from|join|table)\s*['"`]""",
    re.IGNORECASE,
)
# A path must be relative and written out: no scheme, root, parent, escape, variable or expression.
ODD_PATH = re.compile(
    rb"""(?<!:):(?!:) | (?<![\w*])/(?!\s) | ['"`\[]\s*/ | \.\. | [\\$%&~] | \|\|
    | _files\s*\( (?! \s* '[^']*' \s* [,)] ) | bulk\b (?! \s* '[^']*' \s* [,)] )""",
    re.IGNORECASE | re.VERBOSE,
)
STORES = re.compile(rb"create|insert|merge|update|copy|into|cursor|cache", re.IGNORECASE)
MULTIPLIES = re.compile(rb"series|range|sequence\s*\(|repeat|pad|space|fill", re.IGNORECASE)
LARGE = re.compile(rb"\d{5}|\de\d|\^|<<|pow", re.IGNORECASE)


def is_safe(case: Case) -> bool:
    """Whether the text can neither leave the lake, end a session, lift its timeout nor store rows without end."""
    sql = re.sub(rb"dbfs:/(?=\w)", b"", case.sql)
    endless = b"recursive" in sql.lower() or (MULTIPLIES.search(sql) and LARGE.search(sql))
    return not (
        b"\0" in sql
        or FORBIDDEN.search(sql)
        or (TAKES_PATH.search(sql) and ODD_PATH.search(sql))
        or (STORES.search(sql) and endless)
    )


def split(script: bytes) -> list[bytes]:
    script = re.sub(rb"(?m)^--.*\n", b"", script)
    return [statement.strip() for statement in script.split(b";\n") if statement.strip()]


@cache
def scripts() -> list[list[bytes]]:
    record = re.compile(rb"^(?:statement|query)\b.*\n((?:(?!----).+\n)+)", re.MULTILINE)
    tests = [record.findall(path.read_bytes()) for path in sorted(PROJECT.glob("tests/slt/**/*.slt"))]
    examples = [
        split(path.read_bytes()) for path in sorted(PROJECT.glob("examples/**/*.sql")) if "dbt" not in path.parts
    ]
    written = [split(ACCESS.encode()), NOTEBOOKS] * 4
    return [[statement.strip() for statement in script] for script in tests + examples + written if script]


def mutant(random: Random, statement: bytes) -> bytes:
    if random.random() < 0.2:
        return mutate_bytes(random, statement)
    donor = random.choice(random.choice(scripts()))
    return b"".join(mutate_tokens(random, TOKEN.findall(statement), TOKEN.findall(donor)))


def cases(random: Random, lake: Lake) -> Iterator[Case]:
    dialect = "postgres"
    for statement in random.choice(scripts()):
        if chosen := re.match(rb"(?i)SET dialect\W+(?:to\W+)?(spark|postgres)", statement):
            dialect = chosen[1].decode().lower()
        # Mutants of the script's own statement find its tables; those of any other widen a short run.
        for source in [statement] * 3 + [random.choice(random.choice(scripts())) for _ in range(3)]:
            yield Case(mutant(random, source), random.choice((dialect, "postgres", "spark")))
        yield Case(statement, dialect)
