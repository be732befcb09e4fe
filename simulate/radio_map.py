"""A dataset whose model is a radio map, over all that the users' true positions can reach."""

import math
from dataclasses import asdict

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats
from riskbeam.beams.codebooks import Codebook
from riskbeam.beams.limits import require_model_fits
from riskbeam.beams.radio_map import REACH, Lattice
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import RADIO_MAP
from riskbeam.formats.dataset_writing import dataset_array
from riskbeam.formats.hdf5_writing import Layout
from riskbeam.formats.records import Json
from riskbeam.settings import Region, Settings
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.gains import gains
from riskbeam.simulate.jobs.chunks import Arrays, Chunk
from riskbeam.simulate.sampling import Sampler

USUAL_POINTS = 40_000  # over the users' area, where half the error's spread would give more
MOST_POINTS = 20_000_000  # of the lattice's box
MOST_POWERS = 1 << 28


class MapSampler(Sampler):
    """Beams' powers over a band. The truth is traced exactly; the model is a radio map, whose
    points take the drawn materials in turn."""

    book: Codebook
    OWN = ("true_power",)
    channels_a_row = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.lattice = lattice_for(self._settings, self._region)
        self._actions = len(self.site.cells) * len(self.book)
        points = lattice_points(self.lattice, self._region, self._actions)
        positions, free = self.site.stand(points)
        self.map_points = positions[free]
        if not free.any():
            raise InputError(
                f"no point of the radio map, {self.lattice.step:g} m apart, has room for a user; "
                "lower model.step"
            )

    @classmethod
    def splits(cls, settings: Settings, book: Codebook | None, cells: int = 1) -> Layout:
        """The training rows only rehearse, on the model, so they are places alone."""
        layout = super().splits(settings, book, cells)
        return layout | {"training": {name: layout["training"][name] for name in cls.PLACES}}

    def layout(self) -> Layout:
        n = len(self.map_points)
        shapes = {"position": (n, 3), "power": (n, self._actions)}
        return super().layout() | {RADIO_MAP: {k: dataset_array(k, v) for k, v in shapes.items()}}

    def attributes(self) -> Json:
        return super().attributes() | {RADIO_MAP: asdict(self.lattice)}

    def __call__(self, chunk: Chunk) -> Arrays:
        if chunk.group == RADIO_MAP:
            return self._map_rows(chunk)
        if chunk.given is not None:  # true positions
            return self._truth(chunk.given, self.true_materials)
        users = self.users(chunk)
        places = {"estimated_position": users.estimate, "true_position": users.true}
        if chunk.group == "training":
            return places
        return places | self._truth(users.true, self.true_materials)

    def _truth(self, positions: Floats, materials: MaterialSets, draw: int | None = None) -> Arrays:
        """`draw` numbers a sample of the model, for what else than materials differs in one."""
        band = self._settings.link.bandwidth_hz
        truth = gains([self.masts[0]], positions, materials, [self.book.weights], band)
        return {
            "true_channel": truth.channel[:, 0],
            "true_power": truth.power[:, 0],
            "path_count": truth.path_count[:, 0],
            "line_of_sight": truth.line_of_sight[:, 0],
        }

    def _map_rows(self, chunk: Chunk) -> Arrays:
        positions = self.map_points[chunk.start : chunk.stop]
        draw = np.arange(chunk.start, chunk.stop) % len(self.drawn_materials)
        power = np.empty((len(positions), self._actions), np.float32)
        for k in np.unique(draw).tolist():
            materials = self.drawn_materials[k : k + 1]
            power[draw == k] = self._truth(positions[draw == k], materials, k)["true_power"]
        return {"position": positions, "power": power}


def lattice_for(settings: Settings, region: Region) -> Lattice:
    error, (x, y) = settings.location_error, (region.outline - region.outline[0]).T
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    usual = max(error.spread / 2, math.sqrt(area / USUAL_POINTS), 0.01)
    step = settings.model.step or float(f"{usual:.2g}")
    return Lattice(
        step, error.offsets, settings.model.probabilities or error.probabilities, error.spread
    )


def lattice_points(lattice: Lattice, region: Region, beams: int) -> Floats:
    """(n, 2), whether or not somebody can stand there."""
    offsets, step, reach = np.array(lattice.offsets), lattice.step, lattice.reach
    samples = len(offsets) * round(math.pi * (REACH * lattice.width / step) ** 2)
    require_model_fits(samples, beams, f"raise model.step from {step:g} m, or use fewer beams")
    first = np.floor((region.box[0] + offsets.min(axis=0) - reach) / step)
    counts = np.ceil((region.box[1] + offsets.max(axis=0) + reach) / step) - first + 1
    if counts.prod() > min(MOST_POINTS, MOST_POWERS / beams):
        raise InputError(
            f"a radio map with a step of {step:g} m has {counts.prod():,.0f} points for {beams:,} "
            f"beams, past the limit of {MOST_POINTS:,} points or {MOST_POWERS:,} powers; raise "
            "model.step, or use fewer beams"
        )
    points = (first + np.indices(counts.astype(int)).reshape(2, -1).T) * step
    rim = KDTree(_along(region.outline, step))
    near = np.zeros(len(points), bool)
    for offset in offsets:
        near |= region.contains(points - offset)
        near[~near] = rim.query(points[~near] - offset, distance_upper_bound=reach)[0] <= reach
    return points[near]


def _along(polygon: Floats, step: float) -> Floats:
    closed = np.vstack([polygon, polygon[:1]])
    walked = np.append(0, np.cumsum(np.hypot(*np.diff(closed, axis=0).T)))
    at = np.linspace(0, walked[-1], math.ceil(walked[-1] / step) + 2)
    return np.column_stack([np.interp(at, walked, each) for each in closed.T])
