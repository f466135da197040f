import re

from harness import ConsoleTest
from playwright.sync_api import expect

STAR = """
CREATE SCHEMA gold;
CREATE TABLE gold.product (id int PRIMARY KEY, category text);
CREATE TABLE gold.shop (id int PRIMARY KEY, parent_id int REFERENCES gold.shop);
CREATE TABLE gold.sale (
    product_id int REFERENCES gold.product, shop_id int REFERENCES gold.shop, year int, customer text, amount int
);
INSERT INTO gold.product VALUES (1, 'bike'), (2, 'helmet');
INSERT INTO gold.sale VALUES (1, NULL, 2020, 'a', 100), (1, NULL, 2021, 'a', 300), (2, NULL, 2021, 'b', 20);
CREATE VIEW gold.model AS
SELECT p.category, s.year, sum(s.amount) AS MEASURE revenue, count(DISTINCT s.customer) AS MEASURE customers
FROM gold.sale s JOIN gold.product p ON p.id = s.product_id
"""

PIPELINE = """
CREATE OR REFRESH STREAMING TABLE orders (
    CONSTRAINT has_id EXPECT (id IS NOT NULL) ON VIOLATION FAIL UPDATE,
    CONSTRAINT has_amount EXPECT (amount > 0) ON VIOLATION DROP ROW
) AS SELECT * FROM STREAM read_files('Files/orders/', format => 'csv');
CREATE OR REFRESH MATERIALIZED VIEW total AS SELECT sum(amount) AS amount FROM orders
"""


class Model(ConsoleTest):
    def test_the_star_is_drawn_and_validated(self) -> None:
        self.open("model")
        expect(self.page.get_by_text("No relationships or measures yet")).to_be_visible()
        self.server.sql(STAR)
        self.page.reload()
        diagram = self.page.get_by_role("region", name="Tables and their relationships")
        for name, role in (("sale", "Fact"), ("product", "Dimension"), ("shop", "Dimension"), ("model", "Measures")):
            expect(diagram.get_by_role("region", name=name)).to_contain_text(role)
        expect(diagram.get_by_role("region", name="model").get_by_role("listitem")).to_contain_text(
            ["revenue", "customers"]
        )
        # Three foreign keys, and the view's tie to its facts.
        expect(diagram.locator(".line")).to_have_count(4)

        self.button("Validate").click()
        expect(self.page.get_by_text("Every key and relationship holds")).to_be_visible()
        self.page.keyboard.press("Escape")
        self.server.sql("INSERT INTO gold.sale (product_id) VALUES (8), (9)")
        self.button("Validate").click()
        expect(self.page.get_by_role("cell")).to_have_text(
            ["sale", "sale_product_id_fkey", "Foreign key", "product_id", "2"]
        )
        expect(diagram.locator(".line.broken")).to_have_count(1)

    def test_picks_give_a_chart_at_their_own_grain_and_its_sql(self) -> None:
        self.server.sql(STAR)
        self.open("model")
        expect(self.chart("Bar chart of revenue by category. bike: 400; helmet: 20")).to_be_visible()
        self.field("revenue").uncheck()
        self.field("customers").check()
        self.field("category").uncheck()
        # Not 3, which adding up the years would give.
        expect(self.page.get_by_role("definition")).to_have_text("2")
        self.field("year").check()
        expect(self.chart("Bar chart of customers by year. 2020: 1; 2021: 2")).to_be_visible()
        expect(self.page.get_by_role("region", name="Generated SQL")).to_contain_text('MEASURE("customers")')
        self.button("Open as SQL").click()
        self.button("Run").click()
        expect(self.cells).to_have_text(["2020", "1", "2021", "2"])


class Pipelines(ConsoleTest):
    def test_each_table_shows_its_state_and_its_expectations(self) -> None:
        self.open("pipelines")
        expect(self.page.get_by_text("No pipelines yet")).to_be_visible()
        self.server.write_file("Files/orders/1.csv", "id,amount\n1,10\n2,0\n3,-1\n")
        self.server.sql(PIPELINE)
        graph = self.page.get_by_role("region", name="Tables and what they read")
        expect(graph.locator("strong")).to_have_text(["Files/orders/", "orders", "total"])
        expect(graph.locator(".line")).to_have_count(2)
        orders = graph.get_by_role("button", name=re.compile("^orders"))
        expect(orders).to_contain_text(re.compile("Refreshed.*2 violations"))
        orders.click()
        counts = self.page.get_by_role("row", name="has_amount").get_by_role("cell")
        expect(counts).to_contain_text(["amount > 0", "Drops the row", "3", "2", "2"])

        self.server.write_file("Files/orders/2.csv", "id,amount\n4,5\n")
        self.button("Refresh all").click()
        expect(self.page.get_by_text("Refreshed public.")).to_be_visible()
        expect(counts).to_contain_text(["amount > 0", "Drops the row", "4", "2", "0"])
        self.assertEqual(self.server.sql("SELECT amount FROM total"), [(15,)])

        self.server.write_file("Files/orders/3.csv", "id,amount\n,5\n")
        self.button("Refresh").click()
        expect(orders).to_contain_text("Failed")
        expect(self.page.get_by_role("region", name="Details of orders").get_by_role("alert")).to_contain_text("has_id")
