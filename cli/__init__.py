"""The command line. Its commands and flags are public; its modules are not."""

import atexit
import gc
import os


def main() -> None:
    # The matrices are small, and the stages have threads of their own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing makes many objects, and little garbage
    atexit.register(gc.freeze)  # or leaving searches them all for cycles, several times
    from riskbeam.cli.commands import run_app

    run_app()
