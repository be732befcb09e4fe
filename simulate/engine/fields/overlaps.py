"""Faces of two materials in one place. Which of them a ray meets is chance, here as in Sionna."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.scenes.backend import dr, mi, rt
from riskbeam.scenes.geometry import Geometry
from riskbeam.simulate.engine.channels import scene_materials
from riskbeam.simulate.engine.device import bits, rows_of, uints
from riskbeam.simulate.engine.fields.listing import Traced, gains
from riskbeam.simulate.engine.specular.solving import BENDS, TRIANGLE, Found

NOTICEABLE = 1e-4  # of the power in a position's paths
GAP = 2.5e-4  # metres, within which two faces count as in one place
INSET = 2e-3  # metres into a face, so that one which only borders on it is no rival
MOST_VERTICES = 50_000  # looked at in one batch


@dataclass(frozen=True)
class Overlap:
    materials: tuple[int, ...]  # two, in the order of `scene_materials`
    point: tuple[float, ...]  # in the world's frame

    def warning(self, scene: "rt.Scene") -> str:
        first, second = (scene_materials(scene)[k].name for k in self.materials)
        place = ", ".join(f"{round(each, 1) + 0:.1f}" for each in self.point)
        return (
            f"Faces of {first} and {second} coincide, as at ({place}). Which one a path "
            "meets is chance, as it is in Sionna, and changes the channel. Remove one of the "
            "faces, or part them by a few centimetres"
        )


class Overlaps:
    def __init__(self, geometry: Geometry, plane: Numbers) -> None:
        """`plane` is each triangle's."""
        self._geometry = geometry
        one = np.zeros(len(plane), np.uint32)
        one[plane] = geometry.material
        self._suspect = np.isin(plane, plane[one[plane] != geometry.material])
        self._flags = uints(self._suspect) if self._suspect.any() else None

    def met_by(self, parts: list[Traced], values: Numbers) -> Overlap | None:
        """The one that takes the largest share of a position's power, if that is noticeable.

        `values` are from `slab_values`. Where two materials have the same, either will do.
        """
        parts = [each for each in parts if not each[0].scattered]
        if self._flags is None or not any(found.depth for found, _ in parts):
            return None
        paths, points, pairs = zip(*(self._ties(found, values) for found, _ in parts), strict=True)
        if not any(map(len, paths)):
            return None
        lane = np.concatenate([rows_of(found.links, found.count)[:, 0] for found, _ in parts])
        power = np.concatenate([(np.abs(gains(each)) ** 2.0).sum(0) for each in parts])
        starts = np.cumsum([0, *(found.count for found, _ in parts)])
        path = np.concatenate([each + start for each, start in zip(paths, starts, strict=False)])
        share = power[path] / np.maximum(np.bincount(lane, power)[lane[path]], 1e-300)
        if share.max() < NOTICEABLE:
            return None
        pair, point = (np.concatenate(each)[share.argmax()].tolist() for each in (pairs, points))
        return Overlap(tuple(sorted(pair)), tuple(point))

    def _ties(self, found: Found, values: Numbers) -> tuple[Indices, Floats, Indices]:
        """For each vertex on such faces: its path, its place, and the two materials."""
        rows, geometry = self._suspects(found), self._geometry
        records = rows_of(found.vertices, found.count * found.depth)[rows]
        triangle = records[:, 3].view(np.uint32) & TRIANGLE
        inward = geometry.triangles[triangle].mean(axis=1, dtype=float) - records[:, :3]
        inward *= INSET / np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), INSET)
        point = records[:, :3] + inward + geometry.origin
        own = geometry.material[triangle].astype(np.intp)
        other = self._rivals(point, geometry.normal[triangle], own)
        differ = (values[:, own] != values[:, other]).any(axis=(0, 2))
        return rows[differ] // found.depth, point[differ], np.c_[own, other][differ]

    def _suspects(self, found: Found) -> Indices:
        """The rows of `found.vertices` that lie in a plane of several materials."""
        at = dr.arange(mi.UInt32, found.count * found.depth)
        used = at % found.depth < dr.gather(mi.UInt32, found.links, 4 * (at // found.depth) + 2)
        tag = bits(dr.gather(mi.Float, found.vertices, 4 * at + 3, used))
        flag = dr.gather(mi.UInt32, self._flags, tag & TRIANGLE, used & ((tag & BENDS) == 0))
        rows = np.flatnonzero((flag != 0).numpy())
        return rows[:: len(rows) // MOST_VERTICES + 1]

    def _rivals(self, point: Floats, normal: Floats, own: Indices) -> Indices:
        """Another material at each point, or else its own."""
        other = own.copy()
        for bit, is_set, faces in self._halves if len(own) else ():
            asked = np.flatnonzero(_has(own, bit) != is_set)
            hits = faces.cast(point[asked] + GAP * normal[asked], -normal[asked], 2 * GAP)
            cosine = (faces.normal[hits.triangle] * normal[asked]).sum(axis=1)
            flat = np.isfinite(hits.distance) & (np.abs(cosine) > 0.999)
            other[asked[flat]] = faces.material[hits.triangle[flat]]
        return other

    @cached_property
    def _halves(self) -> list[tuple[int, bool, Geometry]]:
        """The suspects, split by each bit of their material's number. Two numbers differ in some
        bit, so a few small scenes serve any number of materials."""
        whole, halves = self._geometry, []
        for bit in range(int(whole.material.max()).bit_length()):
            for is_set in (False, True):
                if (part := self._suspect & (_has(whole.material, bit) == is_set)).any():
                    faces = Geometry(whole.triangles[part], whole.material[part], whole.origin)
                    halves.append((bit, is_set, faces))
        return halves


def _has(numbers: Numbers, bit: int) -> Mask:
    return (numbers >> bit) & 1 == 1
