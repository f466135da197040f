"""A star schema of sales. Every value is a hash of its row's number, so each run makes the same data."""

from pathlib import Path

from duck import duck, load_own_tables, quoted
from options import Options

from server import execute

YEARS = range(2020, 2025)
DAYS, CATEGORIES, PRODUCTS, STORES = 1827, 40, 20_000, 500
REGIONS = ["North", "South", "East", "West", "Central", "Coast", "Islands", "Mountains"]
DEPARTMENTS = ["Food", "Drink", "Home", "Garden", "Sports"]
SEGMENTS = ["Consumer", "Corporate", "Small business", "Public sector"]
CHANNELS = ["store", "web", "app"]
TABLES = ("dim_date", "dim_category", "dim_product", "dim_store", "dim_customer", "fact_sales")


def draw(salt: str, count: int) -> str:
    """A number from 0 to `count - 1`."""
    return f"(hash(hash(i, '{salt}')) % {count})::integer"


def pick(salt: str, values: list[str]) -> str:
    return f"{values}[1 + {draw(salt, len(values))}]"


def definitions(facts: int) -> dict[str, str]:
    customers = max(1000, facts // 20)
    return {
        "dim_date": f"""
            SELECT strftime(d, '%Y%m%d')::integer AS date_key, d AS full_date, year(d)::integer AS year,
                   quarter(d)::integer AS quarter, month(d)::integer AS month, dayname(d) AS day_name
            FROM (SELECT DATE '{YEARS[0]}-01-01' + i::integer AS d FROM range({DAYS}) t(i))""",
        "dim_category": f"""
            SELECT i::integer AS category_key, 'Category ' || i AS category,
                   {DEPARTMENTS}[1 + i % {len(DEPARTMENTS)}] AS department
            FROM range(1, {CATEGORIES} + 1) t(i)""",
        "dim_product": f"""
            SELECT i::integer AS product_key, 'Product ' || i AS product, 'Brand ' || {draw("brand", 200)} AS brand,
                   1 + {draw("category", CATEGORIES)} AS category_key
            FROM range(1, {PRODUCTS} + 1) t(i)""",
        "dim_store": f"""
            SELECT i::integer AS store_key, 'Store ' || i AS store, 'City ' || {draw("city", 120)} AS city,
                   {pick("region", REGIONS)} AS region
            FROM range(1, {STORES} + 1) t(i)""",
        "dim_customer": f"""
            SELECT i::integer AS customer_key, 'Customer ' || i AS customer, {pick("segment", SEGMENTS)} AS segment,
                   1940 + {draw("born", 65)} AS birth_year
            FROM range(1, {customers} + 1) t(i)""",
        # Sales arrive in the order of their dates, and a few products sell most.
        "fact_sales": f"""
            SELECT i AS sale_id, (year(d) * 10000 + month(d) * 100 + day(d))::integer AS date_key,
                   1 + {draw("product", PRODUCTS)} * {draw("skew", PRODUCTS)} // {PRODUCTS} AS product_key,
                   1 + {draw("store", STORES)} AS store_key, 1 + {draw("customer", customers)} AS customer_key,
                   {pick("channel", CHANNELS)} AS channel, quantity,
                   (quantity * cents * 0.01)::decimal(12,2) AS amount,
                   (quantity * cents * (50 + {draw("margin", 40)}) // 100 * 0.01)::decimal(12,2) AS cost
            FROM (SELECT i, DATE '{YEARS[0]}-01-01' + (i * {DAYS} // {facts})::integer AS d,
                         1 + {draw("quantity", 10)} AS quantity, 99 + {draw("price", 20_000)} AS cents
                  FROM range({facts}) t(i))""",
    }


def write_files(folder: Path, facts: int) -> list[str]:
    """Writes each table as Parquet, and gives the statements that load them."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {table: quoted(folder / f"{table}.parquet") for table in TABLES}
    with duck() as generator:
        for table, rows in definitions(facts).items():
            generator.ask(f"COPY ({rows}) TO {paths[table]}")
    return [f"CREATE TABLE {table} AS SELECT * FROM read_files({path})" for table, path in paths.items()]


def star_lake(options: Options) -> Path:
    facts = options.sized(10_000_000)

    def load(lake: Path) -> None:
        execute(options.binary, lake, *write_files(lake / "Files", facts))
        for source in (lake / "Files").glob("*.parquet"):
            source.unlink()
        load_own_tables(lake, TABLES)

    return options.cached(f"star-{facts}", load)
