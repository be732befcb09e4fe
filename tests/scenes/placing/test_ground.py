import numpy as np
import pytest

from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing.ground import Ground
from support import box, plane, quad


def ground_of(*meshes, floor=None, **options):
    triangles = np.concatenate([vertices[faces] for vertices, faces in meshes]).astype(np.float32)
    geometry = Geometry(triangles, np.zeros(len(triangles), int))
    return Ground.guessed(geometry, **options) if floor is None else Ground(geometry, floor)


def stands(ground, *xy, height=1.5):
    """The z of each user, or None where nobody can be."""
    positions, free = ground.stand(np.array(xy, float), height)
    return [round(z, 3) if ok else None for z, ok in zip(positions[:, 2], free, strict=True)]


def flipped(mesh):
    return mesh[0], mesh[1][:, ::-1]


def sheet(x0, y0, x1, y1, z):
    return quad((x0, y0, z), (x1, y0, z), (x1, y1, z), (x0, y1, z))


def relief(height, half=100, cells=20):
    """A surface z = height(x, y) on a grid."""
    x, y = np.meshgrid(*[np.linspace(-half, half, cells + 1)] * 2)
    at = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (each.ravel() for each in (at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]))
    faces = np.vstack([np.transpose([a, b, c]), np.transpose([a, c, d])])
    return np.column_stack([x.ravel(), y.ravel(), height(x, y).ravel()]), faces


def sloping_block(low, high):
    """Closed below at z = 0; its top rises with x."""
    vertices, faces = box((-100, -100, 0), (100, 100, 1))
    vertices[:, 2] *= np.where(vertices[:, 0] < 0, low, high)
    return vertices, faces


@pytest.mark.slow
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


SOLID = box((-100, -100, -5), (100, 100, 0))
HOUSE = box((-40, -10, 0), (-20, 10, 15))
PARTITIONS = [box((x, -9, 0), (x + 1, 9, 14)) for x in range(-39, -21, 2)]
STEPPED = [box((-100, -100, -9), (0, 100, 0)), box((0, -100, -9), (100, 100, 4))]
PYRAMID = relief(lambda x, y: 0.4 * (30 - np.maximum(abs(x), abs(y))), 30, 2)


@pytest.mark.parametrize(
    ("meshes", "expected"),
    [
        ([SOLID], [1.5, 1.5]),
        ([SOLID, HOUSE], [1.5, None]),
        ([flipped(SOLID), HOUSE], [1.5, None]),
        ([SOLID, box((-40, -10, -3), (-20, 10, 15))], [1.5, None]),
        ([SOLID, box((-100, -100, -20), (100, 100, -5)), HOUSE], [1.5, None]),
        ([SOLID, HOUSE, *PARTITIONS], [1.5, None]),
        ([*STEPPED, HOUSE], [5.5, None]),
        ([sloping_block(10, 50)], [33.5, 25.5]),
        ([sloping_block(0.2, 4.2)], [3.9, 3.1]),
        ([plane(100), relief(lambda x, y: 30 + 0.1 * x)], [32.5, 28.5]),
        ([plane(100), (PYRAMID[0] + [10, 0, 0], PYRAMID[1])], [13.1, 1.5]),
        ([plane(100), box((0, -50, -6), (20, 50, -2)), HOUSE], [1.5, None]),
        ([plane(100), sheet(0, -50, 20, 50, -8)], [1.5, 1.5]),
    ],
    ids=[
        "bare", "built on", "inside out", "foundations", "strata", "rooms in the house", "terraces",
        "slope",
        "partly thin", "over a plane", "hill", "tunnel", "water table",
    ],
)  # fmt: skip
def test_users_stand_on_terrain_whatever_lies_under_it(meshes, expected):
    ground = ground_of(*meshes)
    assert (ground.indoor, stands(ground, (10, 1), (-30, 1))) == (False, expected)


HALL = box((0, 0, 0), (100, 60, 10))


@pytest.mark.parametrize(
    ("meshes", "options", "z"),
    [
        ([HALL], {}, 1.5),
        ([HALL], {"station": (5, 5, 20)}, 11.5),
        ([HALL], {"indoor": False}, 11.5),
        ([HALL, box((30, 5, 0), (32, 55, 6)), box((5, 5, 10), (8, 8, 12))], {}, 1.5),
        ([flipped(box((0, 0, 0), (200, 100, 3)))], {"station": (5, 5, 2.7)}, 1.5),
        ([box((0, 0, 0), (200, 100, 3))], {"indoor": True}, 1.5),
    ],
)
def test_a_hall_is_a_room_unless_the_settings_speak_against_it(meshes, options, z):
    assert stands(ground_of(*meshes, **options), (50, 31)) == [z]


