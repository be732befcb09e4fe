"""`riskbeam fit`, and its twin as the scene of every other command."""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import riskbeam
from planted import STATED, walk, write_site
from planted import fitted as fitted_to
from riskbeam.formats.twin import read_twin
from riskbeam.measured.fitting.fit import with_diffuse_term
from riskbeam.scenes.catalog import open_experiment
from riskbeam.store.folder import ResultFolder
from support import (
    TOWN,
    lobe,
    plane,
    predicted,
    record,
    refused,
    site_of,
    succeeds,
    write_msi,
    write_scene,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES = ["A", "=B", "<script>"]
CELLS = STATED.assign(PCI=NAMES)
TRUE = CELLS.assign(azimuth=[55, 200, 240], tilt=[12, 8, 8], rs_power=[-22, -15, -15])
SMALL = (
    "users.x=[20,60] users.y=[100,140] samples.calibration=300 samples.test=300 model.draws=4 "
    "model.step=4 beams.loss=power_db risk.target=10 risk.reserves=3"
)


@pytest.fixture(autouse=True)
def _no_maps(monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    monkeypatch.setattr("riskbeam.pipeline.channel_stages.draw_maps", lambda *_: {})


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A twin that was moved, and whose sources are gone; what the fit said; and more readings."""
    source, folder = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("moved")
    site = write_site(source, CELLS)
    rows = walk(
        site,
        TRUE.assign(rs_power=TRUE.rs_power + 20),
        700,
        np.random.default_rng(0),
        shadowing_db=4,
    )
    rows = rows.assign(rsrp=rows.rsrp - 20, device=np.resize(["one", "two"], len(rows)))
    rows.loc[rows.device == "two", "rsrp"] += 4
    seen = rows.x.isin(rows.x[:110])
    rows[seen].to_csv(source / "walk.csv", index=False)
    result = succeeds("fit", site, source / "walk.csv", "--out", source / "twin")
    shutil.move(source / "twin", folder)
    shutil.rmtree(source)
    return folder / "twin/twin.toml", result, rows[~seen]


def at_rows(twin, rows, **settings):
    found = pd.read_csv(riskbeam.run_coverage(twin, rows[["x", "y"]].values, "map", settings).path)
    ends = ("rsrp", "low", "high")
    return np.array(
        [[found[f"{end}_dbm_{name}"][k] for end in ends] for k, name in enumerate(rows.PCI)]
    ).T


@pytest.mark.slow
def test_the_weight_of_diffuse_paths_is_found_unless_they_are_switched_off(tmp_path):
    """The walls scatter 0.6 of the field and the fit assumes 0.3, which is 6 dB less."""
    site, rough = write_site(tmp_path), "tracing.diffuse_reflection=true scene.scattering=0.6"
    experiment = open_experiment(site)
    assert with_diffuse_term(experiment, mock.Mock(power=None))[0] is experiment
    site.write_text(site.read_text().replace("diffuse_reflection = false", "rays = 200_000"))
    rows = walk(site, STATED, 60, np.random.default_rng(0), rough, noise_db=1)
    found = fitted_to(site, rows).propagation["diffuse_db"]
    assert found.low < 6 < found.high and found.pinned


@pytest.mark.slow
def test_a_twin_does_without_diffuse_paths_that_carry_nothing(tmp_path):
    site = write_site(tmp_path)
    rows = walk(site, STATED, 30, np.random.default_rng(0), noise_db=0.3)
    site.write_text(site.read_text().replace("diffuse_reflection = false", "rays = 200_000"))
    rows.to_csv(tmp_path / "walk.csv", index=False)
    found = riskbeam.run_fit(site, tmp_path / "walk.csv", tmp_path / "twin")
    assert found.summary.power_shares["diffuse"] == 0 and found.summary.rmse_db.fitted < 2
    assert not open_experiment(found.twin).settings.tracing.diffuse_reflection


def test_it_says_what_it_found_and_how_good_that_is(fitted):
    twin, result, _ = fitted
    found, page = record(twin.with_name("fit.json")), twin.with_name("report.html").read_text()
    errors, bearing = found["rmse_db"], found["cells"]["A"]["bearing_deg"]
    assert errors["fitted"] < errors["baseline"] < 25 < errors["before"]
    assert bearing["value"] == pytest.approx(55, abs=10) and bearing["stated"] == 30
    assert f"Cell A points at {bearing['value']:.0f} degrees, not 30" in result.out
    assert found["devices"]["two"]["value"] - found["devices"]["one"]["value"] == pytest.approx(
        4, abs=1.5
    )
    assert "dB under the scene's levels" in result.err and "better than the baseline" in page
    assert "do not pin down" in result.out and "the weight of diffracted paths" in page
    assert page.count("<img") == 3 and "<script>" not in page and "&lt;script&gt;" in page
    assert "<script" not in page.partition("</main>")[0]  # the map's own scripts come after it


def test_coverage_of_the_twin_is_as_good_as_the_fit_said_and_its_intervals_hold(fitted):
    twin, _, rows = fitted
    level, low, high = at_rows(twin, rows)
    error = rows.rsrp - level - np.where(rows.device == "two", 2, -2)
    said = record(twin.with_name("fit.json"))["scattered_rmse_db"]["fitted"]
    assert np.sqrt(np.mean(error**2)) == pytest.approx(said, 0.15)
    assert 0.86 < rows.rsrp.between(low, high).mean() < 0.95


def test_a_cell_that_was_moved_or_added_gets_a_warning_and_wider_intervals(fitted):
    twin, _, rows = fitted
    (table,) = twin.parent.glob("*/cells.csv")
    cells = pd.read_csv(table)
    cells.assign(x=np.add(cells.x, [0, 0, 30])).to_csv("moved.csv", index=False)
    own = rows[rows.PCI == "<script>"][:50]
    with pytest.warns(UserWarning, match="no readings of <script>"):
        _, low, high = at_rows(twin, own, **{"network.cells": "moved.csv"})
    assert (high - low).min() > 1.3 * np.median(np.diff(at_rows(twin, own)[1:], axis=0))
    with pytest.warns(UserWarning, match="tracing.max_depth changed from 1 to 0"):
        at_rows(twin, own, **{"tracing.max_depth": 0})


@pytest.mark.slow
def test_a_run_has_the_twin_as_its_truth_and_its_uncertainty_as_the_model(fitted):
    twin = fitted[0]
    assert "Twin: Fitted to" in succeeds("calibrate", twin, "--out", "run", "--set", SMALL).out
    with riskbeam.open_dataset("run") as dataset:
        places, truth = dataset.test["true_position"], dataset.test["true_power"]
        points, model = dataset.radio_map["position"], dataset.radio_map["power"]
        assert np.ptp(dataset.materials["drawn_permittivity"], axis=0).max() == 0
        fingerprint = dataset.fingerprint
    assert 10 * np.log10(truth) == pytest.approx(predicted(twin, places).of_cells, abs=0.01)
    off = 10 * np.log10(model) - predicted(twin, points).of_cells
    assert (
        abs(off.mean()) < off.std() / 2 and 1.5 < off.std() < 5
    )  # 4 dB of shadowing, in part kriged
    succeeds("dataset", twin, "--out", "cut", "--set", f"{SMALL} tracing.chunk=97", "--workers", 1)
    with riskbeam.open_dataset("cut") as dataset:
        assert dataset.radio_map["power"] == pytest.approx(model, 1e-3)
    told = succeeds("sweep", twin, "risk.target", 8, 9, "--out", "run", "--set", SMALL).out
    assert (
        "Reusing the dataset" in told
        and record("run/risk.target=9/certificate.json")["dataset_fingerprint"] == fingerprint
    )


@pytest.mark.slow
def test_a_run_in_the_twins_own_folder_leaves_the_twin_and_its_report(fitted, monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.stage.figure_bytes", lambda *_: {})
    shutil.copytree(fitted[0].parent, "twin")
    proposed = SMALL.split(" ", 2)[2].replace("step=4", "step=12")
    succeeds("run", "twin/twin.toml", "--out", "twin", "--set", f"{proposed} analysis.redraws=2")
    assert Path("twin/twin.toml").read_text() == fitted[0].read_text()
    assert Path("twin/fit.html").read_text() == fitted[0].with_name("report.html").read_text()
    assert "draws from the twin" in Path("twin/report.html").read_text()
    assert site_of("twin/twin_proposed.toml").twin


ALONE = """[scene]
file = "town.xml"
[base_station]
position = [-40, 1, 14]
bearing_deg = 90
pattern = "panel.msi"
[users]
x = [5, 35]
y = [-10, 12]
[tracing]
max_depth = 1
diffraction = false
over_roofs = true
"""


@pytest.fixture
def alone(monkeypatch):
    """One station with a vendor's antenna, which is turned, in a town whose brick is metal."""
    monkeypatch.setattr("riskbeam.analysis.fit.figures.draw", lambda *_: {})
    write_scene(Path("town.xml"), TOWN)
    write_msi("panel.msi", lobe(65), lobe(30))
    Path("site.toml").write_text(ALONE)
    positions = np.column_stack(
        [np.random.default_rng(0).uniform([-60, -60], [95, 60], (160, 2)), [1.5] * 160]
    )
    rsrp = predicted(
        "site.toml", positions, "base_station.bearing_deg=110", "materials.itu_brick=metal"
    ).rsrp_dbm
    rows = pd.DataFrame({"x": positions[:, 0], "y": positions[:, 1], "rsrp": rsrp - 6}).dropna()
    rows.to_csv("walk.csv", index=False)
    return rows


@pytest.mark.slow
def test_one_station_gets_its_material_and_channels_take_what_applies_to_paths(alone):
    ring = [[-999, -999], [999, -999], [0, 999], [-999, -999]]
    Path("zones.json").write_text(f'{{"type": "Polygon", "coordinates": [{ring}]}}')
    found = riskbeam.run_fit("site.toml", "walk.csv", "twin", {"risk.zones": "zones.json"})
    assert found.summary.materials == {"itu_brick": "metal"}
    assert found.summary.cells["base_station"]["bearing_deg"].value == pytest.approx(110, abs=0.5)
    for name in ("town.xml", "panel.msi", "zones.json"):
        Path(name).unlink()
    shutil.rmtree("meshes")
    level = pd.read_csv(riskbeam.run_coverage(found.twin, "walk.csv", "map").path).rsrp_dbm
    assert level.values == pytest.approx(alone.rsrp.values, abs=0.5)
    assert (
        "do not apply"
        in succeeds("channels", found.twin, "--positions", "walk.csv", "--out", "h").err
    )
    with riskbeam.open_channels("h") as file:  # 43 dBm in 20 MHz, and without the 6 dB
        outdoors = ~file["blocked"][()]
        level = 10 * np.log10(file["path_gain"][()][outdoors]) + 14.76
    assert level == pytest.approx(alone.rsrp.values[outdoors] + 6, abs=0.5)
    assert "scene.twin=unset" in refused("channels", found.twin, "--deepmimo")
    assert "Certified" in succeeds("calibrate", found.twin, "--set", SMALL.split(" ", 2)[2]).out


@pytest.mark.slow
def test_cells_in_degrees_on_a_slope_are_written_where_and_as_they_were_fitted(monkeypatch):
    """The grid's north is 2.5 degrees off, and the mast stands 20 m further uphill."""
    monkeypatch.setattr("riskbeam.analysis.fit.figures.draw", lambda *_: {})
    write_scene(Path("hill.xml"), [("mat-itu_concrete", plane(200, 0.15))])
    Path("site.toml").write_text(
        '[scene]\nfile = "hill.xml"\norigin = [60, 11.9]\nprojection = "EPSG:32632"\n'
        '[network]\ncells = "cells.csv"\n[tracing]\nmax_depth = 0\ndiffraction = false'
    )
    Path("cells.csv").write_text("PCI,latitude,longitude,height,hbw,vbw\n1,60,11.9,12,65,30")
    Path("true.csv").write_text("PCI,x,y,height,azimuth,tilt,hbw,vbw\n1,20,0,12,70,-6,65,30")
    positions = site_of("site.toml").stand(np.random.default_rng(0).uniform(-60, 90, (90, 2)))[0]
    rsrp = predicted("site.toml", positions, "network.cells=true.csv").rsrp_dbm
    rows = pd.DataFrame({"x": positions[:, 0], "y": positions[:, 1], "PCI": 1, "rsrp": rsrp})
    rows.to_csv("walk.csv", index=False)
    found = riskbeam.run_fit("site.toml", "walk.csv", "twin")
    site, values = site_of(found.twin), found.summary.cells["1"]
    assert abs(values["x_m"].value - 20) < 3 and not [
        k for k in site.warnings if "no readings" in k or "tilt" in k
    ]
    assert site.stations[0].bearing_deg == pytest.approx(values["bearing_deg"].value, abs=0.01)
    assert site.stations[0].position == pytest.approx(
        [values[f"{k}_m"].value for k in "xyz"], abs=0.01
    )
    assert np.std(at_rows(found.twin, rows)[0] - rsrp) < 1


@pytest.mark.slow
def test_an_earlier_twin_stays_until_the_new_one_is_whole(alone, monkeypatch):
    def levels():
        return predicted("twin/twin.toml", [[20, 0, 1.5]]).rsrp_dbm

    alone[:20].to_csv("few.csv", index=False)
    alone[:20].assign(rsrp=alone.rsrp - 10).to_csv("lower.csv", index=False)
    succeeds("fit", "site.toml", "few.csv", "--out", "twin")
    before, write = levels(), ResultFolder.write

    def until_the_disk_is_full(folder, name, content):
        if name == "twin.toml":
            raise OSError(28, "No space left on device")
        return write(folder, name, content)

    with monkeypatch.context() as patch:
        patch.setattr(ResultFolder, "write", until_the_disk_is_full)
        assert "free some space" in refused("fit", "site.toml", "lower.csv", "--out", "twin")
    assert levels() == pytest.approx(before) and record("twin/fit.json")["table"] == "few.csv"
    succeeds("fit", "site.toml", "lower.csv", "--out", "twin")
    assert (
        levels() == pytest.approx(before - 10, abs=1) and len([*Path("twin").glob("fitted-*")]) == 1
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows[:9], "too few rows"),
        (lambda rows: rows.assign(x=rows.x + 5000), "no row is near any cell"),
        (lambda rows: rows.assign(x=rows.x + 5e5), "no row is near its cell"),
        (lambda rows: rows.assign(PCI=77), "no cell in common"),
        (lambda rows: rows.drop(columns="rsrp"), "RSRP"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_refused_and_leaves_the_twin(
    fitted, tmp_path, change, cause
):
    shutil.copytree(fitted[0].parent, "twin")
    change(fitted[2][:60]).to_csv("walk.csv", index=False)
    assert cause in refused("fit", write_site(tmp_path, CELLS), "walk.csv", "--out", "twin")
    assert (
        Path("twin/twin.toml").read_text() == fitted[0].read_text()
        and Path("twin/fit.json").exists()
    )


def test_a_damaged_twin_and_a_station_with_no_place_are_refused(fitted):
    shutil.copytree(fitted[0].parent, "twin")
    (path,) = Path("twin").glob("*/twin.h5")
    assert len(read_twin(path).values.cells) == 3
    path.write_bytes(path.read_bytes()[:5000])
    assert "is damaged" in refused("coverage", "twin/twin.toml")
    fitted[2].to_csv("walk.csv", index=False)
    assert "does not say where the measured station stands" in refused("fit", "flat", "walk.csv")
