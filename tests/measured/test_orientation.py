import numpy as np
import pytest

from riskbeam.measured.orientation import misfit

GENERATOR = np.random.default_rng(0)


def powers(degrees):
    """Of 32 beams from 8 antennas, toward users so far to the left of the boresight."""
    apart = np.sin(np.radians(degrees))[:, None] - (-1 + np.arange(32) / 16)
    power = np.abs(np.exp(1j * np.pi * apart[..., None] * np.arange(8)).sum(axis=2)) ** 2
    return power / power.max(axis=1, keepdims=True)


@pytest.mark.parametrize("span", [(-12, 12), (5, 40), (-50, 50)])
def test_a_turned_or_mirrored_array_is_named_and_a_right_one_is_not(span):
    degrees = GENERATOR.uniform(*span, 60)
    best, true = powers(degrees).argmax(axis=1), degrees + GENERATOR.normal(0, 2, 60)
    assert misfit(best, powers(true), 32) is None
    assert "mirrored" in misfit(best, powers(-true), 32)
    turned = misfit(best, powers(true - 11), 32)  # the array faces 11 degrees further left
    assert "turned" in turned
    assert float(turned.split("about ")[1].split()[0]) == pytest.approx(11, abs=2.5)


def test_beams_that_no_turn_explains_are_said_to_disagree():
    power = powers(GENERATOR.uniform(-50, 50, 60))
    assert "disagree" in misfit(power.argmax(axis=1), power[::-1], 32)
