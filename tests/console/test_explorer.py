from harness import ConsoleTest
from playwright.sync_api import Route, expect

MARKUP = "<img src=x onerror=alert(1)>"
# Ends a quoted name or string in either dialect, unless it is escaped.
NAME = f"""{MARKUP}"`'; --%?#"""
VALUE = f"{MARKUP}</script>{{{{nonce}}}}"


class Explorer(ConsoleTest):
    def test_a_table_is_reached_by_keyboard_and_shows_its_past(self) -> None:
        self.server.sql("CREATE TABLE stock (id int PRIMARY KEY, units int)")
        self.server.sql("INSERT INTO stock VALUES (1, 10)")
        self.server.sql("UPDATE stock SET units = 9")
        self.open()
        self.page.get_by_role("treeitem", name="Files").focus()
        for key in ("ArrowDown", "ArrowRight", "Enter"):
            self.page.keyboard.press(key)
        expect(self.cells).to_have_text(["1", "9"])
        expect(self.page.get_by_role("definition").first).to_have_text("1")
        self.tab("Preview").press("ArrowRight")
        expect(self.page.get_by_role("row", name="id integer Primary key")).to_be_visible()
        self.page.keyboard.press("ArrowRight")
        expect(self.page.get_by_role("row", name="UPDATE")).to_contain_text("1 updated")
        self.button("Query this version").nth(1).press("Enter")
        expect(self.editor).to_be_focused()
        self.page.keyboard.press("ControlOrMeta+Enter")
        expect(self.cells).to_have_text(["1", "10"])

    def test_a_dropped_file_replaces_another_only_when_told_to(self) -> None:
        self.server.write_file("Files/in/a.csv", "n\n1\n")
        self.open("explorer", "files")
        self.link("in").click()
        expect(self.page.get_by_role("cell", name="a.csv")).to_be_visible()
        dragged = self.page.evaluate_handle(
            "() => { const data = new DataTransfer(); data.items.add(new File(['n\\n2\\n'], 'a.csv')); return data; }"
        )
        folder = self.page.get_by_role("region", name="Folder")
        folder.dispatch_event("dragover", {"dataTransfer": dragged})
        expect(self.page.get_by_text("Drop to upload to Files/in/")).to_be_visible()
        folder.dispatch_event("drop", {"dataTransfer": dragged})
        expect(self.alert).to_contain_text("already there")
        file = self.server.lake / "Files/in/a.csv"
        self.assertEqual(file.read_text(), "n\n1\n")
        self.button("Replace").click()
        expect(self.page.get_by_text("Uploaded")).to_be_visible()
        self.assertEqual(file.read_text(), "n\n2\n")

    def test_loading_takes_options_and_each_file_once(self) -> None:
        self.server.write_file("Files/days.csv", "day;amount\n01/02/2024;1,234\n")
        self.open("explorer", "files")
        for attempt in ("Create the table", "Add the rows"):
            self.page.get_by_role("treeitem", name="Files").click()
            self.button("Load to table").click()
            expect(self.alert).to_be_visible()
            self.field("Dates").select_option(label="Day first")
            self.field("Decimal mark").select_option(label="Comma")
            expect(self.cells).to_have_text(["2024-02-01", "1.234"])
            self.button(attempt).click()
            expect(
                self.page.get_by_text("Loaded 1 row" if attempt.startswith("Create") else "no new rows")
            ).to_be_visible()
        self.assertEqual(self.server.sql("SELECT day::text, amount FROM days"), [("2024-02-01", 1.234)])

    def test_the_theme_follows_the_system_until_it_is_chosen(self) -> None:
        self.page.emulate_media(color_scheme="dark")
        self.open()
        expect(self.page.locator("html")).to_have_css("color-scheme", "dark")
        self.button("Light theme").click()
        self.page.reload()
        expect(self.page.locator("html")).to_have_css("color-scheme", "light")


class SlowCatalog(ConsoleTest):
    def test_a_dialog_that_opens_before_the_catalog_has_arrived_gets_a_schema(self) -> None:
        held: list[Route] = []
        is_slow = True

        def pass_on(route: Route) -> None:
            if is_slow and "pg_namespace" in (route.request.post_data or ""):
                held.append(route)
            else:
                route.continue_()

        self.page.route("**/api/query", pass_on)
        self.server.write_file("Files/early.csv", "n\n7\n")
        self.open("explorer", "files")
        self.button("Load to table").click()
        expect(self.cells).to_have_text(["7"])
        self.assertTrue(held)
        is_slow = False
        for route in held:
            route.continue_()
        self.submit("Create the table")
        self.assertEqual(self.server.sql("SELECT n FROM public.early"), [(7,)])


class HostileText(ConsoleTest):
    def expect_no_markup(self) -> None:
        expect(self.page.locator("main img, main script")).to_have_count(0)

    def test_names_and_values_stay_text_from_a_file_to_a_report(self) -> None:
        self.server.write_file(f"Files/{NAME}/{NAME}.csv", f"{MARKUP},n\n{VALUE},1\n")
        self.open("explorer", "files")
        self.link(NAME).click()
        expect(self.page.get_by_role("cell", name=f"{NAME}.csv")).to_be_visible()
        self.button("Load to table").click()
        self.field("Table name").fill(NAME)
        self.submit("Create the table")
        expect(self.page.get_by_role("heading", level=1)).to_have_text(NAME)
        expect(self.page.get_by_role("treeitem", name=NAME)).to_be_visible()
        expect(self.page.get_by_role("columnheader").first).to_contain_text(MARKUP)
        expect(self.cells).to_have_text([VALUE, "1"])
        self.expect_no_markup()

        self.button("Query").click()
        self.button("Run").click()
        self.button("Add to report").click()
        self.field("Chart title").fill(f"{NAME}\\")
        self.field("Report name").fill(NAME)
        self.submit("Save")
        self.open("reports")
        self.page.get_by_role("heading", name=NAME).click()
        expect(self.page.get_by_role("article").get_by_role("heading")).to_have_text(f"{NAME}\\")
        expect(self.chart(f"Bar chart of n by {MARKUP}. {VALUE}: 1")).to_be_visible()
        self.expect_no_markup()

        self.link("SQL").click()
        self.run_sql(f"SELECT 1 FROM `{MARKUP}`")
        expect(self.alert).to_contain_text(MARKUP)
        self.expect_no_markup()


class HostileTextInSpark(HostileText):
    flags = ("--dialect", "spark")