@pytest.mark.parametrize(
    "room", [box((0, 0, 0), (12, 9, 3)), flipped(box((0, 0, 0), (12, 9, 3))), plane(30)]
)
@pytest.mark.parametrize(
    "furniture",
    [
        [box((6, 2, 0.42), (10, 7, 0.45)), box((7, 2, 0.72), (9, 7, 0.75))],
        [box((7.5, 2, 0), (8.5, 7, 0.45))],
        [box((6, 2, 0), (10, 7, 0.45))],
        [flipped(box((6, 2, 0.42), (10, 7, 0.45)))],
        [box((7, 2, 0), (9, 7, 0.75))],
        [box((7, 2, 0), (9, 7, 1.4))],
        [box((7, 2, z), (9, 7, z + 0.02)) for z in (0.2, 0.4, 0.6)],
    ],
    ids=["desk and bench", "solid bench", "bed", "inside out", "cabinet", "car", "shelves"],
)
def test_nobody_stands_on_furniture(room, furniture):
    xy = np.random.default_rng(0).uniform((5, 1), (11, 8), (200, 2))
    assert set(stands(ground_of(room, *furniture), *xy)) - {None} == {1.5}


def test_stairs_and_a_road_over_the_ground_are_walked_on():
    stairs = [box((k, 0, 0.17 * k), (9, 4, 0.17 * (k + 1))) for k in range(5)]
    ground = ground_of(plane(50), *stairs, sheet(-40, -20, 40, -10, 0.3))
    assert stands(ground, (4.5, 1), (0, -14)) == [2.35, 1.8]


@pytest.mark.parametrize("floorless", [False, True])
def test_a_drone_flies_over_a_roof_but_not_through_the_building(floorless):
    vertices, faces = box((60, 0, 0), (80, 20, 12))
    faces = faces[vertices[faces][:, :, 2].max(axis=1) > 0]
    ground = ground_of(plane(50 if floorless else 100), (vertices, faces))
    assert [stands(ground, (70, 9), height=z)[0] for z in (60, 12.5, 8)] == [60, 12.5, None]


def test_indoors_a_drone_passes_over_racks_and_stays_under_the_ceiling():
    ground = ground_of(box((0, 0, 0), (30, 20, 9)), box((5, 5, 0), (8, 15, 5)))
    assert [stands(ground, (6, 9), height=z)[0] for z in (4, 7, 12)] == [None, 7, None]


def test_nobody_stands_in_a_pillar_or_a_cupboard():
    inside = box((2, 2, 0), (2.8, 2.8, 3)), box((6, 1, 0), (6.7, 4, 2))
    ground = ground_of(box((0, 0, 0), (9, 5, 3)), *inside)
    assert stands(ground, (2.4, 2.3), (6.3, 2), (4, 2)) == [None, None, 1.5]


def test_users_stand_in_every_corner_of_a_small_room():
    xy = np.random.default_rng(0).uniform(0.3, 2.7, (500, 2))
    assert set(stands(ground_of(box((0, 0, 0), (3, 3, 2.5))), *xy)) == {1.5}


def test_users_stand_on_tiles_of_ground_and_on_a_thick_foundation():
    tiles = [box((x, y, -5), (x + 50, y + 50, 0)) for x in (-50, 0, 50) for y in (-50, 0, 50)]
    assert stands(ground_of(*tiles, HOUSE, station=(0, 0, 20)), (20, 21)) == [1.5]
    room = ground_of(box((0, 0, -3), (12, 9, 0)), box((0, 0, 3), (12, 9, 3.2)))
    assert (room.indoor, stands(room, (5, 4))) == (True, [1.5])


def floorless(low, high):
    vertices, faces = box(low, high)
    return vertices, faces[vertices[faces][:, :, 2].max(axis=1) > low[2]]


def gabled(low, high, rise):
    """Walls, under a pitched roof whose eaves stand out."""
    (x0, y0, _), (x1, y1, z), (vertices, faces) = low, high, floorless(low, high)
    ridge = [(x, (y0 + y1) / 2, z + rise) for x in (x1 + 0.5, x0 - 0.5)]
    slopes = [quad((x0 - 0.5, y, z), (x1 + 0.5, y, z), *ridge) for y in (y0 - 0.5, y1 + 0.5)]
    return [(vertices, faces[vertices[faces][:, :, 2].min(axis=1) < z]), *slopes]


