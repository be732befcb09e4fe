"""The sequences of interactions worth trying in each voxel, found once and kept."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Indices, Singles
from riskbeam.scenes.backend import DeviceArray, rt
from riskbeam.simulate.engine.device import NONE, floats, uints, with_integers
from riskbeam.simulate.engine.specular.discovery import Search, discover
from riskbeam.simulate.engine.specular.voxels import Rows, Voxels, compact_groups
from riskbeam.simulate.engine.surfaces import Surfaces

Keys = NDArray[np.int64]  # a voxel's three coordinates in one number
Ranges = NDArray[np.int64]  # (n, 2): start and stop in `entries`

_BITS = 21  # of each coordinate in a voxel's key
_HALF = 1 << (_BITS - 1)
_NEIGHBOURS = np.indices((3, 3, 1)).reshape(3, -1).T - np.array([1, 1, 0])


class VoxelLists(ABC):
    """`entries[start:stop]` are a voxel's candidates, in an order that their content fixes."""

    MOST_VOXELS: int  # in one pass of the search, which bounds its memory
    SURROUNDINGS: int  # the most voxels that are searched ahead of need

    def __init__(self, surfaces: Surfaces, search: Search) -> None:
        self.surfaces, self.search = surfaces, search
        self._keys: Keys = np.zeros(0, np.int64)  # sorted
        self._ranges: Ranges = np.zeros((0, 2), np.int64)
        self._entries = np.zeros(0, np.uint32)
        self.entries: DeviceArray = None

    @abstractmethod
    def _discover(self, voxels: Voxels) -> Rows:
        """Rows (index into `voxels`, sequence...), with repeats and in any order."""

    @abstractmethod
    def _store(self, sequences: Rows) -> Indices:
        """Puts sequences into the solver's tables, and gives the entry for each."""

    def ranges(self, positions: Singles) -> Ranges:
        """Searches the voxels that are not yet known."""
        keys = self._keys_of(positions)
        at = np.searchsorted(self._keys, keys)
        unknown = np.append(self._keys, -1)[at] != keys
        if unknown.any():
            self._search_in(_distinct(keys[unknown]))
            at = np.searchsorted(self._keys, keys)
        return self._ranges.take(at, 0)

    def prepare(self, positions: Singles, ahead: bool) -> None:
        """A search costs the same for few voxels as for many, so this one takes in their
        neighbours, and with `ahead` their wider surroundings."""
        new = _voxels(self._unknown(self._keys_of(positions)))
        if len(new):
            near = (new[:, None] + _NEIGHBOURS).reshape(-1, 3)
            wanted = np.vstack([near, self._surroundings(new)]) if ahead else near
            self._search_in(self._unknown(_keys(wanted)))

    def _keys_of(self, positions: Singles) -> Keys:
        size = np.array(self.search.voxel_size, np.float32)
        return _keys(np.floor(positions / size).astype(np.int64))

    def _unknown(self, keys: Keys) -> Keys:
        keys = _distinct(keys)
        return keys[np.append(self._keys, -1)[np.searchsorted(self._keys, keys)] != keys]

    def _search_in(self, keys: Keys) -> None:
        for group in compact_groups(_voxels(keys), self.MOST_VOXELS):
            self._add(keys[group])
        self.entries = uints(self._entries)

    def _surroundings(self, voxels: Voxels) -> Voxels:
        """At the same heights, as far around as is cheap, and within the scene."""
        first, last = voxels.min(axis=0), voxels.max(axis=0)
        sides = last - first + 1
        half = (sides[0] + sides[1]) / 4
        spare = self.SURROUNDINGS / sides[2] - sides[0] * sides[1]
        margin = int(np.sqrt(half**2 + max(spare, 0) / 4) - half) * np.array([1, 1, 0])
        if spare <= 0:
            return voxels
        low, high = np.floor(self.surfaces.bounds / self.search.voxel_size).astype(np.int64)
        first = np.minimum(first, np.maximum(first - margin, low))
        last = np.maximum(last, np.minimum(last + margin, high))
        return np.indices(last - first + 1).reshape(3, -1).T + first

    def _add(self, keys: Keys) -> None:
        rows = self._discover(_voxels(keys))
        sequences, number = numbered(rows[:, 1:])  # their order fixes every sum
        pairs = _distinct((rows[:, 0].astype(np.int64) << 32) | number)
        edges = np.searchsorted(pairs >> 32, np.arange(len(keys) + 1)) + len(self._entries)
        all_keys = np.concatenate([self._keys, keys])
        order = all_keys.argsort()
        self._keys = all_keys[order]
        self._ranges = np.concatenate([self._ranges, np.stack([edges[:-1], edges[1:]], 1)])[order]
        stored = self._store(sequences).astype(np.uint32)
        self._entries = np.append(self._entries, stored[pairs & NONE])


