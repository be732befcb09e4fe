"""Maps as they really come, and those that are refused."""

import bz2
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import shapely
from shapely import affinity, box

from maps import ORIGIN, city, write_map
from riskbeam.errors import InputError
from riskbeam.scenes.building.maps import footprints
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.site import load_site
from support import AT_ORIGIN, refused, site_of, site_on

HOUSE = [(box(0, 0, 20, 10), {"height": 9})]
YARD = [
    (box(0, 0, 30, 30) - box(10, 10, 20, 20), {"height": 9}),
    (box(50, 0, 70, 30), {"height": 5}),
]


def row(*tags):
    return [(box(20 * k, 0, 20 * k + 10, 10), each) for k, each in enumerate(tags)]


def tops(site, count):
    return site.ground.top(np.array([[20.0 * k + 5, 5] for k in range(count)]))


def opened(path, *overrides):
    return load_site(open_experiment(path, [AT_ORIGIN, *overrides]), users=False)


@pytest.mark.parametrize("name", ["map.osm", "map.geojson", "map.gpkg"])
def test_heights_are_read_as_people_write_them_and_counted(name):
    texts = {"12 m": 12, "40'": 12.192, "7'6\"": 2.286, "30 ft": 9.144, "8,5": 8.5, "1,250 ft": 381}
    tags = [{"height": text} for text in texts]
    tags += [
        {"building:levels": "4", "roof:levels": "1"},
        {"height": "999", "building:levels": "2"},
    ]
    tags += [{"height": "tall"}, {"height": "0"}, {"name": "shed"}]
    site = site_on(row(*tags), name, "scene.building_height=7 scene.storey_height=3")
    assert tops(site, 11) == pytest.approx([*texts.values(), 15, 6, 7, 7, 7], abs=0.003)
    assert re.search(r"11 buildings.* 6 known, 2 derived.* 3 assumed", site.model.about)
    assert "on 2 buildings: height=999, height=tall" in site.warnings[0]


@pytest.mark.parametrize("name", ["map.osm", "map.geojson"])
def test_what_is_gone_or_underground_is_left_out(name):
    tags = [{"building": "no"}, {"building": "yes", "location": "underground"}, {"building": "yes"}]
    assert tops(site_on(row(*tags), name), 3).tolist() == [0, 0, 12]


@pytest.mark.parametrize(
    ("tags", "settings", "top"),
    [
        ({"BLDG_HGT": 20, "BASE_HGT": 3, "GROUND_ELE": 510}, "", 20),
        ({"Höhe": "20,5"}, "", 20.5),
        ({"height_ft": 50}, "", 15.24),
        ({"HEIGHTROOF": 50}, "scene.height_unit=ft", 15.24),
        ({"HGT_FT_MAX": 50}, "", 15.24),
        ({"hgt_maxcm": 850, "Geländehöhe": 510}, "", 8.5),
        ({"height": 0, "BLDG_HGT": 20, "no_stories": 0}, "", 20),
        ({"roof_height": 20}, "", 20),
        ({"NUM_FLOORS": 4}, "", 14),
        ({"building:levels": 2}, "", 7),  # a Shapefile cuts the name short
        ({"height": 9, "z_rel": 30}, "scene.height_field=Z_REL", 30),
    ],
)
def test_the_attribute_of_a_height_is_found_or_named(tags, settings, top):
    with warnings.catch_warnings(action="ignore"):  # of names that are cut short
        path = write_map("Town.shp", row(tags), "EPSG:25832", encoding="utf-8")
    site = opened(path, settings)
    assert tops(site, 1) == pytest.approx([top], abs=0.003) and not site.warnings


def test_the_lowest_point_of_a_roof_is_not_taken_for_a_base():
    site = site_on(row({"MIN_HEIGHT": 8, "MAX_HEIGHT": 11, "building": "Hall A"}))
    assert tops(site, 1) == 11 and not site.stand(np.array([[5, 5.0]]))[1]


@pytest.mark.parametrize(
    "packed", [{"building": "yes", "height": "7"}, '"building"=>"yes","height"=>"7"']
)
def test_tags_are_found_inside_one_attribute_and_a_park_is_no_building(packed):
    collection = json.loads(write_map("map.geojson", row({}, {})).read_text())
    collection["features"][0]["properties"] = {"tags": packed}
    Path("map.geojson").write_text(json.dumps(collection))
    site = opened("map.geojson")
    assert tops(site, 2).tolist() == [7, 0] and "1 not tagged" in site.warnings[0]


