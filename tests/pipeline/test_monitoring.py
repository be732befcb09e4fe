import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from skfolio import measures

import riskbeam
from riskbeam import InputError, open_beam_map
from support import ROOT, certify_sweeps, record, refused, succeeds, sweep_csv, sweep_rows
from support import riskbeam as command

HEADER = "x,y,beam_0,beam_1,beam_2,beam_3"
OWN, GOOD = sweep_rows(1500), sweep_rows(600, seed=1)
BAD = sweep_rows(100, seed=2)[:, [0, 1, 5, 4, 3, 2]]
ALL = np.vstack([GOOD, BAD])
DB = {"beams": {"loss": "power_db", "shortlist": 2}, "risk": {"target": 3}}


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certified")
    certify_sweeps(sweep_csv(OWN).encode(), folder)
    return folder


@pytest.fixture
def watch(certified, monkeypatch):
    """Writes the rows, and monitors a copy of the map. Only one test needs the figure."""
    shutil.copytree(certified, "map")
    monkeypatch.setattr("riskbeam.plotting.style.figure_bytes", lambda *_: {})

    def watch(rows, name="new.csv", header=HEADER, **more):
        Path(name).write_text(rows if isinstance(rows, str) else sweep_csv(rows, header))
        return riskbeam.monitor("map", name, **more)

    return watch


def test_an_alarm_gives_status_3_its_row_and_a_figure_and_stays(certified):
    shutil.copytree(certified, "map")
    Path("new.csv").write_text(sweep_csv(ALL))
    result, stored = command("monitor", "map", "new.csv"), record("map/monitor.json")
    assert result.status == 3 and stored["alarm"] is True and 602 < stored["row"] < 630
    assert f"ALARM at row {stored['row']}" in result.out
    assert Path("map/figures/monitor.png").stat().st_size > 10_000
    assert command("monitor", "map", "new.csv").status == 3
    assert "In all: 0" in succeeds("monitor", "map", "new.csv", "--restart").out


def test_a_file_that_grows_byte_by_byte_gives_what_the_whole_one_does(watch):
    text, whole = sweep_csv(ALL), watch(ALL)
    Path("map/monitor.json").unlink()
    for end in (len(HEADER) + 1, 5000, 5001, 5001, 23_003, len(text)):
        grown = watch(text[:end])
        assert grown.rows + grown.rows_outside == text[:end].count("\n") - 1
    assert grown == whole


def test_no_row_counts_twice_however_the_files_are_kept(watch):
    assert watch(GOOD[:300]).rows == 300
    assert watch(GOOD[200:400], "overlapping.csv").rows == 400
    assert watch(GOOD[:400][::-1], "sorted.csv").rows == 400
    Path("packed.gz").write_bytes(gzip.compress(sweep_csv(GOOD[:450]).encode("utf-16")))
    assert riskbeam.monitor("map", "packed.gz").rows == 450
    mended = GOOD[:500].copy()
    mended[7, 3] += 1
    with pytest.warns(UserWarning, match="from row 9 on have changed"):
        assert watch(mended).rows == 500
    found = watch(np.vstack([OWN, GOOD]))  # the rows that made the map are not new
    assert (found.rows, found.alarm) == (600, False)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_equal_sweeps_all_count_where_they_are_common(watch):
    spots = GOOD[:5]
    first, second = (spots[np.random.default_rng(k).integers(0, 5, 100)] for k in (0, 1))
    assert watch(first).rows == 100 and watch(first, "copy.csv").rows == 100
    assert watch(second, "next.csv").rows == 200


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("rows_each", [1, 5])
@pytest.mark.slow
def test_sweeps_that_recur_by_luck_in_small_files_are_not_dropped(watch, rows_each):
    generator, counts = np.random.default_rng(0), []
    for k in range(30):
        counts.append(watch(GOOD[generator.integers(0, 12, rows_each)], f"{k}.csv").rows)
    # Until a repeat has shown that they are common, one of the last row passes for an overlap.
    assert np.diff(counts)[12:].tolist() == [rows_each] * 17
    assert riskbeam.monitor("map", "20.csv").rows == counts[-1]


