"""The command line. Its commands and flags are public; its modules are not."""

import atexit
import gc
import os
import signal

INTERRUPTED = 130


def main() -> None:
    # Amid an import, Ctrl-C may surface as any error. Nothing is under way yet, so it just leaves.
    if heeded := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    # The matrices are small, and the stages have threads of their own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing makes many objects, and little garbage
    atexit.register(gc.freeze)  # or leaving searches them all for cycles, several times
    from riskbeam.cli.commands import run_app
    from riskbeam.cli.process import interruptible, write_whole

    write_whole()
    interruptible(run_app) if heeded else run_app()
