import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from skfolio import measures

from riskbeam import open_beam_map, open_dataset
from riskbeam.analysis.studies import baselines
from riskbeam.analysis.studies.guarantee import Pool, study_guarantee
from riskbeam.analysis.studies.places import RowsUnderTest, worst_places
from riskbeam.calibration import CVaR, calibrate, calibrate_var
from riskbeam.calibration.oce.bounds import mean_bounds as bounds
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.settings import control_of
from riskbeam.progress import Reporter
from riskbeam.settings import Settings
from support import record


def loss_tables(split):
    k, m = np.indices((64, 8))
    beams = np.exp(1j * np.pi * m * (-1 + k / 32)) / 8**0.5

    def loss(channel):
        power = np.maximum((np.abs(channel) ** 2).sum(axis=-1, keepdims=True), 1e-30)
        return 1 - np.log2(1 + 10 * np.abs(channel @ beams.conj().T) ** 2 / power) / np.log2(11)

    return (
        loss(split["model_channel"]).clip(0),
        loss(split["true_channel"]).clip(0),
        split["model_weight"],
    )


def test_the_stored_results_follow_from_the_dataset_by_the_public_functions(town_run):
    out = town_run[1]
    with open_dataset(out) as dataset:
        known, (model, truth, weight) = loss_tables(dataset.calibration), loss_tables(dataset.test)
        mapped = open_beam_map(out, allow_uncertified=True).select(
            dataset.test["estimated_position"]
        )
    certificate, summary = calibrate(*known), record(out / "summary.json")
    assert record(out / "certificate.json")["upper_bounds"] == pytest.approx(
        certificate.upper_bounds, abs=1e-5
    )
    actions = {
        "oce": certificate.policy(model, weight),
        "var": calibrate_var(*known).policy(model, weight),
        "mean": np.einsum("ns,nsa->na", weight, model).argmin(axis=1),
        "genie": truth.argmin(axis=1),
    }
    for name, chosen in actions.items():
        expected = measures.cvar(-truth[range(900), chosen], 0.8)
        assert summary["policies"][name]["test_risk"] == pytest.approx(expected, abs=1e-4)
    expected = measures.cvar(-truth[range(900), mapped][mapped >= 0], 0.8)
    assert summary["beam_map"]["test_risk"] == pytest.approx(expected, abs=1e-5)


def test_the_summary_counts_what_the_redraws_hold(town_run):
    summary, table = record(town_run[1] / "summary.json"), pd.read_csv(town_run[1] / "redraws.csv")
    assert list(summary["policies"]) == ["oce", "var", "mean", "point", "genie"]
    for name, risks in table.groupby("policy").risk:
        assert risks.nunique() == summary["redraws"] == 12
        assert summary["policies"][name]["violations"] == (risks > 0.25).sum()
        assert summary["policies"][name]["risk_mean"] == pytest.approx(risks.mean())


def test_the_study_passes_true_bounds_and_catches_a_false_one(monkeypatch):
    monkeypatch.setitem(
        bounds.BOUNDS,
        "bernstein",
        bounds.Bound("False", lambda evidence, _: evidence.unscaled(evidence.mean)),
    )
    control = control_of(Settings().changed(risk={"reserves": 6}).risk)
    pool = np.random.default_rng(0).beta(1, 12, (2000, 1)).repeat(6, axis=1)
    found = study_guarantee(Pool(control, 0, pool, None), 300, 60, 0, Reporter()).bounds
    assert found["betting"].failures <= 3
    assert found["bernstein"].failures > 15
    expected = binomtest(found["bernstein"].failures, 60).proportion_ci(0.95)
    assert found["bernstein"].failure_interval == pytest.approx(tuple(expected))
    assert (np.diff(found["betting"].median_bound_by_size) < 0).all()


def test_the_adaptive_baselines_lengthen_the_lists_of_which_the_model_is_least_sure():
    loss = np.array([[[0, 1, 9], [1, 0, 9]], [[0, 9, 8], [8, 9, 0]], [[0, 5, 5], [0, 5, 5]]], float)
    model = Model(loss, np.array([[0.6, 0.4], [0.8, 0.2], [0.5, 0.5]]))
    chance = baselines.chances(model)
    lists = baselines.likeliest(chance, baselines.mean_losses(model), 3)
    assert lists[:2].tolist() == [[0, 1, 2], [0, 2, 1]]
    for left, expected, sizes in (
        (baselines.chance_left(chance, lists), [0.4, 0.2, 0], [2, 1, 1]),
        (baselines.loss_left(model, lists), [0.4, 1.6, 0], [1, 2, 1]),
    ):
        assert left == pytest.approx(np.column_stack([expected, np.zeros(3)]))
        assert baselines.sizes_by_level(left, [4 / 3], None)[0].tolist() == sizes


def test_the_worst_place_is_found_without_zones_and_has_its_own_risk():
    xy = np.random.default_rng(0).uniform(0, 200, (6000, 2))
    bad = (xy // 50 == [2, 1]).all(axis=1)
    losses = np.random.default_rng(1).random(6000) * np.where(bad, 5, 1)
    found = worst_places(RowsUnderTest(CVaR(0.2), losses, None, None), xy, [(0, 0, 9)]).worst
    assert (found[0].name, found[0].rows) == ("x 100 to 150, y 50 to 100 m", bad.sum())
    assert found[0].test_risk == pytest.approx(measures.cvar(-losses[bad], 0.8))
    (near,) = (each for each in found if each.name == "within 50 m of the station")
    assert near.test_risk == pytest.approx(measures.cvar(-losses[np.hypot(*xy.T) < 50], 0.8))
