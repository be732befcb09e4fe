import numpy as np
import pytest

from riskbeam.measured.orientation import misfit as judged
from riskbeam.stations import Station

GENERATOR = np.random.default_rng(0)


def powers(degrees):
    """Of 32 beams from 8 antennas, toward users so far to the left of the boresight."""
    apart = np.sin(np.radians(degrees))[:, None] - (-1 + np.arange(32) / 16)
    power = np.abs(np.exp(1j * np.pi * apart[..., None] * np.arange(8)).sum(axis=2)) ** 2
    return power / power.max(axis=1, keepdims=True)


def misfit(degrees, power, azimuth=45):
    """Of a model that has the users so far to the left of the boresight."""
    angle = np.radians(degrees + azimuth)
    beams = np.exp(1j * np.pi * np.outer(-1 + np.arange(32) / 16, np.arange(8)))
    station = Station("mast", (0, 0, 9), azimuth, 0, 8, 1, "iso")
    xy = 50 * np.column_stack([np.cos(angle), np.sin(angle)])
    return judged(powers(degrees).argmax(axis=1), power, xy, station, beams)


@pytest.mark.parametrize("span", [(-12, 12), (5, 40), (-50, 50)])
def test_a_turned_or_mirrored_array_is_named_and_a_right_one_is_not(span):
    degrees = GENERATOR.uniform(*span, 60)
    best, true = degrees, degrees + GENERATOR.normal(0, 2, 60)
    assert misfit(best, powers(true)) is None
    assert "mirrored" in misfit(best, powers(-true))
    turned = misfit(best, powers(true - 11))  # the array faces 11 degrees further left
    assert "turned" in turned
    assert float(turned.split("about ")[1].split()[0]) == pytest.approx(11, abs=2.5)


def test_beams_that_no_turn_explains_are_said_to_disagree():
    degrees = GENERATOR.uniform(-50, 50, 60)
    assert "disagree" in misfit(degrees, powers(degrees)[::-1])


@pytest.mark.parametrize("span", [(-12, 12), (-50, 50)])
@pytest.mark.parametrize(("given", "turn"), [(0, 90), (90, -90), (20, 50), (-15, 120), (45, 70)])
def test_a_wide_turn_is_given_in_degrees_and_a_compass_bearing_is_suspected(span, given, turn):
    true = GENERATOR.uniform(*span, 100)
    warning = misfit(true + turn, powers(true + GENERATOR.normal(0, 1, 100)), given)
    assert float(warning.split("about ")[1].split()[0]) == pytest.approx(turn, abs=6)
    assert "compass bearing" in warning
    assert (f"{given} would be {90 - given}" in warning) == (given + turn == 90 - given)
