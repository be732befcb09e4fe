"""`riskbeam channels`, against Sionna's own solver and closed forms."""

import json
import re
import shutil
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
import sionna.rt as rt

import riskbeam
from riskbeam.simulate.jobs.resuming import PartialFile
from support import ROOT, refused, succeeds, write_town

USERS = np.array([(10, 2, 1.5), (30, -8, 1.5), (75, 0, 1.5), (20, 25, 1.5), (-20, 5, 9)])
BAND = {"link.bandwidth_hz": 40e6, "base_station.pattern": "iso", "base_station.azimuth_deg": 0}
LIGHT = 299_792_458


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    site = write_town(tmp_path_factory.mktemp("channels"))
    with pytest.warns(UserWarning, match="1 of the 5 positions lie in a building"):
        out = site.parent / "out"
        return site, riskbeam.run_channels(site, USERS, out, BAND, subcarriers=8, deepmimo=True)


@pytest.fixture
def undrawn():
    with mock.patch("riskbeam.pipeline.channel_stages.draw_maps", return_value={}):
        yield


def stored(path, *names):
    with riskbeam.open_channels(path) as file:
        return [file[name][()] for name in names]


def test_the_channels_and_their_spread_are_those_of_the_stock_solver(run):
    site, results = run
    scene = rt.load_scene(str(site.with_name("town.xml")))
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=8, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", [-40, 1, 14]))
    for k, position in enumerate(USERS.tolist()):
        scene.add(rt.Receiver(f"user{k}", position))
    paths = rt.PathSolver()(scene, refraction=False, samples_per_src=200_000)
    offsets = rt.subcarrier_frequencies(8, 5e6)
    expected = paths.cfr(offsets, normalize_delays=False, out_type="numpy")[:, :, 0, :, 0]
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    power, delays = np.abs(gains[:2, 0, 0, 0, :, 0].astype(complex)) ** 2, delays[:2, 0]

    names = ("channel", "path_gain", "delay_spread", "line_of_sight", "blocked")
    channel, gain, spread, direct, blocked = stored(results.path, *names)
    assert np.sum(np.abs(channel - expected) ** 2) < 1e-5 * np.sum(np.abs(expected) ** 2)
    assert gain[:2] == pytest.approx(power.sum(axis=1), rel=1e-3)
    variances = [
        np.cov(*row[:1], aweights=row[1], ddof=0) for row in zip(delays, power, strict=True)
    ]
    assert spread[:2] == pytest.approx(np.sqrt(variances), rel=1e-3)
    assert (direct.tolist(), blocked.tolist()) == ([1, 1, 0, 0, 1], [0, 0, 0, 1, 0])
    assert len(results.figures) == 6 and all(each.exists() for each in results.figures)


def test_the_deepmimo_files_give_the_channels_back_and_their_paths_have_the_right_length(run):
    def load(key):
        return np.load(run[1].deepmimo / f"{key}_t000_tx000_r001.npz")[key]

    power, delay, (zenith, azimuth) = load("power"), load("delay"), map(load, ("aod_el", "aod_az"))
    sine = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth))
    phase = np.radians(load("phase"))[..., None] + np.pi * sine[..., None] * (np.arange(8) - 3.5)
    summed = np.nansum(10 ** (power[..., None] / 20) * np.exp(1j * phase), axis=1)
    expected = stored(run[1].path, "channel")[0][:, 0, :, 4]
    assert np.sum(np.abs(summed - expected) ** 2) < 1e-5 * np.sum(np.abs(expected) ** 2)
    assert not (np.diff(power) > 0).any() and np.isnan(power[3]).all()
    assert {0, 1, 11} <= set(load("inter")[0].tolist())
    for steps, seconds in zip(load("inter_pos")[0], delay[0][np.isfinite(delay[0])], strict=False):
        route = np.vstack([load("tx_pos"), steps[np.isfinite(steps[:, 0])], load("rx_pos")[0]])
        assert np.linalg.norm(np.diff(route, axis=0), axis=1).sum() == pytest.approx(
            seconds * LIGHT, abs=1e-3
        )
    parameters = json.loads((run[1].deepmimo / "params.json").read_text())
    assert parameters["txrx_sets"]["txrx_set_1"]["num_points"] == 5
    objects = json.loads((run[1].deepmimo / "objects.json").read_text())
    (terrain,) = (each["mesh_key"] for each in objects if each["label"] == "terrain")
    vertices, faces = (np.load(run[1].deepmimo / f"{k}.npz") for k in ("vertices", "faces"))
    assert not vertices["vertices"][faces[terrain], 2].any() and len(faces[terrain]) >= 2


