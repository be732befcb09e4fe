import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import pytest
import typer
from scipy.stats import binomtest

import riskbeam
from riskbeam import InputError
from riskbeam.cli.commands import app
from riskbeam.measured.survey.records import read_survey
from riskbeam.pipeline.survey.sweeps import doubts_of_twin
from riskbeam.scenes.catalog import open_experiment
from support import ROOT, TABLE_FORMS, commands, record, refused, succeeds, sweep_csv, sweep_rows
from support import riskbeam as command

SITE = """
scene = { file = "flat", origin = [36.0, -78.94] }
network.cells = "cells.csv"
users = { x = [0, 400], y = [0, 400] }
tracing = { max_depth = 0, diffraction = false }
acceptance = { rsrp_dbm = -100, share = 0.9, radius = 1 }
"""
CELLS = "PCI,x,y,height,azimuth,rs_power\n101,-20,200,25,90,15\n102,420,200,25,270,15\n"


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    (folder / "site.toml").write_text(SITE)
    (folder / "cells.csv").write_text(CELLS)
    return folder, succeeds("survey", folder / "site.toml", "--spots", 60, "--out", folder / "out")


@pytest.fixture
def walk(drawn, monkeypatch):
    """A copy of the survey, and a log in which every spot passes."""
    shutil.copytree(drawn[0], ".", dirs_exist_ok=True)
    for name in ("analysis.survey.figures.found_map", "pipeline.survey.stages.walk_map"):
        monkeypatch.setattr(f"riskbeam.{name}", lambda *_: {})
    return pd.read_csv("out/spots.csv")[["x", "y"]].assign(PCI=101, RSRP=-80.5)


def accept(log, name="walk.csv", folder="out", **settings):
    log.to_csv(name, index=False)
    return riskbeam.run_accept(folder, name, settings)


def least(passed, spots=60):
    return binomtest(passed, spots, alternative="greater").proportion_ci(0.95).low


def test_the_table_and_the_gpx_have_the_same_spots_on_earth(drawn):
    out, told = drawn[0] / "out", drawn[1].out
    spots = pd.read_csv(out / "spots.csv")
    assert list(spots) == ["spot", "x", "y", "latitude", "longitude"]
    assert spots.spot.tolist() == list(range(1, 61)) and spots.x.between(0, 400).all()
    origin = np.full(60, -78.94), np.full(60, 36.0)
    metres = pyproj.Geod(ellps="WGS84").inv(*origin, spots.longitude, spots.latitude)[2]
    assert metres == pytest.approx(np.hypot(spots.x, spots.y).values, abs=0.02)
    points = ElementTree.parse(out / "spots.gpx").findall("{*}wpt")
    assert [float(each.get("lat")) for each in points] == spots.latitude.tolist()
    assert (out / "figures/spots.png").stat().st_size > 10_000
    assert least(58) < 0.9 < least(59) and "up to 1 may fail" in told


