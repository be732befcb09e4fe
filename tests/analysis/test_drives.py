import numpy as np
import pytest
from skfolio import measures
from sklearn.metrics import top_k_accuracy_score
from sklearn.neighbors import KNeighborsClassifier

from riskbeam import open_dataset
from riskbeam.analysis.studies.accuracy import accuracy, decibels_lost
from riskbeam.analysis.studies.drives import by_drives
from riskbeam.calibration.losses.tables import Losses
from riskbeam.calibration.recipe import Inputs
from riskbeam.settings import Settings
from support import certify_sweeps, sweep_csv, sweep_rows

GROUPED = {"measured": {"group": "drive"}, "beams": {"loss": "power_db"}, "risk": {"target": 2}}


@pytest.mark.slow
def test_no_drive_is_tested_with_its_own_rows(tmp_path):
    # Each drive stays in one spot and has its own best beam, which its neighbours cannot know.
    drive = np.arange(600) // 30
    spots = np.column_stack([10 * drive + np.arange(600) % 30 / 100, np.zeros(600)])
    power = -70 + 10 * np.eye(20)[drive]
    header = "x,y," + ",".join(f"beam_{k}" for k in range(20)) + ",drive"
    text = sweep_csv(np.column_stack([spots, power, drive]), header)
    certificate = certify_sweeps(text.encode(), tmp_path, **GROUPED)
    with open_dataset(tmp_path) as dataset:
        found = by_drives(Losses(Inputs(dataset, Settings(**GROUPED))), certificate, 0)
    assert (found.low, found.risk, found.high, found.drives) == pytest.approx((10, 10, 10, 20))


def test_the_interval_holds_the_risk_on_new_drives(tmp_path):
    def drives(count, seed):
        rows, drive = sweep_rows(30 * count, seed), np.arange(30 * count) // 30
        rows[:, 0] += np.random.default_rng(seed + 9).normal(0, 2, count)[drive]
        return np.column_stack([rows, drive])

    text = sweep_csv(drives(40, 0), "x,y,beam_0,beam_1,beam_2,beam_3,drive")
    certificate = certify_sweeps(text.encode(), tmp_path, **GROUPED)
    with open_dataset(tmp_path) as dataset:
        found = by_drives(Losses(Inputs(dataset, Settings(**GROUPED))), certificate, 0)
    new = drives(500, 1)
    chosen = np.clip(new[:, 0] // 10, 0, 3).astype(int)  # the best rule
    lost = new[:, 2:6].max(axis=1) - new[np.arange(len(new)), 2 + chosen]
    assert found.low < measures.cvar(-lost, 0.8) < found.high < 2 * found.risk


def test_top_k_accuracy_is_that_of_a_nearest_neighbour_classifier(tmp_path):
    settings = {"measured": {"neighbours": 15}}
    certificate = certify_sweeps(sweep_csv(sweep_rows(1000)).encode(), tmp_path, **settings)
    with open_dataset(tmp_path) as dataset:
        found = accuracy(Losses(Inputs(dataset, Settings(**settings)))["test"], certificate)
        (known, power), (at, true) = (
            (each["estimated_position"], each["true_power"])
            for each in (dataset.training, dataset.test)
        )
    chances = KNeighborsClassifier(15).fit(known, power.argmax(axis=1)).predict_proba(at)
    expected = [top_k_accuracy_score(true.argmax(axis=1), chances, k=k) for k in (1, 3)]
    lost = -10 * np.log10(true[np.arange(200), chances.argmax(axis=1)])
    scores = found.policies["likeliest"]
    assert [scores.top_1, scores.top_3, scores.top_5] == pytest.approx([*expected, 1])
    assert scores.power_loss_db == pytest.approx(lost.mean(), rel=1e-4)


def test_a_beam_that_was_not_heard_loses_no_less_than_one_that_was():
    lost = decibels_lost(np.array([[1, 0.1, 0], [1, 1e-4, 0]]), 20)
    assert lost == pytest.approx(np.array([[0, 10, 20], [0, 40, 40]]))


def test_the_baselines_power_loss_is_that_of_lists_as_long_as_the_policys(tmp_path):
    settings = {"beams": {"loss": "power_db", "shortlist": 3}, "risk": {"target": 0.6}}
    certificate = certify_sweeps(sweep_csv(sweep_rows(6000)).encode(), tmp_path, **settings)
    with open_dataset(tmp_path) as dataset:
        found = accuracy(Losses(Inputs(dataset, Settings(**settings)))["test"], certificate)
        power, model = dataset.test["true_power"], dataset.test["model_power"]
    votes = (model.argmax(axis=2)[..., None] == np.arange(4)).sum(axis=1)
    order = np.lexsort((-np.log(model).sum(axis=1), -votes))
    lost = np.minimum.accumulate(-10 * np.log10(np.take_along_axis(power, order, 1)), axis=1)
    expected = np.interp(found.mean_size, [1, 2, 3, 4], lost.mean(axis=0))
    assert found.mean_size > 1.05 and expected < 0.95 * lost[:, 0].mean()
    assert found.policies["likeliest"].power_loss_db == pytest.approx(expected, rel=0.01)
