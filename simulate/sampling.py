"""The samples of a dataset. Sample i depends on the seed and on i alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import RADIO_MAP
from riskbeam.scenes.placing.ground import Ground, Mask, Points, find_ground, grid_points
from riskbeam.scenes.reading.model import SceneModel
from riskbeam.settings import Settings
from riskbeam.simulate.engine.channels import Channels, MaterialSets
from riskbeam.simulate.gains import Radio
from riskbeam.simulate.path_sums import BandPowers, band_powers
from riskbeam.simulate.radio_map import lattice_for, lattice_points
from riskbeam.streams import stream

MOST_ATTEMPTS = 5000

Arrays = dict[str, Numbers]


class Chunk(NamedTuple):
    split: str
    start: int
    stop: int


@dataclass(frozen=True)
class Job:
    """All that a worker needs, with no file to read."""

    model: SceneModel
    settings: Settings
    beams: Numbers | None = None  # whose powers are traced, over a band

    def sampler(self, ground: Ground | None = None) -> "Sampler":
        settings = self.settings
        ground = ground or find_ground(self.model, settings)
        radio = Radio(self.model, ground, settings)
        return Sampler(radio) if self.beams is None else BandSampler(radio, self.beams)


@dataclass(frozen=True)
class Users:
    estimate: Points  # (n, 3)
    true: Points  # (n, 3)
    mode: NDArray[np.intp]  # (n,) which offset each has


def draw_materials(true: MaterialSets, settings: Settings) -> MaterialSets:
    shape = (settings.model.draws, 2, true.permittivity.shape[1])
    factor = 1 + settings.model.relative_std * stream(settings.seed, "materials").normal(size=shape)
    return MaterialSets(
        np.maximum(true.permittivity * factor[:, 0], 1).astype(np.float32),
        np.maximum(true.conductivity * factor[:, 1], 0).astype(np.float32),
    )


def _truth(traced: Channels, rows: slice | NDArray[np.intp]) -> Arrays:
    """The true materials are the first set."""
    return {
        "true_channel": traced.channel[rows, 0, 0],
        "path_count": traced.path_count[rows],
        "line_of_sight": traced.line_of_sight[rows],
    }


class Sampler:
    def __init__(self, radio: Radio) -> None:
        self.radio, self._ground, self._settings = radio, radio.ground, radio.settings
        assert radio.settings.region
        self._region = radio.settings.region
        self._low, self._high = self._region.box
        self._offsets = np.array(radio.settings.location_error.offsets)
        self.drawn_materials = draw_materials(radio.true_materials, radio.settings)
        self._prepared = False

    def __call__(self, chunk: Chunk) -> Arrays:
        self.prepare()
        users, (n, modes) = self.users(chunk), (chunk.stop - chunk.start, len(self._offsets))
        spread = self._settings.location_error.spread
        truth, channel, free = (self._scattered if spread else self._at_modes)(users)
        given = self._settings.model.probabilities or self._settings.location_error.probabilities
        weight = np.repeat(given, len(self.drawn_materials)) * free
        # Where the model gives no free place any probability, it has no preference.
        weight = np.where(weight.any(axis=1, keepdims=True), weight, free)
        weight = np.where(weight.any(axis=1, keepdims=True), weight, 1)
        return {
            "estimated_position": users.estimate,
            "true_position": users.true,
            **truth,
            "model_channel": channel.reshape(n, modes * len(self.drawn_materials), -1),
            "model_weight": weight / weight.sum(axis=1, keepdims=True),
        }

    def prepare(self) -> None:
        """Lets the engine search the whole area in one go."""
        if not self._prepared:
            reach = 4 * self._settings.location_error.spread
            low, high = self._low - reach, self._high + reach
            counts = np.clip((high - low) / 2, 32, 256).astype(int) + 1
            edge = (high - low) / (2 * (counts - 1))
            grid = grid_points(low - edge, high + edge, tuple(counts)).reshape(-1, 1, 2)
            positions, free = self._stand((grid + self._offsets).reshape(-1, 2))
            self.radio.engine.prepare(positions[free])
            self._prepared = True

    def users(self, chunk: Chunk) -> Users:
        """Draws again until the true position is free, which weighs each estimate by the
        probability that is left to it."""
        error, n = self._settings.location_error, chunk.stop - chunk.start
        estimate, true, mode = np.empty((n, 2)), np.empty((n, 3)), np.empty(n, np.intp)
        edges = np.cumsum(error.probabilities) / sum(error.probabilities)
        rows = np.arange(n)
        for attempt in range(MOST_ATTEMPTS):
            generator = stream(self._settings.seed, chunk.split, attempt, 2 * chunk.start)
            uniform = generator.random((n, 8))[rows]
            estimate[rows] = self._region.spread(uniform[:, :2])
            mode[rows] = np.searchsorted(edges[:-1], uniform[:, 2], "right")
            radius, turn = np.sqrt(-2 * np.log1p(-uniform[:, 3])), 2 * np.pi * uniform[:, 4]
            noise = error.spread * radius[:, None] * np.stack([np.cos(turn), np.sin(turn)], 1)
            true[rows], free = self._stand(estimate[rows] + self._offsets[mode[rows]] + noise)
            rows = rows[~free]
            if not len(rows):
                level = np.nan_to_num(
                    self._ground.column(estimate)[0], nan=self._ground.geometry.low[2]
                )
                return Users(
                    np.column_stack([estimate, level + self._settings.users.height]), true, mode
                )
        raise InputError(
            "nearly every true position falls off the map or into a building; "
            "make location_error.spread smaller, or move the user area"
        )

    def _stand(self, xy: Points) -> tuple[Points, Mask]:
        return self._ground.stand(xy, self._settings.users.height)

    def _at_modes(self, users: Users) -> tuple[Arrays, NDArray[np.complex64], Mask]:
        """The true position is one of the model's, so its paths serve both."""
        n, modes = len(users.mode), len(self._offsets)
        positions, free = self._stand((users.estimate[:, None, :2] + self._offsets).reshape(-1, 2))
        traced = self.radio.engine(
            positions[free], self.radio.true_materials + self.drawn_materials
        )
        at = (np.cumsum(free) - 1)[np.arange(n) * modes + users.mode]
        truth = _truth(traced, at)
        channel = np.zeros((n * modes, *traced.channel[:, 1:, 0].shape[1:]), np.complex64)
        channel[free] = traced.channel[:, 1:, 0]
        return truth, channel, np.repeat(free.reshape(n, modes), len(self.drawn_materials), axis=1)

    def _scattered(self, users: Users) -> tuple[Arrays, NDArray[np.complex64], Mask]:
        """Each mode under each material draw gets its own displacement, fixed for the run."""
        traced = self.radio.engine(users.true, self.radio.true_materials)
        truth = _truth(traced, slice(None))
        shape = (len(users.mode), len(self._offsets), len(self.drawn_materials))
        noise = stream(self._settings.seed, "spread").normal(size=(shape[2], shape[1], 2))
        channel, free = (
            np.zeros((*shape, traced.channel.shape[-1]), np.complex64),
            np.zeros(shape, bool),
        )
        for k, offsets in enumerate(self._offsets + self._settings.location_error.spread * noise):
            positions, here = self._stand((users.estimate[:, None, :2] + offsets).reshape(-1, 2))
            free[..., k] = here.reshape(shape[:2])
            traced = self.radio.engine(positions[here], self.drawn_materials[k : k + 1])
            channel[:, :, k][free[..., k]] = traced.channel[:, 0, 0]
        return truth, channel, free.reshape(shape[0], -1)


