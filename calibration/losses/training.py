"""What may shape a policy: the model at places of its own, never at the calibration rows."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices
from riskbeam.beams.limits import require_model_fits
from riskbeam.calibration.losses.tables import Losses, LossTables
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.planning import ROWS, Rehearsal, rehearse
from riskbeam.calibration.oce.policies.shortlists import Outcomes
from riskbeam.calibration.oce.risk_control import PLANNED, RiskControl
from riskbeam.calibration.oce.threads import chunks, in_threads
from riskbeam.formats.dataset import Dataset
from riskbeam.streams import stream


def borrowed_test_rows(dataset: Dataset) -> int:
    """Without training rows, the first half of the test rows stand in, and leave its test."""
    return 0 if dataset.training else (len(dataset.test) + 1) // 2


class Training:
    def __init__(self, losses: Losses, neighbours: int) -> None:
        self._losses, dataset = losses, losses.dataset
        title = "training" if dataset.training else "test"
        self._tables = LossTables(losses, title, everybody=True)
        self._tables.hold_small_model()
        self._count = borrowed_test_rows(dataset) or len(self._tables)
        self.located, self.neighbours = self._tables.located, min(neighbours, self._count)

    @cached_property
    def positions(self) -> Floats:
        return self._tables.positions(slice(0, self._count))[:, :2]

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.positions)

    def parts(self, places: int) -> list[slice]:
        """Into which so many places are split for `at`."""
        mixed = 1 if self._losses.dataset.radio_map else self.neighbours
        require_model_fits(mixed * self._tables.samples, self._losses.beams)
        return chunks(places, mixed * self._tables.samples * self._losses.beams)

    def at(self, places: Floats) -> Model:
        """The radio map's model, or the mixture of the nearest training rows' models."""
        if self._losses.dataset.radio_map:
            return self._losses.around(places)
        near = self.tree.query(places, range(1, self.neighbours + 1))[1]
        model = self._rows(near.ravel())
        loss = model.loss.reshape(len(near), -1, model.actions)
        return Model(loss, model.weight.reshape(len(near), -1) / self.neighbours)

    def _rows(self, rows: Indices) -> Model:
        distinct, again = np.unique(rows, return_inverse=True)
        model = self._tables.model(distinct)
        return Model(model.loss[again], model.weight[again])

    @cached_property
    def _served(self) -> Floats:
        """The model's probability that each row is served."""
        if not (self._losses.least_power and self._losses.dataset.radio_map):
            return np.ones(self._count)
        model = self._losses.radio_map[0]
        parts = chunks(self._count, model.samples)
        return np.concatenate([model.served_share(self.positions[k]) for k in parts]) + 1e-12

    def rehearsal(self, control: RiskControl, seed: int) -> Rehearsal:
        chance = self._served / self._served.sum()
        rows = np.sort(stream(seed, "rehearsal").choice(self._count, ROWS, p=chance))
        # A measured row is one sample, which could only rehearse with itself as the truth.
        alone = self._tables.samples == 1 and self.located
        parts = (
            self.parts(ROWS) if alone else chunks(ROWS, self._tables.samples * self._losses.beams)
        )

        def play(k: int) -> Outcomes:
            chosen = rows[parts[k]]
            model = self.at(self.positions[chosen]) if alone else self._rows(chosen)
            return rehearse(control, model, stream(seed, "rehearsal", k + 1))

        return Rehearsal.of(control, list(in_threads(play, range(len(parts)))))

    def expected_samples(self) -> int:
        """How many calibration samples will count, without a look at their values."""
        split = self._losses.dataset.calibration
        count = len(np.unique(split["group"])) if "group" in split else len(split)
        return math.ceil(count * self._served.mean() - 1e-6)

    def planned(self, control: RiskControl, seed: int) -> RiskControl:
        """With a plan, if their bound needs one."""
        if control.bound != PLANNED:
            return control
        return self.rehearsal(control, seed).planned_for(self.expected_samples())
