import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from skfolio import measures

from riskbeam import open_beam_map, open_dataset
from riskbeam.analysis.studies.guarantee import Pool, study_guarantee
from riskbeam.calibration import calibrate, calibrate_var
from riskbeam.calibration.oce.bounds import mean_bounds as bounds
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
