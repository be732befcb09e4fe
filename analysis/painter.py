"""A second process that draws, on the core that imports and Matplotlib would leave idle.

Every job is a pure function that gives files by name. So whatever the process does not finish,
because it failed or was never started, is simply done here.
"""

import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import SimpleQueue
from threading import Event, Thread
from typing import Self, TypeAlias

Files: TypeAlias = dict[str, bytes]
Job: TypeAlias = Callable[[], Files]

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer);"
    "from riskbeam.analysis.painter import serve; serve()"
)


class Painter:
    def __init__(self) -> None:
        self._waiting: deque[Job] = deque()
        self._answers: SimpleQueue[Files | Job] = SimpleQueue()  # a job that comes back is undone
        self._more, self._closed = Event(), False
        self._process: subprocess.Popen[bytes] | None = None
        self.unfinished = 0

    def __enter__(self) -> Self:
        # A process that has Matplotlib already is done before another could import it.
        if "matplotlib" not in sys.modules and (os.cpu_count() or 1) > 1:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
                Thread(target=self._feed, args=(self._process,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._more.set()
        if self._process:
            self._process.kill()
            self._process.wait()

    def add(self, job: Job) -> None:
        self._waiting.append(job)
        self.unfinished += 1
        self._more.set()

    def finished(self) -> Iterator[Files]:
        """Every job's files, in any order. This process works from the queue's other end."""
        while self.unfinished:
            try:
                answer: Files | Job = self._waiting.pop()
            except IndexError:
                answer = self._answers.get()
            yield answer() if callable(answer) else answer
            self.unfinished -= 1

    def _feed(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        with suppress(OSError), process.stdin as jobs, process.stdout as answers:
            pickle.dump(sys.path, jobs)
            jobs.flush()
            while self._more.wait() and not self._closed:
                self._more.clear()
                while job := self._next():
                    try:
                        pickle.dump(job, jobs)
                        jobs.flush()
                        self._answers.put(pickle.load(answers))
                    except Exception:  # the job raises again here, if the fault was its own
                        self._answers.put(job)
                        return

    def _next(self) -> Job | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None


def serve() -> None:
    """Ends when its input does, however the first process ends."""
    import gc

    gc.disable()  # it lives for seconds
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    from riskbeam.analysis import figures, maps  # noqa: F401
    from riskbeam.plotting.style import warm_up

    warm_up()
    while True:
        pickle.dump(pickle.load(sys.stdin.buffer)(), answers)
        answers.flush()
