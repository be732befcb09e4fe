"""Runs a command, and turns what goes wrong into a message and a status."""

import errno
import os
import sys

from riskbeam.cli import channels, experiments, measurements  # noqa: F401  (they add their commands)
from riskbeam.cli.app import BAD_INPUT, app
from riskbeam.cli.process import output_is_stuck
from riskbeam.console import harmless
from riskbeam.errors import InputError


def run_app() -> None:
    for output in (sys.stdout, sys.stderr):
        if hasattr(output, "reconfigure"):
            output.reconfigure(errors="backslashreplace")  # any name, in any locale
    try:
        app(prog_name="riskbeam")
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("out of memory; lower tracing.chunk, model.draws, beams.count or the samples")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "free some space" if full else "mend that"
        place = "the output" if output_is_stuck() else "the results"
        _fail(
            f"{error.filename or place}: {cause}; {cure} and run the same command again, "
            "which goes on from what is finished"
        )


def _fail(message: str) -> None:
    print(f"error: {harmless(message)}", file=sys.stderr)
    sys.exit(BAD_INPUT)
