"""The fit of beam sweeps, whose truth is a closed form: an array in free space, and a floor."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import riskbeam
from riskbeam.measured.fitting.observations import read_observations
from riskbeam.scenes.catalog import open_experiment
from support import free_space_db, record, refused, succeeds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SITE = """[scene]
file = "flat"
frequency_hz = "28 GHz"
[base_station]
position = [0, 0, 2]
azimuth_deg = 0
pattern = "iso"
[beams]
count = 16
[tracing]
max_depth = 0
"""
ASKED = (
    "beams.loss=power_db beams.cap_db=10 beams.shortlist=2 risk.target=2 risk.reserves=4 "
    "analysis.redraws=2 model.step=1 samples.training=500"
)
BEAMS = [f"beam_{k}" for k in range(16)]


def sweeps(count, seed, spacing=0.8, turn=14):
    """In dBm. The array is turned, and its beams lie closer and run from left to right."""
    random = np.random.default_rng(seed)
    xy = random.uniform([20, -15], [45, 25], (count, 2))
    sine = np.sin(np.arctan2(xy[:, 1], xy[:, 0]) - np.radians(turn))
    aims = spacing * (2 * np.arange(16)[::-1] / 16 - 1)
    factor = (
        np.abs(np.exp(1j * np.pi * (sine[:, None] - aims)[..., None] * np.arange(8)).sum(axis=2))
        ** 2
        / 8
    )
    signal = (
        factor * 1e-4 / (xy**2).sum(axis=1, keepdims=True) * 10 ** random.normal(0, 0.2, (count, 1))
    )
    dbm = 10 * np.log10(signal + 1e-8) + random.normal(0, 0.3, signal.shape)
    return pd.DataFrame(np.hstack([xy, dbm]).round(2), columns=["x", "y", *BEAMS])


def top_1(twin, fresh):
    found = pd.read_csv(riskbeam.run_coverage(twin, fresh.values[:, :2], "map").path)
    return (found.beams == fresh[BEAMS].values.argmax(axis=1)).mean()


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    monkeypatch.setattr("riskbeam.analysis.fit.figures.draw", lambda *_: {})
    monkeypatch.setattr("riskbeam.analysis.stage.figure_bytes", lambda *_: {})


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    (folder / "site.toml").write_text(SITE)
    sweeps(20, 0).to_csv(folder / "few.csv", index=False)
    told = succeeds("fit", folder / "site.toml", folder / "few.csv", "--out", folder / "twin").out
    return folder / "twin/twin.toml", told


@pytest.mark.slow
def test_twenty_sweeps_give_the_pose_the_order_the_spacing_and_the_floor(street):
    twin, told = street
    found = record(twin.with_name("fit.json"))
    values = found["cells"]["base_station"] | found["beams"]["values"]
    for name, truth, within in (
        ("bearing_deg", 76, 2),
        ("spacing", 0.8, 0.03),
        ("floor_db", -80, 0.5),
    ):
        assert values[name]["value"] == pytest.approx(truth, abs=within)
    assert found["beams"]["order"] == "reversed" and "The station points at 7" in told
    assert found["beams"]["fitted"]["loss_db"] < found["beams"]["baseline"]["loss_db"]
    assert top_1(twin, sweeps(300, 1)) > 0.8


@pytest.mark.slow
def test_ranked_beams_with_blank_wild_and_repeated_rows_serve_too():
    full = sweeps(40, 0)
    order = np.argsort(-full[BEAMS].values)[:, :4]
    ranked = full[["x", "y"]].copy()
    for k in range(4):
        ranked[f"ssb_index_{k + 1}"] = order[:, k]
        ranked[f"rsrp_{k + 1}"] = full[BEAMS].values[np.arange(40), order[:, k]]
    odd = ranked[:3].assign(x=[ranked.x[0], np.nan, 9e4])
    pd.concat([ranked, odd]).to_csv("ranked.csv", index=False)
    Path("site.toml").write_text(SITE)
    found = riskbeam.run_fit("site.toml", "ranked.csv", "twin")
    causes = ("have no position", "repeat an earlier one", "lie far from the others")
    assert found.summary.left_out == dict.fromkeys(causes, 1)
    assert top_1(found.twin, sweeps(300, 1)) > 0.75


@pytest.mark.slow
def test_many_sweeps_teach_it_a_wall_that_the_scene_lacks():
    """North of y = 10, the line of sight is blocked, and a wall sends the signal from elsewhere."""

    def with_wall(count, seed):
        rows, echoes = sweeps(count, seed), sweeps(count, seed, turn=55)
        return rows.where(rows.y < 10, echoes)

    with_wall(300, 0).to_csv("many.csv", index=False)
    Path("site.toml").write_text(SITE)
    found, fresh = riskbeam.run_fit("site.toml", "many.csv", "twin"), with_wall(600, 1)
    assert found.summary.beams.kriged and top_1(found.twin, fresh[fresh.y > 12]) > 0.4


@pytest.mark.slow
def test_rows_that_shaped_a_twin_never_certify_it(street):
    """The leaked rows come in another order and unit, among new ones."""
    twin, _ = street
    fresh, leaked = sweeps(250, 1), sweeps(20, 0)
    mixed = pd.concat([fresh, leaked]).sample(frac=1, random_state=0)
    mixed[BEAMS] = 10 ** (mixed[BEAMS] / 10)
    mixed.rename(columns={k: f"{k} (mW)" for k in BEAMS}).to_csv("mixed.csv", index=False)
    result = succeeds("measured", "mixed.csv", "--scene", twin, "--out", "run", "--set", ASKED)
    assert "20 of the 270 rows shaped the twin" in result.err
    with riskbeam.open_dataset("run") as dataset:
        used = np.vstack([dataset[k]["estimated_position"][:, :2] for k in ("calibration", "test")])
    assert {*map(tuple, used)} == {*map(tuple, fresh.values[:, :2])}
    assert (
        record("run/certificate.json")["certified"]
        and "shaped the twin" in Path("run/report.html").read_text()
    )
    assert "has a bias of " in result.out and "Absolute levels" not in result.err

    leaked.to_csv("same.csv", index=False)
    for more in ("seed=1", "scene.twin=unset"):
        assert "Measure new rows" in refused("measured", "same.csv", "--scene", twin, "--set", more)
    pd.concat([leaked[:1], fresh[:9]]).assign(drive=[0] * 8 + [1] * 2).to_csv(
        "drives.csv", index=False
    )
    assert "7 of the 10 rows are of drives" in refused(
        "measured", "drives.csv", "--scene", twin, "--set", "measured.group=drive"
    )


@pytest.mark.slow
def test_a_twin_of_a_twin_remembers_both_tables_and_the_drives_by_name(street):
    sweeps(12, 5).assign(drive="Monday").to_csv("later.csv", index=False)
    again = riskbeam.run_fit(street[0], "later.csv", "again", {"scene.twin": None})
    assert again.summary.beams.order == "as stated"
    pd.concat([sweeps(20, 0), sweeps(12, 5)]).to_csv("both.csv", index=False)
    assert "32 of the 32 rows" in refused("measured", "both.csv", "--scene", again.twin)
    sweeps(30, 6).assign(day="monday").to_csv("rest.csv", index=False)
    grouped = ("--scene", again.twin, "--set", "measured.group=day")
    assert "30 of the 30 rows are of drives" in refused("measured", "rest.csv", *grouped)
    assert "is itself a twin" in again.summary.warnings[0]


@pytest.mark.slow
def test_sweeps_that_are_relative_to_their_best_beam_give_a_pose_and_no_levels():
    rows = sweeps(20, 0)
    rows[BEAMS] = rows[BEAMS].sub(rows[BEAMS].max(axis=1), axis=0)
    rows.to_csv("few.csv", index=False)
    Path("site.toml").write_text(SITE)
    asked = ("--out", "twin", "--set", "model.probabilities=[0.5,0.5]")
    result = succeeds("fit", "site.toml", "few.csv", *asked)
    assert "RMSE" not in result.out and "relative to its best beam" in result.err
    assert top_1("twin/twin.toml", sweeps(300, 1)) > 0.75
    best_db = free_space_db(35, 28e9) + 9
    floor_db = 10 * np.log10(open_experiment("twin/twin.toml").twin.values.floor_gain)
    assert best_db - 25 < floor_db < best_db - 12  # the table's is 18 dB under a best beam there


@pytest.mark.slow
def test_levels_that_are_30_db_too_low_are_said_to_be():
    """The closed form sends 1e-4 mW times 8 at one metre, where free space loses 61.4 dB."""
    rows = sweeps(200, 1, spacing=1, turn=0)
    rows[BEAMS] = rows[BEAMS[::-1]].values - 30
    rows.to_csv("low.csv", index=False)
    Path("site.toml").write_text(SITE)
    sent = "link.bandwidth_hz=30e6 link.power_dbm=51.4"  # 21.4 dBm in one resource element
    err = succeeds(
        "measured", "low.csv", "--scene", "site.toml", "--out", "run", "--set", f"{ASKED} {sent}"
    ).err
    bias, spread = (float(err.split(f"{name} of ")[1].split()[0]) for name in ("bias", "spread"))
    assert bias == pytest.approx(-30, abs=1) and spread == pytest.approx(2, abs=0.6)
    assert f"bias of {bias} dB" in Path("run/report.html").read_text()


def test_blank_beams_are_counted_aloud():
    sweeps(20, 0).assign(beam_3=np.nan).to_csv("few.csv", index=False)
    Path("site.toml").write_text(SITE)
    seen = read_observations(Path("few.csv"), open_experiment("site.toml"))
    assert not seen.power[:, 3].any() and "20 blank powers" in seen.warnings[0]


def test_sweeps_of_another_codebook_are_refused():
    sweeps(20, 0).drop(columns="beam_15").to_csv("few.csv", index=False)
    Path("site.toml").write_text(SITE)
    assert "has 15 beams" in refused("fit", "site.toml", "few.csv")
