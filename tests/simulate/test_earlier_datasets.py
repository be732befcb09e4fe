"""Datasets without an edition are those of earlier releases."""

import shutil

import h5py
import pytest

from riskbeam.scenes.catalog import open_experiment
from riskbeam.simulate.earlier_datasets import why_outdated
from riskbeam.store.folder import ResultFolder


@pytest.mark.parametrize(
    ("array", "factor", "reason"),
    [
        ("test/true_position", 1, None),
        ("test/true_position", [1, 1, -2.3], "100% of its users stand elsewhere"),
        ("materials/true_permittivity", 0.5, "materials"),
        ("calibration/true_channel", 1.1, "channels are off by up to -21 dB"),
    ],
)
def test_an_earlier_dataset_is_stale_only_if_it_was_wrong(
    town_run, tmp_path, array, factor, reason
):
    site, out = town_run
    shutil.copy(out / "dataset.h5", tmp_path)
    with h5py.File("dataset.h5", "a") as file:
        del file.attrs["edition"]
        file[array][...] = file[array][()] * factor
    found = why_outdated(ResultFolder(tmp_path), open_experiment(str(site)))
    assert reason in found if reason else found is None
