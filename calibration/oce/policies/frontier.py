"""For each x, the lowest loss level that each coverage allows: what the VaR baseline picks from."""

from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Numbers, joined
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.kernels import compiled, expected_loss, row_of
from riskbeam.threads import in_threads

SAME = 1e-12  # coverages that differ by less are equal
# The model's samples are not all outcomes. Granting the rest this much probability lets a high
# enough price choose the top of the loss range, which covers everything.
UNSEEN = 1e-9
CROWDED = 100  # values in one bucket, beyond which sorting by insertion is slow


@dataclass(frozen=True)
class Frontier:
    """Steps of rising level and coverage, for one x after another."""

    starts: Indices  # (n,) the first step of each x
    level: Floats
    coverage: Floats
    action: Indices
    price: Floats  # from which this step minimizes level - price * coverage

    @classmethod
    def of(cls, model: Model, top: float, *, convex: bool = True) -> "Frontier":
        """`convex` keeps only the steps that some price chooses."""

        def part(rows: slice) -> tuple[Numbers, Numbers]:
            return _frontiers(model[rows].loss, model[rows].weight, top, convex)

        counts, steps = joined(in_threads(part, model.chunks))
        level, coverage, action, price = steps.T
        return cls(np.cumsum(counts) - counts, level, coverage, action.astype(np.intp), price)

    @property
    def owner(self) -> Indices:
        """The x of each step."""
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self.level)))

    def last_where(self, holds: Mask) -> Indices:
        """For a condition that holds on the first steps of each x, the last such step."""
        return self.starts + np.add.reduceat(holds, self.starts, dtype=np.intp) - 1

    def rises(self, values: Floats) -> Floats:
        """How much a value of each step exceeds that of the step before."""
        rises = np.diff(values, prepend=0)
        rises[self.starts] = values[self.starts]
        return rises


@compiled
def _frontiers(
    losses: Numbers, weights: Numbers, top: float, convex: bool
) -> tuple[Numbers, Numbers]:
    counts = np.zeros(max(len(losses), len(weights)), np.intp)
    steps = np.empty((len(counts) * (losses[0].size + 1), 4))  # pages never written cost nothing
    end = 0
    for x in range(len(counts)):
        mine = steps[end:]
        count = _staircase(row_of(losses, x), row_of(weights, x), mine)
        if mine[count - 1, 0] < top:
            mine[count, 0], mine[count, 1], mine[count, 2] = top, 1 + UNSEEN, mine[count - 1, 2]
            count += 1
        counts[x] = _lower_hull(mine, count) if convex else count
        end += counts[x]
    return counts, steps[:end].copy()


@compiled
def _staircase(loss: Numbers, weight: Numbers, steps: Numbers) -> int:
    """Raises the level, and notes each time that some action covers more than any before."""
    samples, actions = loss.shape
    mean, worst = np.empty(actions), np.full(actions, -np.inf)
    expected_loss(loss, weight, mean)
    for s in range(samples):
        if weight[s] > 0:
            for a in range(actions):
                worst[a] = max(worst[a], loss[s, a])
    flat = loss.ravel()
    covered, count = np.zeros(actions), 0
    for index in _rising(flat, worst.min()):  # at that level, one action covers all
        s, a = divmod(index, actions)
        covered[a] += weight[s]
        gain = covered[a] - (steps[count - 1, 1] if count else 0.0)
        if count and steps[count - 1, 0] == flat[index]:
            held = int(steps[count - 1, 2])
            if gain > SAME or (gain > -SAME and (mean[a], a) < (mean[held], held)):
                steps[count - 1, 1], steps[count - 1, 2] = covered[a], a
        elif gain > (SAME if count else 0.0):
            steps[count, 0], steps[count, 1], steps[count, 2] = flat[index], covered[a], a
            count += 1
    steps[: count + 1, 3] = 0.0
    return count


@compiled
def _rising(values: Numbers, top: float) -> Numbers:
    """The indices of the values up to `top`, lowest first. Buckets spare most comparisons."""
    chosen, n, low = np.empty(len(values), np.intp), 0, top
    for index in range(len(values)):
        chosen[n], low = index, min(low, values[index])
        n += values[index] <= top
    scale = n / (top - low) if 1e-200 < top - low < 1e200 else 0.0
    bucket, ends = np.empty(n, np.intp), np.zeros(n + 2, np.intp)
    for k in range(n):
        bucket[k] = int((values[chosen[k]] - low) * scale) if scale else 0
        ends[bucket[k] + 1] += 1
    if ends.max() > CROWDED:
        return chosen[:n][np.argsort(values[chosen[:n]])]
    ends, order = np.cumsum(ends), np.empty(n, np.intp)
    for k in range(n):
        order[ends[bucket[k]]] = chosen[k]
        ends[bucket[k]] += 1
    for k in range(1, n):
        index, at = order[k], k
        while at and values[order[at - 1]] > values[index]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = index
    return order


@compiled
def _lower_hull(steps: Numbers, count: int) -> int:
    kept = 1
    for k in range(1, count):
        while True:
            price = (steps[k, 0] - steps[kept - 1, 0]) / (steps[k, 1] - steps[kept - 1, 1])
            if kept == 1 or price > steps[kept - 1, 3]:
                break
            kept -= 1
        for column in range(3):
            steps[kept, column] = steps[k, column]
        steps[kept, 3] = price
        kept += 1
    return kept
