"""The chosen model and the baseline on all held-out squares, and the margins that follow."""

from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices
from riskbeam.measured.fitting.levels.judging import Candidate
from riskbeam.measured.fitting.levels.validation import (
    HeldOut,
    baseline,
    held_out,
    margin_factors,
    rmse,
)
from riskbeam.twins.summary import Rmse
from riskbeam.twins.twin import Margins


class Comparison(NamedTuple):
    """At the squares that were held out by blocks. Levels are in dBm."""

    xy: Floats
    cell: Indices
    from_mast_m: Floats
    from_reading_m: Floats
    measured: Floats
    before: Floats  # NaN where nothing arrives
    fitted: Floats
    baseline: Floats


class FinalTests:
    """Of the chosen model and the baseline: on blocks, and then on scattered squares."""

    def __init__(self, best: Candidate, before: Floats, may_krige: bool) -> None:
        judge, model = best.judge, best.model
        self._squares, self._tested, self._before = model.squares, judge.tested, before
        self.kriged, folds = may_krige and not best.kriging_harms, (judge.by_block, judge.scattered)
        fits = (best.fits, judge.fits(model, best.step, judge.scattered))
        self.ours = [judge.on_all(model, *each) for each in zip(fits, folds, strict=True)]
        self._theirs = [
            held_out(
                [baseline(model, fold != k) for k in range(fold.max() + 1)],
                model,
                fold,
                judge.tested,
            )
            for fold in folds
        ]
        self.comparison = Comparison._make(
            each[judge.tested]
            for each in (
                *(self._squares.xy, self._squares.cell, model.arrivals.metres, self.ours[0].metres),
                *(self._squares.level_dbm, before, self._predicted(self.ours[0])),
                self._theirs[0].kriged_dbm,
            )
        )

    def _predicted(self, found: HeldOut) -> Floats:
        return found.kriged_dbm if self.kriged else found.alone_dbm

    def rmse(self, kind: int = 0, cell: int | None = None) -> Rmse:
        rows = self._tested & (cell is None or self._squares.cell == cell)
        predicted = (self._before, self._predicted(self.ours[kind]), self._theirs[kind].kriged_dbm)
        before, fitted, theirs = ((self._squares.level_dbm - each)[rows] for each in predicted)
        return Rmse(rmse(before) if np.isfinite(before).any() else None, rmse(fitted), rmse(theirs))

    def margins(self, reading_db: float, without_kriging_db: float) -> Margins:
        metres, deviations = [], []
        for each in self.ours:
            error = np.hypot(each.error_db if self.kriged else without_kriging_db, reading_db)
            of_any_device = self._predicted(each) - each.device_db
            deviations.append(((self._squares.one_dbm - of_any_device) / error)[self._tested])
            metres.append(each.metres[self._tested])
        at, factors = margin_factors(np.concatenate(metres), np.concatenate(deviations))
        if not self.kriged:  # the twin then knows no distance
            at, factors = at[:1], [float(np.mean(factors))]
        return Margins(tuple(at), tuple(factors), reading_db)