class BandSampler(Sampler):
    """Beams' powers over a band. The truth is traced exactly; the model is a radio map, whose
    points take the drawn materials in turn."""

    def __init__(self, radio: Radio, beams: Numbers) -> None:
        super().__init__(radio)
        self._beams, self.lattice = beams, lattice_for(radio.settings, self._region)
        positions, free = self._stand(lattice_points(self.lattice, self._region, len(beams)))
        self.map_points = positions[free]
        if not free.any():
            raise InputError(
                f"no point of the radio map, {self.lattice.step:g} m apart, has room for a user; "
                "lower model.step"
            )

    def __call__(self, chunk: Chunk) -> Arrays:
        self.prepare()
        if chunk.split == RADIO_MAP:
            return self._map_rows(chunk)
        users = self.users(chunk)
        places = {"estimated_position": users.estimate, "true_position": users.true}
        if chunk.split == "training":  # it only rehearses, on the model
            return places
        truth = self.powers(users.true, self.radio.true_materials)
        return places | {
            "true_channel": truth.channel,
            "true_power": truth.power,
            "path_count": truth.path_count,
            "line_of_sight": truth.line_of_sight,
        }

    def powers(self, positions: Points, materials: MaterialSets) -> BandPowers:
        batches = self.radio.engine.path_batches(positions, materials)
        return band_powers(batches, len(positions), self._beams, self._settings.link.bandwidth_hz)

    def _map_rows(self, chunk: Chunk) -> Arrays:
        positions = self.map_points[chunk.start : chunk.stop]
        draws = len(self.drawn_materials)
        draw = np.arange(chunk.start, chunk.stop) % draws
        power = np.empty((len(positions), len(self._beams)), np.float32)
        for k in np.unique(draw):
            materials = self.drawn_materials[k : k + 1]
            power[draw == k] = self.powers(positions[draw == k], materials).power
        return {"position": positions, "power": power}
