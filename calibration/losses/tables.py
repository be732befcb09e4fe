"""The thin bridge from radio to mathematics: a dataset as loss tables."""

from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers, Singles
from riskbeam.beams.codebooks import Codebook, codebook
from riskbeam.beams.limits import require_list_fits, require_model_fits
from riskbeam.beams.losses import Beamformer, Loss
from riskbeam.beams.radio_map import Lattice, RadioMapModel
from riskbeam.calibration.oce.inputs import Model, group_numbers
from riskbeam.calibration.oce.risk_control import fair_groups
from riskbeam.calibration.oce.threads import chunks
from riskbeam.errors import InputError
from riskbeam.formats.dataset import Dataset
from riskbeam.formats.dataset_layout import RADIO_MAP, SPLITS
from riskbeam.settings import Settings
from riskbeam.streams import stream

Rows = slice | Indices  # the latter rising
HELD_VALUES = 1 << 23
HEARD = float(np.finfo(np.float32).smallest_subnormal)


class Losses:
    """What the splits of a dataset share: the beams, their loss, and any radio map."""

    def __init__(self, dataset: Dataset, settings: Settings) -> None:
        self.dataset, self.seed, beams = dataset, settings.seed, settings.beams
        self.loss = Loss(beams.loss, beams.snr, beams.cap_db)
        self.kind = "power" if "true_power" in dataset.calibration else "channel"
        self.beams = dataset.calibration.shape(f"true_{self.kind}")[1]
        self.codebook = Codebook(dataset.codebook) if dataset.codebook else None
        if self.kind == "channel":
            self.codebook = codebook(settings)
            if self.codebook.antennas != self.beams:
                raise InputError(
                    f"{dataset.path} has {self.beams} antennas, but base_station.antennas times "
                    f"base_station.rows is {self.codebook.antennas}; set them to fit"
                )
            self._beamformer, self.beams = Beamformer(self.codebook.weights), len(self.codebook)
        require_list_fits(beams.shortlist, self.beams)
        self.beam_numbers = np.array(dataset.attribute("beam_numbers", range(self.beams)))
        self._least_gain = settings.link.least_gain
        # A scanner's powers are no gains. It applies the link budget itself, by hearing or not.
        self.least_power = self._least_gain and (
            HEARD if dataset.truth == "measured" else self._least_gain
        )

    def __getitem__(self, title: str) -> "LossTables":
        return LossTables(self, title)

    def of(self, values: Numbers) -> Singles:
        if self.kind == "power":
            return self.loss.of_power(values)
        return self.loss.of_channel(values, self._beamformer)

    @cached_property
    def lattice(self) -> Lattice:
        try:
            return Lattice(**self.dataset.attribute(RADIO_MAP))
        except TypeError:
            raise InputError(f"{self.dataset.path} lacks the attribute {RADIO_MAP}") from None

    @cached_property
    def radio_map(self) -> tuple[RadioMapModel, Singles]:
        """With the losses of its points."""
        power, positions = (self.read(RADIO_MAP, k, slice(None)) for k in ("power", "position"))
        served = power.max(axis=1) >= (self._least_gain or 0)
        return RadioMapModel(self.lattice, positions, served), self.of(power)

    def around(self, estimates: Floats) -> Model:
        """The radio map's model."""
        model, loss = self.radio_map
        points, weight = model(estimates)
        return Model(loss[points], weight)

    def read(self, title: str, name: str, rows: Rows) -> Numbers:
        split = self.dataset[title]
        if isinstance(rows, slice):
            values = split.read(name, rows)
        else:  # in stretches, so that rows far apart do not load all between them
            ends = np.flatnonzero(np.diff(rows) * np.prod(split.shape(name)[1:]) > 1 << 14) + 1
            values = np.concatenate(
                [split.read(name, slice(k[0], k[-1] + 1))[k - k[0]] for k in np.split(rows, ends)]
            )
        self.refuse(~np.isfinite(values), title, name, rows, "holds NaN or infinity")
        if name.endswith(("power", "weight")):
            self.refuse(values < 0, title, name, rows, "is negative, but must be linear")
        return values

    def refuse(self, bad: Numbers, title: str, name: str, rows: Rows, cause: str) -> None:
        if bad.any():
            k = np.argwhere(bad)[0, 0]
            row = (rows.start or 0) + k if isinstance(rows, slice) else rows[k]
            raise InputError(
                f"{self.dataset.path}: /{title}/{name}, row {row}, {cause}; mend the dataset"
            )


