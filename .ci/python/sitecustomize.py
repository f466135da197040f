"""Lets pyarrow's threads finish before Python exits.

One that lets go of a Python file while the interpreter shuts down aborts the process, so a script that ends right after
deltalake's `to_pyarrow_table()` fails at random, whoever wrote the table.
"""

import atexit
import sys
import time


@atexit.register
def wait_for_pyarrow() -> None:
    if "pyarrow" in sys.modules:
        time.sleep(0.5)
