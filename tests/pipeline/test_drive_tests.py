import csv
import io
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from skfolio import measures

from riskbeam import InputError, open_beam_map, write_dataset
from riskbeam.beams.codebooks import codebook
from riskbeam.simulate.jobs.chunks import Chunk
from support import (
    COMMAND,
    TABLE_FORMS,
    certify_sweeps,
    record,
    refused,
    riskbeam,
    sampler_of,
    succeeds,
    sweep_csv,
    sweep_rows,
)

CLEAN = sweep_csv(sweep_rows(1500))
POSITIONS = "x,y\n3.5,20.25\n-7.5,3.0\n36.5,12.75\n"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return folder, certify_sweeps(CLEAN.encode(), folder)


def selected(folder, data, *more):
    Path("positions.csv").write_bytes(data)
    return list(csv.DictReader(io.StringIO(succeeds("select", folder, "positions.csv", *more).out)))


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_every_form_of_a_table_gives_the_same_certificate_and_beams(clean, tmp_path, form):
    assert certify_sweeps(TABLE_FORMS[form](CLEAN), tmp_path) == clean[1]
    rows = selected(clean[0], TABLE_FORMS[form](POSITIONS))
    assert [(row["beam"], row["flag"]) for row in rows] == [("0", ""), ("", "outside"), ("3", "")]


@pytest.mark.slow
def test_the_bound_from_an_exported_drive_test_lies_above_the_risk_on_fresh_samples(town):
    sampler = sampler_of(town, "beams.count=16")

    def drive(split, n):
        found = sampler(Chunk(split, 0, n))
        power = (
            np.abs(found["true_channel"] @ codebook(sampler.site.settings).weights.conj().T) ** 2
        )
        return found["estimated_position"][:, :2], power.astype(float)

    xy, power = drive("calibration", 4000)
    header = "x,y," + ",".join(f"beam_{k}" for k in range(16))
    Path("drive.csv").write_text(sweep_csv(np.hstack([xy, 10 * np.log10(power)]), header))
    result = succeeds("measured", "drive.csv", "--set", "risk.target=0.6 analysis.redraws=5")
    assert result.err == "" and Path("results/drive/report.html").exists()

    xy, power = drive("test", 20_000)
    beams = open_beam_map("results/drive").select(xy)
    share = (power[range(20_000), beams] / power.max(axis=1))[beams >= 0]
    risk = measures.cvar(np.log2(1 + 10 * share) / np.log2(11) - 1, 0.8)
    assert (beams >= 0).mean() > 0.99
    assert risk < record("results/drive/certificate.json")["beam_map"]["upper_bound"] < risk + 0.1


