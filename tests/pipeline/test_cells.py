import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from skfolio import measures

from riskbeam import InputError, open_beam_map, open_dataset, run, write_dataset
from support import CELL, record, refused, succeeds

NOISE_DBM = -174 + 80 + 7


@pytest.fixture
def again(cell_run):
    """Runs a command on a copy of the cell's results, with more settings."""
    shutil.copytree(cell_run[1].path, "out")

    def run(command, more="", expecting=succeeds):
        return expecting(command, cell_run[0], "--out", "out", "--set", f"{CELL} {more}")

    return run


def served_losses(split):
    """The estimates of the served rows, and each beam's loss there."""
    with np.errstate(divide="ignore"):
        gain_db = 10 * np.log10(split["true_power"].astype(float))
    served = -15 + gain_db.max(axis=1) - NOISE_DBM >= -5
    loss = np.minimum(gain_db[served].max(axis=1, keepdims=True) - gain_db[served], 20)
    return split["estimated_position"][served], loss


def map_risk(beam_map, positions, loss):
    lists = beam_map.shortlist(positions)
    assert (lists[:, 0] >= 0).all()
    lost = np.where(lists >= 0, np.take_along_axis(loss, lists, axis=1), np.inf).min(axis=1)
    return measures.cvar(-lost, 0.8), (lists >= 0).sum(axis=1).mean()


def test_the_certificate_counts_those_whom_the_link_budget_serves(cell_run):
    results = cell_run[1]
    stored = record(results.path / "certificate.json")
    with open_dataset(results.path) as dataset:
        positions, loss = served_losses(dataset.calibration)
        assert len(loss) < np.count_nonzero(dataset.calibration["path_count"]) < 1500
        tested = served_losses(dataset.test)
    least = binomtest(len(loss), 1500, alternative="greater").proportion_ci(0.95).low
    assert stored["served"] == {"share": len(loss) / 1500, "lower_bound": pytest.approx(least)}
    assert stored["certified"] and stored["n"] == len(loss) and 1 < stored["mean_size"] < 4
    size = map_risk(results.beam_map, positions, loss)[1]
    assert stored["beam_map"]["mean_size"] == pytest.approx(size)
    risk = map_risk(results.beam_map, *tested)[0]
    assert results.summary.beam_map.test_risk == pytest.approx(risk, abs=1e-4)


def test_the_beam_map_keeps_its_bound_on_another_seed(cell_run, again):
    again("dataset", "seed=5 samples.test=6000 model.step=20")
    with open_dataset("out") as dataset:
        risk, _ = map_risk(cell_run[1].beam_map, *served_losses(dataset.test))
    assert risk <= cell_run[1].certificate.beam_map.upper_bound <= 1.5


def test_baselines_measure_as_many_beams_and_the_report_opens_with_the_promise(cell_run):
    results = cell_run[1]
    sizes = {name: each.mean_size for name, each in results.summary.policies.items()}
    adaptive, fixed = ["expected_loss", "total_probability"], ["likeliest", "mean", "point"]
    assert sizes.pop("genie") == 1 and list(sizes) == ["oce", *adaptive, *fixed]
    assert list(sizes.values()) == pytest.approx([sizes["oce"]] * 6, abs=2e-3)
    for curve in results.summary.by_size.values():
        assert (np.diff(curve.risk) <= 1e-9).all()
    stored, page = results.certificate, results.report.read_text()
    assert (
        f">Certified: measuring {stored.mean_size:.2f} of these 16 beams, the worst fifth of the "
        f"served users ({100 * stored.served.share:.1f} % of all) lose at most" in page
    )
    assert all(f'id="{name}"' in page for name in ("served", "size", "loss", "shortlists"))


def test_select_prints_shortlists_also_in_the_dark_and_one_beam_is_refused(cell_run):
    Path("at.csv").write_text("x,y\n10,0\n20,-60\n-500,0\n")
    lines = succeeds("select", cell_run[1].path, "at.csv").out.splitlines()
    beam_map = open_beam_map(cell_run[1].path)
    lists = beam_map.shortlist([[10, 0], [20, -60], [-500, 0]])
    assert lists.shape == (3, 4) and lists[1, 0] >= 0 and (lists[2] == -1).all()
    assert lines[0] == "x,y,beams,flag" and lines[3] == "-500,0,,outside"
    assert lines[1].split(",")[2].split() == [str(k) for k in lists[0] if k >= 0]
    with pytest.raises(InputError, match="not what was certified"):
        beam_map.select([[10, 0]])


def test_calibration_rows_shape_neither_the_plan_nor_any_list(again, monkeypatch):
    from riskbeam.calibration import stage

    seen, certify = [], stage.certified_map

    def watched(tables, training, cells, certifier, seed):
        control = certifier.control
        lists = control.ranking(training.at(cells.centres[::50])).actions
        seen.append([control.plan.shares, control.plan.stakes, cells.keys, lists])
        return certify(tables, training, cells, certifier, seed)

    monkeypatch.setattr(stage, "certified_map", watched)
    again("calibrate", "risk.delta=0.1")
    with h5py.File("out/dataset.h5", "r+") as file:
        file["calibration/true_power"][:700] = 0
        file["calibration/estimated_position"][...] += 3
    again("calibrate", "risk.delta=0.1")
    assert all(map(np.array_equal, *seen))


