"""Rows that shaped a twin never certify it."""

from dataclasses import replace

import numpy as np

from riskbeam.errors import InputError
from riskbeam.geodesy import Frame, frame_for_degrees
from riskbeam.measured.reading.drive_test import DriveTest
from riskbeam.store.staleness import digest_of_numbers, digest_of_texts
from riskbeam.twins.fitted_rows import FittedRows

FEWEST_LEFT = 5


def without_fitted_rows(
    drive_test: DriveTest, fitted: FittedRows, frame: Frame | None
) -> DriveTest:
    """A drive is one sample, so it goes as a whole."""
    xy, drive, path = drive_test.position, drive_test.drive, drive_test.path
    xy = frame_for_degrees(frame, path).to_metres(xy) if drive_test.degrees else xy
    seen = fitted.among(FittedRows.of_sweeps(xy, drive_test.power))
    if not seen.any():
        return drive_test
    gone = seen if drive is None else np.isin(drive, drive[seen])
    told = (
        f"{seen.sum():,} of the {len(seen):,} rows shaped the twin, or repeat such a row, and so "
        "cannot certify it"
    )
    told += f"; nor can the {(gone & ~seen).sum():,} other rows of their drives" * bool(
        (gone & ~seen).any()
    )
    if (~gone).sum() < FEWEST_LEFT:
        raise InputError(f"{path}: {told}. Measure new rows, or fit the twin to a part of these")
    names = ("position", "power", "level", "readings", "row_numbers")
    return replace(
        drive_test,
        **{name: getattr(drive_test, name)[~gone] for name in names},
        drive=None if drive is None else np.unique(drive[~gone], return_inverse=True)[1],
        warnings=[*drive_test.warnings, f"{told}. They are left out"],
        digest=digest_of_texts([drive_test.digest, digest_of_numbers(gone)]),
    )
