"""The positions to trace, from a table or a grid. They wait on disk, so that any number fits."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from riskbeam.arrays import Floats, Mask, slices
from riskbeam.errors import InputError
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.placing.mapped import MappedGround
from riskbeam.scenes.reading.model import FARTHEST
from riskbeam.settings import Rectangle, Region
from riskbeam.simulate.engine.specular.voxels import voxel_size
from riskbeam.simulate.jobs.runner import Job

BLOCK = 16384
ROUNDING = (1e-6, 1e-6, 2e-4)  # metres in x, y and z; a ray finds the ground in float32
MOST_GRID_POINTS = 200_000_000
Block = tuple[Floats, Mask]  # (n, 3) positions, and whether each is in a building or the ground
RowError = Callable[[int, str], InputError]  # from a row, and a cause with its cure


class Places:
    def __init__(self, blocks: Iterable[Block], ground: Ground, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        geometry = ground.geometry
        size = voxel_size(float((geometry.high - geometry.low).max()))
        self.count = self.blocked = self.off_the_map = 0
        self.box = np.array([[np.inf] * 2, [-np.inf] * 2])
        self.landmarks = np.zeros((0, 3))  # one in each voxel of the engine's search
        for positions, blocked in blocks:
            rows = np.ascontiguousarray(np.column_stack([positions, blocked]))
            self._file.write(rows.data)
            self.count, self.blocked = self.count + len(rows), self.blocked + int(blocked.sum())
            positions = positions[np.isfinite(positions[:, 2])]
            self.off_the_map += len(rows) - len(positions)
            self.box[0] = np.minimum(self.box[0], positions[:, :2].min(axis=0, initial=np.inf))
            self.box[1] = np.maximum(self.box[1], positions[:, :2].max(axis=0, initial=-np.inf))
            both = np.vstack([self.landmarks, positions])
            voxels = np.floor((both - geometry.origin) / size) @ [2.0**34, 2.0**17, 1]
            self.landmarks = both[np.unique(voxels, return_index=True)[1]]

    def read(self, some: slice) -> Block:
        self._file.seek(32 * some.start)
        rows = np.frombuffer(self._file.read(32 * (some.stop - some.start))).reshape(-1, 4)
        return rows[:, :3].copy(), rows[:, 3] > 0

    def are_in(self, file: h5py.File) -> bool:
        """Whether a file has these places, but for another processor's rounding."""
        if len(file["position"]) != self.count:
            return False
        for rows in slices(self.count, BLOCK):
            positions, blocked = self.read(rows)
            moved = np.abs(file["position"][rows] - positions) > ROUNDING
            if moved.any() or (file["blocked"][rows] != blocked).any():
                return False
        return True

    def close(self) -> None:
        self._file.close()


@dataclass(eq=False)
class PlacesJob(Job):
    """Its chunks come with their positions."""

    landmarks: Floats

    def probes(self) -> Floats:
        """Shuffled, since the first few are checked, and would all lie at the area's edge."""
        return np.random.default_rng(0).permutation(
            self.landmarks[:: -(-len(self.landmarks) // 256)]
        )

    def searched(self) -> Floats:
        return self.landmarks


def whole_scene(ground: Ground) -> Rectangle:
    (x0, y0, _), (x1, y1, _) = ground.geometry.low, ground.geometry.high
    return Rectangle((x0, x1), (y0, y1))


def grid_over(region: Region, spacing: float) -> tuple[Floats, tuple[int, int]]:
    """Its first point, and its columns and rows."""
    low, high = region.box
    counts = np.maximum(np.floor((high - low) / spacing + 1e-9), 1)
    if counts.prod() > MOST_GRID_POINTS:
        raise InputError(
            f"a spacing of {spacing:g} m gives {counts.prod():,.0f} points in {region}, past the "
            f"limit of {MOST_GRID_POINTS:,}; make it wider, or set a smaller user area"
        )
    return (low + high - (counts - 1) * spacing) / 2, (int(counts[0]), int(counts[1]))


def on_a_grid(
    ground: Ground, region: Region | None, spacing: float, height: float
) -> Iterator[Block]:
    """Wherever a user can stand in the region, or else in the scene. x changes fastest."""
    region = region or whole_scene(ground)
    first, (columns, rows) = grid_over(region, spacing)
    for some in slices(columns * rows, BLOCK):
        row, column = np.divmod(np.arange(some.start, some.stop), columns)
        xy = first + spacing * np.column_stack([column, row])
        positions, free = ground.stand(xy[region.contains(xy)], height)
        yield positions[free], np.zeros(free.sum(), bool)


def as_listed(
    ground: Ground, given: Floats, height: float, error: RowError | None
) -> Iterator[Block]:
    """Every row, in its order: at its own z, or `height` above the ground. With no `error` to
    raise, one that is off the map gets NaN for its z."""
    ground = replace(ground, boundless=True)  # a floor that the user has set holds everywhere
    mapped = isinstance(ground, MappedGround)
    cure = "or widen that with scene.radius" if mapped else "add a column z, or set users.floor"
    for start in range(0, len(given), BLOCK):
        rows = given[start : start + BLOCK]
        far = ~(np.abs(rows - ground.geometry.origin[: rows.shape[1]]) <= FARTHEST).all(axis=1)
        if far.any() and error:
            raise error(
                start + int(far.argmax()),
                f"is no position within {FARTHEST / 1000:g} km of the scene, which spans "
                f"{ground.geometry.span}; give it in the scene's coordinates",
            )
        positions = np.column_stack([rows[:, :2], np.full(len(rows), np.nan)])
        blocked, near = np.zeros(len(rows), bool), rows[~far]
        if rows.shape[1] == 3:
            positions[~far], blocked[~far] = near, _buried(ground, near)
        else:
            positions[~far], free = ground.stand(near, height)
            blocked[~far] = ~free
        if (off := np.isnan(positions[:, 2])).any() and error:
            raise error(
                start + int(off.argmax()),
                f"has no ground under it in the scene, which spans {ground.geometry.span}; remove "
                f"it, {cure}",
            )
        yield positions, blocked & ~off


def _buried(ground: Ground, positions: Floats) -> Mask:
    buried = positions[:, 2] < ground.column(positions[:, :2])[0]
    if not ground.indoor:
        roofed = ground.top(positions[:, :2]) > positions[:, 2]
        buried[roofed] |= ground.in_building(positions[roofed])
    return buried
