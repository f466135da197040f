"""The tiles of a sales dashboard. Each has a total order, so that right answers are equal."""

from dataclasses import asdict, dataclass
from random import Random

from star import DEPARTMENTS, REGIONS, SEGMENTS, YEARS

DATE = "JOIN dim_date d ON d.date_key = f.date_key"
PRODUCT = "JOIN dim_product p ON p.product_key = f.product_key"
CATEGORY = f"{PRODUCT} JOIN dim_category c ON c.category_key = p.category_key"
STORE = "JOIN dim_store s ON s.store_key = f.store_key"
CUSTOMER = "JOIN dim_customer u ON u.customer_key = f.customer_key"

TILES = (
    # 1: totals
    f"""SELECT count(*) AS sales, sum(f.amount) AS revenue, sum(f.amount - f.cost) AS margin, avg(f.amount) AS mean
        FROM fact_sales f {DATE} WHERE d.year = {{year}}""",
    # 2: by month, over all years
    f"""SELECT d.year, d.month, sum(f.amount) AS revenue FROM fact_sales f {DATE} {STORE}
        WHERE s.region = '{{region}}' GROUP BY d.year, d.month ORDER BY d.year, d.month""",
    # 3: by category and region
    f"""SELECT c.category, s.region, sum(f.amount) AS revenue, sum(f.quantity) AS units
        FROM fact_sales f {DATE} {CATEGORY} {STORE} WHERE d.year = {{year}} AND c.department = '{{department}}'
        GROUP BY c.category, s.region ORDER BY c.category, s.region""",
    # 4: top products
    f"""SELECT p.product, p.brand, sum(f.amount) AS revenue FROM fact_sales f {DATE} {PRODUCT}
        WHERE d.year = {{year}} GROUP BY p.product, p.brand ORDER BY revenue DESC, p.product LIMIT 10""",
    # 5: distinct customers
    f"""SELECT d.quarter, count(DISTINCT f.customer_key) AS customers, count(*) AS sales
        FROM fact_sales f {DATE} {STORE} WHERE d.year = {{year}} AND s.region = '{{region}}'
        GROUP BY d.quarter ORDER BY d.quarter""",
    # 6: year over year
    f"""SELECT c.department, sum(CASE WHEN d.year = {{year}} THEN f.amount ELSE 0 END) AS this_year,
               sum(CASE WHEN d.year = {{year}} - 1 THEN f.amount ELSE 0 END) AS last_year
        FROM fact_sales f {DATE} {CATEGORY} WHERE d.year IN ({{year}} - 1, {{year}})
        GROUP BY c.department ORDER BY c.department""",
    # 7: top customers
    f"""SELECT u.customer, sum(f.amount) AS revenue, count(*) AS sales FROM fact_sales f {DATE} {CUSTOMER}
        WHERE d.year = {{year}} AND u.segment = '{{segment}}'
        GROUP BY u.customer ORDER BY revenue DESC, u.customer LIMIT 10""",
    # 8: a month day by day, with a running total
    f"""SELECT d.full_date, sum(f.amount) AS revenue, sum(sum(f.amount)) OVER (ORDER BY d.full_date) AS so_far
        FROM fact_sales f {DATE} WHERE d.year = {{year}} AND d.month = {{month}}
        GROUP BY d.full_date ORDER BY d.full_date""",
    # 9: by channel and segment, over all years
    f"""SELECT f.channel, u.segment, sum(f.amount) AS revenue, count(*) AS sales
        FROM fact_sales f {CATEGORY} {CUSTOMER} WHERE c.department = '{{department}}'
        GROUP BY f.channel, u.segment ORDER BY f.channel, u.segment""",
    # 10: top stores, with every slicer set
    f"""SELECT s.store, s.city, sum(f.amount - f.cost) AS margin
        FROM fact_sales f {DATE} {CATEGORY} {STORE} {CUSTOMER}
        WHERE d.year = {{year}} AND d.month <= {{month}} AND s.region = '{{region}}'
          AND c.department = '{{department}}' AND u.segment = '{{segment}}'
        GROUP BY s.store, s.city ORDER BY margin DESC, s.store LIMIT 20""",
)


@dataclass(frozen=True)
class Filters:
    year: int
    month: int
    region: str
    department: str
    segment: str

    def queries(self) -> dict[int, str]:
        return {number: " ".join(tile.format(**asdict(self)).split()) for number, tile in enumerate(TILES, start=1)}


def filters(count: int) -> list[Filters]:
    """The same sequence in every benchmark. No value is that of the run before."""
    random = Random(1)
    choices = (YEARS[1:], range(1, 13), REGIONS, DEPARTMENTS, SEGMENTS)
    orders = [random.sample(range(len(values)), len(values)) for values in choices]
    places = ([order[run % len(order)] for order in orders] for run in range(count))
    return [Filters(YEARS[1 + y], 1 + m, REGIONS[r], DEPARTMENTS[d], SEGMENTS[s]) for y, m, r, d, s in places]
