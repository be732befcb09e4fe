"""The meshes of a map, against the footprints that they came from."""

import numpy as np
import pytest
import shapely
from shapely import affinity, box

from maps import ORIGIN
from riskbeam.scenes.placing.probing import surface_below
from riskbeam.simulate.engine.world import World
from support import site_on

LAYERS = [(kind, crs) for kind in ("geojson", "gpkg", "shp") for crs in (4326, 25832, 31468)]
FORMS = [*((kind, 4326) for kind in ("osm", "osm.bz2", "osm.pbf")), *LAYERS, ("gpkg", 3857)]


def buildings_of(site):
    """(n, corner, xyz) triangles, and their vertices' numbers."""
    model = site.model
    meshes = [
        mesh for k, mesh in zip(model.materials, model.meshes, strict=True) if k.name != "ground"
    ]
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    faces = np.vstack([faces + at for (_, faces), at in zip(meshes, starts, strict=False)])
    return np.vstack([vertices for vertices, _ in meshes]).astype(float)[
        faces
    ] + model.origin, faces


def sides(faces):
    return np.stack([faces, np.roll(faces, -1, axis=1)], -1).reshape(-1, 2)


def assert_closed(site):
    """Each side has just one that runs the other way, and no face is flat or stands twice."""
    triangles, faces = buildings_of(site)
    by_place = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    found = sides(faces if len(site.model.meshes) == 2 else by_place)
    assert len(np.unique(found, axis=0)) == len(found)
    assert sorted(map(tuple, found)) == sorted(map(tuple, found[:, ::-1]))
    assert len(np.unique(np.sort(by_place), axis=0)) == len(faces)
    assert np.linalg.norm(
        np.cross(*(triangles[:, 1:] - triangles[:, :1]).swapaxes(0, 1)), axis=1
    ).all()


def volume_and_area(site):
    triangles = buildings_of(site)[0]
    cross = np.cross(*(triangles[:, 1:] - triangles[:, :1]).swapaxes(0, 1))
    return (cross * triangles[:, 0]).sum() / 6, np.linalg.norm(cross, axis=1).sum() / 2


def scattered(rng, count):
    """Turned rectangles, Ls, courtyards and pairs, which often overlap, up to 2 km out."""
    features = []
    for middle in np.repeat(rng.uniform(-2000, 2000, (count // 4, 2)), 4, axis=0):
        w, d = rng.uniform(12, 40, 2)
        shape = box(0, 0, w, d)
        cuts = [box(0, 0, 0, 0), box(6, 6, w, d), box(4, 4, w - 4, d - 4), box(4, 0, 7, d)]
        shape = affinity.rotate(shape - cuts[rng.integers(4)], rng.uniform(0, 360))
        shape = affinity.translate(shape, *middle + rng.uniform(-25, 25, 2))
        features.append((shape, {"height": round(rng.uniform(3, 80), 2)}))
    return features


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)), ids=str)
@pytest.mark.slow
def test_rays_from_above_find_each_roof_and_each_courtyard(seed, form):
    rng = np.random.default_rng(seed)
    features = scattered(rng, 40)
    site = site_on(features, f"map.{form[0]}", crs=f"EPSG:{form[1]}")
    shapes, heights = zip(*((shape, tags["height"]) for shape, tags in features), strict=True)
    walls = shapely.union_all(shapely.boundary(shapes))
    beside_walls = shapely.get_coordinates(walls.buffer(0.1, join_style="mitre").segmentize(2))
    within = np.vstack([rng.uniform(*np.reshape(each.bounds, (2, 2)), (50, 2)) for each in shapes])
    xy = np.vstack([beside_walls, within[~shapely.dwithin(walls, shapely.points(within), 0.1)]])
    roofs = [shapely.contains_xy(k, *xy.T) * high for k, high in zip(shapes, heights, strict=True)]
    assert np.abs(site.ground.top(xy) - np.max(roofs, axis=0)).max() < 0.05
    assert (site.stand(xy)[1] == ~np.any(roofs, axis=0)).all()
    yards = [
        shapely.Polygon(ring)
        for shape in shapes
        for k in shapely.get_parts(shape)
        for ring in k.interiors
    ]
    assert site.stand(xy)[1][shapely.contains_xy(shapely.union_all(yards), *xy.T)].sum() > 20
    assert_closed(site)


