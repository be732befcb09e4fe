from pathlib import Path

import pytest

import riskbeam
from support import certify_sweeps, sweep_csv, sweep_rows

SWEEPS = sweep_csv(sweep_rows(600)).encode()
DB = {"beams": {"loss": "power_db", "shortlist": 2}, "risk": {"target": 3}}


def calibrate(out="again", **settings):
    return riskbeam.run(None, out, settings, figures=False, dataset="dataset.h5").certificate


@pytest.mark.slow
def test_a_drive_tests_dataset_brings_the_loss_of_its_target():
    assert certify_sweeps(SWEEPS, Path(), **DB) == calibrate()


@pytest.mark.parametrize(
    "setting", [{"measured.least_power": -60}, {"beams.count": 4}, {"link.min_snr_db": 3}]
)
def test_a_setting_that_can_have_no_effect_is_named(setting):
    first = certify_sweeps(SWEEPS, Path())
    with pytest.warns(UserWarning, match="no effect"):
        found = calibrate(**setting)
    assert (found.upper_bound, found.reading) == (first.upper_bound, first.reading)


def test_settings_unlike_those_of_the_certificate_beside_it_are_named():
    certify_sweeps(SWEEPS, Path())
    calibrate(".", **{"risk.target": 0.1})
    with pytest.warns(UserWarning, match="risk.target changed from 0.1 to 0.25"):
        calibrate()
    assert calibrate(**{"risk.target": 0.2}).target == 0.2
