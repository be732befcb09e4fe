"""The samples of a dataset. Sample i depends on the seed and on i alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from riskbeam.arrays import Complexes, Floats, Indices, Mask
from riskbeam.beams.codebooks import Codebook
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import COLUMNS
from riskbeam.formats.dataset_writing import codebook_tables, dataset_array
from riskbeam.formats.hdf5_writing import Layout, Tables
from riskbeam.formats.records import Json
from riskbeam.scenes.placing.probing import grid_points
from riskbeam.settings import Settings
from riskbeam.simulate.engine.channels import Channels, MaterialSets
from riskbeam.simulate.jobs.chunks import Arrays, Chunk
from riskbeam.simulate.jobs.runner import Job
from riskbeam.store.staleness import EDITION
from riskbeam.streams import stream

MOST_ATTEMPTS = 5000


@dataclass(frozen=True)
class Users:
    estimate: Floats  # (n, 3)
    true: Floats  # (n, 3)
    mode: Indices  # (n,) which offset each has


def _truth(traced: Channels, rows: slice | Indices) -> Arrays:
    """The true materials are the first set."""
    return {
        "true_channel": traced.channel[rows, 0, 0],
        "path_count": traced.path_count[rows],
        "line_of_sight": traced.line_of_sight[rows],
    }


@dataclass(eq=False)
class Sampler(Job):
    """Channels at the carrier: the truth, and a model for each sample."""

    book: Codebook | None = None  # only a radio map's arrays depend on it
    rows_are = "samples"
    PLACES = ("estimated_position", "true_position")
    OWN: ClassVar[tuple[str, ...]] = ("model_channel", "model_weight")

    def __post_init__(self) -> None:
        assert self.site.area
        self._settings, self._region = self.site.settings, self.site.area
        self._offsets = np.array(self._settings.location_error.offsets)

    @classmethod
    def splits(cls, settings: Settings, book: Codebook | None, cells: int = 1) -> Layout:
        """These are known before the scene is loaded."""
        station = settings.base_station
        sizes: dict[str | int, int] = {
            3: 3,
            "antennas": book.antennas if book else station.antennas * station.rows,
            "samples": len(settings.location_error.offsets) * settings.model.draws,
            "beams": cells * len(book or ()),
        }
        names = (*cls.PLACES, "true_channel", *cls.OWN, "path_count", "line_of_sight")
        return {
            split: {k: dataset_array(k, (n, *(sizes[a] for a in COLUMNS[k].axes))) for k in names}
            for split, n in settings.sample_counts.items()
        }

    def layout(self) -> Layout:
        return self.splits(self._settings, self.book, len(self.site.cells))

    def attributes(self) -> Json:
        """What a dataset with this model must state."""
        return {"ground": self.site.ground_note, "edition": EDITION, **self.site.provenance}

    def tables(self) -> Tables:
        materials = self.site.model.materials
        true, drawn = self.true_materials, self.drawn_materials
        return {
            "materials/name": (np.array([each.name for each in materials]), "text"),
            "materials/itu": (np.array([each.itu or "" for each in materials]), "text"),
            "materials/origin": (np.array([each.origin for each in materials]), "text"),
            "materials/thickness": (np.array([each.thickness for each in materials]), "m"),
            "materials/true_permittivity": (true.permittivity[0], "1 (relative)"),
            "materials/true_conductivity": (true.conductivity[0], "S/m"),
            "materials/drawn_permittivity": (drawn.permittivity, "1 (relative)"),
            "materials/drawn_conductivity": (drawn.conductivity, "S/m"),
            **self.site.plan().tables,
            **codebook_tables(self.book),
        }

    @cached_property
    def drawn_materials(self) -> MaterialSets:
        true, model = self.true_materials, self._settings.model
        shape = (model.draws, 2, true.permittivity.shape[1])
        noise = stream(self._settings.seed, "materials").normal(size=shape)
        factor = 1 + model.relative_std * noise
        return MaterialSets(
            np.maximum(true.permittivity * factor[:, 0], 1).astype(np.float32),
            np.maximum(true.conductivity * factor[:, 1], 0).astype(np.float32),
        )

    def probes(self) -> Floats:
        return self.users(Chunk("calibration", 0, 64)).true

    @property
    def channels_a_row(self) -> int:
        return len(self._offsets) * (len(self.drawn_materials) + 1)

    def __call__(self, chunk: Chunk) -> Arrays:
        users, (n, modes) = self.users(chunk), (chunk.rows, len(self._offsets))
        if chunk.given is not None:  # estimates, at which the truth means nothing
            users = replace(users, estimate=chunk.given)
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

    def searched(self) -> Floats:
        reach = 4 * self._settings.location_error.spread
        low, high = self._region.box[0] - reach, self._region.box[1] + reach
        counts = np.clip((high - low) / 2, 32, 256).astype(int) + 1
        edge = (high - low) / (2 * (counts - 1))
        grid = grid_points(low - edge, high + edge, tuple(counts)).reshape(-1, 1, 2)
        positions, free = self.site.stand(grid + self._offsets)
        return positions[free]

    def users(self, chunk: Chunk) -> Users:
        """Draws again until the true position is free, which weighs each estimate by the
        probability that is left to it."""
        error, n = self._settings.location_error, chunk.rows
        estimate, true, mode = np.empty((n, 2)), np.empty((n, 3)), np.empty(n, np.intp)
        edges = np.cumsum(error.probabilities) / sum(error.probabilities)
        rows = np.arange(n)
        for attempt in range(MOST_ATTEMPTS):
            generator = stream(self._settings.seed, chunk.group, attempt, 2 * chunk.start)
            uniform = generator.random((n, 8))[rows]
            estimate[rows] = self._region.spread(uniform[:, :2])
            mode[rows] = np.searchsorted(edges[:-1], uniform[:, 2], "right")
            radius, turn = np.sqrt(-2 * np.log1p(-uniform[:, 3])), 2 * np.pi * uniform[:, 4]
            noise = error.spread * radius[:, None] * np.stack([np.cos(turn), np.sin(turn)], 1)
            true[rows], free = self.site.stand(estimate[rows] + self._offsets[mode[rows]] + noise)
            rows = rows[~free]
            if not len(rows):
                z = self.site.ground.level(estimate) + self._settings.users.height
                return Users(np.column_stack([estimate, z]), true, mode)
        raise InputError(
            "nearly every true position falls off the map or into a building; "
            "make location_error.spread smaller, or move the user area"
        )

    def _at_modes(self, users: Users) -> tuple[Arrays, Complexes, Mask]:
        """The true position is one of the model's, so its paths serve both."""
        n, modes = len(users.mode), len(self._offsets)
        positions, free = self.site.stand(users.estimate[:, None, :2] + self._offsets)
        traced = self.engine(positions[free], self.true_materials + self.drawn_materials)
        at = (np.cumsum(free) - 1)[np.arange(n) * modes + users.mode]
        truth = _truth(traced, at)
        channel = np.zeros((n * modes, *traced.channel[:, 1:, 0].shape[1:]), np.complex64)
        channel[free] = traced.channel[:, 1:, 0]
        return truth, channel, np.repeat(free.reshape(n, modes), len(self.drawn_materials), axis=1)

    def _scattered(self, users: Users) -> tuple[Arrays, Complexes, Mask]:
        """Each mode under each material draw gets its own displacement, fixed for the run."""
        truth = _truth(self.engine(users.true, self.true_materials), slice(None))
        shape = (len(users.mode), len(self._offsets), len(self.drawn_materials))
        noise = stream(self._settings.seed, "spread").normal(size=(shape[2], shape[1], 2))
        channel = np.zeros((*shape, truth["true_channel"].shape[-1]), np.complex64)
        free = np.zeros(shape, bool)
        for k, offsets in enumerate(self._offsets + self._settings.location_error.spread * noise):
            positions, here = self.site.stand(users.estimate[:, None, :2] + offsets)
            free[..., k] = here.reshape(shape[:2])
            traced = self.engine(positions[here], self.drawn_materials[k : k + 1])
            channel[:, :, k][free[..., k]] = traced.channel[:, 0, 0]
        return truth, channel, free.reshape(shape[0], -1)
