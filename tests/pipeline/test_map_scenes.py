"""From a map to a report, and to a scene that Sionna loads."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pyproj
import pytest
from scipy.constants import speed_of_light
from shapely import box

import riskbeam
from maps import ORIGIN, city, on_earth, write_map
from riskbeam.scenes.backend import rt
from riskbeam.scenes.catalog import FOLDER, open_experiment
from riskbeam.simulate import trace
from riskbeam.simulate.agreement import error_db
from support import (
    AT_ORIGIN,
    ROOT,
    SMALL,
    fingerprint,
    record,
    refused,
    site_of,
    succeeds,
    sweep_csv,
)

CAMPUS = ROOT.parent / "shared/duke/campus.osm"


@pytest.mark.slow
def test_a_map_ends_in_a_report_with_its_credit_and_its_saved_scene_gives_the_same(monkeypatch):
    text = (FOLDER / "market_town.geojson").read_text().replace("drawn for", "<b>$1 für</b>")
    Path("town.geojson").write_text(text, "utf-8")
    credit = "&lt;b&gt;$1 für&lt;/b&gt; riskbeam"
    assert "1 assumed (12 m)" in succeeds("run", "town.geojson", "--set", SMALL).out
    assert credit in Path("results/town/report.html").read_text("utf-8")
    assert "up to date" in succeeds("dataset", "results/town/town.toml").out

    site, beam_map = (
        site_of("results/town/town.toml"),
        riskbeam.open_beam_map("results/town", allow_uncertified=True),
    )
    xy = site.area.spread(np.random.default_rng(0).random((20, 2)))
    Path("a.csv").write_text(
        sweep_csv(on_earth(site.settings.scene.origin, "EPSG:4326")(xy), "lon,lat")
    )
    lines = succeeds("select", "results/town", "a.csv", "--allow-uncertified").out.splitlines()[1:]
    assert [int(line.split(",")[2] or -1) for line in lines] == beam_map.select(xy).tolist()

    monkeypatch.setattr("riskbeam.pipeline.scene.figure_bytes", lambda *_: {})
    succeeds("scene", "town.geojson", "--out", "look")
    shutil.move("look/scene", "moved")
    assert rt.load_scene("moved/town.xml").objects
    succeeds("dataset", "moved/town.xml", "--set", SMALL, "--out", "saved")
    assert fingerprint("saved") == fingerprint("results/town")
    with riskbeam.open_dataset("saved") as dataset:
        assert "<b>$1 für</b> riskbeam" in dataset.attribute("credit")
    placed = [open_experiment(k).settings.scene.frame for k in ("moved/town.xml", "town.geojson")]
    assert placed[0] == placed[1] and placed[0].origin == pytest.approx((54.4, 4.2), abs=2e-4)
    assert "was made with" in site_of("moved/town.xml", "scene.origin=[54,4]").warnings[0]


@pytest.mark.filterwarnings("ignore:Passed over")
@pytest.mark.parametrize(("scene", "diffraction"), [("market_town", True), (CAMPUS, False)])
@pytest.mark.slow
def test_the_stock_solver_on_the_saved_scene_gives_our_channels(scene, diffraction, monkeypatch):
    if scene == CAMPUS and not CAMPUS.exists():
        pytest.skip("other people's maps are not at hand")
    monkeypatch.setattr("riskbeam.pipeline.scene.figure_bytes", lambda *_: {})
    succeeds("scene", scene, "--out", "out")
    site, scenes = (
        site_of(scene),
        [rt.load_scene(str(*Path("out").rglob("*.xml"))), riskbeam.load_scene(scene)],
    )
    users, free = site.stand(site.area.spread(np.random.default_rng(0).random((6, 2))))
    for each in scenes:
        each.tx_array = each.rx_array = rt.PlanarArray(
            num_rows=1, num_cols=1, pattern="iso", polarization="V"
        )
        each.add(rt.Transmitter("tx", list(site.stations[0].position)))
    effects = {
        "max_depth": 1 if diffraction else 3,
        "refraction": False,
        "diffraction": diffraction,
    }
    ours, stock = trace(scenes[1], users[free], **effects).channel, []
    for user in users[free]:
        scenes[0].add(rt.Receiver("rx", user.tolist()))
        paths = rt.PathSolver()(scenes[0], **effects)
        stock.append(paths.cfr([0], normalize_delays=False, out_type="numpy").ravel())
        scenes[0].remove("rx")
    assert np.median(error_db(ours.reshape(-1, 1), np.array(stock))) < -50


def test_a_dataset_follows_the_buildings_that_it_has_and_nothing_else():
    def recipe(features, *settings):
        path = write_map("map.osm", features)
        return open_experiment(path, [AT_ORIGIN, "scene.radius=150", *settings]).recipe()

    usual = recipe(city(10))
    assert recipe([*city(10), (box(300, 0, 320, 9), {"height": 5})]) == usual
    assert recipe([*city(10), (box(100, 0, 120, 9), {"height": 5})]) != usual
    for setting in ("origin=[48.1501,11.57]", "projection=utm", "storey_height=3"):
        assert recipe(city(10), f"scene.{setting}") != usual


def test_a_station_in_a_building_and_users_off_the_map_are_named():
    inside = refused("run", "market_town", "--set", "base_station.position=[60,0,30]")
    assert "inside a building whose roof is at 42.0 m" in inside
    assert "under the ground" in refused(
        "run", "market_town", "--set", "base_station.position=[0,0,-1]"
    )
    assert "scene.radius" in refused("run", "market_town", "--set", "users.x=[900,950]")
    assert not site_of("market_town", "users.x=[900,950] scene.radius=1000").problems


def test_open_ground_gives_the_two_ray_model_as_far_as_the_users_go():
    settings = {"base_station.position": [0, 0, 30], "base_station.pattern": "iso"}
    settings |= {"base_station.antennas": 1, "users.x": [10, 4000], "users.y": [-5, 5]}
    x = np.array([20, 100, 700, 3500.0])
    with riskbeam.open_channels(
        riskbeam.run_channels("flat", np.c_[x, 0 * x], settings=settings).path
    ) as file:
        found = np.abs(file["channel"][()]).ravel()
    wave, direct, mirrored = speed_of_light / 3.5e9, np.hypot(x, 28.5), np.hypot(x, 31.5)
    eta, sine = 5.24 - 60j * wave * 0.0462 * 3.5**0.7822, 31.5 / mirrored
    root = np.sqrt(eta - 1 + sine**2)
    second = (
        (eta * sine - root) / (eta * sine + root) * np.exp(2j * np.pi * (direct - mirrored) / wave)
    )
    assert found == pytest.approx(
        wave / (4 * np.pi) * np.abs(1 / direct + second / mirrored), rel=0.02
    )


@pytest.mark.slow
def test_what_lies_past_the_edge_of_the_ground_is_named():
    settings, far = {"base_station.position": [0, 0, 30]}, [[100, 0, 1.5], [3000, 0, 1.5]]
    with pytest.warns(UserWarning, match="does not reach all the positions.*scene.radius"):
        riskbeam.run_channels("flat", far, settings=settings)
    with pytest.raises(riskbeam.InputError, match=r"positions\[1\] has no ground.*scene.radius"):
        riskbeam.run_channels("flat", np.array(far)[:, :2], settings=settings)
    with warnings.catch_warnings(action="error", category=UserWarning):
        riskbeam.run_channels("flat", far, settings=settings | {"scene.radius": 3100})

    mast = "base_station.position=[-900,0,60]"
    assert "does not reach base_station.position" in site_of("market_town", mast).warnings[0]
    assert not site_of("market_town", f"{mast} scene.radius=1000").warnings


@pytest.mark.parametrize("origin", [ORIGIN, None])
@pytest.mark.slow
def test_degrees_reach_every_command_in_the_projection_of_the_scene(town, origin):
    """Without an origin the scene is in the grid's own metres."""
    code = 25832 if origin else 3035
    grid, rng = pyproj.Proj(code), np.random.default_rng(0)
    xy = rng.uniform((6, -9), (34, 11), (200, 2))
    degrees = np.transpose(grid(*(xy + (grid(*origin[::-1]) if origin else 0)).T, inverse=True))[
        :, ::-1
    ]
    settings = {"scene.projection": code, "scene.origin": origin, "beams.count": 4}
    Path("a.csv").write_text(
        sweep_csv(
            np.c_[degrees, rng.uniform(-90, -60, (200, 4))], "lat,lon,beam_0,beam_1,beam_2,beam_3"
        )
    )
    with riskbeam.open_channels(
        riskbeam.run_channels(town, "a.csv", settings=settings).path
    ) as file:
        assert file["position"][:, :2] == pytest.approx(xy, abs=0.01)
    settings |= {"samples.training": 200, "analysis.redraws": 1, "risk.target": 1}
    with pytest.warns():
        results = riskbeam.run_measured("a.csv", "out", settings, scene=town)
    beam_map = riskbeam.open_beam_map("out", allow_uncertified=True)
    assert (beam_map.select(degrees) == beam_map.select_local(xy)).mean() > 0.99
    assert (
        len(set(beam_map.select(degrees))) > 1
        and record("out/beam_map.json")["format_version"] == 3
    )
    lines = succeeds("select", "out", "a.csv", "--allow-uncertified").out.splitlines()[1:]
    assert [int(line.split(",")[-2] or -1) for line in lines] == beam_map.select(degrees).tolist()
    assert results.certificate.reading.scene_projection == f"EPSG:{code}"
