"""`riskbeam coverage`. Its arguments and its cells are checked before Sionna is loaded."""

import os
from pathlib import Path

from numpy.typing import ArrayLike

from riskbeam.assignments import Changes
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings.toml_files import as_assignments
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.simulate.streaming.request import ChannelRequest, CoverageResults

TRACING = {"over_roofs": True, "diffraction": True}  # unless the experiment says otherwise


def run_coverage(
    scene: PathLike,
    positions: PathLike | ArrayLike | None = None,
    out: PathLike | None = None,
    settings: Changes = None,
    *,
    spacing: float | None = None,
    decimal: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = False,
) -> CoverageResults:
    """As `riskbeam coverage`. `positions` is a table's path, or an array of (n, 2 or 3)."""
    given = Path(positions) if isinstance(positions, str | os.PathLike) else positions
    request = ChannelRequest(given, spacing, decimal=decimal)
    experiment = open_experiment(scene, as_assignments(settings), TRACING)
    cluster, reporter = Cluster(workers, scheduler), reporter_for(verbose)
    reporter.warn(*experiment.codebook.warnings)
    from riskbeam.pipeline.coverage.stages import predict_and_draw

    return predict_and_draw(experiment, request, out, cluster, reporter)