class SpecularCandidates(VoxelLists):
    """Specular paths. An entry is a row of `images`."""

    MOST_VOXELS = 1 << 16
    SURROUNDINGS = 1 << 15

    def __init__(self, surfaces: Surfaces, search: Search) -> None:
        super().__init__(surfaces, search)
        self._images = np.zeros((0, 4), np.float32)
        self.images: DeviceArray = None

    def _discover(self, voxels: Voxels) -> Rows:
        return discover(self.surfaces, self.search, voxels)

    def _store(self, sequences: Rows) -> Indices:
        images, last = image_table(self.surfaces, self.search, sequences)
        entries = last + len(self._images)
        self._images = np.concatenate([self._images, images])
        self.images = floats(self._images)
        return entries


def image_table(surfaces: Surfaces, search: Search, sequences: Rows) -> tuple[Singles, Indices]:
    """A table of the source's images, and the row of each sequence's last one.

    A row holds an image and the plane that made it. The row before holds the image before, down
    to a row with the source itself and the plane NONE.
    """
    planes = np.pad(sequences, ((0, 0), (1, 0)), constant_values=NONE)
    images = np.zeros((*planes.shape, 3))
    images[:, 0] = search.source
    for k in range(1, planes.shape[1]):
        used = planes[:, k] != NONE
        images[used, k] = surfaces.mirror(images[used, k - 1], planes[used, k])
    # Sionna aims a little short of an image. Doing the same makes the paths round as its do.
    toward = np.diff(images, axis=1, prepend=images[:, :1])
    length = np.maximum(np.linalg.norm(toward, axis=-1, keepdims=True), 1e-30)
    short = (1 + np.abs(images).max(axis=-1, keepdims=True)) * rt.constants.EPSILON_FLOAT
    last = np.arange(len(planes)) * planes.shape[1] + (sequences != NONE).sum(axis=1)
    return with_integers(images - short * toward / length, planes).reshape(-1, 4), last


def numbered(rows: Rows) -> tuple[Rows, Indices]:
    """The distinct rows in ascending order, and which of them each row is."""
    key, span = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        values = int((column + np.uint32(1)).max(initial=0)) + 1  # NONE wraps to 0, and sorts last
        if span * values >= 1 << 62:
            key, span = np.unique(key, return_inverse=True)[1], len(rows)
        key, span = key * values + np.minimum(column, values - 1), span * values
    number = np.unique(key, return_inverse=True)[1]
    distinct = np.empty((number.max(initial=-1) + 1, rows.shape[1]), np.uint32)
    distinct[number] = rows
    return distinct, number


def _distinct(keys: Keys) -> Keys:
    """As np.unique, whose hashing is many times slower than a sort."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) != 0]


def _keys(voxels: Voxels) -> Keys:
    x, y, z = (voxels + _HALF).T
    return (x << 2 * _BITS) | (y << _BITS) | z


def _voxels(keys: Keys) -> Voxels:
    return np.stack([keys >> 2 * _BITS, keys >> _BITS, keys], axis=1) % (1 << _BITS) - _HALF
