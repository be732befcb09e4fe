import re
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from shapely import box

from maps import ORIGIN, on_earth, write_map
from riskbeam.scenes.catalog import open_experiment
from support import AT_ORIGIN, SMALL, refused, site_of, site_on, succeeds

HOUSES = [(box(-60, -10, -30, 20), {"height": 15}), (box(20, 10, 70, 30), {"height": 3})]
TERRAIN = "scene.terrain=dem.tif"


def hill(x, y):
    return 500 + 0.1 * x + 12 * np.exp(-((x - 40) ** 2 + y**2) / 60**2)


def write_terrain(heights=hill, crs="EPSG:25832", reach=150, pixels=150, unit=None, **more):
    corners = on_earth(ORIGIN, crs)(reach * np.array([[-1.0, -1], [1, 1]]))
    (x0, y0), (dx, dy) = corners[0], np.ptp(corners, axis=0) / pixels
    east, north = np.meshgrid(
        x0 + dx * np.arange(0.5, pixels), y0 + dy * np.arange(pixels - 0.5, 0, -1)
    )
    local = f"+proj=aeqd +lat_0={ORIGIN[0]} +lon_0={ORIGIN[1]} +datum=WGS84"
    z = heights(*pyproj.Transformer.from_crs(crs, local, always_xy=True).transform(east, north))
    transform = rasterio.Affine(dx, 0, x0, 0, -dy, corners[1, 1])
    profile = {"count": 1, "dtype": "float32", "crs": crs, "transform": transform} | more
    with rasterio.open("dem.tif", "w", "GTiff", pixels, pixels, **profile) as file:
        file.write(z / (0.3048 if unit else 1), 1)
        file.units = [unit or ""]
        file.update_tags(TIFFTAG_COPYRIGHT="The Survey")


@pytest.mark.parametrize(
    "form",
    [{}, {"crs": "EPSG:4326"}, {"unit": "ft"}, {"crs": "EPSG:31468", "pixels": 1300}],
    ids=str,
)
@pytest.mark.slow
def test_users_follow_the_terrain_and_buildings_reach_into_it_on_every_side(form):
    write_terrain(**form)
    site, xy = (
        site_on(HOUSES, "map.osm", TERRAIN),
        np.random.default_rng(0).uniform(-120, 120, (3000, 2)),
    )
    users, free = site.stand(xy)
    assert np.abs(users[:, 2] - 1.5 - hill(*xy.T)).max() < 0.13
    outlines = shapely.union_all([shape for shape, _ in HOUSES])
    clear = ~shapely.dwithin(outlines.boundary, shapely.points(xy), 0.05)
    assert (free == ~shapely.contains_xy(outlines, *xy.T))[clear].all()
    for (shape, tags), raised in zip(HOUSES, (False, True), strict=True):
        ground = hill(*shapely.get_coordinates(shape.segmentize(0.5)).T)
        roof = ground.max() + 2.5 if raised else ground.min() + tags["height"]
        assert site.ground.top(np.array(shape.centroid.coords)) == pytest.approx(roof, abs=0.15)
        outside = shapely.get_coordinates(shape.buffer(0.05, join_style="mitre").segmentize(1))
        start = np.c_[outside, site.ground.level(outside) + 0.05]
        inward = np.c_[
            np.clip(outside, *np.reshape(shape.buffer(-0.1).bounds, (2, 2))) - outside,
            0 * start[:, 2],
        ]
        hits = site.ground.geometry.cast(start, inward / np.linalg.norm(inward, axis=1)[:, None])
        assert hits.distance.max() < 0.1
    assert not site.warnings and site.model.credit.endswith("copyright); terrain: The Survey")


def test_an_even_slope_is_two_triangles_and_the_parts_of_a_building_stay_stacked():
    write_terrain(lambda x, y: 100 + 0.2 * x)
    tower = {"building:part": "yes", "min_height": 20, "height": 30}
    site = site_on(
        [(box(0, 0, 50, 10), {"height": 20}), (box(40, 0, 50, 10), tower)], "a.osm", TERRAIN
    )
    assert len(site.model.ground[1]) == 2
    assert site.ground.top(np.array([[5, 5], [45, 5.0]])) == pytest.approx([120, 130], abs=0.02)


def test_a_canopy_on_a_slope_keeps_its_headroom():
    write_terrain(lambda x, y: 100 + 0.2 * x)
    site = site_on([(box(0, 0, 50, 10), {"building": "roof", "height": 5})], "a.osm", TERRAIN)
    assert site.stand(np.array([[1, 5], [49, 5.0]]))[1].all()


def test_a_border_that_is_not_declared_as_no_data_gets_a_warning():
    write_terrain(lambda x, y: np.where(x > 120, 0, 520))
    assert "a_nodata" in site_on(HOUSES, "map.osm", TERRAIN).warnings[0]


def test_small_voids_are_filled_and_terrain_that_misses_buildings_is_refused():
    def run():
        return refused("scene", write_map("map.osm", HOUSES), "--set", f"{AT_ORIGIN} {TERRAIN}")

    assert "does not exist" in run()
    write_terrain(lambda x, y: np.where(np.hypot(x + 45, y) < 25, -9999, 40))
    site = site_on(HOUSES, "map.osm", TERRAIN)
    assert site.ground.top(np.array([[-45, 0], [-45, -20.0]])).tolist() == [55, 40]
    assert re.search("no height for [23]%", site.warnings[0])
    write_terrain(lambda x, y: np.where(x > 0, 0, 40), nodata=0)
    assert re.search("does not cover.*has no height", run())
    write_terrain(reach=60)
    assert re.search("does not cover.*lies outside.*scene.radius", run())
    with pytest.warns(), rasterio.open("dem.tif", "w", "GTiff", 4, 4, 1, dtype="int16") as file:
        file.write(np.ones((4, 4)), 1)
    assert "no coordinate system" in run()
    Path("dem.tif").write_text("<VRTDataset/>")
    assert "no GeoTIFF" in run()


def test_a_proposal_on_terrain_runs_from_its_own_folder_and_follows_the_file():
    write_terrain()
    settings = f"{SMALL} {TERRAIN} scene.radius=100"
    succeeds("dataset", write_map("map.osm", HOUSES), "--set", settings)
    assert "up to date" in succeeds("dataset", "results/map/map.toml").out
    before = open_experiment("results/map/map.toml").recipe()
    write_terrain(lambda x, y: hill(x, y) + 1)
    after = open_experiment("results/map/map.toml").recipe()
    assert [key for key in before if before[key] != after[key]] == ["file:dem.tif"]


def test_open_ground_takes_a_terrain_too():
    write_terrain()
    site = site_of("flat", "scene.origin=[{},{}]".format(*ORIGIN), TERRAIN)
    assert site.ground.level(np.zeros((1, 2))) == pytest.approx(hill(0, 0), abs=0.13)
    assert "needs scene.origin" in refused("scene", "flat", "--set", TERRAIN)
