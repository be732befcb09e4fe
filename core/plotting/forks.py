"""Drawing on all cores. Matplotlib holds the interpreter's lock, so it takes processes."""

import gc
import multiprocessing
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from riskbeam.arrays import slices
from riskbeam.threads import CORES

A = TypeVar("A")
B = TypeVar("B")

MOST_PROCESSES = 4


@contextmanager
def in_forks(work: Callable[[A], B], items: Sequence[A]) -> Iterator[Iterator[B]]:
    """As `map`, for work without side effects. What fails or warns in a fork is done again here."""
    count = min(CORES, MOST_PROCESSES) if _may_fork() else 1
    shares = [items[k] for k in slices(len(items), -(-len(items) // count))]
    with ExitStack() as stack:
        pipes = [_forked(work, each, stack) if k else None for k, each in enumerate(shares)]

        def results() -> Iterator[B]:
            for pipe, share in zip(pipes, shares, strict=True):
                done = None
                with suppress(EOFError, OSError):
                    done = pipe and pipe.recv()
                yield from done or map(work, share)

        yield results()


def _may_fork() -> bool:
    """Another thread might hold a lock, which no fork could ever release."""
    alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return alone and sys.platform == "linux"


def _forked(work: Callable[[A], B], share: Sequence[A], stack: ExitStack) -> Connection | None:
    reader, writer = map(stack.enter_context, multiprocessing.Pipe(duplex=False))

    def send() -> None:
        gc.disable()  # the garbage is the parent's, and may be an open file or a device's array
        reader.close()
        with suppress(BaseException), warnings.catch_warnings(record=True) as warned:
            done = list(map(work, share))
            writer.send(None if warned else done)

    process = multiprocessing.get_context("fork").Process(target=send)
    try:
        with writer, warnings.catch_warnings():  # of the libraries' idle pools, which it never uses
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            process.start()
    except OSError:
        return None
    stack.callback(process.join)
    stack.callback(process.kill)
    return reader