def test_the_forecast_is_the_share_that_coverage_predicts(walk, monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    table = pd.read_csv(riskbeam.run_coverage("site.toml", out="map", spacing=5).path)
    terms = {"acceptance.rsrp_dbm": float(table.rsrp_dbm.quantile(0.06))}
    found = riskbeam.run_survey("site.toml", 300, out="other", settings=terms)
    assert found.expected_share == pytest.approx(0.94, abs=0.015)
    assert 0.4 < found.chance < 0.99 and 200 < found.spots_needed < 900


def test_listed_places_are_drawn_with_replacement_and_one_reading_serves_each(walk):
    places = np.array([[10.0, 10], [50, 10], [90, 10]])
    with pytest.warns(UserWarning, match="57 spots repeat the place of another"):
        found = riskbeam.run_survey("site.toml", 60, places, "listed")
    assert np.unique(found.spots, axis=0).tolist() == places.tolist()
    log = pd.DataFrame(places, columns=["x", "y"]).assign(RSRP=[-90, -90, -110])
    assert accept(log, folder="listed").passed == (found.spots[:, 0] < 90).sum()


def test_a_walk_is_accepted_with_its_page_and_a_failed_one_gives_status_3(drawn):
    for name in ("good", "bad"):
        shutil.copytree(drawn[0] / "out", name)
    log = pd.read_csv("good/spots.csv")[["latitude", "longitude"]].assign(PCI=102, RSRP=-100.0)
    log.to_csv("<b>.csv", index=False)
    assert (
        "Accepted: with 95 % confidence, at least 95.1 %"
        in succeeds("accept", "good", "<b>.csv").out
    )
    page = Path("good/acceptance.html").read_text()
    assert all(f"<h2>{k}</h2>" in page for k in ("Claimed", "Drawn", "Measured", "Found"))
    assert "&lt;b&gt;.csv" in page and "<img" in page
    log.loc[:2, "RSRP"] = -100.1
    log[:-4].to_csv("walk.csv", index=False)
    assert command("accept", "bad", "walk.csv").status == 3
    stored = record("bad/acceptance.json")
    assert [stored[k] for k in ("spots", "missed", "passed", "accepted")] == [60, 4, 53, False]
    assert stored["lower_bound"] == pytest.approx(least(53))


def test_missed_spots_fail_until_they_are_walked(walk):
    found = accept(pd.concat([walk[:50], walk[50:].assign(x=walk.x + 1.01)]))
    assert (found.accepted, found.passed, found.missed) == (False, 50, 10)
    assert found.lower_bound == pytest.approx(least(50))
    assert sorted(pd.read_csv("out/missed.csv").spot) == list(range(51, 61))
    assert Path("out/missed.gpx").exists()
    found = accept(walk[50:], "later.csv")
    assert found.accepted and found.passed == 60 and not Path("out/missed.csv").exists()
    assert pd.read_csv("out/readings.csv").log.tolist() == ["walk.csv"] * 50 + ["later.csv"] * 10


def test_the_nearest_reading_counts_and_of_equally_near_ones_the_first(walk):
    weak = walk.assign(RSRP=-110)
    log = [walk[:20].assign(x=walk.x + 0.5), weak[:20], weak[20:30], walk[20:], weak[30:]]
    assert [each.passed for each in accept(pd.concat(log)).readings] == [False] * 30 + [True] * 30


@pytest.mark.parametrize("removed", [False, True])
def test_a_spot_with_a_reading_gets_no_second_try(walk, removed):
    assert accept(walk.assign(RSRP=np.where(walk.index < 5, -110, -80))).passed == 55
    if removed:
        Path("out/acceptance.json").unlink()
    with pytest.warns(UserWarning, match="a spot gets no second try"):
        assert accept(walk, "again.csv").passed == 55


def test_a_row_that_heard_nothing_is_a_reading_that_fails(walk):
    log = pd.concat([walk[:3].assign(PCI=None, RSRP=None), walk.assign(x=walk.x + 0.5)])
    with pytest.warns(UserWarning, match="3 spots lacks a level that counts, so they fail"):
        found = accept(log)
    assert (found.passed, found.missed) == (57, 0)


@pytest.mark.parametrize(
    "lacking",
    [{"PCI": None, "RSRP": None}, {"RSRP": 2147483647}, {"RSRP": "No service"}, {"PCI": None}],
    ids=str,
)
def test_a_log_with_rows_that_lack_a_level_amid_readings_spends_no_spot(walk, lacking):
    with pytest.raises(InputError, match="rows that hold only a position"):
        accept(pd.concat([walk.assign(**lacking), walk.assign(x=walk.x + 0.5)]))
    assert accept(walk).passed == 60


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"PCI": 101, "RSRP": None}, "no row with each level"),
        ({"PCI": 101, "RSRP": -80, "GPS fix": "No fix"}, "no row has a fix"),
        ({"PCI": 101, "RSRP": -80, "Accuracy (m)": 1500.5}, "no row has a fix"),
        ({"LTE PCI": 101, "LTE RSRP": -80, "NR PCI": 101, "NR RSRP": -110}, "both LTE and NR"),
        ({"UE1 PCI": 101, "UE1 RSRP": -110, "UE2 PCI": 101, "UE2 RSRP": -80}, "several devices"),
    ],
)
def test_a_log_that_would_be_misread_is_refused(walk, columns, cause):
    with pytest.raises(InputError, match=cause):
        accept(walk[["x", "y"]].assign(**columns))


