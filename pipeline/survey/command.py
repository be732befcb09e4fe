"""`riskbeam survey`. Its arguments are checked before Sionna is loaded."""

import numbers
import os
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import ArrayLike

from riskbeam.arrays import Floats
from riskbeam.assignments import Changes
from riskbeam.errors import InputError
from riskbeam.measured.survey.bounds import MOST_SPOTS
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.pipeline.coverage.command import TRACING
from riskbeam.pipeline.survey.notes import note_scene
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings.toml_files import as_assignments
from riskbeam.simulate.streaming.request import ChannelRequest
from riskbeam.store.folder import results_folder


@dataclass(frozen=True)
class SurveyResults:
    path: Path  # the folder, for `run_accept`
    spots: Floats = field(repr=False)  # (n, 2): x and y, in the order of the walk
    expected_share: float | None  # by the model; None, as are the next two, without a forecast
    chance: float | None  # of acceptance
    spots_needed: int | None  # for a chance of 90 %; None too if no number gives that


def run_survey(
    scene: PathLike,
    spots: int,
    positions: PathLike | ArrayLike | None = None,
    out: PathLike | None = None,
    settings: Changes = None,
    *,
    decimal: str | None = None,
    verbose: bool = False,
) -> SurveyResults:
    """As `riskbeam survey`. `positions` is a table's path, or an array of (n, 2)."""
    whole = isinstance(spots, numbers.Integral) and not isinstance(spots, bool)
    if not (whole and 1 <= spots <= MOST_SPOTS):
        raise InputError(f"--spots is {spots!r}, but must be a whole number, 1 to {MOST_SPOTS:,}")
    given = Path(positions).expanduser() if isinstance(positions, str | os.PathLike) else positions
    request, reporter = ChannelRequest(given, decimal=decimal), reporter_for(verbose)
    experiment = open_experiment(scene, as_assignments(settings), TRACING)
    from riskbeam.pipeline.survey.stages import draw_and_write

    with results_folder(out, experiment.name).held() as folder:
        found = draw_and_write(folder, experiment, int(spots), request, reporter)
        note_scene(folder, Path(scene).expanduser())
    return SurveyResults(folder.path, *found)
