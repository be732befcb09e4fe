"""Upper confidence bounds on the means of bounded variables.

Each takes the `Evidence` on several variables and the chance of failure for each one.
None depends on the order of the samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import betaincc, rel_entr

from riskbeam.arrays import Floats, Indices, Numbers, slices
from riskbeam.calibration.oce.kernels import compiled

STEPS = 256  # of the histogram
_ARRAYS = ("low", "width", "mean", "variance", "shares")
TOP = 1 - 1e-12  # the highest mean that is tried


@dataclass(frozen=True)
class Evidence:
    """What n samples of each variable show, on the scale where its range is [0, 1]."""

    n: int
    low: Floats  # (variables,)
    width: Floats
    mean: Floats
    variance: Floats  # divided by n
    shares: Floats  # (variables, STEPS + 1): each sample split between its two nearest steps
    # If set, the variables come in runs of this length, and of each run only the lowest
    # `offset + bound` is wanted. The other bounds stay true, but may be loose.
    offsets: Floats | None = None

    @classmethod
    def of(cls, samples: Floats, low: float, high: float) -> "Evidence":
        """Of one variable."""
        return Population.of(samples[:, None], np.array([low]), np.array([high])).evidence()

    @classmethod
    def joined(cls, parts: list["Evidence"]) -> "Evidence":
        return cls(parts[0].n, *(np.concatenate([getattr(p, k) for p in parts]) for k in _ARRAYS))

    def __getitem__(self, variables: slice | Numbers) -> "Evidence":
        return Evidence(self.n, *(getattr(self, name)[variables] for name in _ARRAYS))

    def unscaled(self, share: Floats) -> Floats:
        return self.low + self.width * np.minimum(share, 1)


@dataclass(frozen=True)
class Population:
    """Samples of several variables, each scaled to [0, 1]."""

    low: Floats
    width: Floats
    scaled: Floats  # (samples, variables)

    @classmethod
    def of(cls, samples: Floats, low: Floats, high: Floats) -> "Population":
        """An infinite range says nothing, and gives an infinite bound."""
        width, scaled = high - low, np.ones(samples.shape)
        usable = (width > 0) & (width < np.inf)
        np.subtract(samples, low, out=scaled, where=usable)
        np.divide(scaled, width, out=scaled, where=usable)
        return cls(low, width, scaled.clip(0, 1, out=scaled))  # against rounding alone

    def evidence(self, rows: Indices | None = None) -> Evidence:
        rows = np.arange(len(self.scaled)) if rows is None else rows
        variables, n = len(self.low), len(rows)
        total, squares = np.zeros((2, variables))
        counts = np.zeros((variables, STEPS + 1))
        _add_up(self.scaled, rows, total, squares, counts)
        mean = total / n
        variance = np.maximum(squares / n - (mean - self.scaled[rows[0]]) ** 2, 0)
        return Evidence(n, self.low, self.width, mean, variance, counts / n)


@compiled
def _add_up(scaled: Floats, rows: Indices, total: Floats, squares: Floats, counts: Floats) -> None:
    first = scaled[rows[0]]
    for row in rows:
        values = scaled[row]
        for k in range(len(values)):
            total[k] += values[k]
            squares[k] += (values[k] - first[k]) ** 2
        for k in range(len(values)):
            step = min(int(values[k] * STEPS), STEPS - 1)
            counts[k, np.uint64(step)] += step + 1 - values[k] * STEPS
            counts[k, np.uint64(step + 1)] += values[k] * STEPS - step


class Bound(NamedTuple):
    label: str  # in tables and figures
    upper: Callable[..., Floats]  # of the evidence, delta and, if planned, the stakes
    planned: bool = False  # by a rehearsal, which also shares delta out


PLANNED_CAPITAL = 0.8  # the share that goes to a planned stake


def hoeffding(evidence: Evidence, delta: float) -> Floats:
    """The paper's bound, with one range B for the whole grid."""
    slack = evidence.width.max() * np.sqrt(np.log(1 / delta) / (2 * evidence.n))
    return evidence.unscaled(evidence.mean) + slack


