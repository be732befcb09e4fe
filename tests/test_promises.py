"""What users wrote or stored with a release keeps working. Only ever add to this file."""

import inspect
import json
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import typer

import riskbeam
from riskbeam import open_beam_map, open_dataset
from riskbeam.cli.commands import app
from riskbeam.formats.certificate import read_certificate
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings import Settings
from riskbeam.settings.first_keys import FIRST_KEYS
from support import ROOT, blocks, commands, record, site_of, succeeds, sweep_csv

VERSIONS = sorted(ROOT.glob("tests/stored/v*"))
PARAMETERS = {  # those after * go by name only
    "riskbeam.open_dataset": "path *",
    "riskbeam.open_beam_map": "path * allow_uncertified",
    "riskbeam.write_dataset": "path * calibration test training settings overwrite",
    "riskbeam.run": "scene out settings * figures dataset workers scheduler verbose predictors",
    "riskbeam.run_measured": "sweeps out settings * scene verbose predictors survey",
    "riskbeam.monitor": "folder sweeps settings * finished restart allow_uncertified verbose",
    "riskbeam.run_channels": "scene positions out settings * spacing subcarriers deepmimo paths "
    "decimal workers scheduler verbose",
    "riskbeam.run_coverage": "scene positions out settings * spacing decimal workers scheduler "
    "verbose",
    "riskbeam.run_fit": "scene table out settings * verbose",
    "riskbeam.run_survey": "scene spots positions out settings * decimal verbose",
    "riskbeam.run_accept": "folder table settings * verbose",
    "riskbeam.run_compare": "folders out * verbose",
    "riskbeam.open_channels": "path *",
    "riskbeam.load_scene": "scene settings * origin",
    "riskbeam.simulate.Tracer": "scene transmitter * max_depth refraction diffraction "
    "edge_diffraction diffraction_lit_region rays origin diffuse_reflection seed prune",
    "riskbeam.simulate:Tracer.__call__": "self positions materials * frequencies velocity times "
    "rx_orientation paths",
    "riskbeam.simulate:Tracer.prepare": "self positions *",
    "riskbeam.simulate.trace": "scene positions materials * transmitter max_depth refraction "
    "rx_orientation rays paths diffraction edge_diffraction diffraction_lit_region frequencies "
    "velocity times diffuse_reflection seed prune",
    "riskbeam.calibration.calibrate": "model_loss true_loss model_weight risk target delta "
    "reserves bound loss_range * groups rehearsal",
    "riskbeam.calibration.calibrate_shortlist": "model_loss true_loss model_weight risk target "
    "delta reserves bound loss_range * most groups rehearsal",
    "riskbeam.calibration.calibrate_var": "model_loss true_loss model_weight alpha loss_range *",
    "riskbeam.calibration.optimize": "loss weight risk * x_weight",
    "riskbeam.calibration.optimize_var": "loss weight alpha * form x_weight",
    "riskbeam.calibration.SmoothCVaR": "alpha tau *",
    "riskbeam.calibration.Penalty": "penalty derivative *",
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_public_function_keeps_its_parameters_in_order(name):
    found = inspect.signature(pkgutil.resolve_name(name)).parameters
    in_order, by_name = (part.split() for part in PARAMETERS[name].split("*"))
    by_place = [key for key, each in found.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
    assert by_place[: len(in_order)] == in_order and set(by_name) <= set(found)


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_stored_files_open_whole(stored):
    certificate = read_certificate(stored / "certificate.json")
    with open_dataset(stored) as dataset:
        assert dataset.fingerprint == certificate.dataset_fingerprint
        assert dataset.materials["name"].tolist() == [
            "brick",
            "concrete",
            "glass",
            "marble",
            "wood",
        ]
        then = dataset.settings
    now = open_experiment(str(stored / "experiment.toml")).settings.model_dump(mode="json")
    assert all(then[name].items() <= now[name].items() for name in then if name != "seed")

    table = record(stored / "beam_map.json")
    centres = (
        table["low"]
        + (np.transpose([table["cells"][k] for k in ("column", "row")]) + 0.01) * table["cell"]
    )
    assert open_beam_map(stored).select(centres).tolist() == table["cells"]["beam"]


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_dataset_is_still_current_and_gives_its_certificate(stored, tmp_path):
    shutil.copy(stored / "dataset.h5", tmp_path)
    assert "up to date" in succeeds("calibrate", stored / "experiment.toml", "--out", tmp_path).out
    then, now = (record(folder / "certificate.json") for folder in (stored, tmp_path))
    assert now["upper_bounds"] == pytest.approx(then["upper_bounds"], abs=1e-4)


RELEASE = ROOT / "tests/stored/cc7cf7d"


def same(then, now):
    """To within the rounding of another processor. New keys may be added."""
    if isinstance(then, dict):
        return all(same(each, now[key]) for key, each in then.items())
    if isinstance(then, list):
        return len(then) == len(now) and all(map(same, then, now))
    return now == (pytest.approx(then, abs=1e-4) if isinstance(then, float) else then)


@pytest.mark.parametrize(
    ("folder", "arguments"),
    [
        ("results", ["run", RELEASE / "experiment.toml"]),
        ("measured", ["measured", RELEASE / "sweeps.csv", "--set", "measured.group=drive "
         "measured.neighbours=2 risk.reserves=3 analysis.redraws=3"]),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_a_folder_of_the_first_release_is_up_to_date_and_gives_its_summary(folder, arguments):
    out = shutil.copytree(RELEASE / folder, "out")
    assert "Making" not in succeeds(*arguments, "--out", out).out
    assert same(record(RELEASE / folder / "summary.json"), record("out/summary.json"))


def test_the_first_releases_dataset_gives_its_certificate_and_beam_map():
    succeeds("calibrate", "--dataset", RELEASE / "results/dataset.h5", "--out", "out")
    for name in ("certificate.json", "beam_map.json"):
        then, now = record(RELEASE / "results" / name), record(f"out/{name}")
        assert same(then, now) and list(then) == list(now)


def test_the_examples_of_the_first_releases_manual_run_unchanged(munich):
    shutil.copytree(munich, "results/munich")
    exec("\n".join(blocks(RELEASE / "manual.md", "python")), {})
    for name, *arguments in commands(RELEASE / "manual.md"):
        assert typer.main.get_command(app).commands[name].make_context(name, arguments)


def test_every_setting_of_the_first_release_keeps_its_name():
    assert set(Settings().flat()) >= FIRST_KEYS


def test_stored_shortlists_and_their_radio_map_open_whole():
    stored = ROOT / "tests/stored/cell_v2"
    table, beam_map = record(stored / "beam_map.json"), open_beam_map(stored)
    cells = np.transpose([table["cells"][k] for k in ("column", "row")])
    lists = beam_map.shortlist(table["low"] + (cells + 0.01) * table["cell"]).tolist()
    assert [[k for k in each if k >= 0] for each in lists] == table["cells"]["beams"]
    out = shutil.copy(stored / "dataset.h5", ".")
    assert "up to date" in succeeds("calibrate", stored / "experiment.toml", "--out", ".").out
    assert same(record(stored / "certificate.json"), record("certificate.json"))
    assert same(table, record("beam_map.json"))
    with open_dataset(out) as dataset:
        assert (
            dataset.fingerprint == read_certificate(stored / "certificate.json").dataset_fingerprint
        )


def test_a_stored_beam_map_keeps_its_frame():
    """55c6b61 named no projection. Its formula is 4 m from today's at this distance."""
    stored = record(ROOT / "tests/stored/55c6b61/with_scene/beam_map.json")
    cells = {"column": [0], "row": [0], "beam": [2]}
    far = stored | {"low": [4999, 4999], "high": [5001, 5001], "cell": 2, "cells": cells}
    Path("beam_map.json").write_text(json.dumps(far))
    place = [48 + 5000 / 111190.3, 11 + 5000 / 74625.4]  # the metres in a degree at 48 north
    assert open_beam_map(".", allow_uncertified=True).select([place]) == 2


def test_a_stored_beam_map_in_a_projection_and_a_saved_scene_open_whole():
    stored = ROOT / "tests/stored/map_v3"
    table = record(stored / "beam_map.json")
    cells = np.transpose([table["cells"][k] for k in ("column", "row")])
    grid = pyproj.Proj(32631)
    xy = table["low"] + (cells + 0.01) * table["cell"] + grid(*table["origin"][::-1])
    degrees = np.transpose(grid(*xy.T, inverse=True))[:, ::-1]
    beams = open_beam_map(stored, allow_uncertified=True).select(degrees)
    assert beams.tolist() == table["cells"]["beam"]
    assert read_certificate(stored / "certificate.json").reading.scene_projection == "utm"
    site = site_of(stored / "scene/market_town.xml")
    assert site.settings.scene.placing == {"origin": (54.4, 4.2), "projection": "utm"}
    assert "imaginary" in site.model.credit and site.ground.top(np.array([[65, 0.0]])) == 42


def test_a_stored_network_opens_whole_is_current_and_gives_its_results_again():
    stored = ROOT / "tests/stored/network_v4"
    table, beam_map = record(stored / "beam_map.json"), open_beam_map(stored)
    cells = np.transpose([table["cells"][k] for k in ("column", "row")])
    lists = beam_map.shortlist(table["low"] + (cells + 0.01) * table["cell"]).tolist()
    assert [[k for k in each if k >= 0] for each in lists] == table["cells"]["beams"]
    assert beam_map.actions == tuple((cell, k) for cell in ("west", "east") for k in range(4))
    with open_dataset(shutil.copy(stored / "dataset.h5", ".")) as dataset:
        assert [each["bearing_deg"] for each in dataset.attribute("network")] == [90, 270]
    assert "up to date" in succeeds("calibrate", stored / "experiment.toml", "--out", ".").out
    assert same(record(stored / "certificate.json"), record("certificate.json"))
    assert same(table, record("beam_map.json"))


SECOND = ROOT / "tests/stored/55c6b61"
AS_MEASURED = (
    "measured.group=drive measured.neighbours=2 risk.reserves=3 risk.target=0.95 risk.alpha=0.5 "
    "analysis.redraws=3"
)


@pytest.fixture
def second():
    """What 55c6b61 wrote, and from what, in the test's own folder."""
    shutil.copytree(SECOND, ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("folder", "arguments"),
    [
        ("results", ["run", "experiment.toml"]),
        ("measured", ["measured", "sweeps.csv", "--set", AS_MEASURED]),
        ("with_scene", ["measured", "sweeps.csv", "--scene", "site.toml"]),
    ],
)
@pytest.mark.slow
def test_a_folder_of_55c6b61_is_up_to_date_and_gives_its_results_again(second, folder, arguments):
    assert "Making" not in succeeds(*arguments, "--out", folder).out
    Path(folder, "certificate.json").unlink()
    assert "Making the dataset" not in succeeds(*arguments, "--out", folder).out
    for name in ("certificate.json", "beam_map.json", "summary.json"):
        assert same(record(SECOND / folder / name), record(Path(folder, name)))


@pytest.mark.slow
def test_the_channels_of_55c6b61_are_up_to_date_and_traced_alike(second):
    asked = ("--positions", "positions.csv", "--subcarriers", 2, "--set", "link.bandwidth_hz=20e6")
    assert "up to date" in succeeds("channels", "site.toml", *asked, "--out", "channels").out
    succeeds("channels", "site.toml", *asked, "--out", "again")
    with riskbeam.open_channels("channels") as then, riskbeam.open_channels("again") as now:
        assert list(then) == list(now) and set(then.attrs) <= set(now.attrs)
        for name, values in then.items():
            assert np.allclose(now[name], values, 0, 3e-3 * np.abs(values).max())


def test_a_watch_of_55c6b61_goes_on_where_it_stopped(second):
    with pytest.warns(UserWarning, match="2 rows that ended new.csv"):
        assert riskbeam.monitor("measured", "sweeps.csv").rows == 18  # the map's own are known
    resumed = riskbeam.monitor("measured", "new.csv", finished=True)
    Path("measured/monitor.json").unlink()
    anew = riskbeam.monitor("measured", "new.csv", finished=True)
    assert (resumed.rows, resumed.samples) == (anew.rows, anew.samples) == (20, 10)
    assert resumed.evidence == pytest.approx(anew.evidence, 1e-4)


@pytest.mark.parametrize("page", re.findall("## (.*)", (SECOND / "manual.md").read_text()))
@pytest.mark.slow
def test_the_examples_of_the_manual_of_55c6b61_run_unchanged(page, munich, town, monkeypatch):
    text = (SECOND / "manual.md").read_text().split(f"## {page}\n")[1].split("\n## ")[0]
    (path := town.with_name("page.md")).write_text(text)
    shutil.copytree(munich, "results/munich")
    header = "x,y," + ",".join(f"beam_{k}" for k in range(64))
    Path("new.csv").write_text(sweep_csv([[50, 95, *range(-100, -36)]], header))
    if page == "README.md":  # on the small town, for speed
        run = riskbeam.run
        monkeypatch.setattr(riskbeam, "run", lambda _, **named: run(town, **named, figures=False))
    exec("\n".join(blocks(path, "python")), {})
    for name, *arguments in commands(path):
        assert typer.main.get_command(app).commands[name].make_context(name, arguments)
    for experiment in blocks(path, "toml"):
        town.write_text(experiment)
        assert open_experiment(town).settings.materials


@pytest.mark.parametrize("kind", ["twin_v1/cells", "twin_v1/beams", "twin_v2"])
@pytest.mark.slow
def test_a_stored_twin_opens_whole_and_predicts_as_it_did(kind, monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    stored = ROOT / "tests/stored" / kind
    then = pd.read_csv(stored / "coverage.csv")
    settings = {"beams.shortlist": 1}
    now = pd.read_csv(
        riskbeam.run_coverage(stored / "twin.toml", then[["x", "y"]].values, ".", settings).path
    )
    levels = [name for name in then if "_dbm" in name]
    assert now[levels].values == pytest.approx(then[levels].values, abs=0.03)
    assert now.beams.tolist() == then.beams.tolist()
    twin = open_experiment(stored / "twin.toml").twin
    assert (
        len(twin.rows.xy) == 60
        and len(twin.values.draws) == 32
        and bool(twin.beams) == kind.endswith("beams")
    )


def test_a_stored_certificate_of_zones_opens_whole_and_is_given_again():
    stored = ROOT / "tests/stored/zones_v2"
    then = read_certificate(stored / "certificate.json")
    assert (len(then.zones), then.risk.shift, then.reading_error_db) == (2, 1.5, 1)
    assert same(record(stored / "certificate.json"), json.loads(json.dumps(then.as_json())))
    shutil.copy(ROOT / "tests/stored/cell_v2/dataset.h5", ".")
    shutil.copytree(stored, "experiment")
    succeeds("calibrate", "experiment/experiment.toml", "--out", ".")
    for name in ("certificate.json", "beam_map.json"):
        assert same(record(stored / name), record(name))


def test_a_stored_survey_keeps_its_readings_and_takes_the_walk_of_its_missed_spots():
    shutil.copytree(ROOT / "tests/stored/survey_v1", "survey")
    then = record("survey/acceptance.json")
    assert (then["spots"], then["passed"], then["missed"]) == (12, 8, 3)
    with pytest.warns(UserWarning, match="no second try"):
        now = riskbeam.run_accept("survey", "survey/later.csv")
    assert (now.passed, now.missed) == (11, 0)
    assert same(then["readings"], record("survey/acceptance.json")["readings"][:9])
