"""Datasets without an edition are those of earlier releases."""

import shutil
from pathlib import Path

import h5py
import pytest

from riskbeam.scenes.catalog import open_experiment
from riskbeam.simulate.earlier_datasets import why_outdated
from riskbeam.store.folder import ResultFolder
from support import succeeds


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


def without_edition_and_a_path(path, channel, count):
    """As the last release would have left it, had it lost a strong path of two users."""
    with h5py.File(path, "a") as file:
        del file.attrs["edition"]
        file[channel][:2] *= 0.5
        file[count][:2] -= 1


def test_a_dataset_that_lacks_a_few_paths_is_stale(town_run, tmp_path):
    shutil.copy(town_run[1] / "dataset.h5", tmp_path)
    without_edition_and_a_path("dataset.h5", "test/true_channel", "test/path_count")
    found = why_outdated(ResultFolder(tmp_path), open_experiment(str(town_run[0])))
    assert "2 of 1,500 users have other paths" in found


@pytest.mark.slow
def test_so_is_a_file_of_channels(town):
    run, folder = ("channels", town, "--out", "out", "--spacing", 1), ResultFolder(Path("out"))
    succeeds(*run)
    without_edition_and_a_path(shutil.copy("out/channels.h5", "copy"), "channel", "path_count")
    folder.put("channels.h5", Path("copy"))
    assert "have other paths" in succeeds(*run).out and "up to date" in succeeds(*run).out
