import numpy as np
import pytest

from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing.ground import Ground
from support import box, plane, quad


def ground_of(*meshes, **options):
    triangles = np.concatenate([vertices[faces] for vertices, faces in meshes]).astype(np.float32)
    return Ground(Geometry(triangles, np.zeros(len(triangles), int)), **options)


def stands(ground, *xy):
    """The z of each user, or None where nobody can be."""
    positions, free = ground.stand(np.array(xy, float), 1.5)
    return [round(z, 3) if ok else None for z, ok in zip(positions[:, 2], free, strict=True)]


def test_users_follow_the_terrain_and_end_with_it():
    assert stands(ground_of(plane(100, slope=0.2)), (-50, 3), (70, 1), (101, 0)) == [
        -8.5,
        15.5,
        None,
    ]


def test_a_building_keeps_users_out_but_a_canopy_does_not():
    canopy = quad((20, 20, 4), (30, 20, 4), (30, 30, 4), (20, 30, 4))
    ground = ground_of(plane(100), box((0, 0, 0), (10, 10, 9)), canopy)
    assert stands(ground, (5, 4), (25, 24), (-5, 4)) == [None, 1.5, 1.5]


def test_users_stand_on_a_pavement_and_on_a_thick_slab():
    assert stands(ground_of(plane(50), box((0, 0, 0), (9, 9, 0.2))), (5, 4)) == [1.7]
    assert stands(ground_of(box((-50, -50, -1), (50, 50, 0))), (5, 4)) == [1.5]


def test_a_roof_with_no_ground_under_it_is_not_the_ground():
    vertices, faces = box((60, 0, 0), (80, 20, 12))
    without_a_floor = faces[vertices[faces][:, :, 2].max(axis=1) > 0]
    assert stands(ground_of(plane(50), (vertices, without_a_floor)), (70, 9)) == [None]


def test_a_room_is_indoors_and_nobody_stands_in_its_wall():
    ground = ground_of(box((0, 0, 0), (9, 5, 2.8)), box((4, 1, 0), (4.2, 5, 2.8)))
    assert ground.indoor
    assert stands(ground, (2, 2), (4.1, 3), (4.1, 0.5), (10, 2)) == [1.5, None, 1.5, None]


@pytest.mark.parametrize(("floor", "z"), [(None, 1.5), (3.0, 4.5)])
def test_the_floor_can_be_chosen(floor, z):
    storeys = (box((0, 0, 0), (9, 5, 3)), box((0, 0, 3), (9, 5, 6)))
    assert stands(ground_of(*storeys, floor=floor), (2, 2)) == [z]
