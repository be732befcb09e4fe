"""The loss tables of each kind of dataset."""

from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats, Numbers, Singles
from riskbeam.beams.lookup import PixelGrid
from riskbeam.beams.losses import Beamformer
from riskbeam.beams.pixels import pixels_over
from riskbeam.beams.radio_map import Lattice, RadioMapModel
from riskbeam.calibration.losses.tables import Losses, LossTables, Rows
from riskbeam.calibration.losses.training import Training
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.recipe import Inputs
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import RADIO_MAP, DatasetKind
from riskbeam.settings import Region
from riskbeam.threads import chunks


class ChannelLosses(Losses):
    def __init__(self, inputs: Inputs) -> None:
        dataset, codebook = inputs.dataset, inputs.codebook
        assert codebook
        if codebook.antennas != (antennas := dataset.calibration.shape("true_channel")[1]):
            raise InputError(
                f"{dataset.path} has {antennas} antennas, but base_station.antennas times "
                f"base_station.rows is {codebook.antennas}; set them to fit"
            )
        super().__init__(inputs)
        self._beamformer = Beamformer(codebook.weights)

    def of(self, values: Numbers) -> Singles:
        return self.loss.of_channel(values, self._beamformer)

    def gains(self, values: Numbers) -> Numbers:
        whole = np.square(np.abs(values), dtype=float).sum(axis=-1, keepdims=True)
        return self._beamformer.shares(values) * whole


class MapLosses(Losses):
    """The model of every place comes from one radio map."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        dataset = inputs.dataset
        try:
            self.lattice = Lattice(**dataset.attribute(RADIO_MAP))
        except TypeError:
            raise InputError(f"{dataset.path} lacks the attribute {RADIO_MAP}") from None
        power, positions = (self.read(RADIO_MAP, k, slice(None)) for k in ("power", "position"))
        served = power.max(axis=1) >= (self.least_gain or 0)
        self.radio_map, self._loss = RadioMapModel(self.lattice, positions, served), self.of(power)

    def samples(self, title: str) -> int:
        return self.radio_map.samples

    def model(self, tables: LossTables, rows: Rows) -> Model:
        return self.around(tables.positions(rows))

    def around(self, estimates: Floats) -> Model:
        points, weight = self.radio_map(estimates)
        return Model(self._loss[points], weight)


class MapTraining(Training):
    _losses: MapLosses

    @property
    def samples(self) -> int:
        return self._tables.samples

    def at(self, places: Floats) -> Model:
        return self._losses.around(places)

    def _drawn(self, rows: slice, luck: Floats) -> Numbers:
        points, weight = self._losses.radio_map(self.positions[rows])
        chosen = points[np.arange(len(points)), (np.cumsum(weight, axis=1) > luck).argmax(axis=1)]
        distinct, again = np.unique(chosen, return_inverse=True)
        return self._losses.read(RADIO_MAP, "power", distinct)[again]

    def pixels(self, region: Region | None, size: float | None) -> PixelGrid:
        if region is None:
            return super().pixels(region, size)
        return pixels_over(region, size or self._losses.lattice.step)

    @cached_property
    def _served(self) -> Floats:
        if not self._losses.least_power:
            return np.ones(self._count)
        share, parts = self._losses.radio_map.served_share, chunks(self._count, self.samples)
        return np.concatenate([share(self.positions[k]) for k in parts]) + 1e-12


KINDS: dict[DatasetKind, tuple[type[Losses], type[Training]]] = {
    DatasetKind.CHANNELS: (ChannelLosses, Training),
    DatasetKind.POWERS: (Losses, Training),
    DatasetKind.RADIO_MAP: (MapLosses, MapTraining),
}


def loss_tables(inputs: Inputs) -> tuple[Losses, Training]:
    """Those of the splits, and what may shape a policy."""
    of_splits, of_places = KINDS[inputs.dataset.kind]
    losses = of_splits(inputs)
    return losses, of_places(losses, inputs.settings.beam_map.neighbours)