@pytest.mark.slow
def test_drives_count_as_samples_and_degrees_and_beam_numbers_carry_through():
    rows = [
        [48 + y / 111e3, 11 + x / 74e3, *power, k // 20]
        for k, (x, y, *power) in enumerate(sweep_rows(1000))
    ]
    Path("drive.csv").write_text(
        sweep_csv(rows, "Latitude,Longitude,beam_1,beam_2,beam_3,beam_7,Run")
    )
    succeeds(
        "measured", "drive.csv", "--out", "out", "--set", "measured.group=run analysis.redraws=5"
    )
    found = record("out/certificate.json")
    assert (found["n"], found["rows"], found["beam_map"]["n"]) == (20, 400, 20)
    assert "not certified" in refused("select", "out", "drive.csv")
    with pytest.raises(InputError, match="allow_uncertified"):
        open_beam_map("out")
    places = f"lat,lon\n48.0002,{11 + 4 / 74e3}\n48.0002,{11 + 36 / 74e3}\n".encode()
    assert [row["beam"] for row in selected("out", places, "--allow-uncertified")] == ["1", "7"]


@pytest.mark.slow
def test_drives_that_only_touch_the_map_do_not_outvote_those_that_stay():
    # In the depot, 19 drives in 20 leave after one harmless row. The others stay for 20 rows,
    # and lose everything in each. So half of the depot's users lose everything.
    def split(drives):
        drive, step = np.indices((drives, 20)).reshape(2, -1)
        stays = drive % 20 == 0
        return {
            "estimated_position": np.where((stays | (step == 0))[:, None], 0, [[900, 900]]),
            "true_power": np.column_stack([~stays, stays]),
            "model_power": np.tile([1, 0], (len(drive), 1, 1)),
            "group": drive,
        }

    depot = {"estimated_position": [[0, 0]], "model_power": [[[1, 0]]]}
    write_dataset("depot.h5", calibration=split(2000), test=split(200), training=depot)
    said = succeeds(
        "figures", "--dataset", "depot.h5", "--set", "risk.alpha=1 analysis.redraws=2"
    ).out
    assert 20 / 39 < record("results/depot/certificate.json")["beam_map"]["upper_bound"] < 0.7
    assert record("results/depot/summary.json")["beam_map"]["test_risk"] == pytest.approx(20 / 39)
    assert "90.2 % of calibration rows outside" in said


def test_select_keeps_every_cell_and_lets_none_become_a_formula(clean):
    table = 'name,x,y,beam\n=1+1,3,3,-2\n"a,""b""\nc",3,3,-cmd\n@Süd,3,3,+x\n'
    rows = selected(clean[0], table.encode("cp1252"))
    assert [row["name"] for row in rows] == ["'=1+1", 'a,"b"\nc', "'@Süd"]
    assert [row["input_beam"] for row in rows] == ["-2", "'-cmd", "'+x"]
    assert selected(clean[0], b"x,y\n") == []


@pytest.mark.parametrize(
    "rows",
    [
        "7,3,3.5\n8,-900,1e1",
        "a-b,3,3",
        "-A1,3,3",
        "=A1,3,3",
        "a,3,3\n\nb,4,4",
        "a,3",
        "a,nan,3",
        "a,3,3,3",
        "5 % Süd,3,1e+01\r\nb,3,3",
        "a, 3,3",
        "+a,3,3",
        "a,,3",
    ],
)
def test_the_quick_path_for_plain_tables_changes_no_answer(clean, rows, monkeypatch):
    monkeypatch.setattr("riskbeam.pipeline.select.QUICK_FROM_BYTES", 0)
    answers = []
    for title in ("", "A title\n"):  # a title takes the table off the quick path
        for mark in ",;\t":
            Path("positions.csv").write_text(f"{title}id,x (m),y\n{rows}\n".replace(",", mark))
            answers.append(riskbeam("select", clean[0], "positions.csv")[:2])
    assert answers[:3] == answers[3:]


def test_select_needs_the_table_alone(clean):
    Path("beam_map.json").write_bytes((clean[0] / "beam_map.json").read_bytes())
    Path("positions.csv").write_text(POSITIONS)
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "select", ".", "positions.csv"],
        capture_output=True,
        text=True,
    )
    assert (
        run.stdout.splitlines()[1] == "3.5,20.25,0,"
        and "1 of 3 positions are outside" in run.stderr
    )
    assert not any(name in run.stderr for name in ("sionna", "numba", "h5py", "scipy"))


def test_look_ups_equal_a_search_of_the_stored_cells(clean):
    stored, points = (
        record(clean[0] / "beam_map.json"),
        np.random.default_rng(0).uniform(-9, 49, (2000, 2)),
    )
    cells = {(c, r): beam for c, r, beam in zip(*stored["cells"].values(), strict=True)}
    expected = [
        cells.get(tuple((point - stored["low"]) // stored["cell"]), -1)
        if (point <= stored["high"]).all()
        else -1
        for point in points
    ]
    beam_map = open_beam_map(clean[0])
    assert beam_map.select(points).tolist() == expected
    assert beam_map.select([[np.nan, 3], [np.inf, 3]]).tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 99}, "upgrade"), ({"cells": {}}, "damaged"), ({"format": 1}, "damaged")],
)
def test_a_spoilt_map_is_refused(clean, change, message):
    Path("beam_map.json").write_text(json.dumps(record(clean[0] / "beam_map.json") | change))
    assert message in refused("select", ".", "positions.csv")


def test_metres_given_for_degrees_or_the_reverse_get_a_warning(tmp_path):
    rows = sweep_rows(1500)
    rows[:, :2] = rows[:, :2] / 1e5 + [48, 11]
    certify_sweeps(sweep_csv(rows, "lat,lon,beam_0,beam_1,beam_2,beam_3").encode(), tmp_path)
    beam_map = open_beam_map(tmp_path)
    with pytest.warns(UserWarning, match="shortlist_local"):
        beam_map.shortlist([[3, 5]])
    with pytest.warns(UserWarning, match="look like degrees"):
        beam_map.select_local(rows[:5, :2])
    with warnings.catch_warnings(action="error"):
        assert beam_map.shortlist_local([[0, 0]]) == beam_map.shortlist([beam_map.origin]) >= 0
        assert beam_map.select([[48.2, 11]]) == -1
