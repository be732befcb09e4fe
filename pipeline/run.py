"""The way in to a run, for Python and the command line. It loads only what the run needs."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from riskbeam.analysis.outputs import line_of_sight_files, line_of_sight_is_current
from riskbeam.analysis.painter import Painter
from riskbeam.errors import InputError
from riskbeam.pipeline.reruns import Request
from riskbeam.pipeline.results import Results
from riskbeam.progress import Reporter

Last = Literal["calibrate", "figures"]  # the stage at which a run ends


@dataclass(frozen=True)
class Cluster:
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise InputError(
                "give --workers for a local cluster or --scheduler for yours, not both"
            )
        if (self.workers or self.scheduler) and not find_spec("distributed"):
            raise InputError('--workers and --scheduler need Dask: pip install ".[cluster]"')


def run_stages(
    last: Last,
    scene: str | None,
    overrides: Sequence[str],
    out: Path | None,
    file: Path | None,
    cluster: Cluster,
    reporter: Reporter,
) -> Results:
    """With a dataset `file`, nothing is traced."""
    request, whole = Request(scene, overrides, out), last == "figures"
    if whole and not file and (results := request.answer(reporter)):
        return results
    with Painter() if whole else nullcontext() as painter:
        if painter and not file and not line_of_sight_is_current(request.folder):
            painter.add(line_of_sight_files)  # it needs nothing of the run, so it starts at once
        from riskbeam.pipeline import given_dataset, stages

        if file:
            return given_dataset.run_on_file(file, request, painter, reporter)
        return stages.run_experiment(request, cluster, painter, reporter)
