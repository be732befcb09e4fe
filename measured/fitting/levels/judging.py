"""Cross-validation on blocks, which chooses how much to fit."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.measured.fitting.levels.estimating import LevelFit, fit_levels
from riskbeam.measured.fitting.levels.model import LevelModel
from riskbeam.measured.fitting.levels.unknowns import Step, Unknowns
from riskbeam.measured.fitting.levels.validation import (
    HeldOut,
    Trend,
    clearly_lower,
    held_out,
    rmse,
)
from riskbeam.measured.fitting.squares import at_most, blocks_of, folds_of, numbered
from riskbeam.twins.corrections import Propagation
from riskbeam.twins.summary import StepTest

# Neighbours tell little more of an antenna, so the unknowns are fitted to a sample. All squares
# are kriged.
OF_A_CELL, OF_A_MAST, IN_ALL, FEWEST = 400, 900, 6000, 60
MOST_TESTED = 10_000


class Judge:
    def __init__(
        self, model: LevelModel, usual: Propagation, unaimed: Collection[int],
        random: np.random.Generator,
    ) -> None:  # fmt: skip
        squares, metres = model.squares, model.arrivals.metres
        self._unaimed, nearest = unaimed, max(float(metres.min()), 0.1)
        self._usual = replace(usual, pivot_m=max(float(np.median(metres)), 0.1), nearest_m=nearest)
        heard, mast = np.unique(squares.cell), numbered(model.masts)
        most = np.minimum(OF_A_MAST // np.bincount(mast[heard])[mast[squares.cell]], OF_A_CELL)
        self.sample = at_most(
            squares.cell, most.clip(FEWEST, max(IN_ALL // len(heard), FEWEST)), random
        )
        self.blocks, self.block_m = blocks_of(squares.xy, squares.side)
        self.by_block, self.scattered = (folds_of(k, random) for k in (self.blocks, squares.places))
        order = random.permutation(self.blocks.max() + 1)
        before = np.append(0, np.cumsum(np.bincount(self.blocks)[order])[:-1])
        self.tested = np.isin(self.blocks, order[before < MOST_TESTED])

    def unknowns(self, model: LevelModel, step: Step) -> Unknowns:
        return Unknowns(model.cells, model.squares.shares, self._usual, step, self._unaimed)

    def fit(self, model: LevelModel, step: Step, rows: Mask | bool = True) -> LevelFit:
        return fit_levels(model[self.sample & rows], self.unknowns(model, step))

    def fits(self, model: LevelModel, step: Step, folds: Indices) -> list[LevelFit]:
        """Each without one fold."""
        return [self.fit(model, step, folds != k) for k in range(folds.max() + 1)]

    def on_all(self, model: LevelModel, fits: list[LevelFit], folds: Indices) -> HeldOut:
        return held_out([Trend.of(each, model) for each in fits], model, folds, self.tested)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model and how much of it is fitted, as tested on the blocks of the sample."""

    judge: Judge
    model: LevelModel
    step: Step

    @cached_property
    def fit(self) -> LevelFit:
        return self.judge.fit(self.model, self.step)

    @cached_property
    def fits(self) -> list[LevelFit]:
        return self.judge.fits(self.model, self.step, self.judge.by_block)

    @cached_property
    def errors(self) -> tuple[Floats, Floats]:
        """Alone, and kriged."""
        sample, folds = self.model[self.judge.sample], self.judge.by_block[self.judge.sample]
        found = held_out([Trend.of(each, sample) for each in self.fits], sample, folds, folds >= 0)
        return (
            sample.squares.level_dbm - found.alone_dbm,
            sample.squares.level_dbm - found.kriged_dbm,
        )

    @property
    def rmse_db(self) -> float:
        return rmse(self.errors[1])

    @property
    def kriging_harms(self) -> bool:
        alone, kriged = self.errors
        return clearly_lower(alone**2, kriged**2, self.judge.blocks[self.judge.sample])

    def beats(self, other: "Candidate") -> bool:
        blocks = self.judge.blocks[self.judge.sample]
        return clearly_lower(self.errors[1] ** 2, other.errors[1] ** 2, blocks)

    def test(self, kept: bool, words: str = "") -> StepTest:
        alone, kriged = map(rmse, self.errors)
        return StepTest(words or self.step.words, alone, kriged, kept)