def test_rows_outside_the_map_are_counted_apart_and_silence_is_the_highest_loss(watch):
    far = BAD + np.array([900, 0, 0, 0, 0, 0])
    found = watch(np.vstack([GOOD, far]))
    assert (found.alarm, found.rows, found.rows_outside) == (False, 600, 100)
    silent = np.hstack([BAD[:, :2], np.full((100, 4), -999)])
    with pytest.warns(UserWarning, match="not_heard holds for new rows only"):
        assert watch(silent, "silent.csv", settings={"measured.not_heard": -999}).alarm


def test_a_drive_is_one_sample_and_waits_for_its_end(watch):
    by_drive = {"header": HEADER + ",drive", "settings": {"measured.group": "drive"}}
    rows = np.column_stack([ALL, np.arange(700) // 100])
    found = watch(rows[:650], **by_drive)
    assert (found.samples, found.rows, found.rows_waiting) == (6, 600, 50)
    found = watch(rows, header=HEADER + ",drive", finished=True)  # the setting is remembered
    assert (found.samples, found.rows, found.alarm) == (7, 700, False)
    more = sweep_rows(100, seed=3)[:, [0, 1, 5, 4, 3, 2]]
    rows = np.vstack([rows, np.column_stack([more, 6 + np.arange(100) // 5])])
    with pytest.warns(UserWarning, match="5 rows from row 702 on are left out"):
        found = watch(rows, **by_drive)
    assert found.alarm and (found.row - 701) % 5 == 0 and found.samples == 25


def test_a_long_table_waits_for_the_rest_of_its_last_sweep(watch):
    rows = [[*row[:2], beam, row[2 + beam]] for row in GOOD[:50] for beam in range(4)]
    found = watch(rows[:-2], header="x,y,ssb,rsrp")
    assert (found.rows, found.rows_waiting) == (49, 2)
    assert watch(rows, header="x,y,ssb,rsrp").rows == 50


def test_shortlists_are_watched_in_decibels_and_a_new_map_starts_anew(watch):
    assert watch(ALL).alarm
    certify_sweeps(sweep_csv(OWN).encode(), Path("map"), **DB)
    found, lists = watch(GOOD), open_beam_map("map").shortlist(GOOD[:, :2])
    pairs = zip(GOOD[:, 2:], lists, strict=True)
    lost = np.array([power.max() - power[beams[beams >= 0]].max() for power, beams in pairs])
    assert not found.alarm and found.risk == pytest.approx(measures.cvar(-lost, 0.8), abs=1e-4)
    assert watch(ALL).alarm


def test_what_cannot_be_watched_is_refused_and_the_state_is_kept(watch):
    before = watch(GOOD)
    with pytest.raises(InputError, match="3 beams and the certificate 4, and beam 3 is missing"):
        watch(BAD[:, :5], header=HEADER[:-7])
    assert "no effect" in refused("monitor", "map", "new.csv", "--set", "risk.target=0.9")
    assert watch(GOOD) == before
    next(Path("map/.riskbeam").glob("monitor-*")).write_bytes(b"cut")
    assert "lost its state" in refused("monitor", "map", "new.csv")


def test_a_stored_watch_is_read_on(watch):
    shutil.copytree(ROOT / "tests/stored/monitor1", "stored")
    Path("new.csv").write_text(sweep_csv(ALL[:40]))
    assert record("stored/monitor.json")["rows"] == 30
    with pytest.warns(UserWarning, match="does not say how its sweeps were read"):
        assert riskbeam.monitor("stored", "new.csv").rows == 40


def test_the_two_json_files_are_watched_as_the_whole_folder_is(watch):
    from_one = "x,y,beam_1,beam_2,beam_3,beam_4"
    weak = GOOD[:100] - np.array([0, 0, 40, 40, 40, 40])
    certify_sweeps(sweep_csv(OWN).encode(), Path("map"), measured={"least_power": -80})
    Path("map/dataset.h5").unlink()
    with pytest.warns(UserWarning, match="numbers its beams from 1"):
        assert not watch(GOOD, header=from_one).alarm
    assert watch(weak, "weak.csv").alarm


@pytest.mark.filterwarnings("ignore:The value -50")
def test_a_later_origin_and_level_reach_the_monitor_without_a_new_calibration(watch):
    stored = shutil.copytree(ROOT / "tests/stored/cell_v2", "cell")
    rerun = ["calibrate", "cell/experiment.toml", "--out", "cell", "--set"]
    Path("cell/certificate.json").unlink(), Path("cell/beam_map.json").unlink()
    succeeds(*rerun, "scene.origin=[0.1,0] measured.unit=dBm")
    with riskbeam.open_dataset(stored) as dataset:
        xy, power = dataset.test["estimated_position"][:20, :2], dataset.test["true_power"][:20]
    degrees = xy[:, ::-1] / [110_574.28, 111_319.49]  # metres in a degree, at the equator
    dbm = 10 * np.log10(power.clip(1e-14)) + 90
    header = "lat,lon," + ",".join(f"beam_{k}" for k in range(power.shape[1]))
    Path("new.csv").write_text(sweep_csv(np.hstack([degrees, dbm]), header))
    with pytest.warns(UserWarning, match="most rows lie outside"):
        assert riskbeam.monitor("cell", "new.csv", allow_uncertified=True).rows == 0
    level = np.median(dbm.max(axis=1))
    changed = f"scene.origin=[0,0] measured.unit=dBm measured.least_power={level}"
    assert "Making" not in succeeds(*rerun, changed).out
    said = command("monitor", "cell", "new.csv", "--allow-uncertified").err
    assert "measured.least_power, scene.origin holds for new rows only" in " ".join(said.split())
    Path("cell/monitor.json").unlink()
    found = riskbeam.monitor("cell", "new.csv", allow_uncertified=True)
    assert (found.rows, found.rows_unserved, found.rows_outside) == (10, 10, 0)


@pytest.mark.parametrize("step", [1, 5])
def test_a_log_with_its_newest_rows_on_top_counts_each_once(watch, step):
    counts = [watch(GOOD[: step * k][::-1]).rows for k in range(1, 8)]
    assert counts == [step * k for k in range(1, 8)]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_overlaps_are_recognized_although_a_parked_car_repeats_rows(watch):
    parked = np.vstack([GOOD[:300], np.repeat(GOOD[300:301], 60, axis=0), GOOD[301:]])
    assert watch(parked[:500]).rows == 500
    assert watch(parked[200:600], "overlapping.csv").rows == 600
    certify_sweeps(sweep_csv(np.vstack([OWN, parked])).encode(), Path("map"))
    assert watch(np.vstack([parked, sweep_rows(50, seed=4)])).rows == 50


def test_rows_that_may_be_copies_are_announced(watch):
    watch(GOOD[:100])
    with pytest.warns(UserWarning, match="3 rows count as new although they equal earlier"):
        assert watch(GOOD[[100, 5, 6, 7, 101]], "next.csv").rows == 105


def test_a_drive_that_ended_an_earlier_file_is_not_forgotten(watch):
    by_drive = {"header": HEADER + ",drive", "settings": {"measured.group": "drive"}}
    days = [np.column_stack([GOOD[20 * k : 20 * k + 20], np.full(20, k)]) for k in range(2)]
    assert watch(days[0], "monday.csv", **by_drive).rows_waiting == 20
    with pytest.warns(UserWarning, match="20 rows that ended monday.csv .* --finished"):
        assert watch(days[1], "tuesday.csv", **by_drive).rows_waiting == 40
    found = watch(np.vstack(days), "week.csv", finished=True, **by_drive)
    assert (found.rows, found.samples, found.rows_waiting) == (40, 2, 0)
