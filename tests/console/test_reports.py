import json

from harness import ConsoleTest
from playwright.sync_api import Locator, expect

SALES = "city,amount\nOslo,10\nLima,25\nOslo,5\n"
BY_CITY = "SELECT city, sum(amount) AS revenue FROM sales GROUP BY city ORDER BY city"


def picture(chart: Locator) -> str:
    return str(chart.locator("canvas").evaluate("canvas => canvas.toDataURL()"))


def report_of(*queries: tuple[str, str]) -> str:
    chart = {"type": "number", "values": ["n"]}
    tiles = [{"title": title, "sql": sql, "chart": chart} for title, sql in queries]
    return f"CREATE OR REPLACE REPORT r AS $json${json.dumps({'tiles': tiles})}$json$"


class Reports(ConsoleTest):
    def titles(self) -> Locator:
        return self.page.get_by_role("article").get_by_role("heading")

    def test_a_file_becomes_a_report_that_follows_an_update(self) -> None:
        file = self.folder / "sales.csv"
        file.write_text(SALES)
        self.open("explorer", "files")
        with self.page.expect_file_chooser() as chooser:
            self.button("Upload").click()
        chooser.value.set_files(file)
        expect(self.page.get_by_text("Uploaded")).to_be_visible()
        self.assertEqual((self.server.lake / "Files/sales.csv").read_text(), SALES)

        self.button("Load to table").click()
        expect(self.cells).to_have_text(["Oslo", "10", "Lima", "25", "Oslo", "5"])
        self.submit("Create the table")
        expect(self.page.get_by_role("heading", level=1)).to_have_text("sales")
        self.assertEqual(self.server.sql("SELECT count(*), sum(amount) FROM sales"), [(3, 40)])

        self.link("SQL").click()
        self.run_sql(BY_CITY)
        expect(self.cells).to_have_text(["Lima", "25", "Oslo", "15"])
        self.tab("Chart").click()
        before = self.chart("Bar chart of revenue by city. Lima: 25; Oslo: 15")
        expect(before).to_be_visible()

        self.button("Add to report").click()
        self.field("Report name").fill("Sales by city")
        self.submit("Save")
        self.assertEqual(
            self.server.sql("SELECT schema_name, name FROM lakewire.reports"), [("public", "Sales by city")]
        )

        self.open("reports", "public", "Sales by city")
        self.page.reload()
        expect(before).to_be_visible()
        expect(self.titles()).to_have_text(["Revenue by city"])
        drawn = picture(before)
        self.server.sql("UPDATE sales SET amount = amount * 10 WHERE city = 'Oslo'")
        after = self.chart("Bar chart of revenue by city. Lima: 25; Oslo: 150")
        expect(after).to_be_visible()
        self.assertNotEqual(picture(after), drawn)

    def test_a_report_cannot_write_with_the_rights_of_its_viewer(self) -> None:
        self.server.sql("CREATE TABLE t AS SELECT 7 AS n")
        self.server.sql(
            report_of(
                ("deletes", "DELETE FROM t RETURNING n"),
                ("drops", "SELECT 1 AS n; COMMIT; DROP TABLE t"),
                ("reads", "SELECT n FROM t"),
            )
        )
        self.open("reports", "public", "r")
        expect(self.alert).to_have_count(2)
        expect(self.page.get_by_role("article", name="reads").get_by_role("definition")).to_have_text("7")

        self.page.get_by_role("article", name="deletes").get_by_label("Open in the SQL editor").click()
        expect(self.editor).to_have_text("DELETE FROM t RETURNING n")
        expect(self.page.get_by_text("Run a query to see its result")).to_be_visible()
        self.assertEqual(self.server.sql("SELECT n FROM t"), [(7,)])

    def test_charts_are_added_moved_and_removed(self) -> None:
        self.open("reports")
        self.button("New report").click()
        self.field("Report name").fill("r")
        self.submit("Create")
        for title in ("First", "Second"):
            self.button("Add chart").click()
            self.write("SELECT 1 AS n")
            self.button("Preview").click()
            self.field("Chart title").fill(title)
            self.submit("Save")
        self.button("Edit").click()
        self.button("Move later").first.click()
        expect(self.titles()).to_have_text(["Second", "First"])
        self.button("Remove the chart").first.click()
        self.submit("Remove")
        self.page.reload()
        expect(self.titles()).to_have_text(["First"])

        self.button("Edit").click()
        self.button("Delete report").click()
        self.submit("Delete")
        expect(self.page.get_by_text("No reports yet")).to_be_visible()

    def test_an_edit_does_not_overwrite_a_change_from_elsewhere(self) -> None:
        self.server.sql(report_of(("Old", "SELECT 1 AS n")))
        self.open("reports", "public", "r")
        self.button("Edit").click()
        self.button("Edit the chart").click()
        self.field("Chart title").fill("Mine")
        self.server.sql(report_of(("Theirs", "SELECT 2 AS n")))
        expect(self.page.locator("article h2")).to_have_text(["Theirs"])
        self.button("Save").click()
        expect(self.alert).to_contain_text("changed elsewhere")
        self.assertIn("Theirs", str(self.server.sql("SELECT definition FROM lakewire.reports")))

    def test_a_definition_in_another_shape_is_an_error(self) -> None:
        self.server.sql("""CREATE REPORT r AS '{"tiles": [{"title": {"type": "script"}, "sql": 1}]}'""")
        self.open("reports", "public", "r")
        expect(self.alert).to_contain_text("cannot read this report")
        expect(self.button("Add chart")).to_have_count(0)


class Charts(ConsoleTest):
    def draw(self, rows: str, columns: str) -> None:
        self.open("sql")
        self.run_sql(f"SELECT * FROM (VALUES {rows}) AS t ({columns})")
        self.tab("Chart").click()

    def test_dates_give_a_line_in_their_order_for_each_series(self) -> None:
        self.draw(
            "('b', DATE '2025-03-01', 3), ('a', '2025-01-01', 1), ('b', '2025-01-01', 4), ('a', '2025-02-01', 2)",
            "shop, day, n",
        )
        points = "2025-01-01: a 1, b 4; 2025-02-01: a 2, b none; 2025-03-01: a none, b 3"
        expect(self.chart(f"Line chart of n by day and shop. {points}")).to_be_visible()

    def test_a_chart_says_what_it_combines_and_leaves_out(self) -> None:
        self.draw("('a', 1), ('a', 5), ('b', -2), ('c', 9)", "k, n")
        caption = self.page.locator("figcaption")
        expect(self.chart("Bar chart of n by k. a: 6; b: -2; c: 9")).to_be_visible()
        expect(caption).to_have_text("Shows the sum of rows with the same k.")
        self.field("Combine rows by").select_option(label="Average")
        self.tab("Pie").click()
        expect(self.chart("Pie chart of n by k. c: 9; a: 3")).to_be_visible()
        expect(caption).to_contain_text("Leaves out 1 negative value.")

    def test_rows_are_counted_where_there_is_no_number(self) -> None:
        self.draw("('a'), (NULL), ('a')", "k")
        expect(self.chart("Bar chart of rows by k. a: 2; NULL: 1")).to_be_visible()
