"""Drives the console in Chromium, against a server of its own. Exits with 1 if a test fails."""

import argparse
import shutil
import sys
import unittest
from pathlib import Path

from harness import ConsoleTest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
# Playwright itself turns off updates, sync and other background traffic.
FLAGS = ["--disable-gpu", "--disable-quic"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help="the lakewire binary")
    parser.add_argument("--browser", help="Chromium's path, if it is not on PATH")
    parser.add_argument("words", nargs="*", help="run only the tests whose names hold one of these")
    arguments = parser.parse_args()
    browser = arguments.browser or next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        parser.error("Chromium is not on PATH")

    loader = unittest.TestLoader()
    loader.testNamePatterns = [f"*{word}*" for word in arguments.words] or None
    with sync_playwright() as playwright:
        ConsoleTest.binary = arguments.bin.resolve()
        ConsoleTest.browser = playwright.chromium.launch(executable_path=browser, args=FLAGS)
        result = unittest.TextTestRunner(verbosity=2).run(loader.discover(str(Path(__file__).parent)))
    return 0 if result.wasSuccessful() and result.testsRun > 0 else 1


if __name__ == "__main__":
    sys.exit(main())