@pytest.mark.parametrize("seed", range(8))
def test_a_heap_of_boxes_has_the_volume_and_the_surface_of_its_voxels(seed):
    """On a lattice, boxes share walls, corners and edges in every way, and shut in hollows."""
    from scipy.ndimage import binary_fill_holes

    rng, features, voxels = np.random.default_rng(seed), [], np.zeros((12, 12, 7), bool)
    for _ in range(45):
        x, y, z = *rng.integers(0, 9, 2), max(rng.integers(-3, 4), 0)
        w, d, h = rng.integers(1, 4, 3)
        voxels[x : x + w, y : y + d, z : z + h] = True
        tags = {"min_height": 4.0 * z, "height": 4.0 * (z + h)}
        tags["building:material"] = rng.choice(["brick", "glass"]).item() if seed % 2 else "brick"
        features.append(
            (affinity.rotate(box(*4 * np.array([x, y, x + w, y + d])), 15 * seed, (0, 0)), tags)
        )
    site = site_on(features, "map.osm")
    voxels = binary_fill_holes(np.dstack([np.ones((12, 12), bool), voxels]))[..., 1:]
    faces = sum(np.diff(np.pad(voxels, 1), axis=axis).sum() for axis in range(3))
    base = voxels[..., 0]  # which reaches half a metre into the ground
    rim = sum(np.diff(np.pad(base, 1), axis=axis).sum() for axis in range(2))
    expected = (64 * voxels.sum() + 8 * base.sum(), 16 * faces + 2 * rim)
    assert volume_and_area(site) == pytest.approx(expected, rel=2e-3)
    assert_closed(site)


@pytest.mark.parametrize("gap", [-3, -0.02, 0, 0.03])
def test_neighbours_have_no_wall_between_them(gap):
    pair = [(box(0, 0, 10, 20), {"height": 9}), (box(10 + gap, 5, 20, 15), {"height": 6})]
    site = site_on([(affinity.rotate(shape, 33, (0, 0)), tags) for shape, tags in pair])
    area = 2 * 300 + 60 * 9.5 + 30 * 6.5 - 10 * 6.5
    assert volume_and_area(site) == pytest.approx((200 * 9.5 + 100 * 6.5, area), rel=3e-3)


def test_every_eave_and_corner_is_a_wedge_but_where_two_only_touch():
    site = site_on([(box(0, 0, 10, 10), {"height": 9}), (box(10, 10, 20, 20), {"height": 9})])
    world = World(site.model.sionna_scene())
    built = np.flatnonzero(world.geometry.triangles[:, :, 2].any(axis=1))
    corners, beyond = world.sides(np.repeat(built, 3), np.tile(np.arange(3), len(built)))
    normal = np.repeat(world.geometry.normal[built], 3, axis=0)
    behind = ((corners[:, 0] - beyond) * normal).sum(axis=1)
    length = np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1) / 2
    assert np.isfinite(behind).all()
    assert length[behind > 1].sum() == pytest.approx(16 * 10 + 6 * 9.5, abs=0.1)
    assert length[behind < -1].sum() == pytest.approx(2 * 9.5)  # inner corners


@pytest.mark.parametrize("name", ["map.osm", "map.geojson"])
def test_a_ring_that_crosses_itself_keeps_both_loops(name):
    tie = shapely.Polygon([(0, 0), (20, 20), (20, 0), (0, 20)])
    site = site_on([(tie, {"height": 7})], name)
    assert site.ground.top(np.array([[2, 10], [18, 10], [10, 2.0]])).tolist() == [7, 7, 0]
    assert_closed(site)


