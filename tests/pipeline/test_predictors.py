import inspect
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from skfolio import measures

import riskbeam
from riskbeam import InputError, open_dataset
from riskbeam.settings.toml_files import parse_value
from support import CELL, ROOT, certify_sweeps, sweep_csv, sweep_rows

EXAMPLE = ROOT / "examples/own_predictor.py"
train = runpy.run_path(str(EXAMPLE))["train"]
SETTINGS = {key: parse_value(text) for key, text in (each.split("=") for each in CELL.split())}
LISTS = {
    "beams.loss": "power_db",
    "beams.shortlist": 3,
    "beams.cap_db": 6,
    "risk.target": 1,
    "risk.reserves": 3,
}


class Spy:
    def __call__(self, positions, power):
        self.positions, self.power = positions.copy(), power.copy()
        return train(positions, power)

    def saw(self, split):
        places = split["estimated_position"][:, :2] @ [1, 1j]
        return np.isin(self.positions @ [1, 1j], places)


@pytest.fixture
def on_sweeps(tmp_path):
    certify_sweeps(sweep_csv(sweep_rows(1500)).encode(), tmp_path)
    return lambda predictors, settings=LISTS: riskbeam.run(
        dataset="dataset.h5", out="out", settings=settings, figures=False, predictors=predictors
    )


@pytest.mark.slow
def test_the_examples_predictor_takes_ten_lines_and_never_sees_a_calibration_row(
    cell_run, monkeypatch, capsys
):
    assert len(inspect.getsourcelines(train)[0]) <= 10
    shutil.copytree(cell_run[1].path, "out")
    spy, run = Spy(), riskbeam.run

    def on_the_town(_, predictors):
        assert inspect.getsource(predictors["neighbours"]) == inspect.getsource(train)
        return run(cell_run[0], "out", SETTINGS, predictors={"neighbours": spy})

    monkeypatch.setattr(riskbeam, "run", on_the_town)
    monkeypatch.setattr(sys, "argv", ["own_predictor.py"])
    results = runpy.run_path(str(EXAMPLE), run_name="__main__")["results"]
    found = results.predictors["neighbours"]
    assert "neighbours: certified True" in capsys.readouterr().out
    with open_dataset("out") as dataset:
        assert spy.saw(dataset.training).all() and len(spy.power) > 500
        assert not (spy.saw(dataset.calibration).any() or spy.saw(dataset.test).any())
        assert not np.isin(spy.power.max(axis=1), dataset.calibration["true_power"]).mean() > 0.01
        power, positions = dataset.test["true_power"], dataset.test["estimated_position"]
    served = power.max(axis=1) >= 10 ** ((-174 + 80 + 7 - 5 + 15) / 10)
    power, lists = power[served], found.shortlist(positions[served])
    used = np.where(lists >= 0, np.take_along_axis(power, lists, 1), 0).max(axis=1)
    lost = -10 * np.log10(np.maximum(used / power.max(axis=1), 0.01))
    assert found.test_risk == pytest.approx(measures.cvar(-lost.astype(float), 0.8), abs=1e-3)
    assert found.test_risk < found.upper_bound <= 1.5
    assert results.certificate == cell_run[1].certificate
    assert "Certified for the predictor neighbours" in results.report.read_text()


@pytest.mark.slow
def test_on_a_drive_test_it_learns_from_the_training_rows_alone():
    rows = sweep_rows(1500)
    rows[:, :2] = np.add([48, 11], rows[:, :2] / 1e5)
    Path("sweeps.csv").write_text(sweep_csv(rows, "lat,lon,beam_0,beam_1,beam_2,beam_3"))
    spy, settings = Spy(), LISTS | {"analysis.redraws": 3}
    results = riskbeam.run_measured("sweeps.csv", "out", settings, predictors={"<i>$x_": spy})
    with open_dataset("out") as dataset:
        assert spy.power == pytest.approx(dataset.training["true_power"])
        assert not spy.saw(dataset.calibration).any()
    found = results.predictors["<i>$x_"]
    assert found.certified
    assert found.shortlist([[48.00015, 11.0002], [48.00035, 11.0002]])[:, 0].tolist() == [1, 3]
    with pytest.raises(InputError, match="latitude, longitude"):
        found.shortlist([[15, 20]])
    assert "&lt;i&gt;$x_" in results.report.read_text()


def test_scores_need_no_unit_and_a_useless_predictor_is_not_certified(on_sweeps):
    def nearness(positions):
        return -np.abs(positions[:, :1] - [5, 15, 25, 35])

    found = on_sweeps(
        {
            "metres": lambda *_: nearness,
            "millimetres": lambda *_: lambda at: 1024 * nearness(at),
            "wrong": lambda *_: lambda at: -nearness(at),
        }
    ).predictors
    assert found["metres"].certified and found["metres"].mean_size < 2
    assert found["metres"].upper_bound == found["millimetres"].upper_bound
    assert not found["wrong"].certified and found["wrong"].upper_bound > 5


def test_a_random_predictor_is_certified_as_it_is_used_for_one_position_a_call(on_sweeps):
    """Every fifth call is wrong throughout, so a lucky call for all rows would lose nothing."""
    luck = np.random.default_rng(0)

    def ensemble(at):
        return np.abs(at[:, :1] - [5, 15, 25, 35]) * (1 if luck.random() < 0.2 else -1)

    with pytest.warns(UserWarning, match="gives other scores each time"):
        found = on_sweeps({"mine": lambda *_: ensemble}).predictors["mine"]
    assert not found.certified and found.upper_bound > 4


@pytest.mark.parametrize(
    ("predictor", "cause"),
    [
        (3, "is no function"),
        (lambda *_: None, "returns no function"),
        (lambda *_: lambda at: at, "of shape"),
        (lambda *_: lambda at: np.full((len(at), 4), np.nan), "gives NaN"),
        (lambda *_: lambda at: np.tile(at - at.mean(axis=0), 2), "by the others that come with it"),
    ],
)
def test_a_faulty_predictor_is_refused_with_its_cause(on_sweeps, predictor, cause):
    with pytest.raises(InputError, match=f"the predictor 'mine' .*{cause}"):
        on_sweeps({"mine": predictor})
