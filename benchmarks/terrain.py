"""Single reflections off uneven ground, against an image method that tries every triangle.

python benchmarks/terrain.py
"""

import itertools
from collections.abc import Iterator

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.scenes.backend import mi, rt
from riskbeam.scenes.geometry import make_mesh
from riskbeam.simulate import trace
from timing import show


def field(
    length: float, width: float, step: float, bumps: float, hills: float, seed: int
) -> Floats:
    """(n, corner, xyz) triangles of a mesh that starts just behind x = 0."""
    x, y = np.meshgrid(np.arange(-50, length, step), np.arange(-width / 2, width / 2 + 1, step))
    z = np.random.default_rng(seed).normal(0, bumps, x.shape) + hills * np.sin(x / 130 + y / 210)
    points = np.stack([x, y, z], axis=-1).astype(np.float32).astype(float)
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    return np.concatenate([np.stack(each, -2).reshape(-1, 3, 3) for each in ((a, b, c), (a, c, d))])


def crossings(triangles: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Where lines meet each triangle's plane, as a share of their length, and by how many metres
    inside its rim that is."""
    sides = np.roll(triangles, -1, axis=1) - triangles
    normal = np.cross(sides[:, 0], sides[:, 1])
    inward = np.cross(normal[:, None], sides)
    inward /= np.linalg.norm(inward, axis=2, keepdims=True)
    with np.errstate(all="ignore"):
        share = ((triangles[:, 0] - start) * normal).sum(1) / ((end - start) * normal).sum(1)
        point = start + share[:, None] * (end - start)
        return share, ((point[:, None] - triangles) * inward).sum(axis=2).min(axis=1)


def users_on(triangles: Floats, count: int, height: float, seed: int) -> Floats:
    generator = np.random.default_rng(seed)
    weights = generator.dirichlet(np.ones(3), count)[..., None]
    return (weights * generator.choice(triangles, count)).sum(axis=1) + np.array([0, 0, height])


def in_sight(triangles: Floats, start: Floats, end: Floats) -> bool:
    share, inside = crossings(triangles, start, end)
    return not ((share > 0) & (share < 1) & (inside >= 0)).any()


def exact(triangles: Floats, mast: Floats, users: Floats) -> Iterator[tuple[int, Floats]]:
    """Each reflection's user and point."""
    normal = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    images = mast - 2 * ((mast - triangles[:, 0]) * normal).sum(axis=1, keepdims=True) * normal
    for k, user in enumerate(users):
        share, inside = crossings(triangles, images, user)
        for at in np.flatnonzero((share > 0) & (share < 1) & (inside > 0)):
            point = images[at] + share[at] * (user - images[at])
            if all(in_sight(np.delete(triangles, at, 0), point, end) for end in (mast, user)):
                yield k, point


def scene_of(triangles: Floats, mast: Floats) -> "rt.Scene":
    soil = rt.RadioMaterial("soil", 1.0, 15.0, 0.1)
    mesh = make_mesh("field", triangles.reshape(-1, 3), np.arange(3 * len(triangles)), soil)
    scene = rt.Scene(mi.load_dict({"type": "scene", "field": mesh}, optimize=False))
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("mast", mast.tolist()))
    return scene


def found_of_all(triangles: Floats, mast: Floats, users: Floats) -> tuple[int, int]:
    paths = trace(scene_of(triangles, mast), users, refraction=False, paths=True).paths
    single = paths.interactions == 1
    whose, where = paths.position[single], paths.vertices[single, 0]
    apart = [
        np.linalg.norm(where[whose == k] - at, axis=1) for k, at in exact(triangles, mast, users)
    ]
    return sum((each < 0.5).any() for each in apart), len(apart)


if __name__ == "__main__":
    for (bumps, hills), height in itertools.product(((0.3, 0), (0.1, 0), (0.5, 8)), (30, 12)):
        mesh = field(1500, 400, 25, bumps, hills, 0)
        found, count = found_of_all(mesh, np.array([0, 0, height]), users_on(mesh, 1500, 2.5, 1))
        site = f"25 m mesh, bumps {bumps} m, hills {hills} m, mast {height} m, 1,500 users"
        show(site, f"{found:,} of {count:,}")
