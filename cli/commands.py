"""Runs a command, and turns what goes wrong into a message and a status."""

import errno
import os
import sys

from riskbeam.cli import channels, experiments, measurements  # noqa: F401  (they add their commands)
from riskbeam.cli.app import BAD_INPUT, INTERRUPTED, app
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
        _fail(
            f"{error.filename or 'the results'}: {cause}; {cure} and run the same command again, "
            "which goes on from what is finished"
        )
    except SystemExit as leaving:
        if leaving.code == INTERRUPTED:
            print("Stopped. The same command goes on from what is finished.", file=sys.stderr)
        raise


def _fail(message: str) -> None:
    print(f"error: {harmless(message)}", file=sys.stderr)
    sys.exit(BAD_INPUT)