def part(low, high, **more):
    return {"building:part": "yes", "min_height": low, "height": high, **more}


@pytest.mark.parametrize(
    ("parts", "tops", "free"),
    [
        (
            [(box(0, 0, 10, 20), part(0, 8)), (box(10, 0, 29.8, 20), part(0, 30))],
            [8, 30, 30],
            "---",
        ),
        ([(box(10, 5, 20, 15), part(0, 50))], [20, 50, 20], "---"),
        ([(box(10, 5, 20, 15), part(0, 5))], [20, 5, 20], "---"),
        ([(box(10, 0, 20, 20), part(4, 20))], [20, 20, 20], "-+-"),  # a passage
        ([(box(0, 0, 30, 20), part(7, 25))], [25, 25, 25], "---"),  # only its upper storeys
        ([(box(0, 0, 10, 20), part(0, 8, building="yes"))], [8, 20, 20], "---"),
        ([(box(10, 0, 20, 20), part(20, 35))], [20, 35, 20], "---"),  # on the roof
        ([(box(10, 5, 20, 15), part(15, 35))], [20, 35, 20], "---"),  # a dome
        (
            [(box(10, 0, 20, 20), {"building:part": "yes", "building:min_level": 1})],
            [20] * 3,
            "-+-",
        ),
    ],
)
def test_parts_stand_for_as_much_of_their_outline_as_they_cover(parts, tops, free):
    site = site_on(
        [(box(0, 0, 30, 20), {"height": 20, "building:material": "brick"}), *parts], "map.osm"
    )
    xy = np.array([[5, 10], [15, 10], [25, 10.0]])
    assert site.ground.top(xy).tolist() == tops
    assert site.stand(xy)[1].tolist() == [each == "+" for each in free]
    assert [each.name for each in site.model.materials] == ["ground", "itu_brick"]
    assert_closed(site)


def test_users_stand_under_a_canopy_and_a_bridge_but_on_no_roof_and_in_no_atrium():
    ring = box(60, 0, 90, 30) - box(70, 10, 80, 20)
    site = site_on(
        [
            (box(0, 0, 10, 30), {"building": "roof", "height": 5}),
            (box(20, 0, 30, 30), {"building": "bridge", "height": 10}),
            (box(40, 0, 50, 30), {"height": 0.4}),
            (ring, {"height": 12}),
            (box(70, 10, 80, 20), {"building": "roof", "height": 11}),
        ],
        "map.osm",
    )
    xy = np.array([[5, 15], [25, 15], [45, 15], [75, 15.0]])
    assert site.stand(xy)[1].tolist() == [True, True, False, False]
    assert site.ground.stand(xy, 8)[1].tolist() == [True, False, True, False]
    assert "above the map's ground (z = 0.0 m)" in site.ground_note


def test_each_house_of_a_row_keeps_its_material():
    words = ["brick", "Glass;steel", "timber_framing", "sandstone", "metal_plates", "mud", None]
    row = [
        (box(10 * k, 0, 10 * k + 10, 10), {"building:material": word})
        for k, word in enumerate(words)
    ]
    site = site_on(row)
    xy = np.array([[10.0 * k + 5, 5] for k in range(7)])
    geometry, materials = site.ground.geometry, site.model.materials
    roofs = geometry.material[surface_below(geometry, xy).triangle]
    walls = geometry.material[geometry.cast(np.c_[xy - [0, 9], np.full(7, 2)], (0, 1, 0)).triangle]
    expected = ["brick", "glass", "wood", "marble", "metal", "concrete", "concrete"]
    assert [materials[k].itu for k in roofs] == [materials[k].itu for k in walls] == expected
    assert site.settings.scene.origin == ORIGIN and "5 from tags, 2 taken" in site.model.about
