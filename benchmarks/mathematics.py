"""The calibration library and the look-up, in one process."""

import tempfile

import numpy as np

import riskbeam
from riskbeam.calibration import calibrate
from timing import seconds, show

RANDOM = np.random.default_rng(0)


def calibration() -> None:
    model = RANDOM.random((12_000, 32, 64), np.float32)
    truth, reserves = RANDOM.random((12_000, 64), np.float32), np.linspace(0, 0.25, 30)

    def plain() -> np.ndarray:
        means = []
        for reserve in reserves.tolist():
            actions = np.maximum(model - reserve, 0).mean(axis=1).argmin(axis=1)
            means.append(np.maximum(truth[np.arange(12_000), actions] - reserve, 0).mean() / 0.2)
        return reserves + means + 5 * np.sqrt(np.log(30 / 0.05) / 24_000)

    def ours() -> np.ndarray:
        return calibrate(model, truth, bound="hoeffding").upper_bounds

    np.testing.assert_allclose(ours(), plain(), atol=2e-3)  # float32 sums break near ties
    slow, quick = seconds(plain, 3), seconds(ours, 9)
    show(
        "Algorithm 1, 12,000 x 32 x 64, 30 reserves",
        f"{quick:.3f} s against NumPy's {slow:.2f} s, {slow / quick:.0f} times",
    )


def lookups() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        beam_map = riskbeam.run("munich", scratch, {"samples.test": 100}, figures=False).beam_map
    positions = RANDOM.uniform((35, 80), (65, 110), (2_000_000, 2))
    show("BeamMap.select", f"{2 / seconds(lambda: beam_map.select(positions)):.1f} million/s")


PARTS = (calibration, lookups)
