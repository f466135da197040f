from harness import ConsoleTest
from playwright.sync_api import expect

MOST_ELEMENTS = 1000


class Editor(ConsoleTest):
    def test_an_error_is_marked_where_it_is(self) -> None:
        self.open("sql")
        # Each emoji is one character to the server, and two to JavaScript.
        self.run_sql("SELECT '😀😀';\nSELECT '😀', missing, 2")
        expect(self.alert).to_contain_text('Column "missing" does not exist 42703')
        expect(self.page.locator(".error-mark")).to_have_text("missing")
        self.button("Line 2, column 13").click()
        self.page.keyboard.insert_text("1 AS ")
        expect(self.page.locator(".error-mark")).to_have_count(0)
        self.button("Run").click()
        expect(self.cells).to_have_text(["😀", "1", "2"])

    def test_only_the_selection_or_the_statement_runs(self) -> None:
        self.open("sql")
        self.write("SELECT 1 / 0;\nSELECT 42;\nSELECT nothing_here")
        self.editor.press("Shift+Home")
        self.button("Run selection").click()
        expect(self.button("Line 3, column 8")).to_be_visible()
        self.editor.press("ControlOrMeta+Home")
        self.editor.press("ArrowDown")
        self.editor.press("ControlOrMeta+Shift+Enter")
        expect(self.cells).to_have_text(["42"])

    def test_tables_and_columns_are_completed(self) -> None:
        self.server.sql('CREATE SCHEMA shop; CREATE TABLE shop.Orders AS SELECT 5 AS "unit ""price""", 2 AS quantity')
        self.open("sql")
        expect(self.page.get_by_role("treeitem", name="Orders")).to_be_visible()
        for typed, offered in (
            ("SELECT 1 FROM ord", "shop.Orders"),
            (" o WHERE o.uni", "unit"),
            (" > quan", "quantity"),
        ):
            self.editor.press_sequentially(typed)
            self.page.get_by_role("listbox").get_by_role("option", name=offered).click()
        expect(self.editor).to_have_text('SELECT 1 FROM shop.Orders o WHERE o."unit ""price""" > quantity')

    def test_cancel_ends_a_query_and_keeps_the_session(self) -> None:
        self.open("sql")
        self.run_sql("SET application_name = 'kept'")
        self.write("SELECT pg_sleep(3600)")
        self.button("Run").click()
        self.button("Cancel").click()
        expect(self.alert).to_contain_text("57014")
        self.run_sql("SHOW application_name")
        expect(self.cells).to_have_text(["kept"])

    def test_a_transaction_is_shown_until_it_ends(self) -> None:
        self.server.sql("CREATE TABLE t (n int)")
        self.open("sql")
        self.run_sql("BEGIN; INSERT INTO t VALUES (1)")
        expect(self.page.get_by_text("In a transaction")).to_be_visible()
        self.assertEqual(self.server.sql("SELECT n FROM t"), [])
        self.button("Commit").click()
        expect(self.button("Roll back")).to_have_count(0)

        self.run_sql("BEGIN; INSERT INTO t VALUES (2); SELECT 1 / 0")
        expect(self.page.get_by_text("Transaction failed")).to_be_visible()
        self.button("Roll back").click()
        expect(self.button("Roll back")).to_have_count(0)
        self.assertEqual(self.server.sql("SELECT n FROM t"), [(1,)])

    def test_a_statement_for_a_lost_transaction_does_not_run_outside_it(self) -> None:
        self.server.sql("CREATE TABLE t AS SELECT 1 AS n")
        self.open("sql")
        self.run_sql("BEGIN")
        self.restart_server()
        self.run_sql("DELETE FROM t")
        expect(self.page.get_by_role("tabpanel").get_by_role("alert")).to_contain_text("nothing was run")
        expect(self.page.get_by_text("In a transaction")).to_have_count(0)
        self.run_sql("SELECT n FROM t")
        expect(self.cells).to_have_text(["1"])

    def test_each_tab_has_its_own_session_and_keeps_its_text(self) -> None:
        self.open("sql")
        self.run_sql("CREATE TEMP TABLE mine (n int)")
        self.button("New query").click()
        self.run_sql("SELECT n FROM mine")
        expect(self.alert).to_contain_text("42P01")
        self.page.reload()
        expect(self.editor).to_have_text("SELECT n FROM mine")
        self.tab("Query 1").click()
        expect(self.editor).to_have_text("CREATE TEMP TABLE mine (n int)")


class Grid(ConsoleTest):
    def test_100000_rows_take_few_elements_and_work_by_keyboard(self) -> None:
        self.open("sql")
        self.run_sql("SELECT n, n * 2 AS twice FROM generate_series(1, 100001) AS t (n) ORDER BY n")
        expect(self.page.get_by_text("Only the first 100,000 rows")).to_be_visible()
        grid, cursor = self.page.get_by_role("grid"), self.page.locator(".grid .cursor")
        for key, value in (("ControlOrMeta+End", "200000"), ("ArrowUp", "199998"), ("Home", "99999")):
            grid.press(key)
            expect(cursor).to_have_text(value)
            expect(cursor).to_be_in_viewport()
        self.assertLess(self.page.locator("*").count(), MOST_ELEMENTS)

    def test_many_columns_take_few_elements(self) -> None:
        self.open("sql")
        self.run_sql(f"SELECT {', '.join(f'{n} AS c{n}' for n in range(400))} FROM generate_series(1, 50)")
        self.page.get_by_role("grid").press("End")
        expect(self.page.locator(".grid .cursor")).to_have_text("399")
        self.assertLess(self.cells.count(), MOST_ELEMENTS)

    def test_sorting_goes_by_value_and_not_by_text(self) -> None:
        self.open("sql")
        # The last two are the same double.
        self.run_sql("VALUES (10), (NULL), (-3), (9), (9007199254740993), (9007199254740992)")
        ascending = ["-3", "9", "10", "9007199254740992", "9007199254740993", "NULL"]
        for expected in (ascending, ascending[::-1]):
            self.page.get_by_role("columnheader").click()
            expect(self.cells).to_have_text(expected)

    def test_no_cell_of_a_download_or_a_copy_is_a_formula(self) -> None:
        self.page.context.grant_permissions(["clipboard-read"])
        self.open("sql")
        self.run_sql(
            """SELECT t AS "=name", n::float8 FROM (VALUES
              (1, '=1+1', -1.5), (2, '+1', -20), (3, '-1+1', NULL), (4, '@a', 0), (5, ' =1', 1), (6, E'\\tx', 2),
              (7, E'a,"b"\\né', 3), (8, '', 4), (9, '-7', 5)
            ) AS v (i, t, n) ORDER BY i"""
        )
        with self.page.expect_download() as download:
            self.button("Download CSV").click()
        lines = ["'=name,n", "'=1+1,-1.5", "'+1,-20", "'-1+1,", "'@a,0", "' =1,1", '"\'\tx",2', '"a,""b""\né",3']
        expected = "\ufeff" + "".join(f"{line}\r\n" for line in [*lines, '"",4', "-7,5"])
        self.assertEqual(download.value.path().read_bytes().decode(), expected)

        grid = self.page.get_by_role("grid")
        grid.press("Shift+ArrowRight")
        grid.press("ControlOrMeta+c")
        self.assertEqual(self.page.evaluate("navigator.clipboard.readText()"), "'=1+1\t-1.5")
