"""The policy of the paper's equation (16), compiled for the four built-in measures.

Each kernel takes losses (n or 1, samples, actions), weights (n or 1, samples), the reserves and
the measure's parameter, and returns the best action for each x and reserve.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numba import njit

from riskbeam.arrays import Numbers

TIE = 1e-12  # relative: sums of the same terms in another order differ by less

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def compiled(function: Kernel, *more_fastmath: str) -> Kernel:
    options = {"nogil": True, "fastmath": {"contract", "nnan", "nsz", *more_fastmath}}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written, so every process compiles for itself
        return njit(**options)(function)


def compiled_in_any_order(function: Kernel) -> Kernel:
    return compiled(function, "reassoc")


@compiled
def row_of(table: Numbers, x: int) -> Numbers:
    return table[min(x, len(table) - 1)]


@compiled
def expected_loss(loss: Numbers, weight: Numbers, mean: Numbers) -> None:
    mean[:] = 0.0
    for s in range(loss.shape[0]):
        for a in range(loss.shape[1]):
            mean[a] += weight[s] * loss[s, a]


@compiled
def _lowest(actions: Numbers, score: Numbers, mean: Numbers) -> int:
    """Of some actions in any order: the lowest score, then the lowest mean, then the first."""
    limit, least, best = score.min(), math.inf, -1
    limit += TIE * abs(limit)
    for k in range(len(actions)):
        if score[k] <= limit:
            least = min(least, mean[actions[k]])
    for k, a in enumerate(actions):
        if score[k] <= limit and mean[a] <= least + TIE * abs(least) and (best < 0 or a < best):
            best = a
    return best


@compiled_in_any_order
def _expected_excess(by_action: Numbers, action: int, weight: Numbers, reserve: float) -> float:
    total = 0.0
    for s in range(len(weight)):
        total += weight[s] * max(by_action[action, s] - reserve, 0.0)
    return total


@compiled
def _smoothing(loss: Numbers, weight: Numbers, reserve: float, tau: float) -> float:
    """What smooth CVaR's penalty adds to the plain excess."""
    total = 0.0
    for s in range(len(weight)):
        total += weight[s] * math.log1p(math.exp(-abs(loss[s] - reserve) / tau))
    return tau * total


@compiled
def cvar(losses: Numbers, weights: Numbers, reserves: Numbers, tau: float) -> Numbers:
    """Plain CVaR if `tau` is 0, else smooth.

    The reserve plus an action's expected excess starts at its mean and never falls as the reserve
    rises. So its last known value is a floor, which rules most actions out without their sums.
    """
    actions = np.empty((max(len(losses), len(weights)), len(reserves)), np.int32)
    samples, count = losses.shape[1:]
    by_action = np.empty((count, samples), losses.dtype)
    mean, floor = np.empty(count), np.empty(count)
    tried, scores = np.empty(count, np.intp), np.empty(count)
    rising = np.argsort(reserves)
    for x in range(len(actions)):
        loss, weight = row_of(losses, x), row_of(weights, x)
        expected_loss(loss, weight, mean)
        floor[:] = mean
        copied, leader = np.zeros(count, np.bool_), int(np.argmin(mean))
        for r in rising:
            reserve, best, limit, k = reserves[r], math.inf, math.inf, 0
            for step in range(-1, count):  # the last winner first: it is hard to beat
                a = leader if step < 0 else step
                if floor[a] > limit or step == leader:
                    continue
                if not copied[a]:
                    for s in range(samples):
                        by_action[a, s] = loss[s, a]
                    copied[a] = True
                score = _expected_excess(by_action, a, weight, reserve)
                floor[a] = reserve + score
                if tau and floor[a] <= limit:
                    score += _smoothing(by_action[a], weight, reserve, tau)
                elif tau:
                    continue
                tried[k], scores[k], k = a, score, k + 1
                best = min(best, score)
                limit = reserve + best + 4 * TIE * (best + abs(reserve))
            if k > 1:
                leader = _lowest(tried[:k], scores[:k], mean)
            actions[x, r] = leader
    return actions


@compiled
def mean_variance(losses: Numbers, weights: Numbers, reserves: Numbers, beta: float) -> Numbers:
    actions = np.empty((max(len(losses), len(weights)), len(reserves)), np.int32)
    mean, variance = np.empty(losses.shape[2]), np.empty(losses.shape[2])
    score, every = np.empty(losses.shape[2]), np.arange(losses.shape[2])
    for x in range(len(actions)):
        loss, weight = row_of(losses, x), row_of(weights, x)
        expected_loss(loss, weight, mean)
        variance[:] = 0.0
        for s in range(len(weight)):
            for a in range(len(mean)):
                variance[a] += weight[s] * (loss[s, a] - mean[a]) ** 2
        for r in range(len(reserves)):
            for a in range(len(mean)):
                score[a] = mean[a] + beta * (variance[a] + (mean[a] - reserves[r]) ** 2)
            actions[x, r] = _lowest(every, score, mean)
    return actions


@compiled
def entropic(losses: Numbers, weights: Numbers, reserves: Numbers, beta: float) -> Numbers:
    """The reserve scales all actions' penalties alike, so it plays no part."""
    actions = np.empty((max(len(losses), len(weights)), len(reserves)), np.int32)
    mean, score = np.empty(losses.shape[2]), np.empty(losses.shape[2])
    every = np.arange(losses.shape[2])
    for x in range(len(actions)):
        loss, weight = row_of(losses, x), row_of(weights, x)
        expected_loss(loss, weight, mean)
        for a in range(len(mean)):
            worst, total = -math.inf, 0.0
            for s in range(len(weight)):
                if weight[s] > 0:
                    worst = max(worst, loss[s, a])
            gentle = beta * (worst - mean[a]) < 1  # a sum near 1 would round the answer away
            for s in range(len(weight)):
                if weight[s] > 0:
                    scaled = beta * (loss[s, a] - worst)
                    total += weight[s] * (math.expm1(scaled) if gentle else math.exp(scaled))
            score[a] = worst + (math.log1p(total) if gentle else math.log(total)) / beta
        actions[x, :] = _lowest(every, score, mean)
    return actions


@compiled
def lowest_scores(scores: Numbers, means: Numbers) -> Numbers:
    """For scores worked out elsewhere; both are (n, actions)."""
    every = np.arange(scores.shape[1])
    return np.array([_lowest(every, scores[x], means[x]) for x in range(len(scores))], np.int32)
