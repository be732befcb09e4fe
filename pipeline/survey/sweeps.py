"""What `riskbeam measured --survey` checks and writes, beside what it does for any drive test."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from riskbeam.analysis.survey.files import MISSED_SWEEPS, left_to_walk
from riskbeam.arrays import Mask
from riskbeam.errors import InputError
from riskbeam.measured.survey.bounds import SHARED
from riskbeam.measured.survey.records import Survey, read_survey
from riskbeam.progress import Reporter
from riskbeam.scenes.experiment import Experiment
from riskbeam.settings import Settings
from riskbeam.store.folder import ResultFolder
from riskbeam.twins.twin import Twin


def open_survey(folder: Path, settings: Settings) -> Survey:
    survey, asked = read_survey(folder), settings.acceptance
    if settings.measured.group:
        raise InputError(
            "with --survey each spot is a sample, whichever drive reached it; leave out "
            "measured.group, or add --set measured.group=unset"
        )
    if "radius" in asked.model_fields_set and asked.radius != survey.terms.radius:
        raise InputError(
            f"acceptance.radius is {asked.radius:g}, but was fixed at {survey.terms.radius:g} when "
            f"{folder} was drawn; leave it out, or draw a new survey"
        )
    return survey


def require_older_twin(survey: Survey, experiment: Experiment, table: Path) -> None:
    """For a table of which some rows shaped the twin."""
    if not (experiment.twin and experiment.twin.digest == survey.twin):
        raise InputError(
            f"{table} has rows that shaped the twin, and the survey was not drawn on that twin, so "
            "it may have learned the spots. Fit it to other rows, or draw a new survey on it"
        )


def doubts_of_twin(survey: Survey, twin: Twin | None) -> list[str]:
    """A twin that was fitted to one walk of the spots has learned them for the next."""
    if not twin or twin.digest == survey.twin:
        return []
    near = int((KDTree(twin.rows.xy).query(survey.xy)[0] <= survey.terms.radius).sum())
    doubt = (
        f"the survey was not drawn on this twin, which was fitted to rows at {near:,} of its "
        "spots. If those are of its walk, the certificate is void: draw a new survey on the twin"
    )
    return [doubt] * (near > SHARED * len(survey.spots))


def list_missed(folder: ResultFolder, survey: Survey, missed: Mask, reporter: Reporter) -> None:
    reporter.say(
        f"{len(missed) - missed.sum():,} of the survey's {len(missed):,} spots have a sweep"
    )
    if files := left_to_walk(MISSED_SWEEPS, survey, np.flatnonzero(missed)):
        folder.write_all(files)
        reporter.say(f"The others are in {folder.path / next(iter(files))}")
