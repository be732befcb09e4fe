"""Experiments from Python: the stages of the command line, with objects as results."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from numpy.typing import ArrayLike

from riskbeam.console import Terminal
from riskbeam.formats.monitor import Watch
from riskbeam.pipeline import measured as drive_tests
from riskbeam.pipeline.monitor import watch_map
from riskbeam.pipeline.results import Results, tell
from riskbeam.pipeline.run import run_stages
from riskbeam.progress import Reporter
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings.toml_files import as_assignments
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.simulate.streaming.request import ChannelRequest, ChannelResults

PathLike: TypeAlias = str | os.PathLike[str]


class _Quiet(Reporter):
    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=1)


def run(
    scene: PathLike | None = None,
    out: PathLike | None = None,
    settings: Mapping[str, object] | None = None,
    *,
    figures: bool = True,
    dataset: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = False,
) -> Results:
    """As `riskbeam run`: traces, calibrates and draws, each only where the result is stale.

    scene: a bundled experiment's name (munich by default), a TOML file or a Mitsuba XML file.
    settings: values by dotted key, such as {"risk.alpha": 0.1}. None restores a default.
    figures: False stops at the certificate, as `riskbeam calibrate` does.
    verbose: prints what the command line prints.
    """
    reporter = reporter_for(verbose)
    results = run_stages(
        figures,
        None if scene is None else os.fspath(scene),
        as_assignments(settings),
        optional_path(out),
        optional_path(dataset),
        Cluster(workers, scheduler),
        reporter,
    )
    tell(results, reporter)
    return results


def run_measured(
    sweeps: PathLike,
    out: PathLike | None = None,
    settings: Mapping[str, object] | None = None,
    *,
    scene: PathLike | None = None,
    verbose: bool = False,
) -> Results:
    """As `riskbeam measured`: certifies a policy and a beam map from a drive test.

    scene: the site whose traced model the rows certify; without one, some rows make the model.
    """
    reporter = reporter_for(verbose)
    results = drive_tests.run_measured(
        Path(sweeps),
        None if scene is None else os.fspath(scene),
        as_assignments(settings),
        optional_path(out),
        reporter,
    )
    tell(results, reporter)
    return results


def monitor(
    folder: PathLike,
    sweeps: PathLike,
    settings: Mapping[str, object] | None = None,
    *,
    finished: bool = False,
    restart: bool = False,
    allow_uncertified: bool = False,
    verbose: bool = False,
) -> Watch:
    """As `riskbeam monitor`: bets against the folder's beam map on the sweeps that are new.

    finished: the file will not grow, so its last line and its last drive count too.
    restart: forgets the evidence and any alarm, but not which rows have counted.
    """
    flags = {"finished": finished, "restart": restart, "allow_uncertified": allow_uncertified}
    return watch_map(
        Path(folder), Path(sweeps), as_assignments(settings), reporter_for(verbose), **flags
    )


def run_channels(
    scene: PathLike,
    positions: PathLike | ArrayLike | None = None,
    out: PathLike | None = None,
    settings: Mapping[str, object] | None = None,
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
    experiment = open_experiment(os.fspath(scene), as_assignments(settings))
    cluster, reporter = Cluster(workers, scheduler), reporter_for(verbose)
    from riskbeam.pipeline import channels  # loads Sionna

    return channels.run_channels(experiment, request, optional_path(out), cluster, reporter)


def reporter_for(verbose: bool) -> Reporter:
    return Terminal() if verbose else _Quiet()


def optional_path(given: PathLike | None) -> Path | None:
    return None if given is None else Path(given)
