"""All triangles of a scene as one mesh, and rays against it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskbeam.arrays import Numbers, Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi

# Any fixed weights will do: they turn a triangle into one number to sort by.
_SORT_WEIGHTS = np.sqrt([2.0, 3, 5, 7, 11, 13, 17, 19, 23])


@dataclass(frozen=True)
class Hits:
    distance: Singles  # (n,) metres; inf where the ray escapes
    triangle: NDArray[np.uint32]  # (n,); 0 where the ray escapes


class Geometry:
    """Triangles in an order that depends on their coordinates alone, so that runs repeat.

    One mesh also spares every ray Mitsuba's dispatch over shapes.
    """

    def __init__(
        self,
        triangles: Singles,
        material: Numbers,
        origin: ArrayLike = (0.0, 0.0, 0.0),
    ) -> None:
        """`triangles` is (n, corner, xyz), counted from `origin`; `material` (n,) holds indices.

        `triangles` and `scene` keep that local frame, where float32 is precise. `low`, `high`
        and `cast` are in the world's.
        """
        self.origin = np.array(origin, float)
        exact = triangles.astype(np.float64)
        cross = np.cross(exact[:, 1] - exact[:, 0], exact[:, 2] - exact[:, 0])
        area = np.linalg.norm(cross, axis=1) / 2
        order = np.lexsort((material, (exact.reshape(-1, 9) * _SORT_WEIGHTS).sum(axis=1)))
        order = order[area[order] > 0]
        self.triangles = triangles[order]
        self.material = material[order].astype(np.uint32)
        self.area = area[order]
        self.normal = cross[order] / (2 * self.area[:, None])
        corners = self.triangles.reshape(-1, 3) if len(order) else np.zeros((1, 3))
        self.low = corners.min(axis=0) + self.origin
        self.high = corners.max(axis=0) + self.origin
        shapes = {"all": make_mesh("all", corners, np.arange(len(corners)))} if len(order) else {}
        self.scene = mi.load_dict({"type": "scene", **shapes})

    @property
    def span(self) -> str:
        """In words."""
        (x0, y0, _), (x1, y1, _) = self.low, self.high
        return f"x {x0:.0f} to {x1:.0f} m and y {y0:.0f} to {y1:.0f} m"

    def cast(self, origins: ArrayLike, directions: ArrayLike, reach: float = np.inf) -> Hits:
        """The first hit of each ray; both arrays broadcast to (n, 3)."""
        origins, directions = np.broadcast_arrays(origins - self.origin, directions)
        if not len(origins) or not len(self.triangles):
            n = len(origins)
            return Hits(np.full(n, np.inf, np.float32), np.zeros(n, np.uint32))
        ray = mi.Ray3f(to_device(mi.Point3f, origins), to_device(mi.Vector3f, directions))
        ray.maxt = dr.opaque(mi.Float, min(reach, 1e30))
        hit = self.scene.ray_intersect_preliminary(ray, coherent=True)
        triangle = dr.select(hit.is_valid(), hit.prim_index, 0)
        dr.eval(hit.t, triangle)
        return Hits(hit.t.numpy(), triangle.numpy())


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Numbers:
    """An array that starts on a cache line.

    Dr.Jit uses NumPy's memory as it lies. For each table that lies otherwise it compiles another
    kernel, and a slower one.
    """
    size, width = int(np.prod(shape)), np.dtype(dtype).itemsize
    room: Numbers = np.zeros(size + 64 // width, dtype)
    return room[-room.ctypes.data % 64 // width :][:size].reshape(shape)


def aligned(values: ArrayLike, dtype: type, least: int = 0) -> Numbers:
    """A flat copy on a cache line, padded with zeros to `least` entries."""
    given = np.asarray(values)
    flat = aligned_zeros((max(given.size, least),), dtype)
    flat[: given.size].reshape(given.shape)[...] = given
    return flat


def to_device(kind: type, vectors: Numbers) -> DeviceArray:
    """(n, 3) as a Dr.Jit vector whose values are data, so that kernels do not depend on them."""
    result = kind(*(mi.Float(aligned(part, np.float32)) for part in vectors.T))
    dr.make_opaque(result)
    return result


def make_mesh(
    name: str, vertices: Numbers, faces: Numbers, material: "mi.BSDF | None" = None
) -> "mi.Mesh":
    properties = mi.Properties()
    if material is not None:
        properties["bsdf"] = material
    mesh = mi.Mesh(name, len(vertices), faces.size // 3, props=properties)
    parameters = mi.traverse(mesh)
    parameters["vertex_positions"] = mi.Float(vertices.astype(np.float32).ravel())
    parameters["faces"] = mi.UInt32(faces.astype(np.uint32).ravel())
    parameters.update()
    return mesh


def mesh_arrays(mesh: "mi.Mesh") -> tuple[Singles, NDArray[np.uint32]]:
    """Vertices (v, 3) and faces (f, 3)."""
    return (
        np.array(mesh.vertex_positions_buffer()).reshape(-1, 3),
        np.array(mesh.faces_buffer()).reshape(-1, 3),
    )
