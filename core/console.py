"""A reporter that prints: a bar on a terminal, one changing line in a notebook, else lines."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from riskbeam.progress import Reporter, duration

SECONDS_A_LINE = 5.0


def harmless(text: str) -> str:
    """Names from users' files must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


class Terminal(Reporter):
    def say(self, text: str) -> None:
        print(harmless(text), flush=True)

    def warn(self, *texts: str) -> None:
        for text in texts:
            print(f"warning: {harmless(text)}", file=sys.stderr, flush=True)

    def table(self, rows: list[list[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        self.say("\n" + "\n".join(lines) + "\n")

    @contextmanager
    def progress(self, label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
        started = last = time.monotonic()
        notebook = "ipykernel" in sys.modules
        if sys.stdout.isatty() and not notebook:
            from rich.progress import Progress

            with Progress(transient=True) as bar:
                task = bar.add_task(label, total=total, completed=done)
                yield lambda amount: bar.advance(task, amount)
        else:
            pause, end = (0.2, "\r") if notebook else (SECONDS_A_LINE, "\n")

            def advance(amount: int) -> None:
                nonlocal done, last
                done += amount
                if time.monotonic() - last >= pause and done < total:
                    last = time.monotonic()
                    print(f"{label}: {done:,} of {total:,}", end=end, flush=True)

            yield advance
        self.say(f"{label}: {total:,} of {total:,} in {duration(time.monotonic() - started)}")
