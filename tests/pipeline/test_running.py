import dataclasses
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import riskbeam
from support import COMMAND, record, refused, succeeds, sweep_csv, sweep_rows


@pytest.fixture
def out(town_run):
    return Path(shutil.copytree(town_run[1], "out"))


@pytest.mark.slow
def test_python_and_the_command_line_give_the_same_certificate(town, town_run, capsys):
    results = riskbeam.run(town, "python", {"risk": {"alpha": np.float64(0.2)}}, figures=False)
    for name in ("certificate.json", "beam_map.json"):
        assert (results.path / name).read_bytes() == (town_run[1] / name).read_bytes()
    stored = record(results.path / "certificate.json")
    assert results.certificate.upper_bound == stored["upper_bound"]
    assert results.beam_map.upper_bound == stored["beam_map"]["upper_bound"]
    assert (results.summary, results.figures, capsys.readouterr().out) == (None, (), "")
    with pytest.raises(dataclasses.FrozenInstanceError):
        results.certificate.certified = True


def test_a_finished_folder_gives_its_results_with_no_work(town, out, capsys):
    before = {path: path.stat().st_mtime_ns for path in out.glob("[!.]*")}
    results = riskbeam.run(town, out, verbose=True)
    assert capsys.readouterr().out.count("up to date") == 3
    assert before == {path: path.stat().st_mtime_ns for path in out.glob("[!.]*")}
    stored = record(out / "summary.json")["policies"]["oce"]
    assert results.summary.policies["oce"].test_risk == stored["test_risk"]
    assert sorted(results.figures) == sorted(out.glob("figures/*"))


def test_python_raises_what_the_command_line_prints(town):
    with pytest.raises(riskbeam.InputError) as raised:
        riskbeam.run(town, settings={"risk.alpah": 0.1})
    assert refused("run", town, "--set", "risk.alpah=0.1") == f"error: {raised.value}\n"


def test_none_restores_a_default(town, out):
    town.write_text(town.read_text() + "[risk]\nalpha = 0.5\n")
    assert riskbeam.run(town, out, {"risk.alpha": None}).certificate.risk.alpha == 0.2


@pytest.mark.slow
def test_a_drive_test_certifies_shortlists_in_decibels_from_python():
    Path("sweeps.csv").write_text(sweep_csv(sweep_rows(4000)))
    chosen = {"beams.loss": "power_db", "beams.shortlist": 3, "risk.target": 1, "risk.reserves": 3}
    results = riskbeam.run_measured("sweeps.csv", settings=chosen | {"analysis.redraws": 2})
    assert results.certificate.certified and 1 <= results.certificate.mean_size < 2
    fresh = sweep_rows(5000, seed=1)
    lists = results.beam_map.shortlist(fresh[:, :2])
    kept = np.where(lists >= 0, np.take_along_axis(fresh[:, 2:], lists, axis=1), -np.inf).max(1)
    worst = np.sort((fresh[:, 2:].max(axis=1) - kept)[lists[:, 0] >= 0])[-1000:]
    assert worst.mean() <= results.beam_map.upper_bound <= 1


CHANGES = {
    "a group": lambda file: file.create_group("mine"),
    "an attribute": lambda file: file["test/true_channel"].attrs.update(note="checked"),
    "a value": lambda file: file["test/path_count"].write_direct(np.int32([99]), None, np.s_[:1]),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("listed", [True, False], ids=["listed", "by the first release"])
def test_a_dataset_that_the_user_changed_is_never_lost(town, out, change, listed):
    with h5py.File(out / "dataset.h5", "r+") as file:
        CHANGES[change](file)
        if not listed:
            del file.attrs["ground"], file.attrs["edition"]
            shutil.rmtree(out / ".riskbeam")
    changed, arguments = (out / "dataset.h5").read_bytes(), ("dataset", town, "--out", out)
    if listed or change != "a value":
        assert "was changed since" in refused(*arguments, "--set", "seed=1")
        assert (out / "dataset.h5").read_bytes() == changed
    else:
        assert "kept as" in succeeds(*arguments, "--set", "seed=1").err
        assert (out / "dataset.earlier.h5").read_bytes() == changed


@pytest.mark.slow
def test_figures_ignore_the_users_matplotlibrc(town, town_run, out):
    Path("matplotlibrc").write_text("text.usetex: True\nfigure.autolayout: True\nfont.size: 30\n")
    (out / "figures/violin.png").unlink()
    subprocess.run([*COMMAND, "run", town, "--out", out], check=True, env=os.environ)
    for path in town_run[1].glob("figures/*.png"):
        assert (out / "figures" / path.name).read_bytes() == path.read_bytes()


def test_a_rerun_loads_neither_sionna_nor_matplotlib(town, out):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "run", town, "--out", out]
    again = subprocess.run(command, capture_output=True, text=True)
    assert again.stdout.count("up to date") == 3 and re.search(r"\| +numpy\b", again.stderr)
    assert not re.search(r"\| +(matplotlib|sionna)\b", again.stderr)


@pytest.mark.slow
def test_a_run_opens_each_of_its_inputs_once(town):
    """So what is hashed is what was used, even if a file changes meanwhile."""
    np.save("book.npy", np.eye(8))
    watching = (
        "import sys; from riskbeam.cli import main;"
        "sys.addaudithook(lambda event, at: event == 'open' and print('opened', at[0])); main()"
    )
    beams = "link.bandwidth_hz=1e6 beams.file=book.npy"
    command = [sys.executable, "-c", watching, "calibrate", town, "--set", beams]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    opened = [Path(path).resolve() for path in re.findall("opened (.*)", said)]
    for path in (town, "town.xml", "meshes/town1.ply", "book.npy"):
        assert opened.count(Path(path).resolve()) == 1, path