def bernstein(evidence: Evidence, delta: float) -> Floats:
    """The empirical Bernstein bound (Maurer and Pontil, 2009)."""
    if evidence.n < 2:
        return evidence.unscaled(np.ones_like(evidence.mean))
    rate = np.log(2 / delta) / (evidence.n - 1)
    return evidence.unscaled(evidence.mean + np.sqrt(2 * evidence.variance * rate) + 7 * rate / 3)


def hoeffding_bentkus(evidence: Evidence, delta: float) -> Floats:
    """The better of Hoeffding's and Bentkus's tail bounds (Bates et al., 2021)."""
    n = evidence.n

    def log_surprise(truth: Floats, index: Floats) -> Floats:
        mean = evidence.mean[index.astype(int)]
        entropy = rel_entr(mean, truth) + rel_entr(1 - mean, 1 - truth)
        count = np.ceil(n * mean)
        tail = np.where(count < n, betaincc(count + 1, np.maximum(n - count, 1), truth), 1)
        return np.maximum(n * entropy, -1 - np.log(np.maximum(tail, 1e-300)))

    return _lowest_rejected(log_surprise, evidence, delta)


def betting(evidence: Evidence, delta: float | Floats, planned: Floats | None = None) -> Floats:
    """Bets against each candidate mean m (Waudby-Smith and Ramdas, 2024), with fixed stakes.

    A stake s multiplies its capital by 1 - s + s (1 - x) / (1 - m) for each sample x. That is a
    fair game if m is the mean, so by Markov's inequality the capital, averaged over the stakes,
    reaches 1 / delta with probability delta at most. Splitting samples between histogram steps
    can only lower the capital, because the logarithm is concave.

    `planned` names, for each variable, a stake that gets most of the capital.
    """
    usual, prior = usual_stakes(evidence.n)
    stakes = np.broadcast_to(usual, (len(evidence.mean), len(usual)))
    if planned is not None:
        stakes = np.column_stack([stakes, planned])
        prior = np.append((1 - PLANNED_CAPITAL) * prior, PLANNED_CAPITAL)

    def log_capital(truth: Floats, index: Floats) -> Floats:
        rows = index.astype(int)
        growth = _growth(evidence.shares[rows], truth, stakes[rows])
        return np.logaddexp.reduce(evidence.n * growth + np.log(prior), axis=1)

    return _lowest_rejected(log_capital, evidence, delta)


def best_stakes(evidence: Evidence, delta: float) -> tuple[Floats, Floats]:
    """With hindsight: the stake that gives each variable its lowest bound, and that bound."""
    grid = np.append(0.99, 1.25 ** -np.arange(1.0, np.log(4 * evidence.n) / 2 / np.log(1.25) + 1))

    def best(truth: Floats, index: Floats) -> tuple[Floats, Indices]:
        """The growth is concave in the stake, so it is climbed from near Kelly's."""
        rows = index.astype(int)

        def growth(some: Indices, at: Indices) -> Floats:
            return (
                evidence.n * _growth(evidence.shares[rows[some]], truth[some], grid[at, None])[:, 0]
            )

        edge = truth - evidence.mean[rows]
        kelly = edge * (1 - truth) / (evidence.variance[rows] + edge**2 + 1e-300)
        at = np.minimum(np.searchsorted(-grid, -kelly), len(grid) - 1)
        found = growth(np.arange(len(at)), at)
        for step, better in ((-1, np.greater_equal), (1, np.greater)):
            moving = np.arange(len(at))
            while len(moving := moving[np.isin(at[moving] + step, range(len(grid)))]):
                tried = growth(moving, at[moving] + step)
                rose = better(tried, found[moving])
                moving = moving[rose]
                at[moving], found[moving] = at[moving] + step, tried[rose]
        return found, at

    upper = _lowest_rejected(lambda *at: best(*at)[0], evidence, delta)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.nan_to_num((upper - evidence.low) / evidence.width, nan=0.5).clip(0, TOP)
    return grid[best(share, np.arange(len(share), dtype=float))[1]], upper


