"""What runs on a Dask worker. It is sent as code, so that a worker without riskbeam can say so."""

import hashlib
import importlib.util
import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

from distributed import Worker, WorkerPlugin, get_worker

LIBRARIES = ("dask", "distributed", "sionna-rt", "mitsuba", "drjit")


def installed() -> dict[str, str | None]:
    """The versions that decide the channels; riskbeam's is a digest of its source."""
    found: dict[str, str | None] = {"riskbeam": None}
    spec = importlib.util.find_spec("riskbeam")
    if spec and spec.origin:
        files = sorted(Path(spec.origin).parent.rglob("*.py"), key=Path.as_posix)
        source = b"".join(line for file in files for line in file.read_bytes().splitlines())
        found["riskbeam"] = f"(source {hashlib.sha256(source).hexdigest()[:8]})"
    for name in LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = None
    return found


def mismatch(who: str, theirs: dict[str, str | None], ours: dict[str, str | None]) -> str | None:
    """In words, over the names that `theirs` lists."""
    causes = [
        f"{name} {version} in place of {ours[name]}" if version else f"no {name}"
        for name, version in theirs.items()
        if version != ours[name]
    ]
    return f"{who} has {', '.join(causes)}" if causes else None


class TracingPlugin(WorkerPlugin):
    """The scheduler hands a plugin to every worker, also to one that joins or restarts later."""

    def __init__(self, job: bytes) -> None:
        self._job, self._wanted = job, installed()

    def setup(self, worker: Worker) -> None:
        self._loaded: Callable[[object], object] | None = None
        self._problem = mismatch(f"the worker {worker.address}", installed(), self._wanted)
        self._thread = ThreadPoolExecutor(1)  # Dr.Jit keeps state for each thread

    def teardown(self, worker: Worker) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def trace(self, chunk: bytes) -> object:
        """The arrays; or, as text, why this worker must not trace."""
        return self._problem or self._thread.submit(self._trace, chunk).result()

    def _trace(self, chunk: bytes) -> object:
        self._loaded = self._loaded or pickle.loads(self._job)
        return self._loaded(pickle.loads(chunk))


def tracing_by(plugin: str) -> Callable[[bytes], object]:
    """A closure, because Dask would send a module's function by its name."""

    def trace(chunk: bytes) -> object:
        return get_worker().plugins[plugin].trace(chunk)

    return trace