@pytest.mark.parametrize(
    ("first", "second", "passed"),
    [
        ({"Time": "10:00"}, {"Time": "10:00", "PCI": 102}, 60),
        ({"Time": "10:00"}, {"Time": "15:00", "PCI": 102}, 0),
        ({"MS": "MS1"}, {"MS": "MS2", "PCI": 102}, 0),
        ({"Frequency": "2140 MHz"}, {"Frequency": "3500 MHz"}, 60),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_another_cells_row_counts_only_if_it_is_of_the_same_sample(walk, first, second, passed):
    log = pd.concat([walk.assign(RSRP=-110, **first), walk.assign(**second)])
    assert accept(log).passed == passed


@pytest.mark.parametrize("layout", ["neighbours", "rows", "columns"])
def test_the_strongest_of_the_scenes_cells_counts(walk, layout):
    own, other = walk.assign(RSRP=-105), np.where(walk.index < 40, -95, -115)
    log = {
        "neighbours": own.assign(**{"N1 PCI": 102, "N1 RSRP": other, "N2 PCI": 7, "N2 RSRP": -60}),
        "rows": pd.concat([own, own.assign(PCI=102, RSRP=other), own.assign(PCI=7, RSRP=-60)]),
        "columns": walk[["x", "y"]].assign(rsrp_dbm_101=-105, rsrp_dbm_102=other, rsrp_dbm_7=-60),
    }[layout]
    with pytest.warns(UserWarning, match="of other cells"):
        found = accept(log)
    assert found.passed == 40 and found.readings[0].cell == "102"


def test_a_spot_must_reach_both_levels_and_a_log_without_sinr_is_refused(walk):
    spots = riskbeam.run_survey(
        "site.toml", 60, out="both", settings={"acceptance.sinr_db": 0}
    ).spots
    log = pd.DataFrame(spots, columns=["x", "y"]).assign(PCI=101, RSRP=-80, RSRQ=-9)
    with pytest.raises(InputError, match="no column of SINR"):
        accept(log, folder="both")
    with pytest.raises(InputError, match="no row with each level"):
        accept(log.assign(SINR=None), folder="both")
    log["SINR"] = [-0.5] * 4 + [2147483647] * 2 + [0] * 54
    log.loc[3:8, "RSRP"] = [-120, -80, -80, -120, -120, -120]
    with pytest.warns(UserWarning, match="taken for none"):
        assert accept(log, folder="both").passed == 51


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_a_log_as_people_save_it_gives_the_clean_ones_readings(walk, form):
    log = walk.assign(RSRP=-103.5 + walk.index / 2)
    Path("walk.csv").write_bytes(TABLE_FORMS[form](log.to_csv(index=False)))
    found = riskbeam.run_accept("out", "walk.csv")
    assert [each.rsrp_dbm for each in found.readings] == log.RSRP.tolist() and found.passed == 53


def test_a_log_of_another_place_or_network_is_refused_and_spends_no_spot(walk):
    with pytest.raises(InputError, match="a log of another place"):
        accept(walk.assign(x=walk.x + 3000))
    with pytest.raises(InputError, match="no cell in common"):
        accept(walk.assign(PCI=7))
    assert accept(walk).passed == 60


def test_terms_cannot_change_after_the_draw(walk):
    walk.assign(RSRP=-105).to_csv("walk.csv", index=False)
    easier = ("--set", "acceptance.rsrp_dbm=-110")
    assert "fixed when the spots were drawn" in refused("accept", "out", "walk.csv", *easier)
    Path("site.toml").write_text(SITE.replace("-100", "-110"))
    with pytest.warns(UserWarning, match="the terms of the draw count"):
        assert riskbeam.run_accept("out", "walk.csv").passed == 0
    assert "was walked" in refused("survey", "site.toml", "--spots", 60, "--out", "out")
    anew = riskbeam.run_survey("site.toml", 60, out="anew").spots
    assert not np.isin(anew @ [1, 1j], walk.x + 1j * walk.y).any()
    stored = record("out/survey.json")
    stored["terms"]["rsrp_dbm"] = -110
    Path("out/survey.json").write_text(json.dumps(stored))
    assert "was changed after it was written" in refused("accept", "out", "walk.csv")


def test_spots_that_were_walked_get_a_warning_when_they_are_drawn_again(walk, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").resolve()))
    again = ("survey", "site.toml", "--spots", 60, "--out")
    assert "walked before" not in succeeds(*again, "before").err
    accept(walk)
    assert "walked before" in succeeds(*again, "after").err
    assert "walked before" not in succeeds(*again, "after", "--set", "seed=1").err


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_twin_gets_spots_of_its_own_and_one_fitted_at_the_spots_a_warning(walk):
    stored = ROOT / "tests/stored/twin_v1/cells/twin.toml"
    twin, given = open_experiment(stored).twin, {"acceptance.rsrp_dbm": -90}
    own = riskbeam.run_survey(stored, 40, twin.rows.xy, "own", given)
    bare = riskbeam.run_survey(stored, 40, twin.rows.xy, "bare", given | {"scene.twin": None})
    assert 0 < own.expected_share <= 1 and own.spots.tolist() != bare.spots.tolist()
    assert not doubts_of_twin(read_survey(own.path), twin)
    assert "at 40 of its spots" in doubts_of_twin(read_survey(bare.path), twin)[0]


def test_the_manuals_commands_run(walk):
    Path("twin").mkdir()
    Path("twin/twin.toml").write_text(SITE.replace("cells.csv", "../cells.csv"))
    survey, judge, (name, *beams) = commands("docs/survey.md")
    succeeds(*survey)
    pd.read_csv("results/twin/spots.csv").assign(RSRP=-114).to_csv("walk.csv", index=False)
    assert "Accepted" in succeeds(*judge).out
    assert typer.main.get_command(app).commands[name].make_context(name, beams)


@pytest.mark.parametrize("spots", [0, 20_001])
def test_a_number_of_spots_past_the_limits_is_refused(walk, spots):
    assert "1 to 20,000" in refused("survey", "site.toml", "--spots", spots)


def test_a_track_certifies_beams_by_its_spots_and_missed_ones_lose_all(walk, monkeypatch):
    monkeypatch.setattr("riskbeam.pipeline.stages.ensure_analysis", lambda *_: None)
    monkeypatch.setattr("riskbeam.pipeline.stages.tell", lambda *_: None)
    area = {"users.x": [0, 40], "users.y": [0, 40], "acceptance.radius": 0.05}
    spots = riskbeam.run_survey("site.toml", 1500, out="beams", settings=area).spots
    track = np.repeat(spots, 3, axis=0) + np.tile([[0.06, 0], [0, 0], [-0.06, 0]], (1500, 1))
    rows = sweep_rows(len(track))
    rows[:, 2:] += 0.8 * (
        np.abs(rows[:, :1] - [5, 15, 25, 35]) - np.abs(track[:, :1] - [5, 15, 25, 35])
    )
    rows[:, :2] = track

    def certificate(rows, out, **more):
        Path("sweeps.csv").write_text(sweep_csv(rows.round(2)))
        return riskbeam.run_measured("sweeps.csv", out, **more).certificate

    with pytest.warns(UserWarning, match="too hopeful"):
        assert certificate(rows, "track").failed_assumption
    with pytest.warns(UserWarning, match="spots have no sweep"):
        part = certificate(rows[:3600], "part", survey="beams")
    missed = len(pd.read_csv("part/missed_sweeps.csv"))
    assert 290 < missed <= 300 and part.n == 600 and 90 < part.no_path < 150
    assert not part.certified and part.upper_bound > part.no_path / 600 / 0.2 - 0.2
    whole = certificate(rows, "part", survey="beams")
    assert whole.certified and (whole.n, whole.no_path) == (600, 0)
    assert not Path("part/missed_sweeps.csv").exists()
    grouped = ("--survey", "beams", "--set", "measured.group=drive")
    assert "each spot is a sample" in refused("measured", "sweeps.csv", *grouped)