def test_a_wood_with_a_height_is_no_building_and_overtures_parts_are_parts():
    features = row({"building": "yes"}, {"natural": "wood", "height": 25}, {"height": 7})
    features += row({}, {}, {}, {"height": 5, "is_underground": "true"})[3:]
    features += [
        (box(80, 0, 100, 10), {"height": 80}),
        (box(80, 0, 90, 10), {"height": 8, "type": "building_part"}),
    ]
    assert tops(site_on(features), 5).tolist() == [12, 0, 7, 0, 8]


@pytest.mark.parametrize(
    ("name", "last", "remark"),
    [
        ("a.geojson", "}", ', "exceededTransferLimit": true'),
        ("a.geojson", "}", ', "numberMatched": 5000, "numberReturned": 1'),
        ("a.osm", "</osm>", "<remark> runtime error: Query timed out </remark>"),
    ],
)
def test_a_download_that_says_it_is_incomplete_gets_a_warning(name, last, remark):
    text = write_map(name, HOUSE).read_text().rstrip().removesuffix(last)
    Path(name).write_text(text + remark + last)
    assert "buildings are missing" in opened(name).warnings[0]


@pytest.mark.parametrize("name", ["map.osm", "map.gpkg"])
def test_a_long_building_that_reaches_into_the_radius_is_kept_whole(name):
    hall = shapely.Polygon([(900, 0), (900, 10), (0, 10), (0, 0)])
    site = site_on([(hall, {"height": 9})], name, "scene.radius=50")
    assert site.ground.top(np.array([[5, 5], [890, 5.0]])).tolist() == [9, 9]


@pytest.mark.parametrize(("old", "new"), [('"Feature"', '"feature"'), (r"11\.57\d*", "NaN")])
def test_a_feature_that_gives_no_footprint_is_counted(old, new):
    text = write_map("map.geojson", YARD).read_text()
    Path("map.geojson").write_text(re.sub(old, new, text, count=1))
    (warning,) = opened("map.geojson").warnings
    assert "1 feature of map.geojson left out" in warning


def test_a_layer_of_districts_is_refused():
    assert "no building" in refused("scene", write_map("a.gpkg", [(box(0, 0, 9e3, 7e3), {})]))


def test_doubtful_heights_get_a_warning_or_an_error():
    assert "scene.height_field" in site_on(row({"z_rel": 30})).warnings[0]
    assert "scene.height_unit" in site_on(row(*[{"height": 520}] * 10)).warnings[0]
    path = write_map("feet.gpkg", HOUSE, "EPSG:2263", (40.7, -74.0))
    assert "in feet" in open_experiment(path).source.warnings[0]
    assert not open_experiment(path, ["scene.height_unit=m"]).source.warnings
    path = write_map("two.geojson", row({"roof_height": 9, "ridge_hgt": 11}))
    assert "ridge_hgt, roof_height" in refused("scene", path)
    assert "did you mean ridge_hgt" in refused("scene", path, "--set", "scene.height_field=ridge")


def test_a_datum_with_no_known_shift_gets_a_warning():
    own = "+proj=tmerc +lon_0=12 +x_0=4500000 +ellps=bessel"
    assert "No shift is known" in site_on(HOUSE, "a.gpkg", crs=own).warnings[0]
    assert not site_on(HOUSE, "b.shp", crs="EPSG:31468").warnings


def test_a_geopackage_gives_its_layer_of_buildings_and_its_credit():
    write_map("city.gpkg", [(box(-50, -50, 50, 50), {"height": 1})], layer="parcels")
    write_map("city.gpkg", HOUSE, layer="houses", layer_metadata={"LICENSE": "City, CC BY"})
    assert "parcels, houses" in refused("scene", "city.gpkg")
    site = opened("city.gpkg", "scene.layer=houses")
    assert tops(site, 2).tolist() == [9, 0] and site.model.credit == "City, CC BY"
    write_map("city.gpkg", YARD, layer="Buildings")
    site = opened("city.gpkg")
    assert tops(site, 2).tolist() == [9, 9] and "the layer Buildings" in site.model.about


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(("count", "sort_keys"), [(1, False), (1, True), (400, True)])
def test_geojson_keeps_its_own_credit_wherever_it_stands(count, sort_keys, encoding):
    features = row(*[{"height": 9, "license": "to sell wine"}] * count)
    collection = json.loads(write_map("map.geojson", features, origin=(48, 11)).read_text())
    collection = {"bbox": [11, 48, 12, 49], "license": '© Köln, "CC BY" [4.0]'} | collection
    text = json.dumps(collection, sort_keys=sort_keys, ensure_ascii=False)
    Path("map.geojson").write_text(text, encoding)
    assert open_experiment("map.geojson").source.credit == collection["license"]


