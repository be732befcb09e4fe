import numpy as np
import pytest

from riskbeam.simulate import trace
from support import quad
from terrain import field, found_of_all, scene_of, users_on


@pytest.mark.parametrize(("bumps", "hills", "height"), [(0.1, 0, 12), (0.5, 8, 30)])
def test_every_reflection_off_a_terrain_mesh_is_found(bumps, hills, height):
    mesh = field(1500, 150, 25, bumps, hills, 0)
    found, count = found_of_all(mesh, np.array([0, 0, height]), users_on(mesh, 400, 2.5, 1))
    assert found == count > 150


def test_plates_far_smaller_than_the_gap_between_rays_reflect():
    centres = np.random.default_rng(0).uniform((800, -300, 5), (900, 300, 30), (30, 3))
    corners = 0.1 * np.array([(0, -1, -1), (0, 2, -1), (0, 2, 1), (0, -1, 1)])
    triangles = np.concatenate([v[f] for v, f in (quad(*(at + corners)) for at in centres)])
    mast = np.array([0.0, 0, 20])
    users = centres + 0.1 * (centres - mast) * [-1, 1, 1]
    behind = triangles[:1] * [-1, 1, 1]  # so that the rays go all round
    scene = scene_of(np.vstack([triangles, behind]), mast)
    paths = trace(scene, users, refraction=False, paths=True).paths
    assert set(paths.position[paths.interactions == 1]) == set(range(30))
