import re
from pathlib import Path

import numpy as np
import pytest

from riskbeam import open_beam_map, open_dataset
from support import record, succeeds, sweep_csv

HEADER = "x,y,beam_0,beam_1,beam_2,beam_3,drive"
QUICK = "analysis.redraws=2 risk.reserves=3"


def rows_at(xy, drive, seed=0):
    """The best beam changes every 5 m along x."""
    best = np.rint(xy[:, :1] / 5) % 4
    power = (
        -60 - 15 * (np.arange(4) != best) + np.random.default_rng(seed).normal(size=(len(xy), 4))
    )
    return [[*row, k] for row, k in zip(np.hstack([xy, power]).round(2), drive, strict=True)]


@pytest.mark.slow
def test_fixed_spots_get_cells_finer_than_their_spacing():
    xy = np.tile(np.column_stack([np.arange(20) * 5.0, np.zeros(20)]), (60, 1))
    Path("spots.csv").write_text(sweep_csv(rows_at(xy, range(1200)), HEADER))
    succeeds("measured", "spots.csv", "--set", QUICK)
    assert open_beam_map("results/spots").select(xy[:20]).tolist() == [0, 1, 2, 3] * 5


@pytest.mark.slow
def test_test_rows_outside_the_map_are_counted_and_told():
    generator, drive = np.random.default_rng(0), np.arange(2000) // 50
    far = np.where(drive % 2, 1000.0 * drive, 0)  # every other drive goes its own way
    xy = np.column_stack([generator.uniform(0, 20, 2000), far + generator.uniform(0, 3, 2000)])
    Path("ways.csv").write_text(sweep_csv(rows_at(xy, drive), HEADER))
    said = succeeds("measured", "ways.csv", "--set", f"measured.group=drive {QUICK}").out
    with open_dataset("results/ways") as dataset:
        outside = int((dataset.test["estimated_position"][:, 1] > 500).sum())
    assert 0 < outside == record("results/ways/summary.json")["beam_map"]["rows_outside"]
    sentence = f"leaves out {outside} of 400 test rows"
    assert sentence in said and sentence in Path("results/ways/report.html").read_text()


@pytest.mark.slow
def test_too_few_drives_are_told_how_many_to_measure_in_all():
    xy = np.column_stack([np.tile(np.arange(4) * 5.0, 120), np.zeros(480)])
    Path("few.csv").write_text(sweep_csv(rows_at(xy, np.arange(480) // 40), HEADER))
    said = succeeds("measured", "few.csv", "--set", f"measured.group=drive {QUICK}").out
    in_all, calibrating = map(int, re.search(r"(\d+) drives in all.*which (\d+)", said).groups())
    assert calibrating == record("results/few/certificate.json")["diagnosis"]["samples_needed"]
    assert 0.4 * in_all >= calibrating > 0.4 * (in_all - 1)
