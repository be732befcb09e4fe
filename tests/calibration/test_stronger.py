"""Zones, shifts and reading errors, on a street whose true risks are found by brute force."""

import json
from pathlib import Path

import numpy as np
import pytest
from skfolio import measures

from riskbeam import InputError
from riskbeam.analysis.report import wording
from riskbeam.calibration.oce.policies.shortlists import list_losses
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.stage import calibrated
from riskbeam.formats.samples import Samples
from riskbeam.progress import Reporter
from riskbeam.settings import Settings

CENTRES = np.arange(12) * 10 - 5.0
OFFSETS = np.array([-1.5, -0.7, -0.2, 0.2, 0.7, 1.5])


def street(n, seed):
    """Positions are three times as far off within 20 m of the station as beyond."""
    luck = np.random.default_rng(seed)
    estimate = luck.uniform(0, [100, 0.01, 0], (n, 3))
    x, spread = estimate[:, :1], np.where(estimate[:, :1] < 20, 6, 2)

    def power(at):
        return 10 ** (-np.minimum(((at[..., None] - CENTRES) / 6) ** 2, 30) / 10)

    return {
        "estimated_position": estimate,
        "true_power": power((x + spread * luck.normal(size=(n, 1)))[:, 0]),
        "model_power": power(x + spread * OFFSETS),
    }


TRAINING, USERS = street(400, 0), street(40_000, 1)
X = USERS["estimated_position"][:, 0]


def certify(n=3000, seed=2, error_db=0, splits=None, **risk):
    settings = Settings(
        base_station={"position": (0, 0, 9)},
        beams={"loss": "power_db", "cap_db": 6, "shortlist": 3, "reading_error_db": error_db},
        beam_map={"cell": 3, "neighbours": 8},
        risk={"target": 1, "reserves": 3} | risk,
        seed=seed,
    )
    splits = {"training": TRAINING, "calibration": street(n, seed), "test": TRAINING} | (
        splits or {}
    )
    return calibrated(Inputs(Samples(splits), settings), Reporter())


def lost(beam_map, error_db=0):
    lists = beam_map.shortlist_local(USERS["estimated_position"])
    assert (lists[:, 0] >= 0).all()
    db = 10 * np.log10(USERS["true_power"])
    listed = np.where(lists >= 0, np.take_along_axis(db, lists, 1), -np.inf)
    used = (listed + np.random.default_rng(9).normal(0, error_db, lists.shape)).argmax(axis=1)
    return np.minimum(db.max(axis=1) - listed[np.arange(len(db)), used], 6)


def cvar(losses, alpha=0.2):
    return measures.cvar(-losses, 1 - alpha)


def polygons(path, **spans):
    features = [
        {
            "type": "Feature",
            "properties": {"Name": f"{name}\0"},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[a, -5], [b, -5], [b, 5], [a, 5], [a, -5]]],
            },
        }
        for name, (a, b) in spans.items()
    ]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.mark.parametrize("bound", ["betting", "planned"])
def test_each_zone_keeps_the_target_that_one_misses_under_a_plain_certificate(bound):
    plain, plain_map = certify(bound=bound, target=1.4)
    assert plain.beam_map.certified and cvar(lost(plain_map)[X < 20]) > 1.4

    stored, beam_map = certify(bound=bound, target=1.4, zones=[20, 60])
    zone, losses = np.digitize(X, [20, 60]), lost(beam_map)
    counts = np.bincount(
        np.digitize(np.hypot(*street(3000, 2)["estimated_position"].T[:2]), [20, 60])
    )
    for found in (stored, stored.beam_map):
        assert found.certified and [each.n for each in found.zones] == counts.tolist()
        assert found.upper_bound == max(each.upper_bound for each in found.zones) <= 1.4
    assert [each.name for each in stored.zones] == ["within 20 m", "20 to 60 m", "beyond 60 m"]
    for k, each in enumerate(stored.beam_map.zones):
        assert cvar(losses[zone == k]) <= each.upper_bound
    assert stored.zones[0].mean_size > stored.zones[2].mean_size


