"""The compiled search for a shortlist: add the action that lowers the expected penalty most."""

import math

import numpy as np

from riskbeam.arrays import Floats, Numbers
from riskbeam.calibration.oce.kernels import compiled, expected_loss, row_of

TIE = 1e-5  # relative: float32 sums in another order differ by less
FEW = 4  # actions, whose scores are quicker one by one than all at once


@compiled
def greedy(
    losses: Numbers, weights: Floats, penalties: Numbers, reserves: Floats, most: int
) -> tuple[Numbers, Numbers]:
    """Actions and gains, each (n, reserves, most). A gain never exceeds the one before it.

    `penalties` is (n, samples, actions) for one reserve. Empty, it stands for the plain excess
    over the reserve, for which a sample that is covered drops out of the search.
    """
    n, (samples, count) = max(len(losses), len(weights)), losses.shape[1:]
    actions = np.empty((n, len(reserves), most), np.int32)
    gains = np.empty((n, len(reserves), most), np.float32)
    mean, floors, score = np.empty(count), np.empty(count), np.empty(count, losses.dtype)
    held, paid = np.empty(samples, losses.dtype), np.empty(samples, losses.dtype)
    plain, taken = penalties.size == 0, np.empty(count, np.bool_)
    for x in range(n):
        loss, weight = row_of(losses, x), row_of(weights, x).astype(losses.dtype)
        penalty = loss if plain else row_of(penalties, x)
        expected_loss(loss, row_of(weights, x), mean)
        order = np.argsort(mean, kind="mergesort")
        calm = most  # the step from which on the last reserve's list only lowered the mean
        for r in range(len(reserves)):
            taken[:], gain, alike, was_calm, calm = False, math.inf, r > 0, calm, most
            for step in range(most):
                if step == 0:
                    rose = plain and r > 0 and reserves[r] >= reserves[r - 1]
                    if not (rose and _few_first_scores(loss, weight, reserves[r], floors, score)):
                        _first_scores(penalty, weight, reserves[r], plain, score)
                        for a in range(count):
                            floors[a] = score[a] + reserves[r]
                elif plain:
                    _excess_changes(loss, weight, held, reserves[r], score)
                else:
                    _penalty_changes(loss, weight, held, penalty, paid, score)
                best = _lowest_free(score, order, taken)
                if step:
                    gain = min(gain, max(-score[best], 0.0))
                    if score[best] == 0:  # the model has no more to fear: lower the mean loss
                        calm = min(calm, step)
                        if plain and alike and was_calm <= step:  # which no reserve changes
                            actions[x, r, step:], gains[x, r, step:] = actions[x, r - 1, step:], 0
                            break
                        _excess_changes(loss, weight, held, -math.inf, score)
                        best = _lowest_free(score, order, taken)
                taken[best], actions[x, r, step], gains[x, r, step] = True, best, gain
                alike = alike and best == actions[x, r - 1, step]
                if plain:
                    for s in range(samples):
                        held[s] = min(held[s], loss[s, best]) if step else loss[s, best]
                    continue
                for s in range(samples):
                    if step == 0 or loss[s, best] < held[s]:
                        held[s], paid[s] = loss[s, best], penalty[s, best]
    return actions, gains


@compiled
def _first_scores(
    penalty: Numbers, weight: Numbers, reserve: float, plain: bool, score: Numbers
) -> None:
    score[:] = 0
    floor, shift = score.dtype.type(0 if plain else -math.inf), score.dtype.type(reserve * plain)
    for s in range(len(weight)):
        if weight[s] > 0:
            for a in range(len(score)):
                score[a] += weight[s] * max(penalty[s, a] - shift, floor)


@compiled
def _few_first_scores(
    loss: Numbers, weight: Numbers, reserve: float, floors: Floats, score: Numbers
) -> bool:
    """The reserve plus an expected excess never falls as the reserve rises, so its last value rules
    most actions out. False if it leaves too many."""
    leader, shift, zero = np.argmin(floors), score.dtype.type(reserve), score.dtype.type(0)
    limit, tried = math.inf, 0
    for k in range(-1, len(score)):
        a = leader if k < 0 else k
        if k == leader:
            continue
        if floors[a] > limit:
            score[a] = np.finfo(score.dtype).max
            continue
        if (tried := tried + 1) > FEW:
            return False
        total = zero
        for s in range(len(weight)):
            if weight[s] > 0:
                total += weight[s] * max(loss[s, a] - shift, zero)
        score[a], floors[a] = total, total + reserve
        limit = min(limit, floors[a] + 100 * TIE * (total + abs(reserve)))
    return True


@compiled
def _excess_changes(
    loss: Numbers, weight: Numbers, held: Numbers, reserve: float, score: Numbers
) -> None:
    score[:] = 0
    floor = score.dtype.type(reserve)
    for s in range(len(weight)):
        mass, now = weight[s], held[s]
        if mass > 0 and now > floor:
            for a in range(len(score)):
                score[a] += mass * (min(max(loss[s, a], floor), now) - now)


@compiled
def _penalty_changes(
    loss: Numbers, weight: Numbers, held: Numbers, penalty: Numbers, paid: Numbers, score: Numbers
) -> None:
    """A list's penalty is that of its lowest loss, which need not be its lowest penalty."""
    score[:] = 0
    for s in range(len(weight)):
        mass, now, cost = weight[s], held[s], paid[s]
        if mass > 0:
            for a in range(len(score)):
                score[a] += mass * ((penalty[s, a] if loss[s, a] < now else cost) - cost)


@compiled
def _lowest_free(score: Numbers, order: Numbers, taken: Numbers) -> int:
    """Ties go to the action that comes first in `order`."""
    limit = math.inf
    for a in range(len(score)):
        if not taken[a]:
            limit = min(limit, score[a])
    limit += TIE * abs(limit)
    best = -1
    for a in order:
        if not taken[a] and (best < 0 or score[a] <= limit):
            best = a
            if score[a] <= limit:
                break
    return best