def ways_first(text):
    nodes = re.findall(r"<node .*/>", text)
    return re.sub(r"<node .*/>", "", text).replace("</osm>", "".join(nodes[::-1]) + "</osm>")


def deleted_in_an_editor(text):
    way = "<way id='99' action='delete'>" + "".join(f"<nd ref='{k}'/>" for k in (1, 2, 3, 1))
    return text.replace("<relation", f"{way}<tag k='building' v='yes'/></way><relation", 1)


def tagged_on_the_ring(text):
    """As multipolygons once were: one outer way has the tags."""
    text = re.sub(r'(?s)<way id="1">.*?<way id="3">', '<way id="3">', text)
    tags = '<tag k="building" v="yes"/><tag k="height" v="9"/>'
    ring = '<way id="1">' + "".join(f'<nd ref="{k}"/>' for k in (1, 2, 3, 4, 1)) + f"{tags}</way>"
    head, relation = text.replace('<way id="3">', f'{ring}<way id="3">').split("<relation")
    return head + "<relation" + re.sub(r'<tag k="[bh].*|<member type="way" ref="2".*', "", relation)


@pytest.mark.parametrize(
    "change",
    [
        ways_first,
        deleted_in_an_editor,
        lambda text: bz2.compress(deleted_in_an_editor(text).replace("libosmium", "JOSM").encode()),
        lambda text: deleted_in_an_editor(text).replace("action='delete'", "visible='false'"),
        tagged_on_the_ring,
        lambda text: re.sub(r'(id|ref)="', r'\1="-', text),
        lambda text: re.sub(r'role="\w+"', 'role=""', text),
        lambda text: text.encode("utf-16"),
        lambda text: "\ufeff\r\n" + text.replace("\n", "\r\n"),
    ],
)
def test_an_extract_as_editors_and_servers_save_it_gives_the_same_scene(change):
    clean = open_experiment(write_map("map.osm", YARD)).source
    changed = change(Path("map.osm").read_text())
    Path("map.osm").write_bytes(changed if isinstance(changed, bytes) else changed.encode())
    found = open_experiment("map.osm").source
    assert found.files == clean.files and not found.warnings


def test_outlines_that_are_cut_off_are_closed_or_left_out_and_counted():
    five = shapely.Polygon([(0, 0), (10, 0), (10, 10), (5, 18), (0, 10)])
    text = write_map("map.osm", [(five, {"height": 9}), *row({}, {}, {})[1:]]).read_text()
    Path("map.osm").write_text(re.sub(r'<node id="(4|6|7)".*', "", text))
    site = opened("map.osm")
    assert tops(site, 3).tolist() == [9, 0, 12] and site.ground.top(np.array([[5, 12.0]])) == 0
    assert "2 outlines cut off" in site.warnings[0] and "1 closed" in site.warnings[0]


@pytest.mark.parametrize("name", ["a b!c?.geojson", "ü#1;.gpkg", "X.SHP", "http:x.osm", "map"])
def test_a_map_may_have_any_name(name):
    written = write_map("plain" + (Path(name).suffix.lower() or ".osm"), HOUSE)
    for each in Path().glob("plain.*"):
        each.rename(name if each == written else Path(name).stem + each.suffix.upper())
    assert tops(opened(name), 1) == 9


@pytest.mark.parametrize("name", ["map.osm.pbf", "map.geojson", "map.gpkg", "map.shp"])
def test_a_country_is_refused_and_a_radius_reads_only_its_part(name, monkeypatch):
    far = [(affinity.translate(shape, 2e5, 1e5), tags) for shape, tags in city(30)]
    far = [(shape, {"height": 5}) for shape, _ in far]
    path = write_map(name, [*row({"height": 9}, {"height": 8}, {"height": 7}), *far], "EPSG:4326")
    assert "scene.radius" in refused("scene", path)
    monkeypatch.setattr(footprints, "MOST_FOOTPRINTS", 10)
    assert "limit of 10 buildings" in refused("scene", path)
    monkeypatch.setattr(footprints, "LARGE", 0)
    assert "limit of 10 buildings" in refused("scene", path)
    assert tops(opened(path, "scene.radius=25"), 3).tolist() == [9, 8, 0]


def test_a_large_extract_is_refused_by_its_header(monkeypatch):
    bounds = '<bounds minlat="47" minlon="6" maxlat="55" maxlon="15"/><node'
    Path("map.osm").write_text(write_map("map.osm", HOUSE).read_text().replace("<node", bounds, 1))
    assert tops(opened("map.osm"), 1) == 9  # a small one may have been cut since
    monkeypatch.setattr(footprints, "LARGE", 0)
    assert re.search("km across.*scene.radius", refused("scene", "map.osm"))


