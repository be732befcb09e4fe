"""A test by betting, sample by sample, of the claim that a risk is within a limit.

The claim says that E[t + penalty(loss - t)] <= limit for some reserve t. The reserves are cut into
stretches, each with its own capital. The stretch that holds that t plays a game that is at best
fair, so the lowest capital reaches 1 / delta with probability delta at most, however long it runs.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.calibration.oce.kernels import compiled
from riskbeam.calibration.oce.risks.measures import Risk

STRETCHES = 64
STAKES = np.array([0.9, *2.0 ** -np.arange(1, 10)])
RICHEST = 1e100  # capital and payoffs are cut here; giving money away keeps the guarantee
BLOCK = 1 << 14


@dataclass(frozen=True, eq=False)
class EProcess:
    """The e-values (the bets' capital) after so many samples: (stretches, stakes)."""

    capital: Floats
    samples: int = 0


@dataclass(frozen=True, eq=False)
class BettingTest:
    """For a risk whose best reserve is no higher than the risk itself, as the built-in ones."""

    risk: Risk
    limit: float
    highest_loss: float  # the lowest is 0

    @cached_property
    def _stretches(self) -> tuple[Floats, Floats, Floats]:
        """The ends of those that the claim can mean, and a floor under each one's cost."""
        first = min(0.0, -self.risk._balance())
        edges = np.linspace(first, self.limit, STRETCHES + 1)
        reach = (0.0, self.highest_loss + edges[1] - first)
        floor = edges[:-1] + self.risk.penalty_range(edges[1:], reach)[0]
        possible = floor < self.limit
        return edges[:-1][possible], edges[1:][possible], floor[possible]

    def start(self) -> EProcess:
        return EProcess(np.zeros((len(self._stretches[0]), len(STAKES))))

    def can_reject(self) -> bool:
        """Whether any losses at all could refute the claim."""
        payoffs = self.payoffs(np.array([0, self.highest_loss]))
        return bool(payoffs.size and (payoffs.max(axis=0) > 1).all())

    def payoffs(self, losses: Numbers) -> Floats:
        """(n, stretches), never negative. Under the claim, one column's mean is at most 1.

        The cost t + penalty(loss - t) is convex in t, and is taken at its lowest in the stretch.
        """
        low, high, floor = self._stretches
        loss = losses.astype(float)[:, None]
        reserve = np.clip(loss - self.risk._balance(), low, high)
        cost = reserve + self.risk.penalty(loss - reserve)
        with np.errstate(over="ignore"):
            return np.clip((cost - floor) / (self.limit - floor), 0, RICHEST)

    def update(
        self, process: EProcess, losses: Numbers, counts: Mask, sample: Indices
    ) -> tuple[EProcess, Floats]:
        """The process afterwards, and the evidence after each sample.

        Rows with one number in `sample` (0, 1, ..., rising) are one sample. A row that the claim
        does not speak of, where `counts` is false, pays back its stake.
        """
        capital, found, done = process.capital.copy(), [np.zeros(0)], process.samples
        starts = np.flatnonzero(np.diff(sample, prepend=-1))
        for some in np.array_split(starts, math.ceil(len(sample) / BLOCK) or 1):
            if not len(some):
                continue
            rows = slice(some[0], np.searchsorted(sample, sample[some[-1]], "right"))
            payoffs = np.where(counts[rows, None], self.payoffs(losses[rows]), 1)
            sizes = np.diff(some, append=rows.stop)[:, None]
            means = np.add.reduceat(payoffs, some - some[0]) / sizes
            found.append(_bet(capital, means, unspent(done + np.arange(len(some) + 1)), STAKES))
            done += len(some)
        return EProcess(capital, done), np.concatenate(found)


def unspent(samples: Indices) -> Floats:
    """The capital that is kept for gamblers who start later. It falls from 1 so slowly that one
    who starts after a long good stretch still has enough."""
    return 1 / np.log(samples + np.e)


@compiled
def _bet(capital: Floats, payoffs: Floats, kept: Floats, stakes: Floats) -> Floats:
    evidence = np.full(len(payoffs), RICHEST)
    for n in range(len(payoffs)):
        fresh = (kept[n] - kept[n + 1]) / len(stakes)
        for k in range(len(capital)):
            total = kept[n + 1]
            for s, stake in enumerate(stakes):
                grown = (capital[k, s] + fresh) * (1 - stake + stake * payoffs[n, k])
                capital[k, s] = min(grown, RICHEST)
                total += capital[k, s]
            evidence[n] = min(evidence[n], total)
    return evidence
