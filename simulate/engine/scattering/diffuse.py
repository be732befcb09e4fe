"""The diffuse paths from one source: patches found once, then solved and evaluated by batches."""

from typing import Self

import numpy as np

from riskbeam.arrays import Floats, Indices, Singles
from riskbeam.scenes.backend import dr, mi, rt
from riskbeam.simulate.engine.base import Effects
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.engine.device import opaque, row, vectors, xyz
from riskbeam.simulate.engine.fields.evaluation import Fields
from riskbeam.simulate.engine.fields.link import Link
from riskbeam.simulate.engine.scattering.patches import Patches, patches_of
from riskbeam.simulate.engine.scattering.radiating import evaluate_patches
from riskbeam.simulate.engine.scattering.solving import facing_pairs, solve_patches
from riskbeam.simulate.engine.specular.discovery import Search
from riskbeam.simulate.engine.specular.solving import Found
from riskbeam.simulate.engine.surfaces import Surfaces

IN_SIGHT = 3.0  # a position that sees the source takes patches as if it were so much farther away
FACING = 2.0  # patches that face a usual position, over the root of the search's rays
CLEAR = 6  # of so many, about one is in its sight
PAIR_BYTES = 9  # for each of them
PACKET = 8  # positions in a voxel, from which on their rays are quicker as a bundle


class DiffusePaths:
    def __init__(self, surfaces: Surfaces, search: Search, effects: Effects) -> None:
        self._surfaces, self._search, self._effects = surfaces, search, effects
        self._rough = np.zeros(0, bool)
        self._patches: Patches | None = None

    def lit_for(self, link: Link) -> Self | None:
        """None if nothing that is lit scatters. The patches serve while the same materials do,
        however much and in whatever pattern."""
        if not np.array_equal(rough := link.scattering > 0, self._rough):
            self._patches = patches_of(self._surfaces, self._search, rough) if rough.any() else None
            self._rough = rough
        return self if self._patches else None

    @property
    def patches(self) -> Patches:
        assert self._patches
        return self._patches

    def bytes_a_position(self, per_path: int) -> int:
        facing = min(self.patches.count, FACING * self._search.rays**0.5)
        return int(facing * (PAIR_BYTES + per_path / CLEAR))

    def coarseness(self, positions: Singles) -> Singles:
        """Beside the direct path, diffuse ones are weak, and fewer will do. They change where it
        ends, which must not be where diffraction carries the field on smoothly."""
        if self._effects.diffraction:
            return np.ones(len(positions), np.float32)
        user = xyz(row(vectors(positions), dr.arange(mi.UInt32, max(len(positions), 2))))
        ray = rt.utils.spawn_ray_to(mi.Point3f(user), opaque(mi.Point3f, self._search.source))
        hidden = self._surfaces.scene.ray_test(ray, coherent=False).numpy()[: len(positions)]
        return np.where(hidden, 1, IN_SIGHT).astype(np.float32)

    def solve(
        self, positions: Singles, coarse: Singles, voxel: Indices, most: float
    ) -> list[Found] | None:
        """None if there are more than `most` paths."""
        pairs = facing_pairs(self.patches, positions, coarse, voxel)
        if not 0 < pairs.count <= CLEAR * most:
            return None if pairs.count else []
        bundled = len(positions) >= PACKET * len(np.unique(voxel))
        found = solve_patches(self._surfaces, self._search, self.patches, pairs, bundled)
        return [found] if found.count <= most else None

    def evaluate(
        self, link: Link, found: Found, materials: MaterialSets, orientation: Floats
    ) -> Fields:
        given = (link, found, materials, orientation, self._effects.seed)
        return evaluate_patches(self._surfaces, self.patches, *given)
