import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from riskbeam import open_dataset, write_dataset
from support import COMMAND, box, record, refused, riskbeam, succeeds, write_mesh


@pytest.fixture
def out(town_run):
    return Path(shutil.copytree(town_run[1], "out"))


def test_a_run_writes_every_documented_file(town_run):
    out = town_run[1]
    names = {"dataset.h5", "certificate.json", "beam_map.json", "summary.json", "report.html"}
    assert names <= {path.name for path in out.iterdir()}
    for name in (
        "violin",
        "upper_bound",
        "tail",
        "bound_against_n",
        "beam",
        "loss",
        "line_of_sight",
    ):
        assert (out / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (out / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_change_of_alpha_traces_nothing_and_loads_no_ray_tracer(town, out):
    arguments = ["calibrate", town, "--out", out, "--set", "risk.alpha=0.3"]
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments],
        capture_output=True,
        text=True,
    )
    assert "risk.alpha changed from 0.2 to 0.3" in run.stdout
    assert "numba" in run.stderr
    assert not any(name in run.stderr for name in ("sionna", "drjit", "mitsuba", "distributed"))


def test_help_loads_no_library_for_computing():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "line-of-sight" in run.stdout and "typer" in run.stderr
    assert not any(name in run.stderr for name in ("numpy", "pydantic", "h5py", "sionna"))


def test_an_unusable_llvm_is_reported_before_it_can_abort(town):
    run = subprocess.run(
        [*COMMAND, "dataset", town],
        env=os.environ | {"DRJIT_LIBLLVM_PATH": "/no/libLLVM.so"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2
    assert "Install LLVM 19" in run.stderr and "Traceback" not in run.stderr


@pytest.mark.slow
def test_an_edited_setting_mesh_or_xml_makes_the_dataset_stale(town, out):
    def reason(*more):
        return succeeds("dataset", town, "--out", out, *more).out

    assert "up to date" in reason("--set", "tracing.chunk=5 beams.count=3")
    write_mesh(town.parent / "meshes/town3.ply", box((60, -10, 0), (70, 9, 10)))
    assert "meshes/town3.ply changed" in reason()
    xml = town.with_name("town.xml")
    xml.write_text(xml.read_text().replace("marble", "glass"))
    assert "town.xml changed" in reason()
    assert "users.height changed from 1.5 to 2.0" in reason("--set", "users.height=2")
    assert (
        "the dataset changed"
        in succeeds("calibrate", town, "--out", out, "--set", "users.height=2").out
    )


def test_not_certified_is_a_result_and_its_advice_works(town, out):
    arguments = ["calibrate", town, "--out", out, "--set", "risk.target=0.2"]
    said, found = succeeds(*arguments).out, record(out / "certificate.json")
    assert "Not certified" in said and "Certified" not in said and "an estimate" in said
    assert not found["certified"] and found["upper_bound"] == min(found["upper_bounds"])
    assert riskbeam(*arguments, "--require-certified").status == 3
    advice = said.split('--set "')[1].split('"')[0]
    succeeds(*arguments, "--set", advice, "--require-certified")


@pytest.mark.parametrize("measure", ["smooth_cvar", "mean_variance", "entropic"])
def test_every_measure_runs_in_the_pipeline(town, out, measure):
    succeeds(
        "calibrate",
        town,
        "--out",
        out,
        "--set",
        f"risk.measure={measure} risk.target=0.6",
        "--require-certified",
    )
    assert record(out / "certificate.json")["risk"]["measure"] == measure


@pytest.mark.parametrize(
    "name", ["dataset.h5", "certificate.json", "report.html", "figures/violin.pdf"]
)
def test_anothers_file_is_never_overwritten_and_stops_the_run_at_once(town, name):
    Path("out/figures").mkdir(parents=True)
    Path("out", name).write_text("mine")
    result = riskbeam("run", town, "--out", "out")
    assert result.status == 2 and name in result.err and "Tracing" not in result.out
    assert Path("out", name).read_text() == "mine"


def test_a_forgotten_scene_does_not_replace_the_dataset_of_another(out):
    assert "holds the dataset of town.xml" in refused("figures", "--out", out)


def test_a_certificate_from_a_newer_release_is_refused(town, out):
    path = out / "certificate.json"
    path.write_text(json.dumps(record(path) | {"format_version": 3}))
    assert "upgrade riskbeam" in refused("figures", town, "--out", out)


def test_a_test_size_beyond_the_samples_is_refused_before_tracing(town):
    assert "only 900 test samples" in refused("run", town, "--set", "analysis.test_size=901")
    assert not Path("results/site/dataset.h5").exists()


@pytest.fixture
def own(town_run):
    with open_dataset(town_run[1]) as dataset:
        names = ("estimated_position", "true_channel", "model_channel", "model_weight")
        write_dataset(
            "own.h5",
            **{k: {name: dataset[k][name] for name in names} for k in ("calibration", "test")},
        )
    return Path("own.h5")


@pytest.mark.slow
def test_the_same_arrays_in_a_users_own_file_get_the_same_certificate(own, town, town_run):
    succeeds("figures", "--dataset", own)
    found = record("results/own/certificate.json")
    assert found["upper_bounds"] == record(town_run[1] / "certificate.json")["upper_bounds"]
    assert found["truth"] == "supplied"
    assert record("results/own/summary.json")["beam_map"]["rows"] <= 450
    own.rename("results/own/dataset.h5")
    assert "in the way" in refused("dataset", town, "--out", "results/own")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("model_weight", 0.9, "row 7, does not sum to 1"),
        ("true_channel", np.nan, "row 7, holds NaN"),
    ],
)
def test_bad_values_in_a_users_file_are_named(own, name, value, message):
    with h5py.File(own, "r+") as file:
        file["calibration"][name][7] = value
    assert message in refused("calibrate", "--dataset", own)


