"""The way over roofs and hills, by Recommendation ITU-R P.526, as one more path."""

from dataclasses import replace

import numpy as np
from scipy.constants import speed_of_light

from riskbeam.arrays import Floats, Mask, Numbers, Singles
from riskbeam.simulate.engine.channels import Departures, Route, carrier_phase
from riskbeam.simulate.engine.diffraction.profiles import NEAREST, Obstacle, Skyline

CLEAR = -0.78  # the diffraction parameter below which an edge costs nothing


def knife_edge_db(nu: Floats) -> Floats:
    """J(nu), section 4.1. NaN stands for no edge."""
    shifted = np.fmax(nu, CLEAR) - 0.1
    return np.where(nu > CLEAR, 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0)


def terrain_correction_db(knife_edge: Floats, metres: Floats) -> Floats:
    """What the Bullington method of section 4.5.1 adds, since hills are no knife edges."""
    return -np.expm1(-knife_edge / 6) * (10 + 0.02 * metres / 1000)


def detour(users: Floats, obstacle: Obstacle) -> tuple[Floats, Floats]:
    """The obstacle's top, (n, 3); and how much longer the way over it is, negative if it is clear.
    The Recommendation's own form of that is for small angles, which a street does not have."""
    share = obstacle.along / np.maximum(np.hypot(users[:, 0], users[:, 1]), NEAREST)
    top = users * share[:, None] + obstacle.above[:, None] * [0, 0, 1]
    return top, np.copysign(_longer(0 * users, top, users), obstacle.above)


def _longer(start: Floats, by: Floats, end: Floats) -> Floats:
    there, on, straight = (np.linalg.norm(k, axis=1) for k in (by - start, end - by, end - start))
    return np.maximum(there + on - straight, 0)


def _rise(vectors: Floats) -> Floats:
    return _unit(vectors)[:, 2]


def parameter(longer: Floats, wavelength: float) -> Floats:
    return np.copysign(2 * np.sqrt(np.abs(longer) / wavelength), longer)


class OverRoofs:
    def __init__(self, edges: Singles, of_terrain: Singles, source: Numbers) -> None:
        """All in the engine's frame."""
        self._skylines = [Skyline(each, source) for each in (edges, of_terrain)]

    def way(
        self, users: Floats, in_sight: Mask, covered: Mask, frequency: float
    ) -> tuple[Floats, Floats, Floats]:
        """To (n, 3) positions, counted from the source: its loss over free space in dB, the point
        at which it bends, and its length. Some are `covered`, as by a canopy."""
        (whole, last), (ground, _) = (each.obstacles(users, in_sight) for each in self._skylines)
        (top, longer), (rim, _) = detour(users, whole), detour(users, last)
        straight, wavelength = np.linalg.norm(users, axis=1), speed_of_light / frequency
        # Where a ray is stopped although no edge is above it, it has met a slab, and must bend
        # under that: at the rim over the user, or else at the nearest edge.
        before = np.where((longer > 0)[:, None], top, 0)
        under = covered & ~in_sight & (_rise(rim - users) < _rise(before - users))
        longer = np.where(in_sight | under, longer, np.abs(longer))
        edge, hills, inward = (
            knife_edge_db(parameter(each, wavelength))
            for each in (longer, detour(users, ground)[1], _longer(before, rim, users))
        )
        loss_db = edge + terrain_correction_db(hills, straight) + np.where(under, inward, 0)
        bends = longer > 0
        return (
            np.where(np.isnan(longer) & ~in_sight, np.inf, loss_db),
            np.where(bends[:, None], top, np.where(under[:, None], rim, users / 2)),
            straight + np.where(bends, longer, 0),
        )

    def added(
        self, paths: Departures, users: Floats, outdoors: Mask, covered: Mask, frequency: float
    ) -> Departures:
        """The way takes the place of the line of sight, and goes on where that ends. Rays that
        bend over the same roofs stay as they are, and it brings only the power that they lack."""
        loss_db, top, length = self.way(users, paths.line_of_sight, covered, frequency)
        straight = np.maximum(np.linalg.norm(users, axis=1), NEAREST)
        free = free_space(straight, frequency)
        lacking = np.maximum(free * 10 ** (-loss_db / 10) - _power_over_roofs(paths, users), 0)
        field = paths.field.copy()
        share = np.sqrt(lacking / free)[paths.line_of_sight]
        field[paths.route == Route.DIRECT] *= share[:, None].astype(np.float32)
        new = ~paths.line_of_sight & outdoors & (lacking > 0) & (straight > NEAREST)
        ends = (top, top - users)
        paths = replace(paths, field=field)
        return with_paths(paths, new, Route.OVER_ROOFS, lacking, length, ends, frequency)


def free_space(metres: Floats, frequency: float) -> Floats:
    return (speed_of_light / (4 * np.pi * frequency * metres)) ** 2


def with_paths(
    paths: Departures, new: Mask, route: Route, power: Floats, metres: Floats,
    ends: tuple[Floats, Floats], frequency: float,
) -> Departures:  # fmt: skip
    """One more for each `new` position, vertically polarized. `ends` point away from the source,
    and from the user."""
    delay = (metres[new] / speed_of_light).astype(np.float32)
    amplitude = np.sqrt(power[new]) * carrier_phase(frequency, delay)

    def with_new(old: Numbers, values: Numbers | int) -> Numbers:
        return np.insert(old, paths.starts[1:][new], values, axis=0)

    return replace(
        paths,
        starts=paths.starts + np.append(0, np.cumsum(new)),
        field=with_new(paths.field, amplitude[:, None] * [1, 0]),
        departure=with_new(paths.departure, _unit(ends[0][new])),
        arrival=with_new(paths.arrival, _unit(ends[1][new])),
        delay=with_new(paths.delay, delay),
        route=with_new(paths.route, route),
    )


def _power_over_roofs(paths: Departures, users: Floats) -> Numbers:
    """Of the rays that bend once between both ends, more in height than sideways."""
    bent = np.flatnonzero(paths.route == Route.BENT)
    owner = np.searchsorted(paths.starts, bent, "right") - 1
    ahead, left = _unit(users), _unit(users[:, [1, 0, 2]] * [-1, 1, 0])
    frame = np.stack([left, np.cross(ahead, left)], axis=1).astype(np.float32)[owner]
    sideways, upward = np.einsum("nij,nj->in", frame, paths.departure[bent])
    level = (users[owner, :2] * k[:, :2] for k in (paths.departure[bent], -paths.arrival[bent]))
    between = np.all([each.sum(axis=1) > 0 for each in level], axis=0)
    over = between & (np.abs(upward) >= np.abs(sideways))
    return np.bincount(owner[over], np.abs(paths.field[bent[over], 0]) ** 2.0, len(users))


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
