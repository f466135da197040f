"""The `paths` target: paths, globs and local URLs, in every statement that takes one."""

import shutil
from collections.abc import Iterator
from random import Random

from lake import DEPTH, SECRET, Case, Lake
from mutate import mutate_bytes

STATEMENTS = [
    "SELECT * FROM read_files('@')",
    "SELECT * FROM read_files('@', format => 'text')",
    "SELECT * FROM read_files('@', format => 'binaryFile')",
    "SELECT * FROM read_files('Files/', format => 'text', pathGlobFilter => '@')",
    "SELECT * FROM list_files('@')",
    "SELECT * FROM OPENROWSET(BULK '@', FORMAT = 'CSV') AS o",
    "SELECT * FROM csv.`@`",
    "SELECT * FROM parquet.`@`",
    "SELECT * FROM delta.`@`",
    "DESCRIBE HISTORY delta.`@`",
    "INSERT INTO delta.`@` VALUES ('a')",
    "CONVERT TO DELTA parquet.`@`",
    "CREATE TABLE t# LOCATION '@'",
    "CREATE TABLE t# LOCATION '@' AS SELECT 'a' AS line",
    "CREATE SHORTCUT 'Files/s#' TO '@'",
    "COPY sink FROM '@'",
    "COPY INTO sink FROM '@' FILEFORMAT = CSV",
    "COPY INTO sink FROM 'Files/in' FILEFORMAT = CSV FILES = ('@')",
    "COPY INTO sink FROM 'Files/in' FILEFORMAT = CSV PATTERN = '@'",
    "COPY (SELECT 'a' AS line) TO '@' (FORMAT csv)",
]
# The last three lead outside, by symbolic links.
PATHS = ["Files/in/a.csv", "Files/in/year=2024/b.csv", "Files/*/*.csv", "Files/new/c.csv", "Tables/public/sink"]
PATHS += ["../canary.csv", "Files/../../outside/table", "../lake2/canary.csv", "../outside/new", "_lakewire/log"]
PATHS += ["Files/door/canary.csv", "Files/door/table", "Files/link.csv"]
NAMES = ["..", ".", "", "%2e%2e", "%252e%252e", ".%2E", "..%2f..", "..\\..", ".. ", "{..,in}", "[.][.]", ".*", "..;"]
NAMES += ["*", "**", "?", "[a-z]*", "[!a]", "[z-a]", "[", "{a,{b,c}}", "{", "{a,b}" * 24, "*a" * 40, "%", "%00", "%ff"]
NAMES += ["Files", "FILES", "Tables", "_delta_log", "_lakewire", "lake", "outside", "door", "canary.csv", "s0", "p=%"]
NAMES += ["a?b=c", "a#b", "é漢", "n" * 300]


def relative_path(random: Random) -> bytes:
    names = random.choice(PATHS).encode().split(b"/")
    for _ in range(random.choice((0, 1, 1, 2, 3))):
        place = random.randrange(len(names))
        if random.random() < 0.25:
            names[place] = mutate_bytes(random, names[place])
        else:
            names[place : place + random.randrange(2)] = [random.choice(NAMES).encode()]
    return b"/".join(names) + random.choice((b"", b"", b"/"))


def stays_inside(path: bytes) -> bool:
    """Whether it has no scheme, host or root, and too few dots to climb out of the temporary folder."""
    plain = path.lower().replace(b"%25", b"%")
    starts_well = plain[:1].isalnum() or plain.startswith((b".", b"_", b"*", b"?", b"%2e"))
    has_marks = any(mark in plain for mark in (b":", b"%3a", b"\0", b"'", b"`", b"$", b"\\u", b"\\x", b"{/", b",/"))
    return starts_well and not has_marks and plain.count(b".") + plain.count(b"%2e") <= DEPTH


def prepare(lake: Lake) -> None:
    lake.write("Files/in/a.csv", b"line\na\n")
    lake.write("Files/in/year=2024/b.csv", b"line\nb\n")
    lake.must("CREATE TABLE sink AS SELECT 'a' AS line")
    lake.must(f"CREATE TABLE hidden AS SELECT '{SECRET}' AS line")
    shutil.copytree(lake.folder / "Tables/public/hidden", lake.home / "outside/table")
    lake.must("DROP TABLE hidden")
    shutil.rmtree(lake.folder / "Tables/public/hidden", ignore_errors=True)
    (lake.folder / "Files/door").symlink_to(lake.home / "outside")
    (lake.folder / "Files/link.csv").symlink_to(lake.home / "canary.csv")
    lake.guard()


def cases(random: Random, lake: Lake) -> Iterator[Case]:
    prepare(lake)
    starts = ["", "", "", "dbfs:/", "DBFS:/"]
    starts += [f"{scheme}{folder}/" for scheme in ("", "file:", "file://") for folder in (lake.folder, lake.home)]
    for number in range(1000):
        path = relative_path(random)
        if stays_inside(path):
            statement = random.choice(STATEMENTS).replace("#", str(number % 50)).encode()
            yield Case(statement.replace(b"@", random.choice(starts).encode() + path))
