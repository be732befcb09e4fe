"""A Sionna scene's meshes, moved to where float32 is precise."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskbeam.arrays import Floats, Indices, Numbers, Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.scenes.geometry import Geometry, mesh_arrays
from riskbeam.simulate.engine.channels import MaterialSets, scene_materials
from riskbeam.simulate.engine.device import NONE, vectors
from riskbeam.simulate.engine.fields.overlaps import Overlaps
from riskbeam.simulate.engine.surfaces import Surfaces

NEAR = 2048.0  # metres from its origin, within which a scene is traced where it lies
_KEPT = "_riskbeam_world"  # on the scene itself, so that both are freed together
_ODD = np.uint64(0x9E3779B97F4A7C15)


class World:
    """There are three frames: the world's, in which positions come; the Sionna scene's, which
    starts at `scene_origin`; and the engine's, which starts at `origin`."""

    def __init__(
        self,
        scene: "rt.Scene",
        scene_origin: ArrayLike = (0.0, 0.0, 0.0),
        geometry: Geometry | None = None,
    ) -> None:
        """`geometry` is the scene's own, if it is at hand."""
        self.scene, self.scene_origin = scene, np.array(scene_origin, float)
        self._objects, self._made_of = list(scene.objects.values()), _made_of(scene)
        self.materials = MaterialSets.of(scene)  # as they were when it was built
        self.shift = np.zeros(3) if geometry else self._middle()
        self.origin = self.scene_origin + self.shift
        if geometry is None:
            names = [material.name for material in scene_materials(scene)]
            material = np.array([names.index(each.radio_material.name) for each in self._objects])
            triangles, owner = self._triangles()
            geometry = Geometry(triangles, material[owner], self.origin)
        self.geometry, self.surfaces = geometry, Surfaces(geometry)
        self.overlaps = Overlaps(geometry, self.surfaces.plane)

    @classmethod
    def of(cls, scene: "rt.Scene", scene_origin: Floats) -> "World":
        """Built once for each state of a scene, as Sionna's own tree of triangles is."""
        kept: World | None = vars(scene).get(_KEPT)
        if kept and kept._objects and kept.is_current() and all(kept.scene_origin == scene_origin):
            return kept
        vars(scene)[_KEPT] = world = cls(scene, scene_origin)
        return world

    def is_current(self) -> bool:
        """Whether the scene still has these objects, where they were and made of the same."""
        now, then = _made_of(self.scene), self._made_of
        same = [*map(id, self.scene.objects.values())] == [*map(id, self._objects)]  # no clones
        return same and [(a.index, b) for a, b in now] == [(a.index, b) for a, b in then]

    def local(self, positions: ArrayLike) -> Singles:
        return (positions - self.origin).astype(np.float32)

    def velocities(self) -> DeviceArray | None:
        """A table with a row for each of the geometry's triangles; None if nothing moves."""
        moving = {
            k: each.velocity.numpy().ravel()
            for k, each in enumerate(self._objects)
            if each.mi_mesh.has_attribute("velocity")[0]
        }
        if not np.any(list(moving.values())):
            return None
        velocity: Floats = np.zeros((len(self._objects), 3))
        velocity[list(moving)] = list(moving.values())
        return vectors(velocity[self._owner])

    def sides(self, triangle: Indices, side: Indices) -> tuple[Floats, Floats]:
        """For sides of the geometry's triangles: the corners, beginning with that side's two;
        and the third corner of the triangle across it in the same mesh, or NaN."""
        triangles, place, across = self._neighbours
        own = place[triangle]
        corners = triangles[own[:, None], (side[:, None] + np.arange(3)) % 3]
        other, its_side = np.divmod(across[3 * own + side], 3)
        beyond = np.where(other[:, None] < 0, np.nan, triangles[other, (its_side + 2) % 3])
        return corners.astype(float), beyond.astype(float)

    @cached_property
    def _neighbours(self) -> tuple[Singles, Indices, Indices]:
        """The objects' triangles; where the geometry's are among them; each side's twin or -1."""
        triangles, twins, first = self._triangles()[0], [], 0
        for mesh in (each.mi_mesh for each in self._objects if each.mi_mesh.face_count()):
            sides = 3 * mesh.face_count()
            twin = mesh.opposite_dedge(dr.arange(mi.UInt32, sides)).numpy().astype(np.intp)
            twins.append(np.where(twin == NONE, -1, twin + first))
            first += sides
        return triangles, _places(self.geometry.triangles, triangles), np.concatenate(twins)

    def _middle(self) -> Floats:
        """Of the scene's detail, in whole metres; or 0, if that is near enough."""
        points: list[Numbers] = [mesh_arrays(each.mi_mesh)[0] for each in self._objects] or [
            each.position.numpy().T for each in self.scene.transmitters.values()
        ]
        middle = np.median(np.concatenate(points or [np.zeros((1, 3))]), axis=0).astype(float)
        return middle.round() * (np.abs(middle).max() > NEAR)

    @cached_property
    def _owner(self) -> Indices:
        """The object of each of the geometry's triangles."""
        triangles, owner = self._triangles()
        return owner[_places(self.geometry.triangles, triangles)]

    def _triangles(self) -> tuple[Singles, Indices]:
        """In the engine's frame and the objects' order, and the object of each."""
        meshes = [mesh_arrays(each.mi_mesh) for each in self._objects]
        parts = [(vertices - self.shift).astype(np.float32)[faces] for vertices, faces in meshes]
        owner = np.repeat(np.arange(len(parts)), np.array([len(each) for each in parts], int))
        return np.concatenate([np.zeros((0, 3, 3), np.float32), *parts]), owner


def _made_of(scene: "rt.Scene") -> list[tuple[DeviceArray, str]]:
    """A moved mesh has a new array of vertices. Holding the old one keeps its index from reuse."""
    objects = scene.objects.values()
    found = ((each.mi_mesh.vertex_positions_buffer(), each.radio_material) for each in objects)
    return [(type(vertices)(vertices), material.name) for vertices, material in found]


def _places(triangles: Singles, among: Singles) -> Indices:
    """For each triangle, one with the same corners."""
    keys, known = digests(triangles), digests(among)
    order = known.argsort(kind="stable")
    return order[np.searchsorted(known[order], keys)]


def digests(shapes: Singles) -> NDArray[np.uint64]:
    """One number for each of (n, ...) points or triangles."""
    digest, width = np.zeros(len(shapes), np.uint64), math.prod(shapes.shape[1:])
    for column in (shapes + np.float32(0)).reshape(-1, width).view(np.uint32).T:  # -0 becomes 0
        digest = (digest ^ (digest >> np.uint64(29)) ^ column) * _ODD
    return digest
