"""From the spots' readings to the verdict. A spot without one fails."""

import math
from collections.abc import Sequence

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.calibration.oce.bounds.shares import share_bound
from riskbeam.measured.survey.bounds import worst_mean_bound
from riskbeam.measured.survey.log import SpotLevels
from riskbeam.measured.survey.nearest import MISSED
from riskbeam.measured.survey.records import Acceptance, JudgedLog, SpotReading, Survey, Terms

FLOORS = {"rsrp_dbm": -156.0, "sinr_db": -23.0}  # the lowest that NR reports


def readings_of(levels: SpotLevels, terms: Terms, log: int) -> list[SpotReading]:
    met = terms.met(levels.rsrp_dbm, levels.sinr_db)
    return [
        SpotReading(
            k + 1,
            log,
            int(levels.row[k]),
            round(float(levels.metres[k]), 2),
            levels.cell[k],
            _number(levels.rsrp_dbm[k]),
            _number(levels.sinr_db[k]),
            bool(met[k]),
        )
        for k in np.flatnonzero(levels.row != MISSED).tolist()
    ]


def judged(
    survey: Survey, readings: Sequence[SpotReading], logs: Sequence[JudgedLog] = ()
) -> Acceptance:
    """`readings` are in the order in which they came. Each spot keeps its first."""
    first = {each.spot: each for each in reversed(readings)}
    kept, n, terms = tuple(first[k] for k in sorted(first)), len(survey.spots), survey.terms
    passed = sum(each.passed for each in kept)
    bound = float(share_bound(passed, n, terms.delta))

    def worst(name: str) -> float | None:
        found = worst_mean_bound(at_spots(kept, n, name), FLOORS[name], terms.delta)
        return found if found > FLOORS[name] else None

    return Acceptance(
        accepted=bound >= terms.share,
        lower_bound=bound,
        spots=n,
        missed=n - len(kept),
        passed=passed,
        worst_rsrp_dbm=worst("rsrp_dbm"),
        worst_sinr_db=worst("sinr_db"),
        terms=terms,
        draw=survey.draw,
        missed_spots=tuple(k for k in range(1, n + 1) if k not in first),
        logs=tuple(logs),
        readings=kept,
    )


def at_spots(readings: Sequence[SpotReading], spots: int, name: str) -> Floats:
    """That level of each spot, or NaN."""
    values = np.full(spots, np.nan)
    values[[each.spot - 1 for each in readings]] = [getattr(each, name) for each in readings]
    return values


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
