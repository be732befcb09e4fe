"""The process around a command: output that is whole or fails, and a quiet end after Ctrl-C."""

import io
import os
import signal
import sys
from collections.abc import Callable

from riskbeam.cli import INTERRUPTED


def write_whole() -> None:
    """Under PYTHONUNBUFFERED, a write to a full disk may take some of its bytes, and no more."""
    if isinstance(raw := getattr(sys.stdout, "buffer", None), io.RawIOBase):
        sys.stdout = open(raw.fileno(), "w", 1, sys.stdout.encoding, closefd=False)  # noqa: SIM115


def output_is_stuck() -> bool:
    """If so it is dropped, or Python would try again as it leaves, and change the status."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return True
    return False


def interruptible(work: Callable[[], None]) -> None:
    """Libraries turn a KeyboardInterrupt into errors of their own, or print it and go on."""
    pressed, usual = [], sys.unraisablehook

    def on_ctrl_c(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    def on_lost(lost: "sys.UnraisableHookArgs") -> None:
        os._exit(INTERRUPTED) if isinstance(lost.exc_value, KeyboardInterrupt) else usual(lost)

    try:
        sys.unraisablehook = on_lost
        signal.signal(signal.SIGINT, on_ctrl_c)
        work()
    except BaseException:
        if not pressed:
            raise
        print("Stopped. The same command goes on from what is finished.", file=sys.stderr)
        output_is_stuck()
        os._exit(INTERRUPTED)  # Python's own way out can abort, while a kernel still runs
    finally:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
