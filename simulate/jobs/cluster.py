"""Chunks traced on Dask workers, and what to say when a cluster fails."""

import logging
import pickle
import time
import uuid
import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.versions import VersionMismatchWarning

from riskbeam.errors import InputError
from riskbeam.progress import Reporter
from riskbeam.simulate.jobs import on_workers
from riskbeam.simulate.jobs.chunks import Arrays, Chunk, Cluster

IN_FLIGHT_A_WORKER = 2
CONNECT_SECONDS = 10
ANSWER_SECONDS = 120  # after which a silent scheduler counts as dead
LOOPBACK = "127.0.0.1"
_KEPT = "The finished chunks are kept, and the same command goes on from them"

cloudpickle.register_pickle_by_value(on_workers)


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
    job: object, chunks: Iterator[Chunk], cluster: Cluster, reporter: Reporter
) -> Generator[tuple[Chunk, Arrays], None, None]:
    """Yields `job(chunk)` as each finishes, on a new local cluster or the scheduler's."""
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        address = cluster.scheduler or stack.enter_context(local_cluster(cluster.workers or 1))
        client = _connected(address)
        name = f"riskbeam-{uuid.uuid4().hex}"
        stack.callback(_leave, client, name)
        try:
            yield from _results(client, name, job, chunks, reporter)
        except InputError:
            raise
        except Exception as error:  # Dask reports a lost cluster in many ways
            raise InputError(f"{_cause(client, cluster.scheduler, error)}. {_KEPT}") from None


def _connected(address: str | LocalCluster) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({_short(error)}); start it, or check "
            "the address, which looks like tcp://HOST:8786"
        ) from None
    except Exception as error:
        raise InputError(
            f"the scheduler at {address} seems to have another Dask than {dask.__version__} "
            f"({_short(error)}); install there what is installed here"
        ) from None


def _results(
    client: Client, name: str, job: object, waiting: Iterator[Chunk], reporter: Reporter
) -> Iterator[tuple[Chunk, Arrays]]:
    running: dict[Future, Chunk] = {}
    known = _workers(client)
    _require_alike(client)
    client.register_plugin(on_workers.TracingPlugin(pickle.dumps(job)), name=name)
    if not known:
        reporter.say(f"Waiting for a worker to join {client.scheduler.address}")
    asked = time.monotonic()
    while True:
        if time.monotonic() > asked + 1:
            before, known, asked = known, _workers(client), time.monotonic()
            if known - before:
                _require_alike(client)
            elif before and not known:
                reporter.say("All workers have left; waiting for one. Ctrl-C keeps what is done")
        room = IN_FLIGHT_A_WORKER * len(known) - len(running)  # a task can kill an unchecked one
        for chunk in islice(waiting, max(room, 0)):
            future = client.submit(on_workers.tracing_by(name), pickle.dumps(chunk), pure=False)
            running[future] = chunk
        if known and not running:
            return
        finished = [future for future in running if future.done()]
        for future in finished:
            _refuse(arrays if isinstance(arrays := future.result(), str) else None)
            yield running.pop(future), arrays
            future.release()
        time.sleep(0 if finished else 0.005)


def _workers(client: Client) -> set[str]:
    return set(client.nthreads(callback_timeout=ANSWER_SECONDS))


def _require_alike(client: Client) -> None:
    """Before any code is sent. The plugin checks the rest, on each worker."""

    def versions(of: dict[str, dict[str, str]]) -> dict[str, str | None]:
        python = ".".join(of["packages"]["python"].split(".")[:2])
        return {"Python": python, **{k: of["packages"][k] for k in ("dask", "distributed")}}

    found = client.get_versions()
    ours = versions(found["client"])
    _refuse(on_workers.mismatch("the scheduler", versions(found["scheduler"]), ours))
    for address, theirs in found["workers"].items():
        _refuse(on_workers.mismatch(f"the worker {address}", versions(theirs), ours))


def _refuse(mismatch: str | None) -> None:
    if mismatch:
        raise InputError(f"{mismatch}; install there what is installed here. {_KEPT}")


def _cause(client: Client, scheduler: str | None, error: Exception) -> str:
    if isinstance(error, KilledWorker):
        return "workers died on one chunk again and again; lower tracing.chunk if they lack memory"
    try:
        if client.status == "running" and not isinstance(error, TimeoutError):
            client.nthreads(callback_timeout=CONNECT_SECONDS)
            return f"the cluster failed ({_short(error)}); see its workers' logs"
    except Exception:
        pass
    return f"the Dask scheduler {scheduler or 'of this run'} stopped answering; start it again"


def _short(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}".strip(": ")


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """It logs tracebacks of what the one error message will say."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)


def _leave(client: Client, name: str) -> None:
    """A cluster that is gone must not hide why."""
    with suppress(Exception):
        client.nthreads(callback_timeout=CONNECT_SECONDS)  # the next call has no time limit
        client.unregister_worker_plugin(name)
    with suppress(Exception):
        client.close(timeout=2)
