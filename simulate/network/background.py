"""A twin's background: one more path, which reaches where no ray does."""

from dataclasses import replace

import numpy as np

from riskbeam.arrays import Floats, Numbers
from riskbeam.scenes.placing.ground import Ground
from riskbeam.simulate.engine.channels import Departures, Route
from riskbeam.simulate.engine.diffraction.over_roofs import OverRoofs, free_space, with_paths
from riskbeam.simulate.engine.diffraction.profiles import NEAREST

DEEPEST_DB = 50.0
SHADOW_HZ = 3.5e9  # at any carrier: the fitted share of the loss makes up for another
# Four points on each of three rings, in metres.
AROUND = np.array(
    [
        radius * np.array([np.cos(turn), np.sin(turn)])
        for k, radius in enumerate((8, 16, 32))
        for turn in np.radians(np.arange(0, 360, 90) + 30 * k)
    ]
)


def shadow_db(way: OverRoofs | None, ground: Ground, source: Floats, positions: Floats) -> Floats:
    """The mean loss over the roofs around each position. A user's signal is scattered nearby, and
    the position and the map are a few metres off, so this says more than the loss at the point."""
    if not way or not len(positions):
        return np.zeros(len(positions))
    around = np.repeat(positions, len(AROUND), axis=0)
    around[:, :2] += np.tile(AROUND, (len(positions), 1))
    rise = ground.level(around[:, :2]).reshape(len(positions), -1)
    around[:, 2] += (rise - ground.level(positions[:, :2])[:, None]).ravel()
    users = around - source
    loss = way.way(users, in_sight(ground, source, users), np.zeros(len(users), bool), SHADOW_HZ)[0]
    return np.minimum(loss, DEEPEST_DB).reshape(len(positions), -1).mean(axis=1)


def in_sight(ground: Ground, source: Floats, users: Floats) -> Numbers:
    """Of (n, 3) positions that count from the source."""
    metres = np.maximum(np.linalg.norm(users, axis=1), NEAREST)
    return ground.geometry.cast(source, users / metres[:, None]).distance >= metres


def with_background(paths: Departures, users: Floats, frequency: float) -> Departures:
    """It goes straight to each user, with the power of free space."""
    metres = np.maximum(np.linalg.norm(users, axis=1), NEAREST)
    everybody, power = np.ones(len(users), bool), free_space(metres, frequency)
    return with_paths(paths, everybody, Route.BACKGROUND, power, metres, (users, -users), frequency)


def weighed(paths: Departures, weights: Floats) -> Departures:
    """`weights` are linear, by position and route."""
    factor = np.sqrt(weights).astype(np.float32)[paths.owner, paths.route]
    return replace(paths, field=paths.field * factor[:, None])
