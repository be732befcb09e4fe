"""Shortlists: the order in which a model ranks the actions, and the rules that cut it short.

A list's loss is the true loss of the action that appears best in it. Unless a table of `apparent`
losses says otherwise, that is the truly best one. A single action is a list of one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Numbers, Singles, joined
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.policies.greedy import greedy
from riskbeam.calibration.oce.risks.measures import CVaR, Risk, best_actions
from riskbeam.threads import in_threads

NO_ACTION = -1
# In units of the span of the reserves. Just off round numbers, so that no gain of a table of round
# numbers equals a price, where rounding would decide.
PRICES = 3.996 * 2.0 ** (-np.arange(24) / 2)
HIGHEST_PENALTY = 1e30  # keeps sums finite in float32


class Rule(NamedTuple):
    """Keeps the first `least` actions, and then each whose gain reaches `price`."""

    price: float
    least: int

    def sizes(self, gains: Singles) -> Indices:
        """From the gains (..., most - 1) of the actions after the first."""
        further = (gains >= self.price).sum(axis=-1, dtype=np.uint16)
        return np.maximum(1 + further.astype(np.intp), self.least)


class ZoneRules(NamedTuple):
    """A rule for each zone. A row to which several apply gets the longest of their lists."""

    rules: Sequence[Rule]
    applies: Mask  # (n, zones)

    def sizes(self, gains: Singles) -> Indices:
        """From the gains (..., n, most - 1)."""
        sizes = np.ones(gains.shape[:-1], np.intp)
        for rule, rows in zip(self.rules, self.applies.T, strict=True):
            sizes[..., rows] = np.maximum(sizes[..., rows], rule.sizes(gains[..., rows, :]))
        return sizes


def size_rules(most: int, span: float) -> tuple[Rule, ...]:
    """Prices let easy cases keep short lists. Fixed sizes serve where the model is too sure of
    itself to see a gain."""
    if most == 1:
        return (Rule(math.inf, 1),)
    sizes = np.unique(np.geomspace(1, most, 12).round()) if most > 12 else np.arange(1, most + 1)
    return (
        *(Rule(float(price * span), 1) for price in PRICES),
        *(Rule(math.inf, int(size)) for size in sizes),
    )


class Ranking(NamedTuple):
    actions: Numbers  # (n, reserves, most), best first
    gains: Singles  # (n, reserves, most - 1): how far each further one lowers the expected penalty

    def take(self, rows: Indices | slice) -> "Ranking":
        return Ranking(self.actions[rows], self.gains[rows])

    def lists(self, rule: Rule | ZoneRules, reserve: int = 0) -> Indices:
        """(n, most), padded with -1."""
        kept = np.arange(self.actions.shape[2]) < rule.sizes(self.gains[:, reserve])[:, None]
        return np.where(kept, self.actions[:, reserve], NO_ACTION).astype(np.intp)

    def against(self, true_loss: Numbers, apparent: Numbers | None = None) -> "Outcomes":
        each = losses_by_length(true_loss, self.actions, apparent)
        gains = np.broadcast_to(self.gains, (len(each), *self.gains.shape[1:]))
        return Outcomes(each.swapaxes(0, 1), gains.swapaxes(0, 1))


@dataclass(frozen=True)
class Outcomes:
    """What the lists of every length truly lose."""

    losses: Numbers  # (reserves, n, most): of the first 1, 2, ... actions
    gains: Singles  # (reserves, n, most - 1)

    @classmethod
    def joined(cls, parts: list["Outcomes"]) -> "Outcomes":
        """Each step's gains lie together in memory, since rules count over the steps."""
        losses, gains = joined(((k.losses, k.gains) for k in parts), axis=1)
        by_step = np.ascontiguousarray(gains.swapaxes(1, 2))
        return cls(np.ascontiguousarray(losses), by_step.swapaxes(1, 2))

    def __len__(self) -> int:
        return self.losses.shape[1]

    def take(self, rows: Indices) -> "Outcomes":
        return Outcomes(self.losses[:, rows], self.gains[:, rows])

    def repeated(self, reserves: int) -> "Outcomes":
        """For lists that are the same under every reserve, from those under one."""
        return Outcomes(
            *(np.broadcast_to(k, (reserves, *k.shape[1:])) for k in vars(self).values())
        )

    def or_longer(self, rows: Mask, risk: Risk, reserves: Floats) -> "Outcomes":
        """For rows whose lists may be made longer afterwards: the dearest that this can come to."""
        losses, some, shift = self.losses.copy(), self.losses[:, rows], reserves[:, None]
        for k in reversed(range(losses.shape[2] - 1)):
            dearer = risk.penalty(some[..., k + 1] - shift) > risk.penalty(some[..., k] - shift)
            some[..., k][dearer] = some[..., k + 1][dearer]
        losses[:, rows] = some
        return Outcomes(losses, self.gains)

    def under(self, rule: Rule, reserve: int) -> tuple[Numbers, Indices]:
        """The loss and the size of each row's list."""
        sizes = rule.sizes(self.gains[reserve])
        if self.losses.shape[2] == 1:
            return self.losses[reserve, :, 0], sizes
        losses = self.losses[reserve]
        return losses.take(np.arange(-1, losses.size - 1, losses.shape[1]) + sizes), sizes

    def under_every_reserve(self, rule: Rule | ZoneRules) -> Numbers:
        """(reserves, n) losses."""
        return np.take_along_axis(self.losses, rule.sizes(self.gains)[..., None] - 1, 2)[..., 0]


def ranked(model: Model, risk: Risk, reserves: Floats, most: int) -> Ranking:
    """For each reserve, the `most` actions that the model would try, in order."""
    if most == 1:
        actions = best_actions(model, risk, reserves)[:, :, None]
        return Ranking(actions, np.empty((*actions.shape[:2], 0), np.float32))

    def part(rows: slice) -> list[Numbers]:
        loss, weight = model[rows].loss, model[rows].weight
        if isinstance(risk, CVaR):
            actions, gains = greedy(loss, weight, loss[:0], reserves, most)
            return [actions, gains / np.float32(risk.alpha)]
        found = []
        for reserve in reserves:
            penalty = np.minimum(risk.penalty(loss.astype(float) - reserve), HIGHEST_PENALTY)
            found.append(greedy(loss, weight, penalty.astype(loss.dtype), reserves[:1], most))
        return joined(found, axis=1)

    actions, gains = joined(in_threads(part, model.chunks))
    return Ranking(actions, gains[:, :, 1:])


def losses_by_length(
    true_loss: Numbers, actions: Numbers, apparent: Numbers | None = None
) -> Numbers:
    """What the first 1, 2, ... of the actions (n or 1, ..., most) lose."""
    rows = np.arange(len(true_loss)).reshape(-1, *[1] * (actions.ndim - 1))
    each = true_loss[rows, actions]
    if apparent is None:
        return np.minimum.accumulate(each, axis=-1)
    lowest = np.minimum.accumulate(apparent[rows, actions], axis=-1)
    for k in range(1, each.shape[-1]):
        each[..., k] = np.where(lowest[..., k] < lowest[..., k - 1], each[..., k], each[..., k - 1])
    return each


def list_losses(true_loss: Numbers, lists: Indices, apparent: Numbers | None = None) -> Numbers:
    """(n,): of each padded list."""
    filled = np.where(lists == NO_ACTION, lists[:, :1], lists)
    return losses_by_length(true_loss, filled, apparent)[:, -1]
