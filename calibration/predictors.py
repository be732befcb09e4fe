"""A user's own predictor: trained on the training rows, turned into shortlists and certified."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices, Mask, Numbers, joined
from riskbeam.calibration.losses.kinds import loss_tables
from riskbeam.calibration.oce.policies.shortlists import Outcomes, Ranking, Rule
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.settings import rules_of
from riskbeam.calibration.zones.certifying import Certifier
from riskbeam.calibration.zones.shapes import Zones
from riskbeam.errors import InputError
from riskbeam.formats.certificate import Verdict
from riskbeam.geodesy import Frame
from riskbeam.progress import Reporter
from riskbeam.threads import chunks

Predict: TypeAlias = Callable[[Floats], ArrayLike]
Predictors: TypeAlias = Mapping[str, Callable[[Floats, Floats], Predict]]
PROBES = 4000  # places at which the scores' scale is found
FARTHEST_M = 1e6
REPEATS = 20  # calls, in which a predictor must show that it is random
FEWEST_EXTRA = 0.03  # beams after the first, on average, under the highest price


class Examples(NamedTuple):
    power: Numbers  # (training rows, beams)
    origin: str  # in words


@dataclass(frozen=True)
class Scorer:
    """Beams in the order of their scores. Each one's gain says how near it comes to the first."""

    name: str
    predict: Predict
    beams: int
    most: int
    one_by_one: bool = False  # for a random one: rows of one call may share their luck
    ratios: bool = False  # scores compare as probabilities or powers do; else as decibels do
    levels: tuple[float, ...] = ()  # of nearness, falling: each earns one of the prices
    prices: tuple[float, ...] = ()

    def fitted(self, places: Floats, rules: tuple[Rule, ...]) -> "Scorer":
        """Scores have no unit, so each price gets the level that gives lists of some mean size."""
        scores = self.scores(places)
        if not self.one_by_one:
            self.require_row_by_row(places, scores)
        ratios, prices = bool(scores.min() >= 0), [k.price for k in rules if k.price < np.inf]
        if self.most == 1:
            return self
        scaled = replace(self, ratios=ratios)
        nearness = scaled._ordered(scores)[1]
        shares = np.geomspace(FEWEST_EXTRA, self.most - 1.5, len(prices)) / (self.most - 1)
        levels = np.quantile(nearness, 1 - shares, method="higher").tolist()
        return replace(scaled, levels=tuple(levels), prices=tuple(prices))

    def scores(self, positions: Floats) -> Floats:
        if self.one_by_one and len(positions) > 1:
            return np.vstack([self.scores(each[None]) for each in positions])
        given, wanted = self.predict(positions[:, :2].copy()), (len(positions), self.beams)
        try:
            scores = np.asarray(given, float)
        except (TypeError, ValueError):
            raise self._error(
                f"gives no table of numbers; return scores of shape {wanted}"
            ) from None
        if scores.shape != wanted:
            raise self._error(
                f"gives scores of shape {scores.shape}, but {wanted} are needed: one for every "
                "beam, also for those that were never the best in training"
            )
        if not (scores < np.inf).all():
            raise self._error("gives NaN or infinity as a score; give such a beam -inf")
        return np.maximum(scores, -1e300)

    def is_random(self, places: Floats) -> bool:
        some = places[:: len(places) // 64 + 1]
        first = self.scores(some)
        return not all(_alike(self.scores(some), first).all() for _ in range(REPEATS))

    def require_row_by_row(self, places: Floats, scores: Floats) -> None:
        """A policy that looks at the other rows is another one in use."""
        if _alike(self.scores(places[:8]), scores[:8]).mean() < 0.5:
            raise self._error(
                "scores a position by the others that come with it, so no certificate would hold "
                "in use; fix any scaling in training"
            )

    def ranking(self, positions: Floats) -> Ranking:
        """The same under every reserve, so it has one."""
        parts = chunks(len(positions), self.beams) or [slice(0)]
        order, nearness = joined(self._ordered(self.scores(positions[k])) for k in parts)
        earned = np.searchsorted(-np.array(self.levels), -nearness)
        gains = np.append(np.multiply(self.prices, 1.001), 0).astype(np.float32)[earned]
        return Ranking(order[:, None], gains[:, None])

    def _ordered(self, scores: Floats) -> tuple[Indices, Floats]:
        order = np.argsort(-scores, axis=1, kind="stable")[:, : self.most]
        best = np.take_along_axis(scores, order, axis=1)
        if self.ratios:
            best = np.log(np.maximum(best, 1e-300))
        return order, best[:, 1:] - best[:, :1]

    def _error(self, cause: str) -> InputError:
        return InputError(f"the predictor {self.name!r} {cause}")


@dataclass(frozen=True)
class CertifiedPredictor:
    """With a confidence of its own, as the beam map has."""

    certified: bool
    upper_bound: float
    mean_size: float
    certificate: Verdict = field(repr=False)
    trained_on: str
    _scorer: Scorer = field(repr=False)
    _zones: Zones = field(repr=False)
    _beam_numbers: Indices = field(repr=False)
    _frame: Frame | None = field(repr=False)
    test_risk: float | None = None  # None if the run stopped at the certificate

    def shortlist(self, positions: ArrayLike) -> Indices:
        """(n, most) beams, best first and padded with -1. The positions are as the beam map's."""
        at = np.atleast_2d(np.asarray(positions, float))
        if self._frame and not (np.abs(at := self._frame.to_metres(at)) < FARTHEST_M).all():
            raise InputError("positions must be (latitude, longitude) near the drive test's")
        rules = rules_of(self.certificate, self._zones.applies(at))
        return np.append(self._beam_numbers, -1)[self._scorer.ranking(at).lists(rules)]


def certified_predictors(
    inputs: Inputs, predictors: Predictors, examples: Examples | None, reporter: Reporter
) -> dict[str, CertifiedPredictor]:
    """`examples` are for a dataset whose training rows hold no truth."""
    losses, training = loss_tables(inputs)
    tables, dataset = losses["calibration"], inputs.dataset
    if not (dataset.training and tables.located and training.located):
        raise InputError(
            f"{dataset.path} lacks the training rows or the estimated positions from which a "
            "predictor learns; write it with both"
        )
    power, origin = examples or training.examples(inputs.settings.seed)
    best = power.max(axis=1)
    counted = (best > 0) & (best >= np.float64(losses.least_power or 0))
    if not counted.any():
        raise InputError(f"no training row of {dataset.path} is served, so nothing can be learned")
    positions, power = training.positions[counted], power[counted]
    certifier, found = Certifier.of(tables, inputs.settings, training), {}
    control, probes = certifier.control, _between(positions)
    for name, train in predictors.items():
        reporter.say(f"Training {name} on {len(positions):,} {origin}")
        if not callable(predict := train(positions.copy(), power.astype(float))):
            raise InputError(
                f"the predictor {name!r} returns no function; return one that takes positions and "
                "gives each beam's score"
            )
        if (bare := Scorer(name, predict, losses.beams, control.most)).is_random(probes):
            reporter.warn(
                f"the predictor {name!r} gives other scores each time, as a network in training "
                "mode does. It is asked for one position a call, and certified for that use alone"
            )
            bare = replace(bare, one_by_one=True)
        scorer = bare.fitted(probes, control.rules)
        ranking = scorer.ranking(tables.positions())
        outcomes = Outcomes.joined(
            [
                ranking.take(rows).against(tables.truth(rows), tables.apparent(rows))
                for rows in tables.parts_of_truth(len(tables))
            ]
        )
        verdict = certifier(
            outcomes.repeated(len(control.reserves)), tables.zone(), tables.groups()
        )
        if failed := inputs.failed_assumption:
            verdict = verdict.failing(failed)
        claim = (verdict.certified, verdict.upper_bound, verdict.mean_size, verdict)
        lookup = (scorer, losses.zones, losses.beam_numbers, dataset._frame)
        found[name] = CertifiedPredictor(*claim, f"{len(positions):,} {origin}", *lookup)
    return found


def _alike(scores: Floats, others: Floats) -> Mask:
    """Row by row, but for rounding."""
    scale = np.abs(others[others > -1e300]).max(initial=0)
    return np.asarray(np.isclose(scores, others, 1e-3, 1e-6 * scale).all(axis=1))


def _between(positions: Floats) -> Floats:
    """Places among the training rows. At the rows themselves, a predictor is too sure."""
    places = np.unique(positions, axis=0)
    some = places[:: len(places) // PROBES + 1]
    return (some + places[KDTree(places).query(some, [min(3, len(places))])[1][:, 0]]) / 2
