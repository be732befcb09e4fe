"""Chunks traced on Dask workers. A scheduler imports this module too, so it loads no Sionna."""

import pickle
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import islice
from typing import TYPE_CHECKING, Any

from distributed import Client, KilledWorker, LocalCluster, WorkerPlugin, as_completed, get_worker

from riskbeam import __version__
from riskbeam.errors import InputError
from riskbeam.progress import Reporter

if TYPE_CHECKING:
    from riskbeam.simulate.sampling import Arrays, Chunk, Job

IN_FLIGHT_A_WORKER = 2
CONNECT_SECONDS = 10
LOOPBACK = "127.0.0.1"


class _Tracer(WorkerPlugin):
    """The scheduler hands a plugin to every worker, also to one that joins or restarts later."""

    def __init__(self, job: bytes) -> None:
        self._job, self._version = job, __version__

    def setup(self, worker: Any) -> None:
        self._sampler: Any = None
        self._thread = ThreadPoolExecutor(1)  # Dr.Jit keeps state for each thread

    def teardown(self, worker: Any) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def trace(self, chunk: tuple[str, int, int]) -> "Arrays":
        return self._thread.submit(self._trace, chunk).result()

    def _trace(self, chunk: tuple[str, int, int]) -> "Arrays":
        from riskbeam.simulate.sampling import Chunk

        if self._version != __version__:
            raise InputError(f"a worker has riskbeam {__version__}; install {self._version} there")
        self._sampler = self._sampler or pickle.loads(self._job).sampler()
        return self._sampler(Chunk(*chunk))


def _trace_on_worker(plugin: str, split: str, start: int, stop: int) -> "Arrays":
    return get_worker().plugins[plugin].trace((split, start, stop))


def local_cluster(workers: int) -> LocalCluster:
    """Dask runs whatever it is sent, so nothing may listen beyond this machine."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        silence_logs=50,
    )


def trace_on_cluster(
    job: "Job",
    chunks: list["Chunk"],
    workers: int | None,
    scheduler: str | None,
    reporter: Reporter,
) -> Iterator[tuple["Chunk", "Arrays"]]:
    """Yields chunks as they finish, on a new local cluster or on the scheduler's."""
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(local_cluster(workers or 1))
        try:
            client = stack.enter_context(
                Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}); start it, or check the "
                "address, which looks like tcp://HOST:8786"
            ) from None
        name = f"riskbeam-{uuid.uuid4().hex}"
        client.register_plugin(_Tracer(pickle.dumps(job)), name=name)
        stack.callback(_unregister, client, name)
        if not client.nthreads():
            reporter.say(f"Waiting for a worker to join {scheduler}")
        try:
            yield from _results(client, name, iter(chunks))
        except (KilledWorker, OSError) as error:
            raise InputError(
                f"the cluster failed ({error}). The finished chunks are kept: run the same command "
                "again, with a lower tracing.chunk if the workers ran out of memory"
            ) from None


def _results(
    client: Client, name: str, waiting: Iterator["Chunk"]
) -> Iterator[tuple["Chunk", "Arrays"]]:
    running: dict[Any, Chunk] = {}
    finished = as_completed(loop=client.loop)
    while True:
        room = IN_FLIGHT_A_WORKER * max(1, len(client.nthreads())) - len(running)
        for chunk in islice(waiting, max(room, 0)):
            future = client.submit(_trace_on_worker, name, *chunk, pure=False)
            running[future] = chunk
            finished.add(future)
        if not running:
            return
        future = next(finished)
        yield running.pop(future), future.result()
        future.release()


def _unregister(client: Client, name: str) -> None:
    with suppress(Exception):  # a cluster that is gone must not hide why
        client.unregister_worker_plugin(name)
