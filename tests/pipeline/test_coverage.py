import io
import json
import shutil
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from matplotlib import colormaps
from matplotlib.image import imread
from rasterio.warp import transform
from skfolio import measures

import riskbeam
from maps import on_earth, write_map
from riskbeam.simulate.jobs.resuming import PartialFile
from support import ROOT, free_space_db, refused, site_of, succeeds, write_town

MARKUP = "=<img src=x>$"
CELLS = f"""name,x,y,height,azimuth,tilt,power,bandwidth,vendor
west 1,-40,1,14,80,8,10,20,a
{MARKUP},55,-12,20,290,5,7,20,b
west 2,-40,1,14,170,8,10,20,a
"""
NAMES = ["west 1", MARKUP, "west 2"]
QUICK = "tracing.diffraction=false tracing.rays=1e5"
DUKE = ROOT.parent / "shared/duke"
KML = {"": "http://www.opengis.net/kml/2.2"}


def write_network(folder):
    site = write_town(folder)
    (folder / "cells.csv").write_text(CELLS)
    more = '[network]\ncells = "cells.csv"\n[beams]\ncount = 8\nshortlist = 2\n'
    more += "[users]\nx = [-60, 80]\ny = [-50, 46]"
    text = site.read_text().replace("[users]\nx = [5, 35]\ny = [-10, 12]", more)
    site.write_text(text.replace('"town.xml"', '"town.xml"\norigin = [61.5, 10.9]'))
    return site


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    return write_network(tmp_path)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    site = write_network(tmp_path_factory.mktemp("coverage"))
    found = riskbeam.run_coverage(site, out=site.parent / "out", spacing=2)
    return found, pd.read_csv(found.path)


def test_the_table_has_every_outdoor_point_and_the_report_its_worst_mean(whole):
    found, table = whole
    own = ["x", "y", "z", "latitude", "longitude", "best_cell", "rsrp_dbm", "sinr_db", "beams"]
    assert list(table) == own + [f"rsrp_dbm_{name}" for name in NAMES]
    built = 55 * 20 + 65 * 23 + 10 * 19
    assert found.count == found.reached == len(table) == pytest.approx((140 * 96 - built) / 4, 0.03)
    cells = table.iloc[:, -3:].to_numpy()
    assert (
        np.array_equal(table.rsrp_dbm, cells.max(axis=1))
        and table.beams.str.fullmatch("[0-7] [0-7]").all()
    )
    named = table.best_cell.map({NAMES[0]: 0, f"'{MARKUP}": 1, NAMES[2]: 2})
    assert (
        np.array_equal(cells[np.arange(len(table)), named], table.rsrp_dbm) and named.nunique() == 3
    )
    for worst, column in ((found.worst_rsrp_dbm, "rsrp_dbm"), (found.worst_sinr_db, "sinr_db")):
        assert worst == pytest.approx(-measures.cvar(table[column].to_numpy(), 0.95))
        assert f"{worst:.1f} dB" in (page := found.report.read_text())
    assert page.count("<img id=") == 5 and "<img src=x>" not in page and "&lt;img src=x&gt;" in page
    assert found.report.name == "report.html" and all(each.exists() for each in found.figures)


def read_at(path, table):
    with rasterio.open(path) as file:
        places = zip(*transform(4326, file.crs, [*table.longitude], [*table.latitude]), strict=True)
        return np.array(list(file.sample(places))), file.descriptions, file.read(1)


def test_a_point_of_the_geotiff_by_its_latitude_and_longitude_has_the_tables_value(whole):
    found, table = whole
    values, bands, first = read_at(found.geotiff, table[::7])
    for k, name in enumerate(bands):
        if name != "best_cell":
            assert values[:, k] == pytest.approx(table[name][::7].to_numpy(), abs=1e-4)
    assert np.array_equal(
        values[:, 3:][np.arange(len(values)), values[:, 2].astype(int) - 1], values[:, 0]
    )
    assert np.isfinite(first).sum() == len(table)
    east_north = on_earth((61.5, 10.9), "EPSG:4326")(table[["x", "y"]].to_numpy())
    assert table[["longitude", "latitude"]].to_numpy() == pytest.approx(east_north, abs=2e-8)


@pytest.mark.parametrize(
    "place", ["utm [61.5,10.9]", "utm [-33.9,151.2]", "blosm [1.3,103.8]", "2263 [40.7,-74]"]
)
@pytest.mark.slow
def test_so_it_is_in_any_projection(network, place):
    asked = "scene.projection={} scene.origin={}".format(*place.split())
    succeeds("coverage", network, "--spacing", 9, "--out", "out", "--set", f"{asked} {QUICK}")
    table = pd.read_csv("out/coverage.csv")
    assert read_at("out/coverage.tif", table)[0][:, 0] == pytest.approx(table.rsrp_dbm, abs=1e-4)


