"""A folder stays up to date on a processor that rounds a power or a sine otherwise."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import riskbeam
from riskbeam.store.folder import ResultFolder
from support import ROOT, succeeds, sweep_csv, sweep_rows

FIRST = ROOT / "tests/stored/cc7cf7d"
AS_STORED = "measured.group=drive measured.neighbours=2 risk.reserves=3 analysis.redraws=3"
QUICK = ("--out", "out", "--set", "risk.reserves=3 analysis.redraws=1")


@pytest.fixture
def round_otherwise(monkeypatch):
    """From its call on, every sine and every linear power is one bit higher."""
    from riskbeam.measured.reading import powers

    def higher(function):
        return lambda *given: np.nextafter(function(*given), np.inf)

    def switch():
        monkeypatch.setattr(np, "cos", higher(np.cos))
        monkeypatch.setattr(powers, "relative_powers", higher(powers.relative_powers))

    return switch


def in_degrees(rows):
    return np.hstack([(rows[:, 1::-1] / [111e3, 74e3] + [48, 11]).round(7), rows[:, 2:]])


@pytest.mark.slow
def test_a_drive_test_stays_current_and_the_monitor_knows_its_rows(round_otherwise):
    table = sweep_csv(in_degrees(sweep_rows(200)), "lat,lon,beam_0,beam_1,beam_2,beam_3")
    Path("a.csv").write_text(table)
    succeeds("measured", "a.csv", *QUICK, "--set", "risk.alpha=1")
    round_otherwise()
    assert "Making" not in succeeds("measured", "a.csv", *QUICK, "--set", "risk.alpha=1").out
    assert riskbeam.monitor("out", "a.csv", allow_uncertified=True).rows == 0


@pytest.mark.slow
def test_a_released_drive_test_stays_current_until_a_number_changes(round_otherwise):
    def said(table):
        Path("sweeps.csv").write_text("\n".join(map(",".join, table)))
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree(FIRST / "measured", "out")
        return succeeds("measured", "sweeps.csv", "--out", "out", "--set", AS_STORED).out

    round_otherwise()
    table = [line.split(",") for line in (FIRST / "sweeps.csv").read_text().splitlines()]
    assert "Making" not in said(table)
    for column in (0, 3):
        changed = [list(row) for row in table]
        changed[5][column] = f"{float(table[5][column]) + 0.01:.2f}"
        assert "the table changed" in said(changed)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.slow
def test_channels_at_latitudes_stay_current_until_one_moves(town, round_otherwise, released):
    def said(longitude):
        Path("a.csv").write_text(f"lat,lon\n48.0001,{longitude}\n")
        options = ("--positions", "a.csv", "--set", "scene.origin=[48,11]")
        return succeeds("channels", town, "--out", "out", *options).out

    said(11.0002)
    if released:
        shutil.move("out/channels.h5", "earlier.h5")
        with h5py.File("earlier.h5", "r+") as file:
            recipe = json.loads(file.attrs["recipe"]) | {"file:the list of positions": 64 * "0"}
            file.attrs["recipe"] = json.dumps(recipe)
        ResultFolder(Path("out")).put("channels.h5", Path("earlier.h5"))
    round_otherwise()
    assert "up to date" in said(11.0002)
    assert "the list of positions changed" in said(11.00020001)