def _growth(shares: Floats, truth: Floats, stakes: Floats) -> Floats:
    """(variables, stakes): the mean logarithm of the factor that a sample brings."""
    scale = stakes / (1 - truth[:, None])
    growth, kept = np.log(scale) * shares.sum(axis=1, keepdims=True), (1 - stakes) / scale
    for part in slices(len(truth), 400 // stakes.shape[1]):  # to stay in the cache
        factors = kept[part, :, None] + (1 - np.arange(STEPS + 1) / STEPS)
        growth[part] += (np.log(factors, out=factors) @ shares[part, :, None])[..., 0]
    return growth


def usual_stakes(n: int) -> tuple[Floats, Floats]:
    """Half the capital bets nearly all, which is best when large values are rare. The rest is
    spread down to 1 / sqrt(n), below the best stake for a fair coin."""
    count = max(2, int(np.log(n) / 2 / np.log(1.5)) + 1)
    return np.append(0.99, 1.5 ** -np.arange(1.0, count + 1)), np.append(0.5, [0.5 / count] * count)


def _lowest_rejected(
    log_evidence: Callable[[Floats, Floats], Floats], evidence: Evidence, delta: float | Floats
) -> Floats:
    """The lowest mean against which the evidence, rising in the mean, reaches 1 / delta."""
    needed = np.broadcast_to(np.log1p(-np.log(delta)), evidence.mean.shape)
    share = np.ones(len(needed))

    def excess(truth: Floats, index: Floats) -> Floats:
        return np.log1p(np.maximum(log_evidence(truth, index), -0.5)) - needed[index.astype(int)]

    def solve(chosen: Indices) -> None:
        found = find_root(
            excess,
            (np.minimum(evidence.mean[chosen], TOP), TOP),
            args=(chosen,),
            tolerances={"xatol": 1e-13, "xrtol": 1e-10},
        )
        safe_side = np.where(found.f_x >= 0, found.x, found.bracket[1])
        share[chosen] = np.where(found.success, safe_side, 1)

    if evidence.offsets is None:
        solve(np.arange(len(share)))
        return evidence.unscaled(share)

    # Solve for a good guess in each run. One trial then shows which others can go below it.
    run, rate = len(evidence.offsets), np.expm1(needed) / evidence.n
    offsets = np.resize(evidence.offsets, len(share))
    rough = evidence.unscaled(evidence.mean + np.sqrt(2 * evidence.variance * rate) + rate / 2)
    guess = (offsets + rough).reshape(-1, run).argmin(axis=1) + np.arange(0, len(share), run)
    left = np.arange(len(share))
    for _ in range(2):
        solve(guess)
        with np.errstate(invalid="ignore", divide="ignore"):
            best = (offsets + evidence.unscaled(share)).reshape(-1, run).min(axis=1).repeat(run)
            trial = np.fmin((best - offsets - evidence.low) / evidence.width + 1e-9, TOP)
        left = np.setdiff1d(left[trial[left] > evidence.mean[left]], guess)
        margin = excess(trial[left], left.astype(float))
        left = left[margin >= 0][np.argsort(-margin[margin >= 0])]
        guess = left[np.unique(left // run, return_index=True)[1]]
        if not len(left):
            return evidence.unscaled(share)
    solve(left)
    return evidence.unscaled(share)


BOUNDS = {  # by the name in `risk.bound`
    "hoeffding": Bound("Hoeffding", hoeffding),
    "hoeffding_bentkus": Bound("Hoeffding-Bentkus", hoeffding_bentkus),
    "bernstein": Bound("Bernstein", bernstein),
    "betting": Bound("Betting", betting),
    "planned": Bound("Planned", betting, planned=True),
}