def test_the_kmz_shows_each_points_level_at_its_place_and_names_the_cells(whole):
    found, table = whole
    with zipfile.ZipFile(found.kmz) as archive:
        kml = ElementTree.fromstring(archive.read("doc.kml"))
        overlay = kml.find(".//GroundOverlay", KML)
        picture = imread(io.BytesIO(archive.read(overlay.findtext("Icon/href", "", KML))))
        assert {each.text for each in kml.iterfind(".//href", KML)} < set(archive.namelist())
    north, south, east, west = (float(each.text) for each in overlay.find("LatLonBox", KML))
    row = (north - table.latitude) / (north - south) * picture.shape[0]
    column = (table.longitude - west) / (east - west) * picture.shape[1]
    expected = colormaps["viridis"]((table.rsrp_dbm + 130) / 80)
    assert picture[row.astype(int), column.astype(int)] == pytest.approx(expected, abs=0.02)
    assert (picture[..., 3] == 0).mean() == pytest.approx(1 - 4 * len(table) / (140 * 96), abs=0.02)
    assert [each.findtext("name", "", KML) for each in kml.iterfind(".//Placemark", KML)] == NAMES


def test_listed_rows_come_back_with_their_own_columns_and_blank_where_nothing_arrives(network):
    Path("walk.csv").write_text(
        "PCI;x;y;rsrp;sinr_db\n7;20,5;0;-80;3\n7;20;25;-90;\n=1;9e6;0;-99;\n8;150;0;-1;\n"
    )
    said = succeeds("coverage", network, "--positions", "walk.csv", "--out", "out", "--set", QUICK)
    assert (
        "2 of the 4 positions lie off the scene" in said.err
        and "1 of the 4 positions lie in a building" in said.err
    )
    assert "These columns are not read: vendor" in said.out and "west 2" in said.out
    header, lit, *blank = Path("out/coverage.csv").read_text().splitlines()
    assert header.startswith("PCI,x,y,rsrp,input_sinr_db,best_cell,rsrp_dbm,sinr_db,beams,")
    assert (
        lit.startswith("7,20.5,0,-80,3,")
        and ",," not in lit
        and not Path("out/coverage.tif").exists()
    )
    assert blank == [each + "," * 8 for each in ("7,20,25,-90", "'=1,9e6,0,-99", "8,150,0,-1")]


@pytest.mark.slow
def test_a_stop_workers_and_a_new_link_budget_give_the_same_table_and_trace_no_more(
    network, monkeypatch
):
    asked = ("coverage", network, "--spacing", 5, "--set", f"{QUICK} tracing.chunk=100", "--out")
    succeeds(*asked, "whole")
    write, written = PartialFile.write, []

    def stopping(*given):
        write(*given)
        written.append(1)
        if len(written) == 6:
            raise OSError(28, "")

    with monkeypatch.context() as patched:
        patched.setattr(PartialFile, "write", stopping)
        assert "free some space" in refused(*asked, "out")
    assert "Going on from" in succeeds(*asked, "out", "--workers", 2).out
    assert Path("out/coverage.csv").read_bytes() == Path("whole/coverage.csv").read_bytes()
    assert "up to date" in succeeds(*asked, "out", "--set", "network.load=0").out
    table = pd.read_csv("out/coverage.csv")
    assert table.sinr_db.to_numpy() == pytest.approx(table.rsrp_dbm + 167 - 44.77, abs=0.02)
    Path("cells.csv").write_text(CELLS.replace(",80,", ",60,"))
    assert "the table of cells changed" in succeeds(*asked, "out").out
    Path("out/coverage.csv").write_text("mine")
    assert "in the way" in refused(*asked, "out")


def test_flat_ground_lies_around_the_cells_and_one_station_is_one_cell(network):
    Path("far.csv").write_text("PCI,lat,lon,height,antenna\n1,10,20,30,iso\n2,10.05,20,30,iso\n")
    chosen = {"tracing.max_depth": 0, "base_station.antennas": 1}
    with pytest.warns(UserWarning, match="No (power|bandwidth) is given"):
        found = riskbeam.run_coverage(
            "flat", None, "out", chosen | {"network.cells": "far.csv"}, spacing=100
        )
    table = pd.read_csv(found.path)
    assert np.array_equal(table.best_cell, 1 + (table.latitude > 10.025)) and table.y.max() > 3600
    chosen |= {"base_station.position": [0, 0, 1.5], "base_station.pattern": "iso"}
    chosen |= {"link.power_dbm": 30, "link.bandwidth_hz": 30e6}
    table = pd.read_csv(riskbeam.run_coverage("flat", [[0, 80]], "out", chosen).path)
    assert table.rsrp_dbm_base_station[0] == pytest.approx(free_space_db(80), abs=0.01)
    assert not Path("out/coverage.kmz").exists()


