"""Betting on sweeps whose readings err. The best of many noisy readings is too high, so a sweep
overstates what the map loses. Each gap therefore counts for less than it reads."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_ndtr

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.beams.losses import Loss
from riskbeam.calibration.oce.bounds.sequential import BettingTest
from riskbeam.calibration.oce.policies.shortlists import list_losses

REACH = 12  # standard deviations, beyond which an error is taken to be infinite
DEEPEST_DB = 60.0  # of a gap, for the capacity's loss
ALLOWANCE = 0.1  # of the limit: what errors may add to the risk as it is counted
DOUBTFUL = 6  # standard deviations, within which a best reading may be on either side of a level


@dataclass(frozen=True, eq=False)
class NoisyBettingTest(BettingTest):
    """It takes gaps in dB, as `gaps_db` gives them, in place of losses."""

    loss: Loss
    error_db: float
    beams: int

    def payoffs(self, losses: Numbers) -> Floats:
        table = self._table
        return table[np.minimum(losses / self._step, len(table) - 1).astype(np.intp)]

    def can_reject(self) -> bool:
        return bool(self._table.size and (self._table[-1] > 1).all())

    @cached_property
    def _deepest(self) -> float:
        return self.loss.cap_db if self.loss.kind == "power_db" else DEEPEST_DB

    @cached_property
    def _step(self) -> float:
        return max(self.error_db / 8, self._deepest / 1000)

    @cached_property
    def _exact(self) -> Floats:
        """(steps, stretches): the lowest payoff at a true gap of so many steps or more."""
        steps = np.arange(math.ceil((self._deepest + REACH * self.error_db) / self._step) + 1)
        fine = np.linspace(0, self.highest_loss, 8193)
        lowest = np.minimum.accumulate(super().payoffs(fine)[::-1])[::-1]
        return lowest[np.searchsorted(fine, self.loss.of_db(steps * self._step), "right") - 1]

    @cached_property
    def _excess(self) -> Floats:
        """The probability of each number of steps, rounded up, by which the highest of the other
        beams' errors passes one beam's. The last stands for all beyond."""
        own, reach = np.linspace(-10, 10, 801), REACH * self.error_db / self._step
        weight = np.exp(-(own**2) / 2)
        by = np.arange(math.ceil(reach) + 1)[:, None] * self._step / self.error_db
        beyond = -np.expm1((self.beams - 1) * log_ndtr(own + by)) @ weight / weight.sum()
        return -np.diff(beyond, prepend=1, append=0)

    @cached_property
    def _table(self) -> Floats:
        """The payoff of a gap that reads as so many steps. Gaps under a gate count as none, and
        the others less a discount; both are as low as the allowance lets them be."""
        room, unit = self.limit - self._stretches[2], math.ceil(self.error_db / 2 / self._step)
        steps, exact = np.arange(len(self._exact)), self._exact
        for total in range(4 * REACH + 1):
            for discount in range(total // 2 + 1):
                gate = unit * (total - discount)
                counted = exact[np.where(steps < gate, 0, np.maximum(steps - unit * discount, 0))]
                if ((bias := self._bias(counted)) * room <= ALLOWANCE * self.limit).all():
                    return counted / (1 + bias)
        return counted / (1 + bias)

    def _bias(self, counted: Floats) -> Floats:
        """The most by which its mean can pass the exact payoff, at any true gap."""
        *within, beyond = self._excess
        padded = np.vstack([counted, np.repeat(counted[-1:], len(within) - 1, axis=0)])
        mean = sliding_window_view(padded, len(within), axis=0) @ np.array(within)
        # The last term is for a row that is wrongly taken to be served.
        rare = beyond + self.beams * math.exp(log_ndtr(-DOUBTFUL))
        return np.maximum((mean - self._exact).max(axis=0), 0) + rare * counted[-1]


def gaps_db(power: Numbers, lists: Indices) -> Floats:
    """How far each list's best reading lies below the sweep's. A beam that was not heard may have
    read just under the weakest that was."""
    with np.errstate(divide="ignore"):
        db = np.where(power > 0, 10 * np.log10(power.astype(float)), np.nan)
    below = np.fmax.reduce(db, axis=1, keepdims=True) - np.fmax(db, np.fmin.reduce(db, 1)[:, None])
    return list_losses(np.nan_to_num(below, nan=np.inf), lists)