class LossTables:
    """The losses of one split, worked out a chunk at a time.

    Under a link budget, it holds a fair sample of the served rows alone, and numbers them from 0.
    Without groups, that is all of them.
    """

    def __init__(self, losses: Losses, title: str, *, everybody: bool = False) -> None:
        self.losses, self._title, self.split = losses, title, losses.dataset[title]
        self._true, self._model = f"true_{losses.kind}", f"model_{losses.kind}"
        mapped = losses.dataset.radio_map
        self.samples = losses.radio_map[0].samples if mapped else self.split.shape(self._model)[1]
        require_model_fits(self.samples, losses.beams)
        self.served: Indices | None = None  # the rows that it holds
        self.reached = np.ones(0, bool)  # whether each row of the split is served
        self._held: dict[str, Numbers] = {}
        if losses.least_power and not everybody:
            parts = self.parts_of_truth(len(self.split))
            best = np.concatenate([self._read(self._true, rows).max(axis=1) for rows in parts])
            counted = self.reached = best >= np.float64(losses.least_power)
            if (groups := self.groups()) is not None:
                luck = stream(losses.seed, "split", attempt=2 + SPLITS.index(title))
                counted = fair_groups(counted, groups, luck)
            self.served = np.flatnonzero(counted)
        self.chunks = chunks(len(self), self.samples * losses.beams)

    def __len__(self) -> int:
        return len(self.split) if self.served is None else len(self.served)

    @property
    def located(self) -> bool:
        return "estimated_position" in self.split

    def hold_small_model(self) -> None:
        """For rows that are read again and again, in any order."""
        for name in (self._model, "model_weight"):
            if name in self.split and np.prod(self.split.shape(name)) <= HELD_VALUES:
                self._held[name] = self.losses.read(self._title, name, slice(None))

    def model(self, rows: Rows) -> Model:
        if self.losses.dataset.radio_map:
            return self.losses.around(self.positions(rows))
        loss = self.losses.of(self._read(self._model, rows))
        if "model_weight" not in self.split:
            return Model(loss, np.full(loss.shape[:2], 1 / self.samples))
        weight = self._read("model_weight", rows).astype(float)
        total = weight.sum(axis=1, keepdims=True)
        wrong, cause = np.abs(total - 1) > 1e-3, "does not sum to 1"
        self.losses.refuse(wrong, self._title, "model_weight", self._stored(rows), cause)
        return Model(loss, weight / total)

    def truth(self, rows: Rows) -> Singles:
        return self.losses.of(self._read(self._true, rows))

    def parts_of_truth(self, rows: int) -> list[slice]:
        return chunks(rows, max(self.losses.beams, self.split.shape(self._true)[1]))

    def silent(self) -> int:
        """How many rows have no signal at all, and so the highest loss for every beam."""
        parts = self.parts_of_truth(len(self))
        return sum(int((~self._read(self._true, rows).any(axis=1)).sum()) for rows in parts)

    def positions(self, rows: Rows = slice(None)) -> Floats:
        return self._read("estimated_position", rows).astype(float, copy=False)

    def groups(self) -> Indices | None:
        if "group" not in self.split:
            return None
        return group_numbers(self.split["group"][self._stored(slice(None))], len(self))

    def _stored(self, rows: Rows) -> Rows:
        return rows if self.served is None else self.served[rows]

    def _read(self, name: str, rows: Rows) -> Numbers:
        if name in self._held:
            return self._held[name][self._stored(rows)]
        return self.losses.read(self._title, name, self._stored(rows))