def test_a_cells_height_counts_from_the_terrain_under_it():
    place = rasterio.Affine(0.001, 0, 19.97, 0, -0.001, 10.03)
    with rasterio.open("hill.tif", "w", "GTiff", 60, 60, 1, 4326, place, "float32") as file:
        file.write(np.full((1, 60, 60), 310, np.float32))
    write_map("map.geojson", [(shapely.box(-9, -9, 9, 9), {"height": 20})], origin=(10, 20))
    Path("cells.csv").write_text("name,lat,lon,height\nroof,10,20,23\nout,10.004,20,15\n")
    site = site_of("map.geojson", "network.cells=cells.csv scene.terrain=hill.tif")
    assert [each.position[2] for each in site.stations] == pytest.approx([333, 325])
    assert not site.problems and site.ground.geometry.high[1] > 1400


def test_the_users_area_may_be_a_polygon_with_a_hole(network):
    shape = shapely.Polygon(
        [(-35, -15), (55, -15), (-35, 14)], [shapely.box(-30, -12, -10, 0).exterior]
    )
    write_map("area.geojson", [(shape, {})], "EPSG:32632", origin=(61.5, 10.9))
    asked = f"{QUICK} users.area=area.geojson"
    succeeds("coverage", network, "--spacing", 1, "--out", "out", "--set", asked)
    x, y = pd.read_csv("out/coverage.csv")[["x", "y"]].to_numpy().T
    assert shapely.dwithin(shape, shapely.points(x, y), 0.01).all() and len(x) == pytest.approx(
        shape.area, 0.03
    )
    drawn = site_of(network, asked).area.spread(np.random.default_rng(0).random((40_000, 2)))
    assert shapely.dwithin(shape, shapely.points(drawn), 0.01).all()
    assert drawn.mean(axis=0) == pytest.approx(shape.centroid.coords[0], abs=0.3)
    Path("area.geojson").write_text(json.dumps(shapely.box(61.4, 10.8, 61.6, 11).__geo_interface__))
    assert "[longitude, latitude]" in refused("coverage", network, "--set", asked)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("west 2", "west 1", "two cells have the name 'west 1'"),
        ("vendor", "antenna", "row 2: the cell west 1 has the antenna 'a', which is no file"),
        ("55,-12,20", "5500,-12,20", "5.4 km off the map"),
        (
            "-40,1,14,170",
            "0,20,14,170",
            "west 2 at (0.0, 20.0, 14.0) is inside a building whose roof is at 18.0 m",
        ),
        (",7,20", ",20000,20", "cannot be a cell's power in dBm"),
    ],
)
def test_bad_cells_are_refused_before_tracing(network, old, new, message):
    Path("cells.csv").write_text(CELLS.replace(old, new))
    for command in ("coverage", "run"):
        assert message in refused(command, network, "--out", "out")
    assert not [*Path().glob("out/.riskbeam/*.partial"), *Path().glob("out/*.*5")]


@pytest.mark.slow
def test_a_run_in_the_same_folder_keeps_both_reports(network, whole):
    shutil.copytree(whole[0].path.parent, "out")
    succeeds("run", network, "--out", "out", "--set", "model.step=5 risk.reserves=3")
    for _ in range(2):
        assert "<h1>Coverage" in Path("out/coverage.html").read_text()
        assert "<h1>Beam selection" in Path("out/report.html").read_text()
        succeeds("coverage", network, "--out", "out", "--spacing", 20, "--set", QUICK)


@pytest.mark.skipif(not DUKE.exists(), reason="needs the Duke campus beside the project")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_a_real_campus_has_no_outdoor_place_without_a_value(network):
    chosen = {"network.cells": str(DUKE / "cells.csv"), "tracing.max_depth": 0}
    table = pd.read_csv(
        riskbeam.run_coverage(DUKE / "campus.osm", None, "out", chosen, spacing=10).path
    )
    assert not table.isna().any(axis=None)
    assert table.x.min() < -345 - 800 and table.y.max() > 421 + 800
