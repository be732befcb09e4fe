import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import riskbeam
from dependence import devices
from riskbeam.store.folder import ResultFolder
from support import certify_sweeps, record, succeeds, sweep_csv, sweep_rows
from support import riskbeam as command

FAILS = "the assumption of independent samples fails"
EASY = "risk.target=0.95 analysis.redraws=2"


def in_turn(n, count=8):
    """Rows of `sweep_rows`' area, from devices that creep across it."""
    rows, device = sweep_rows(n, 3), np.arange(n) % count
    start = np.random.default_rng(0).uniform(0, 80, (count, 2))
    rows[:, :2] = np.abs((start[device] + 0.05 * np.arange(n)[:, None]) % 78 - 39).round(2) + 0.5
    return rows


@pytest.mark.slow
def test_the_verdict_says_so_first_wherever_it_is_shown():
    rows = np.hstack(devices(8, 1200, "in turn", np.random.default_rng(0)))
    Path("t.csv").write_text(sweep_csv(rows, "x,y," + ",".join(f"beam_{k}" for k in range(16))))
    run = ("measured", "t.csv", "--out", "out", "--set", EASY, "--require-certified")
    result, stored = command(*run), record("out/certificate.json")
    assert result.status == 3 and stored["upper_bound"] < 0.95
    for text in (result.out, Path("out/report.html").read_text()):
        assert text.count(f"Not certified: {FAILS}") == 2 and "Certified" not in text
    for each in (stored, stored["beam_map"], record("out/beam_map.json")):
        assert (each["certified"], each["failed_assumption"]) == (False, "independent samples")
    assert "its assumption of independent samples fails" in succeeds("select", "out", "t.csv").err
    with pytest.warns(UserWarning, match="not certified"):
        riskbeam.open_beam_map("out")

    del stored["failed_assumption"]  # as the last release wrote it
    ResultFolder(Path("out")).write("certificate.json", json.dumps(stored | {"certified": True}))
    assert "does not say that its assumption fails" in command(*run).out


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    certify_sweeps(sweep_csv(sweep_rows(1500)).encode(), folder := tmp_path_factory.mktemp("map"))
    return folder


GOOD = sweep_rows(400, 1)
TURNED = np.vstack([GOOD[:300], GOOD[300:, [0, 1, 5, 4, 3, 2]]])


@pytest.mark.parametrize("way", ["at once", "growing", "a file each time"])
@pytest.mark.parametrize(
    ("rows", "sign"),
    [
        (in_turn(400), "8 apart"),
        (in_turn(400, 1), "neighbours"),
        (GOOD[GOOD[:, 2:].max(axis=1).argsort()], "sorted by power"),
        (GOOD[np.arange(400) - 5 * (np.arange(400) % 25 == 12)], "repeat"),
        (GOOD, None),
        (TURNED, None),
    ],
    ids=["devices", "one drive", "sorted", "copies", "independent", "a true alarm"],
)
@pytest.mark.slow
def test_the_monitor_judges_alike_however_often_it_looks(certified, monkeypatch, way, rows, sign):
    shutil.copytree(certified, "map")
    monkeypatch.setattr("riskbeam.plotting.style.figure_bytes", lambda *_: {})
    for end in [400] if way == "at once" else range(25, 401, 25):
        Path("new.csv").write_text(sweep_csv(rows[(end - 25) * (way == "a file each time") : end]))
        with warnings.catch_warnings(action="ignore"):
            watch = riskbeam.monitor("map", "new.csv")
    again = command("monitor", "map", "new.csv")
    assert bool(watch.failed_assumption) == bool(sign) == (FAILS[4:] in again.out)
    assert sign in again.err if sign else not again.err
    assert "failed_assumption" not in record("map/monitor.json") or sign
