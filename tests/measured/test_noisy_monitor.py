"""The monitor, on sweeps of 64 beams whose every reading errs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom
from skfolio import measures

import riskbeam
from riskbeam.beams.losses import Loss
from riskbeam.calibration import CVaR
from riskbeam.calibration.oce.bounds.sequential import BettingTest
from riskbeam.measured.monitor.reading_error import NoisyBettingTest, gaps_db
from support import certify_sweeps, sweep_csv

DELTA, LOSS = 0.05, Loss("power_db")
HEADER = "x,y," + ",".join(f"beam_{k}" for k in range(64))


def sweeps(n, seed, error_db=0, turn=0):
    """Positions and dBm, for eight antennas that face users along x."""
    luck = np.random.default_rng(seed)
    xy = luck.uniform(0, 40, (n, 2))
    sine = (xy[:, :1] + luck.normal(0, 1.2, (n, 1))) / 40 - 0.5 + turn
    phase = np.pi * (sine - np.arange(64) / 32 + 1)[..., None] * np.arange(8)
    db = 10 * np.log10(np.abs(np.exp(1j * phase).sum(axis=2)) ** 2 + 0.01) - 90
    return np.hstack([xy, db + luck.normal(0, error_db, db.shape)]).round(2)


def alarms(test, db, lists, runs=100, rows=600):
    luck, each, count = np.random.default_rng(0), np.arange(rows), 0
    for _ in range(runs):
        some = luck.integers(len(db), size=rows)
        gaps = gaps_db(10 ** ((db[some] + luck.normal(0, 1, (rows, 64))) / 10), lists[some])
        gaps = gaps if isinstance(test, NoisyBettingTest) else gaps.clip(0, 20)
        count += test.update(test.start(), gaps, each >= 0, each)[1].max() >= 1 / DELTA
    return count


def test_at_the_limit_false_alarms_stay_within_delta_only_if_one_db_is_declared():
    rows = sweeps(4000, 0)
    db, lists = rows[:, 2:], np.rint(32 * (rows[:, :1] / 40 + 0.5)).astype(int)
    risk = measures.cvar(np.take_along_axis(db, lists, 1)[:, 0] - db.max(axis=1), 0.8)
    declared = NoisyBettingTest(CVaR(0.2), risk, 20, LOSS, 1, 64)
    assert alarms(declared, db, lists) <= binom.ppf(0.95, 100, DELTA)
    assert alarms(BettingTest(CVaR(0.2), risk, 20), db, lists, 20) == 20
    assert alarms(declared, sweeps(4000, 0, turn=0.16)[:, 2:], lists, 20) == 20


@pytest.mark.parametrize("gap", [0, 0.9, 3, 6, 25])
def test_where_all_other_beams_are_the_best_a_payoff_is_no_higher_than_an_exact_one(gap):
    """That is the worst case: any of them may read too high."""
    db = np.random.default_rng(0).normal(0, 1, (40_000, 64)) - gap * (np.arange(64) == 0)
    gaps = gaps_db(10 ** (db / 10), np.zeros((len(db), 1), int))
    payoffs = NoisyBettingTest(CVaR(0.2), 1, 20, LOSS, 1, 64).payoffs(gaps)
    exact = BettingTest(CVaR(0.2), 1, 20).payoffs(np.array([min(gap, 20)]))[0]
    # A mean payoff of 1 is what the limit allows, so errors may lift lower ones toward it.
    allowed = np.maximum(exact, 1) + 4 * payoffs.std(axis=0) / 200
    assert (payoffs.mean(axis=0) <= allowed).all()


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("noisy"), sweep_csv(sweeps(2000, 1), HEADER).encode()
    stored = certify_sweeps(
        table, folder, beams={"loss": "power_db", "cap_db": 10}, risk={"target": 2.5, "reserves": 4}
    )
    assert stored.beam_map.certified
    return folder


@pytest.fixture
def watch(certified, monkeypatch):
    shutil.copytree(certified, "map")
    monkeypatch.setattr("riskbeam.plotting.style.figure_bytes", lambda *_: {})

    def watch(rows, settings=None):
        Path("new.csv").write_text(sweep_csv(rows, HEADER))
        return riskbeam.monitor("map", "new.csv", settings)

    return watch


def test_noise_that_was_not_declared_gets_a_warning(watch):
    assert not watch(sweeps(300, 2)).failed_assumption
    with pytest.warns(UserWarning, match=r"an error of about (0\.[89]|1\.[012]) dB, but none is"):
        assert watch(sweeps(600, 3, 1)).failed_assumption == "readings as exact as declared"


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_declared_error_is_remembered_raises_no_alarm_and_lets_a_turned_array_be_caught(watch):
    assert not watch(sweeps(1000, 3, 1), {"beams.reading_error_db": 1}).alarm
    assert not watch(sweeps(1000, 4, 1)).alarm
    found = watch(sweeps(300, 5, 1, turn=0.2))
    assert found.alarm and not found.failed_assumption and found.reading_error_db == 1
