"""What users wrote or stored with a release keeps working. Only ever add to this file."""

import inspect
import shutil
from importlib import import_module

import numpy as np
import pytest

from riskbeam import open_beam_map, open_dataset
from riskbeam.formats.certificate import read_certificate
from riskbeam.scenes.catalog import open_experiment
from support import ROOT, record, succeeds

VERSIONS = sorted(ROOT.glob("tests/stored/v*"))
PARAMETERS = {
    "riskbeam.open_dataset": "path",
    "riskbeam.open_beam_map": "path allow_uncertified",
    "riskbeam.write_dataset": "path calibration test training settings overwrite",
    "riskbeam.simulate.trace": "scene positions materials transmitter max_depth refraction "
    "rx_orientation rays paths",
    "riskbeam.calibration.calibrate": "model_loss true_loss model_weight risk target delta "
    "reserves bound loss_range groups",
    "riskbeam.calibration.calibrate_var": "model_loss true_loss model_weight alpha loss_range",
    "riskbeam.calibration.optimize": "loss weight risk x_weight",
    "riskbeam.calibration.optimize_var": "loss weight alpha form x_weight",
    "riskbeam.calibration.SmoothCVaR": "alpha tau",
    "riskbeam.calibration.Penalty": "penalty derivative",
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_public_function_keeps_its_parameters_in_order(name):
    module, function = name.rsplit(".", 1)
    found = list(inspect.signature(getattr(import_module(module), function)).parameters)
    assert found[: len(PARAMETERS[name].split())] == PARAMETERS[name].split()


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