def test_the_zones_share_delta():
    """Two halves that are alike are each certified as a whole is, with half of delta."""
    half = street(600, 3)
    both = {name: np.concatenate([each, each]) for name, each in half.items()}
    both["estimated_position"][600:, 0] += 200
    zoned = certify(splits={"calibration": both}, zones=[150])[0]
    alone = certify(splits={"calibration": half}, delta=0.025)[0]
    assert [each.upper_bound for each in zoned.zones] == pytest.approx([alone.upper_bound] * 2)


def test_zones_that_each_meet_the_target_are_not_certified_if_together_they_miss_it():
    n = 40_000
    far = np.arange(n) % 2
    loss = np.where(far, 6 * (np.arange(n) % 60 == 1), 1.0)
    assert cvar(loss[far == 0]) == 1 and cvar(loss[far == 1]) < 1.01 and cvar(loss) > 1.4
    rows = {
        "estimated_position": np.outer(10 + 50 * far, [1, 0, 0]).astype(float),
        "true_power": np.column_stack([*[10 ** (-loss / 10)] * 3, np.ones(n)]),
        "model_power": np.tile([1, 1, 1, 0.01], (n, 1, 1)),
    }
    few = {name: each[:20] for name, each in rows.items()}
    splits = {"calibration": rows, "training": few, "test": few}
    stored = certify(splits=splits, zones=[30], target=1.3, reserves=14)[0]
    assert not stored.certified and stored.upper_bound > cvar(loss)
    assert not stored.beam_map.certified


def test_polygons_give_what_the_same_rings_do_and_those_outside_them_are_a_zone():
    rings = certify(zones=[20], target=1.4)[0]
    drawn = certify(zones=polygons("zones.json", square=(-1, 19.75)), target=1.4)[
        0
    ]  # and its sliver
    assert [each.name for each in drawn.zones] == ["square", "elsewhere"]
    assert drawn.upper_bound == pytest.approx(rings.upper_bound)
    whole = certify(zones=polygons("zones.json", a=(-1, 20), b=(20, 101)), target=1.4)[0]
    assert whole.certified and whole.only_in_zones and len(whole.zones) == 2
    assert "says nothing of users there" in " ".join(wording.details(whole))


@pytest.mark.parametrize("metres", [0.001, 0.4])
def test_a_zone_with_few_samples_or_none_is_plainly_not_certified(metres):
    stored, beam_map = certify(zones=[metres])
    assert not (stored.certified or beam_map.certified or stored.zones[0].certified)
    assert stored.zones[0].n < 60 * metres and stored.zones[1].certified
    assert wording.verdict(stored).startswith("Not certified")
    assert f"1 of 2 zones: within {metres} m" in wording.verdict(stored)


def test_zones_that_overlap_are_refused():
    with pytest.raises(InputError, match="'a' and 'b' overlap by 50 m²"):
        certify(zones=polygons("zones.json", a=(0, 25), b=(20, 100)))


def test_a_shift_covers_the_worst_crowd_that_a_plain_certificate_does_not():
    def crowded(losses):  # all stand where the worse half stood
        return cvar(np.sort(losses)[len(losses) // 2 :])

    plain, plain_map = certify(20_000)
    assert crowded(lost(plain_map)) > plain.beam_map.upper_bound
    stored, beam_map = certify(20_000, shift=2)
    assert crowded(lost(beam_map)) <= stored.beam_map.upper_bound <= 1
    assert stored.upper_bounds == pytest.approx(certify(20_000, alpha=0.1)[0].upper_bounds)
    assert "wherever they gather up to 2 times as densely" in wording.verdict(stored)


@pytest.mark.slow
def test_with_a_reading_error_of_one_and_a_half_db_the_bound_holds_only_if_it_is_declared():
    def false(declared, runs, target):
        found = [certify(3000, 10 + seed, declared, target=target) for seed in range(runs)]
        assert all(each.certified for _, each in found)
        return sum(cvar(lost(each, 1.5)) > each.upper_bound for _, each in found)

    assert false(1.5, 100, 1.2) <= 0.05 * 100
    assert false(0, 5, 0.7) == 5


def test_the_beam_that_reads_best_is_used_so_a_longer_list_can_lose_more():
    true, read = np.array([[0.0, 3, 1]] * 3), np.array([[1.0, 0.5, 2]] * 3)
    lists = np.array([[0, -1, -1], [0, 1, -1], [2, 0, -1]])
    assert list_losses(true, lists, read).tolist() == [0, 3, 0]
