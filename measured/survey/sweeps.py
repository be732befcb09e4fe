"""A drive test as one sweep for each spot of a survey. A spot that was missed hears nothing."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices
from riskbeam.errors import InputError
from riskbeam.formats.records import Json
from riskbeam.geodesy import frame_for_degrees
from riskbeam.measured.reading.drive_test import DrawnSpots, DriveTest
from riskbeam.measured.survey.bounds import SHARED
from riskbeam.measured.survey.nearest import MISSED, nearest_rows, refuse_another_place
from riskbeam.measured.survey.records import Survey
from riskbeam.store.staleness import digest_of_numbers, digest_of_texts
from riskbeam.twins.fitted_rows import SAME_M

SAME_DB = 0.6  # as after rounding


def at_spots(drive_test: DriveTest, survey: Survey, earlier: Json) -> tuple[DriveTest, Json]:
    """With a note of the sweeps that stand for the spots. `earlier` is the last such note."""
    path, xy, position = drive_test.path, drive_test.position, survey.xy
    if drive_test.degrees:
        frame = frame_for_degrees(survey.frame, path)
        xy, position = frame.to_metres(xy), frame.to_degrees(survey.xy)
    nearest = nearest_rows(survey.xy, xy, survey.terms.radius)
    refuse_another_place(path, nearest.metres, drive_test.degrees)
    marks = np.column_stack([xy / SAME_M, np.nan_to_num(drive_test.level, neginf=0) / SAME_DB])
    before = earlier.get("sweeps", {}) if earlier.get("draw") == survey.draw else {}
    row, changed = _as_before(nearest.row, marks, before)
    if (missed := row == MISSED).all():
        raise InputError(
            f"{path} has no sweep within {survey.terms.radius:g} m of any spot; give the log of "
            "this survey's walk"
        )

    def taken(values: Floats, otherwise: Floats | float) -> Floats:
        return np.where(missed.reshape(-1, *[1] * (values.ndim - 1)), otherwise, values[row])

    found = replace(
        drive_test,
        position=taken(drive_test.position, position),
        power=taken(drive_test.power, 0),
        level=taken(drive_test.level, -np.inf),
        readings=taken(drive_test.readings, np.nan),
        row_numbers=np.where(missed, 0, drive_test.row_numbers[row]),
        warnings=[*drive_test.warnings, *_doubts(survey, row, changed)],
        digest=digest_of_texts([drive_test.digest, survey.draw, digest_of_numbers(row)]),
        spots=DrawnSpots(missed, survey.area, survey.terms.radius),
    )
    now = {str(k): marks[row[k]].tolist() for k in np.flatnonzero(~missed)}
    return found, {"draw": survey.draw, "sweeps": now | before}


def _as_before(row: Indices, marks: Floats, before: Json) -> tuple[Indices, int]:
    """A spot keeps its first sweep. Returns too how many lack that now, and have another."""
    if not before:
        return row, 0
    spots, then = np.array(list(before), np.intp), np.array(list(before.values()))
    kept, row = np.abs(marks[row[spots]] - then).max(axis=1) <= 1, row.copy()
    apart, same = KDTree(marks).query(then, p=np.inf)
    row[spots] = np.where(~kept & (apart <= 1), same, row[spots])
    return row, int(((apart > 1) & (row[spots] != MISSED)).sum())


def _doubts(survey: Survey, row: Indices, changed: int) -> list[str]:
    n, found, reached = len(row), [], row != MISSED
    if missed := n - int(reached.sum()):
        found.append(
            f"{missed:,} of {n:,} spots have no sweep within {survey.terms.radius:g} m. They count "
            "with the highest loss, as users with no signal; walk them, and add their rows"
        )
    shared = int(reached.sum()) - len(np.unique(row[reached]))
    if shared > SHARED * n:
        found.append(
            f"{shared:,} spots take the sweep of another, so the certificate is for these very "
            "sweeps, and not for fresh ones. Measure closer to each spot, or list more places"
        )
    if changed:
        found.append(
            f"{changed:,} spots had another sweep in an earlier table. That is a second try: to "
            "keep the best of several walks, divide risk.delta by their number"
        )
    return found