def test_a_run_that_is_cut_off_goes_on_and_a_changed_file_is_never_replaced(town, undrawn):
    grid = ["channels", town, "--spacing", "2", "--set", "tracing.chunk=40", "--out"]
    write, written = PartialFile.write, []

    def two_chunks(*arguments):
        if len(written) == 2:
            raise OSError(28, "No space left on device")
        written.append(write(*arguments))

    with mock.patch.object(PartialFile, "write", two_chunks):
        assert "free some space" in refused(*grid, "cut")
    assert "Going on from 80 finished" in succeeds(*grid, "cut").out
    succeeds(*grid[:4], "--out", "whole")
    cut, whole = (stored(out, "position", "channel") for out in ("cut", "whole"))
    assert all(map(np.array_equal, cut, whole)) and cut[0].shape == (15 * 11, 3)
    assert "up to date" in succeeds(*grid, "cut").out

    with h5py.File("cut/channels.h5", "a") as file:
        file["mine"] = [1]
    assert "in the way" in refused("channels", town, "--spacing", "3", "--out", "cut")
    assert stored("cut", "mine") == [[1]]


@pytest.mark.slow
def test_a_rerun_repeats_the_warnings_that_still_hold(town, undrawn):
    grid = ["channels", town, "--spacing", "5", "--set", "tracing.rays=1000"]
    succeeds(*grid[:4], "--deepmimo")
    with mock.patch("riskbeam.simulate.jobs.runner.check_warnings", lambda _: ["Doubtful"]):
        first = succeeds(*grid)
    again = succeeds(*grid)
    assert "up to date" in again.out
    assert first.err.count("Doubtful") == again.err.count("Doubtful") == 1
    assert "from an earlier run" in again.err


def test_a_table_without_z_stands_on_the_ground_in_metres_or_degrees(town, undrawn):
    Path("a.csv").write_text("Latitude;Longitude\n48,0001;11,0\n48,0;11,0002\n")
    assert "scene.origin" in refused("channels", town, "--positions", "a.csv")
    succeeds("channels", town, "--positions", "a.csv", "--set", "scene.origin=[48,11]")
    expected = [(0, 11.12, 1.5), (14.93, 0, 1.5)]
    assert stored("results/site", "position")[0] == pytest.approx(np.array(expected), abs=0.01)


def test_free_space_needs_only_a_station_and_positions(undrawn):
    Path("void.xml").write_text("<scene/>")
    station = {"base_station.position": [6e5, 5e6, 0], "base_station.pattern": "iso"}
    results = riskbeam.run_channels("void.xml", [6e5 + 30, 5e6, 40], settings=station)
    gain = (LIGHT / 3.5e9 / (4 * np.pi * 50)) ** 2
    assert stored(results.path, "path_gain")[0] == pytest.approx([gain], rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--positions a.csv --spacing 1", "not both"),
        ("--spacing nan", "positive number"),
        ("--spacing 1e-4", "past the limit"),
        ("--subcarriers 8", "link.bandwidth_hz"),
        ("--set link.bandwidth_hz=20GHz", "more than the carrier"),
        ("--deepmimo --set tracing.engine=sionna", "needs the fast engine"),
        ("--positions a.csv", "row 3.*no ground under it"),
        (
            "--spacing 0.2 --subcarriers 60000 --set link.bandwidth_hz=1e8",
            "63.4 GB.*fewer positions",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_tracing(town, arguments, message, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: mock.Mock(free=10**9))
    Path("a.csv").write_text("x,y\n1,2\n500,2\n")
    assert re.search(message, refused("channels", town, *arguments.split()))
    assert not [*Path("results").glob("*/*.h5"), *Path("results").glob("*/*/*.partial")]


def test_a_stored_file_opens_and_a_newer_or_cut_one_is_refused():
    shutil.copy(ROOT / "tests/stored/channels_v1/channels.h5", "channels.h5")
    channel, offsets, gains, delays = stored(
        ".", "channel", "frequencies", "paths/gain", "paths/delay"
    )
    turns = np.exp(-2j * np.pi * delays[..., None] * offsets)
    assert channel[:, 0, 0] == pytest.approx((gains[..., None] * turns).sum(axis=1), abs=1e-7)
    with h5py.File("channels.h5", "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(riskbeam.InputError, match="upgrade riskbeam"):
        riskbeam.open_channels(".")
    Path("channels.h5").write_bytes(Path("channels.h5").read_bytes()[:3000])
    with pytest.raises(riskbeam.InputError, match="damaged"):
        riskbeam.open_channels(".")
