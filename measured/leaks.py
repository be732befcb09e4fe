"""Rows that shaped a twin never certify it."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbeam.errors import InputError
from riskbeam.geodesy import Frame, frame_for_degrees
from riskbeam.measured.reading.drive_test import DriveTest
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.experiment import Experiment
from riskbeam.store.staleness import digest_of_numbers, digest_of_texts
from riskbeam.twins.fitted_rows import FittedRows

FEWEST_LEFT = 5


def rows_behind(
    experiment: Experiment, scene: str | os.PathLike[str], overrides: Sequence[str]
) -> FittedRows | None:
    """Without its corrections, a twin still has the pose that its rows gave it."""
    twins = [experiment.twin]
    if any("scene.twin" in each for each in overrides):
        twins.append(open_experiment(scene).twin)
    rows = [each.rows for each in twins if each]
    return rows[0].joined(rows[1]) if rows[1:] else next(iter(rows), None)


def without_fitted_rows(
    drive_test: DriveTest, fitted: FittedRows, frame: Frame | None
) -> DriveTest:
    """A drive is one sample, so it goes as a whole."""
    xy, drive, path = drive_test.position, drive_test.drive, drive_test.path
    xy = frame_for_degrees(frame, path).to_metres(xy) if drive_test.degrees else xy
    gone = seen = fitted.among(FittedRows.of_sweeps(xy, drive_test.power))
    if drive is not None:
        named = np.flatnonzero(np.isin(drive_test.drive_names, fitted.drives))
        gone = np.isin(drive, np.append(drive[seen], named))
    if not gone.any():
        return drive_test
    causes = {
        "shaped the twin, or repeat such a row": seen.sum(),
        "are of drives that shaped the twin, or have the name of one": (gone & ~seen).sum(),
    }
    told = "; ".join(f"{n:,} of the {len(xy):,} rows {why}" for why, n in causes.items() if n)
    if (~gone).sum() < FEWEST_LEFT:
        raise InputError(
            f"{path}: {told}. Those cannot certify it. Measure new rows, or fit the twin to a part "
            "of these, in whole drives"
        )
    names = ("position", "power", "level", "readings", "row_numbers")
    left = replace(drive_test, **{name: getattr(drive_test, name)[~gone] for name in names})
    if drive is not None:
        kept, drive = np.unique(drive[~gone], return_inverse=True)
        left = replace(left, drive=drive, drive_names=[drive_test.drive_names[k] for k in kept])
    return replace(
        left,
        warnings=[*drive_test.warnings, f"{told}. Those cannot certify it, and are left out"],
        digest=digest_of_texts([drive_test.digest, digest_of_numbers(gone)]),
    )
