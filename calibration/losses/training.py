"""What may shape a policy: the model at places of its own, never at the calibration rows."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.beams.limits import require_model_fits
from riskbeam.beams.lookup import PixelGrid
from riskbeam.beams.nearest_rows import NearestRows
from riskbeam.beams.pixels import pixels_near
from riskbeam.calibration.losses.tables import Losses, LossTables
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.planning import ROWS, Rehearsal, rehearse
from riskbeam.calibration.oce.policies.shortlists import Outcomes
from riskbeam.calibration.oce.risk_control import RiskControl
from riskbeam.formats.samples import Samples, independent_samples
from riskbeam.settings import Region
from riskbeam.streams import stream
from riskbeam.threads import chunks, in_threads


def borrowed_test_rows(dataset: Samples) -> int:
    """Without training rows, the first half of the test rows stand in, and leave its test."""
    return 0 if dataset.training else (len(dataset.test) + 1) // 2


def mixture(nearest: Indices, models: Callable[[Indices], Model]) -> Model:
    """For each place, the even mixture of the models of its (n, count) nearest rows."""
    model, (n, count) = models(nearest.ravel()), nearest.shape
    return Model(model.loss.reshape(n, -1, model.actions), model.weight.reshape(n, -1) / count)


class Training:
    """A place takes its model from the nearest training rows."""

    def __init__(self, losses: Losses, neighbours: int) -> None:
        self._losses, dataset = losses, losses.dataset
        self._tables = LossTables(
            losses, "training" if dataset.training else "test", everybody=True
        )
        self._tables.hold_small_model()
        self._count = borrowed_test_rows(dataset) or len(self._tables)
        self.located, self.neighbours = self._tables.located, min(neighbours, self._count)

    @cached_property
    def positions(self) -> Floats:
        return self._tables.positions(slice(0, self._count))[:, :2]

    @cached_property
    def _nearest(self) -> NearestRows:
        return NearestRows(self.positions, self.neighbours)

    @property
    def samples(self) -> int:
        """Of the model of one place."""
        return self.neighbours * self._tables.samples

    def parts(self, places: int) -> list[slice]:
        """Into which so many places are split for `at`."""
        require_model_fits(self.samples, self._losses.beams)
        return chunks(places, self.samples * self._losses.beams)

    def at(self, places: Floats) -> Model:
        return mixture(self._nearest(places), self._rows)

    def pixels(self, region: Region | None, size: float | None) -> PixelGrid:
        """Those of a beam map."""
        return pixels_near(self.positions, self.neighbours, size, region.box if region else None)

    def examples(self, seed: int) -> tuple[Numbers, str]:
        """The (rows, beams) powers for a predictor to learn, and what they are. Rows that hold no
        truth take one of their model's samples."""
        tables, truth = self._tables, self._losses.dataset.kind.truth
        if truth in tables.split:
            parts = (tables.read(truth, rows) for rows in tables.parts_of_truth(self._count))
            return np.concatenate([self._losses.gains(each) for each in parts]), "training rows"
        luck = stream(seed, "rehearsal", ROWS + 1).random((self._count, 1))
        drawn = [self._drawn(rows, luck[rows]) for rows in tables.chunks]
        return np.concatenate(drawn), "rows drawn from the ray-traced model"

    def _drawn(self, rows: slice, luck: Floats) -> Numbers:
        tables = self._tables
        chosen = (np.cumsum(tables.model(rows).weight, axis=1) > luck).argmax(axis=1)
        values = tables.read(self._losses.dataset.kind.model, rows)
        return self._losses.gains(values[np.arange(len(chosen)), chosen])

    def _rows(self, rows: Indices) -> Model:
        distinct, again = np.unique(rows, return_inverse=True)
        model = self._tables.model(distinct)
        return Model(model.loss[again], model.weight[again])

    @cached_property
    def _served(self) -> Floats:
        """The model's probability that each row is served."""
        return np.ones(self._count)

    def _counted(self, zone: int) -> Floats:
        """The model's probability that each row is served, and lies in that zone."""
        return self._served * (self._tables.zone(slice(0, self._count)) == zone)

    def rehearsal(self, control: RiskControl, seed: int, zone: int = 0) -> Rehearsal:
        """A zone that holds no row rehearses with all."""
        chance = counted if (counted := self._counted(zone)).any() else self._served
        chance = chance / chance.sum()
        rows = np.sort(stream(seed, "rehearsal").choice(self._count, ROWS, p=chance))
        # A measured row is one sample, which could only rehearse with itself as the truth.
        alone = self._tables.samples == 1 and self.located
        parts = (
            self.parts(ROWS) if alone else chunks(ROWS, self._tables.samples * self._losses.beams)
        )

        def play(k: int) -> Outcomes:
            chosen = rows[parts[k]]
            model = self.at(self.positions[chosen]) if alone else self._rows(chosen)
            return rehearse(control, model, stream(seed, "rehearsal", k + 1), self._losses.misread)

        found = Rehearsal.of(control, list(in_threads(play, range(len(parts)))))
        return replace(found, trusted=bool(self._losses.dataset.attribute("twin")))

    def expected(self, zone: int) -> int:
        """How many calibration samples will count in that zone, by the model."""
        count = independent_samples(self._losses.dataset.calibration)
        return math.ceil(count * self._counted(zone).mean() - 1e-6)
