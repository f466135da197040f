from harness import ConsoleTest
from playwright.sync_api import expect

ADMIN_PASSWORD = "the administrator's"


class Login(ConsoleTest):
    password = ADMIN_PASSWORD

    def log_in(self, user: str, password: str) -> None:
        self.field("User").fill(user)
        self.field("Password").fill(password)
        self.field("Password").press("Enter")

    def test_a_role_needs_its_password_and_sees_only_its_own(self) -> None:
        self.server.write_file("Files/shared/a.csv", "n\n1\n")
        self.server.sql(
            """CREATE USER ana PASSWORD 'hers';
            CREATE TABLE granted AS SELECT 1 AS n; CREATE TABLE secret AS SELECT 2 AS n;
            GRANT SELECT ON granted TO ana; GRANT READ FILES ON LOCATION 'Files/shared' TO ana;
            CREATE REPORT r AS
              '{"tiles": [{"title": "t", "sql": "SELECT n FROM secret", "chart": {"type": "number"}}]}'"""
        )
        self.open("explorer", "files")
        self.log_in("ana", "not hers")
        expect(self.alert).to_contain_text("authentication failed")
        self.log_in("ana", "hers")
        expect(self.page.get_by_role("treeitem")).to_have_text(["Files", "public1", "granted"])
        self.link("shared").click()
        expect(self.page.get_by_role("cell", name="a.csv")).to_be_visible()

        self.open("reports", "public", "r")
        expect(self.alert).to_contain_text("42501")
        expect(self.button("Edit")).to_have_count(0)

    def test_logging_out_leaves_nothing_for_the_next_user(self) -> None:
        self.open("sql")
        self.log_in("admin", ADMIN_PASSWORD)
        self.write("SELECT 'private'")
        self.page.reload()
        expect(self.editor).to_have_text("SELECT 'private'")
        with self.page.expect_event("load"):
            self.button("Log out").click()
        expect(self.field("Password")).to_be_visible()
        self.assertNotRegex(self.page.evaluate("JSON.stringify([sessionStorage, localStorage])"), "private|token")

    def test_a_login_that_ends_is_asked_for_again_and_keeps_the_text(self) -> None:
        self.open("sql")
        self.log_in("admin", ADMIN_PASSWORD)
        self.run_sql("SELECT 1")
        self.restart_server("--read-only")
        self.page.keyboard.press("ControlOrMeta+Enter")
        expect(self.page.get_by_text("Your login has ended")).to_be_visible()
        self.log_in("admin", ADMIN_PASSWORD)
        expect(self.editor).to_have_text("SELECT 1")
        expect(self.page.get_by_text("Read-only")).to_be_visible()