def test_calibration_samples_do_not_shape_the_beam_map(own):
    def beams(out):
        succeeds("calibrate", "--dataset", own, "--out", out, "--set", "risk.reserves=1")
        return record(f"{out}/beam_map.json")["cells"]

    before = beams("before")
    with h5py.File(own, "r+") as file:
        for name in ("true_channel", "model_channel"):
            file["calibration"][name][...] = file["calibration"][name][()].conj()
        file["calibration/estimated_position"][...] += 1
    assert beams("after") == before


@pytest.mark.slow
def test_a_sweep_reuses_the_dataset_unless_the_setting_shapes_it(town, out):
    said = succeeds("sweep", town, "risk.alpha", "0.2", "0.5", "--out", out).out
    table = pd.read_csv(out / "sweep.csv")
    assert "Tracing" not in said and (out / "figures/sweep.png").exists()
    assert table.upper_bound[0] == pytest.approx(record(out / "certificate.json")["upper_bound"])
    assert table.oce_risk[1] < table.oce_risk[0]
    said = succeeds(
        "sweep", town, "location_error.offsets", "0", "[[0,9],[0,-9]]", "--out", "size"
    ).out
    table = pd.read_csv("size/sweep.csv")
    assert said.count("Making the dataset") == 2
    assert table.oce_risk[0] < table.oce_risk[1]


def test_a_sweep_checks_every_value_first(town):
    assert "risk.alpha = -1" in refused("sweep", town, "risk.alpha", "0.2", "-1")
    assert not Path("results").exists()


@pytest.mark.parametrize("command", ["dataset", "run", "scene"])
@pytest.mark.parametrize(("key", "known"), [("bound", "betting"), ("measure", "entropic")])
def test_an_unknown_bound_or_measure_is_refused_before_any_work(town, command, key, known):
    assert known in refused(command, town, "--out", "out", "--set", f"risk.{key}=chernoff")
    assert not Path("out").exists()
