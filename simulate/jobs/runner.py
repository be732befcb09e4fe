"""The one loop that traces a job's chunks: here or on a cluster, into memory or into a file."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

from riskbeam.arrays import Floats
from riskbeam.formats.hdf5_writing import Tables
from riskbeam.formats.records import Json
from riskbeam.progress import Reporter, duration
from riskbeam.scenes.site import Site
from riskbeam.simulate.agreement import check_against_stock, check_warnings
from riskbeam.simulate.engine.base import Engine
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.engine.fast import FastEngine
from riskbeam.simulate.jobs.chunks import Arrays, Chunk, Cluster
from riskbeam.simulate.jobs.resuming import VERSIONS, PartialFile
from riskbeam.simulate.network.masts import Masts

HERE = Cluster()


@dataclass(eq=False)
class Job(ABC):
    """Turns a chunk into its arrays. A worker gets the fields alone, and reads no file."""

    site: Site
    rows_are: ClassVar[str]  # in words
    one_mast_at_a_time: ClassVar[bool] = False

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def masts(self) -> Masts:
        return Masts(self.site, self.searched(), self.one_mast_at_a_time)

    @property
    def engine(self) -> Engine:
        """Of the first station."""
        return self.masts[0].engine

    @property
    def true_materials(self) -> MaterialSets:
        return self.masts.world.materials

    @property
    def channels_a_row(self) -> int:
        return 1

    @abstractmethod
    def __call__(self, chunk: Chunk) -> Arrays: ...

    @abstractmethod
    def searched(self) -> Floats:
        """(n, 3), all over its area, so that the engine can search for paths in one go."""

    @abstractmethod
    def probes(self) -> Floats:
        """(n, 3): some of its positions, at which the engine is checked or timed."""

    @abstractmethod
    def tables(self) -> Tables:
        """What its file holds beside the rows."""


def traced(
    job: Job,
    todo: list[Chunk],
    reporter: Reporter,
    given: Callable[[slice], Any] = lambda rows: None,
    cluster: Cluster = HERE,
    done: int = 0,
) -> Generator[tuple[Chunk, Arrays], None, None]:
    """Each chunk as it is finished. `given` looks up the places of some rows."""
    chunks = (each._replace(given=given(slice(each.start, each.stop))) for each in todo)
    results = ((chunk, job(chunk)) for chunk in chunks)
    if cluster != HERE:
        from riskbeam.simulate.jobs.cluster import trace_on_cluster

        results = trace_on_cluster(job, chunks, cluster, reporter)
    total = done + sum(chunk.rows for chunk in todo)
    with closing(results), reporter.progress("Tracing", total, done) as advance:
        for chunk, arrays in results:
            yield chunk, arrays
            advance(chunk.rows)


def trace_into(
    file: PartialFile,
    job: Job,
    attributes: Json,
    cluster: Cluster,
    reporter: Reporter,
    given: Callable[[slice], Any] = lambda rows: None,
) -> list[str]:
    """Goes on from what an earlier run finished. Returns the warnings that it gave."""
    (begun, todo), check, warnings = file.left_to_do(), None, []
    left = sum(chunk.rows for chunk in todo)
    for path in file.others():
        reporter.say(f"Unfinished work for other settings is kept in {path}")
    if job.site.settings.tracing.engine != "fast":
        reporter.say(_time_estimate(job, left * job.channels_a_row))
    elif not begun:
        assert isinstance(job.engine, FastEngine)
        check = check_against_stock(job.engine, job.probes())
        warnings = check_warnings(check)
    reporter.warn(*warnings)
    if not begun:
        made = {"settings": job.site.settings.as_stored(), "versions": VERSIONS, "check": check}
        file.begin(made | attributes | {"warnings": job.site.warnings + warnings}, job.tables())
    if done := file.rows - left:
        reporter.say(f"Going on from {done:,} finished {job.rows_are}")
    with closing(traced(job, todo, reporter, given, cluster, done)) as results:
        file.write_behind(results)
    return warnings


def _time_estimate(job: Job, channels: int) -> str:
    users = job.probes()[:4]
    for _ in range(2):  # the first call compiles
        started = time.perf_counter()
        job.engine(users, job.true_materials)
    each = (time.perf_counter() - started) / len(users)
    return (
        f"The sionna engine will take about {duration(each * channels)} in one process (an "
        f"estimate: {channels:,} channels at {each:.2g} s). Ctrl-C keeps what is finished"
    )