@pytest.mark.parametrize("slope", [0.06, 0.15, 0.4])
@pytest.mark.parametrize("make", [box, floorless, lambda *each: gabled(*each, 4)])
def test_nobody_stands_under_a_house_whose_level_base_leaves_a_gap(slope, make):
    house = make((-20, -20, 20 * slope), (20, 20, 20 * slope + 6))
    ground = ground_of(plane(100, slope), *(house if isinstance(house, list) else [house]))
    xy = np.random.default_rng(0).uniform(-30, 30, (2000, 2))
    within = np.abs(xy).max(axis=1)
    free = ground.stand(xy, 1.5)[1]
    assert not free[within < 20].any() and free[within > 21].all()


def test_on_a_slope_users_still_pass_under_a_bridge_and_a_canopy():
    ground = ground_of(plane(100, 0.1), box((-60, 0, 6), (60, 9, 7)), sheet(-20, -50, 20, -30, 6))
    assert stands(ground, (-10, 4), (-10, -41)) == [0.5, 0.5]


def blocks(make):
    """Two rows of houses that share their walls, with a street between."""
    heights = [(30, 12, 24, 24), (9, 15, 9, 20)]
    houses = [
        make((30 * k - 60, 60 * row - 50, 0), (30 * k - 30, 60 * row - 10, z))
        for row in range(2)
        for k, z in enumerate(heights[row])
    ]
    return [mesh for each in houses for mesh in (each if isinstance(each, list) else [each])]


MAKERS = [box, floorless, lambda *each: gabled(*each, 2), lambda *each: gabled(*each, 25)]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("station", [None, (0, 20, 70)])
def test_in_a_city_without_ground_the_ground_is_in_doubt(make, station):
    assert ground_of(*blocks(make), station=station).in_doubt
    assert not ground_of(plane(100), *blocks(make), station=station).in_doubt


@pytest.mark.parametrize("make", MAKERS)
def test_nobody_stands_on_roofs_beyond_the_terrains_edge(make):
    ground = ground_of(sheet(-200, -200, 200, -20, 0), *blocks(make))
    xy = np.random.default_rng(0).uniform(-70, 70, (3000, 2))
    assert not ground.in_doubt and set(stands(ground, *xy)) == {None, 1.5}


def test_steep_hills_and_courtyards_between_deep_foundations_are_ground():
    hill = relief(lambda x, y: 60 * np.exp(-(x**2 + y**2) / 3000), cells=40)
    ring = [
        ((-20, -20), (20, -10)),
        ((-20, 10), (20, 20)),
        ((-20, -10), (-10, 10)),
        ((10, -10), (20, 10)),
    ]
    houses = [floorless((*low, 0), (*high, 80)) for low, high in ring]
    assert stands(ground_of(hill), (0, 0)) == stands(ground_of(hill, *houses), (0, 0)) == [61.5]


def test_a_floor_plan_with_a_court_is_no_city():
    wings = [box((0, 0, 0), (60, 9, 3)), box((0, 9, 0), (9, 50, 3)), box((51, 9, 0), (60, 50, 3))]
    assert not ground_of(*wings).in_doubt


def test_nobody_stands_under_the_far_wing_of_a_house_on_a_slope():
    wings = box((-20, -10, 6), (30, 0, 9)), box((-20, 0, 6), (-10, 60, 9))
    assert stands(ground_of(plane(100, 0.2), *wings), (-15, 50), (-25, 50)) == [None, -3.5]


def test_roofs_beside_a_closed_terrain_are_no_part_of_it():
    beside = box((110, -50, 0), (200, 50, 15)), floorless((90, 60, 0), (115, 80, 15))
    ground = ground_of(SOLID, HOUSE, *beside)
    assert not ground.in_doubt and stands(ground, (10, 1), (150, 1), (110, 70)) == [1.5, None, None]


def test_a_quay_between_two_basins_is_ground():
    walls = [quad((-200, y, -5), (200, y, -5), (200, y, 0), (-200, y, 0)) for y in (-50, 50)]
    water = sheet(-200, -150, 200, -50, -5), sheet(-200, 50, 200, 150, -5)
    assert stands(ground_of(sheet(-200, -50, 200, 50, 0), *walls, *water), (0, 1)) == [1.5]