def test_a_map_across_the_date_line_is_whole():
    features = [(box(-90, 0, -70, 10), {"height": 9}), (box(70, 0, 90, 10), {"height": 6})]
    for name in ("map.osm", "map.geojson"):
        path = write_map(name, features, origin=(-16.8, 180))
        for settings in ("", "scene.origin=[-16.8,180] scene.radius=100"):
            site = load_site(open_experiment(path, [settings]))
            assert site.ground.top(np.array([[-80, 2], [80, 2.0]])).tolist() == [9, 6]


def with_swapped_axes(origin):
    collection = json.loads(write_map("map.geojson", city(10), origin=origin).read_text())
    for feature in collection["features"]:
        shape = shapely.transform(shapely.geometry.shape(feature["geometry"]), np.fliplr)
        feature["geometry"] = shape.__geo_interface__
    Path("map.geojson").write_text(json.dumps(collection))
    return "map.geojson"


@pytest.mark.parametrize("origin", [(35.7, 139.7), (36.0, -78.9), ORIGIN, (51.5, -0.1)])
def test_swapped_latitude_and_longitude_are_noticed(origin):
    path = with_swapped_axes(origin)
    assert "swapped" in refused("scene", path)
    assert "swapped" in refused(
        "scene", path, "--set", f"scene.origin={list(origin)} scene.radius=500"
    )


def test_an_origin_that_is_elsewhere_is_refused():
    path = write_map("map.osm", HOUSE)
    assert "swapped" in refused("scene", path, "--set", f"scene.origin={list(ORIGIN[::-1])}")
    assert "48.15004° N" in refused("scene", path, "--set", "scene.origin=[52,13]")
    settings = "scene.origin=[48.2,11.57] scene.radius=100"
    assert "no buildings within 100 m" in refused("scene", path, "--set", settings)


def test_a_layer_with_no_coordinate_system_or_a_false_one_is_refused():
    write_map("map.shp", HOUSE, "EPSG:25832")
    Path("map.prj").unlink()
    assert "no coordinate system" in refused("scene", "map.shp")
    Path("map.shx").unlink()
    assert "lacks its .shx" in refused("scene", "map.shp")
    collection = json.loads(write_map("map.geojson", HOUSE, "EPSG:25832").read_text())
    for crs, message in (
        (None, "no coordinate system"),
        ({"type": "link", "properties": {"href": "system.prj"}}, "only links"),
        ({"type": "name", "properties": {"name": "EPSG:27700"}}, "far outside"),
        ({"type": "name", "properties": {"name": "town grid"}}, "no coordinate system"),
    ):
        Path("map.geojson").write_text(json.dumps(collection | {"crs": crs}))
        assert message in refused("scene", "map.geojson")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.osm", '<osm version="0.6"><node id="1" lat="1" lon="1"/></osm>', "no buildings"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "no buildings"),
        ("a.geojson", '{"type": "Point", "coordinates": [1, 2]}', "no buildings"),
        ("a.geojson", '{"type": "FeatureCollection", "features": [{', "export it again"),
        ("a.geojson", "<OGRVRTDataSource/>", "no .geojson file"),
        ("a.gpkg", "", "is empty"),
        ("a.osm", '<osm version="0.6"><node', "Download it again"),
        ("a.osm.pbf", "rate limit exceeded", "Download it again"),
        ("a.json", '{"type": "CityJSON", "version": "2.0"}', "cjio"),
        ("a.json", '{"geometryType": "esriGeometryPolygon"}', "ogr2ogr"),
        ("a.geojson", '{"type": "Feature"}\n{"type": "Feature"}', "ogr2ogr"),
        ("a.kml", "<kml/>", "ogr2ogr"),
        ("a.zip", "PK", "unpack it"),
    ],
)
def test_a_file_that_gives_no_scene_is_refused_with_its_cure(name, content, message):
    Path(name).write_text(content)
    Path("site.toml").write_text(f'[scene]\nfile = "{name}"')
    assert message in refused("run", name) and message in refused("run", "site.toml")
    assert not Path("results").exists()


def test_settings_that_a_scene_would_ignore_are_refused(town):
    for scene, setting in (
        (town, "scene.radius=50"),
        (town, "scene.projection=utm"),
        ("market_town", "scene.up=y"),
        ("market_town", "scene.projection=3857"),
    ):
        with pytest.raises(InputError, match=setting.split("=")[0]):
            site_of(scene, setting)
