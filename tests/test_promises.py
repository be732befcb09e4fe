"""What users wrote or stored with a release keeps working. Only ever add to this file."""

import inspect
import shutil
from importlib import import_module

import numpy as np
import pytest
import typer

from riskbeam import open_beam_map, open_dataset
from riskbeam.cli.commands import app
from riskbeam.formats.certificate import read_certificate
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings import Settings
from riskbeam.settings.first_keys import FIRST_KEYS
from support import ROOT, blocks, commands, record, succeeds

VERSIONS = sorted(ROOT.glob("tests/stored/v*"))
PARAMETERS = {  # those after * go by name only
    "riskbeam.open_dataset": "path *",
    "riskbeam.open_beam_map": "path * allow_uncertified",
    "riskbeam.write_dataset": "path * calibration test training settings overwrite",
    "riskbeam.run": "scene out settings * figures dataset workers scheduler verbose",
    "riskbeam.run_measured": "sweeps out settings * scene verbose",
    "riskbeam.monitor": "folder sweeps settings * finished restart allow_uncertified verbose",
    "riskbeam.simulate.trace": "scene positions materials * transmitter max_depth refraction "
    "rx_orientation rays paths diffraction edge_diffraction diffraction_lit_region frequencies "
    "velocity times",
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
    module, function = name.rsplit(".", 1)
    found = inspect.signature(getattr(import_module(module), function)).parameters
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