def test_the_power_traces_nothing_again_but_the_band_and_the_beams_do(again):
    assert "dataset.h5 is up to date" in again("dataset", "link.power_dbm=20 beams.shortlist=2").out
    few = "samples.calibration=5 samples.test=5 model.step=20"
    again("dataset", few)
    assert "beams.count changed from 8 to 4" in again("dataset", f"{few} beams.count=4").out
    assert "beams.count cannot change" in refused(
        "calibrate", "--dataset", "out/dataset.h5", "--set", "beams.count=9"
    )


def test_a_cell_in_which_nobody_is_served_says_so_and_keeps_no_certificate(again):
    assert "nobody is served" in again("run", "link.power_dbm=-100", refused)
    assert not any(Path("out", name).exists() for name in ("certificate.json", "report.html"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("link.power_dbm=40", "without a bandwidth"),
        ("link.bandwidth_hz=100", "it is in hertz"),
        ("beams.shortlist=9 beams.count=8", "only 8 beams"),
        ("beams.file=own.npy", "should be (beams, 8)"),
        ("beam_map.cell=0.01", "raise beam_map.cell"),
        ("base_station.antennas=64 base_station.rows=64", "past the limit"),
    ],
)
def test_bad_settings_are_refused_before_tracing(town, setting, message):
    np.save("own.npy", np.ones((3, 7)))
    assert message in refused("run", town, "--set", setting)
    assert not Path("results").exists()


def test_an_own_codebook_counts_by_its_content(town_run, town):
    shutil.copytree(town_run[1], "out")
    Path("site").mkdir()
    shutil.copytree("meshes", "site/meshes")
    shutil.copy("town.xml", "site")
    Path("site/own.toml").write_text(town.read_text() + '[beams]\nfile = "own.npy"\n')
    usual = open_beam_map("out", allow_uncertified=True).codebook
    for beams, same in ((3 * usual[::-1], True), (usual[::8], False)):
        np.save("site/own.npy", beams)
        assert "the codebook" in succeeds("calibrate", "site/own.toml", "--out", "out").out
        bounds = [record(Path(k, "certificate.json"))["upper_bound"] for k in ("out", town_run[1])]
        assert (bounds[0] == pytest.approx(bounds[1], abs=1e-4)) == same


def test_a_large_codebook_is_stored_by_its_factors(town):
    big = "base_station.antennas=16 base_station.rows=16 beams.count=32 beam_map.cell=40"
    succeeds("calibrate", town, "--set", big, "--set", "samples.calibration=8 samples.test=8")
    path = Path("results/site/beam_map.json")
    assert path.stat().st_size < 100_000 and json.loads(path.read_text())["format_version"] == 2
    column, row = np.divmod(np.arange(256), 16)
    expected = np.exp(1j * np.pi * (column * (-1 + 2 * 3 / 32) + row * 2 * (5 - 16) / 32)) / 16
    found = open_beam_map(path, allow_uncertified=True).codebook[3 * 32 + 5]
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_hopeless_bound_is_put_in_words(town_run):
    few = "risk.bound=hoeffding risk.alpha=0.02"
    said = succeeds("calibrate", "--dataset", town_run[1], "--out", "out", "--set", few).out
    assert "above the highest loss, 1, so it says nothing" in said
    assert f"{record('out/certificate.json')['upper_bound']:.1f}" not in said


def test_a_sweep_shows_the_beams_that_each_value_needs(cell_run, again):
    succeeds("sweep", cell_run[0], "risk.target", "1.5", "4", "--out", "out", "--set", CELL)
    table = pd.read_csv("out/sweep.csv")
    assert table.mean_size[1] < table.mean_size[0] == cell_run[1].certificate.mean_size


def test_groups_that_are_hardly_served_do_not_outvote_those_that_are():
    """A fiftieth of the groups hold 29 % of the served rows, and lose 10 dB on each."""
    group = np.arange(80_000) // 20
    power = np.where((group % 50 == 0)[:, None], [1e-7, 1e-6], [1e-6, 1e-7])
    power[(group % 50 != 0) & (np.arange(80_000) % 20 != 0)] = 0
    split = {
        "true_power": power,
        "model_power": np.tile([[1, 0.1]], (80_000, 1, 1)),
        "group": group,
    }
    write_dataset("own.h5", calibration=split, test=split)
    link = {"link": {"bandwidth_hz": 1e6, "power_dbm": 0}, "beams.loss": "power_db"}
    found = run(
        None, "out", link | {"risk.target": 12}, dataset="own.h5", figures=False
    ).certificate
    assert found.upper_bound >= 10 and found.served.share == pytest.approx(0.069)
