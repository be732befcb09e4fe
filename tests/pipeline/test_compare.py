import shutil
from pathlib import Path

import pandas as pd
import pytest

import riskbeam
from support import ROOT, record, refused, succeeds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STORED = ROOT / "tests/stored"


def test_each_row_has_its_runs_figures_and_the_settings_that_differ(town_run, cell_run):
    shutil.copytree(town_run[1], "=a$")
    result = succeeds("compare", "=a$", cell_run[1].path)
    table = pd.read_csv("results/compare/compare.csv")
    assert table.run.tolist() == ["'=a$", "out"]
    for row, folder in zip(table.itertuples(), (town_run[1], cell_run[1].path), strict=True):
        stored, summary = (record(folder / f"{name}.json") for name in ("certificate", "summary"))
        assert row.certified == stored["certified"]
        assert row.upper_bound == pytest.approx(stored["upper_bound"])
        assert row.test_risk == pytest.approx(summary["policies"]["oce"]["test_risk"])
    assert table["beams.shortlist"].tolist() == [1, 4] and "risk.alpha" not in table
    assert "different risks" in result.out and "divide risk.delta" in result.out
    assert Path("results/compare/figures/compare.png").stat().st_size > 10_000


def test_the_test_risk_of_an_earlier_certificate_is_left_out(town_run):
    for name in ("a/out", "b/out"):
        shutil.copytree(town_run[1], name)
    succeeds("calibrate", town_run[0], "--out", "b/out", "--set", "risk.alpha=0.5")
    with pytest.warns(UserWarning, match="may be of another certificate"):
        first, second = riskbeam.run_compare(["a/out", "b/out"]).rows
    assert first["test_risk"] and second["test_risk"] is None
    assert [(k["run"], k["risk.alpha"]) for k in (first, second)] == [
        ("a/out", 0.2),
        ("b/out", 0.5),
    ]


def test_coverage_is_compared_by_the_levels_of_its_table(town, monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    settings = {"tracing.diffraction": False, "link.bandwidth_hz": 20e6, "users.y": [-10, 10]}
    for power in (20, 30):
        riskbeam.run_coverage(
            town, None, f"{power}", settings | {"link.power_dbm": power}, spacing=1
        )
    weak, strong = riskbeam.run_compare(["20", "30"]).rows
    levels = pd.read_csv("20/coverage.csv").rsrp_dbm.sort_values()
    assert len(levels) == 600 and weak["worst_rsrp_dbm"] == pytest.approx(levels[:30].mean())
    assert weak["median_rsrp_dbm"] == pytest.approx(levels.iloc[299])
    assert strong["worst_rsrp_dbm"] - weak["worst_rsrp_dbm"] == pytest.approx(10, abs=0.01)
    assert [key for key in weak if "." in key] == ["link.power_dbm"]
    with Path("20/coverage.csv").open("a") as table:
        table.write("\n")
    assert "run `coverage` again" in refused("compare", "20", "30")


def test_stored_results_of_every_kind_are_compared():
    folders = [each.parent for k in ("certificate", "fit") for each in STORED.rglob(f"{k}.json")]
    rows = riskbeam.run_compare(dict.fromkeys(folders)).rows
    twin = next(row for row in rows if row["run"].endswith("twin_v2"))
    assert twin["rmse_db"] == record(STORED / "twin_v2/fit.json")["rmse_db"]["fitted"]
    assert sum(row["certified"] is not None for row in rows) >= 5


def test_what_is_no_result_is_refused_and_nothing_is_written():
    Path("empty").mkdir()
    assert "holds no certificate.json" in refused("compare", "empty")
    assert "is no folder" in refused("compare", "missing")
    assert "given 2 times" in refused("compare", "empty", "./empty/")
    for folders in ("results/a", Path("a"), [1], []):
        with pytest.raises(riskbeam.InputError, match="folders"):
            riskbeam.run_compare(folders)
    assert not Path("results").exists()
