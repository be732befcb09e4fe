"""`riskbeam channels`. Its arguments are checked before Sionna is loaded."""

import os
from pathlib import Path

from numpy.typing import ArrayLike

from riskbeam.assignments import Changes
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings.toml_files import as_assignments
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.simulate.streaming.request import ChannelRequest, ChannelResults


def run_channels(
    scene: PathLike,
    positions: PathLike | ArrayLike | None = None,
    out: PathLike | None = None,
    settings: Changes = None,
    *,
    spacing: float | None = None,
    subcarriers: int | None = None,
    deepmimo: bool = False,
    paths: int | None = None,
    decimal: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = False,
) -> ChannelResults:
    """As `riskbeam channels`. `positions` is a table's path, or an array of (n, 2 or 3)."""
    given = Path(positions) if isinstance(positions, str | os.PathLike) else positions
    request = ChannelRequest(given, spacing, subcarriers, deepmimo, paths, decimal)
    experiment = open_experiment(scene, as_assignments(settings))
    experiment.refuse_network("channels")
    cluster, reporter = Cluster(workers, scheduler), reporter_for(verbose)
    from riskbeam.pipeline.channel_stages import trace_and_draw

    return trace_and_draw(experiment, request, out, cluster, reporter)
