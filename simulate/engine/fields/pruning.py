"""Dropping each position's weakest paths, while they carry at most a share of its power."""

from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.simulate.engine.device import NONE, opaque
from riskbeam.simulate.engine.fields.listing import Traced

LIMITS = [2.0**-k for k in range(14)]  # that are tried for one path, in what may be dropped


def prune(parts: list[Traced], sets: int, pairs: int, share: float) -> None:
    """Sets their gains to 0, under each material set by itself."""
    n_sets = opaque(mi.UInt32, sets)
    lane = dr.arange(mi.UInt32, dr.width(parts[0][0].last) * sets)
    position = lane // n_sets
    index = lane - position * n_sets

    def places(part: Traced, index: DeviceArray, path: DeviceArray) -> list[DeviceArray]:
        return [(index * pairs + k) * opaque(mi.UInt32, part[0].count) + path for k in range(pairs)]

    def power(part: Traced, at: list[DeviceArray], active: DeviceArray = True) -> DeviceArray:
        gains = (dr.gather(mi.Vector2f, part[1].gain, k, active) for k in at)
        return sum(map(dr.squared_norm, gains), mi.Float(0))

    def below(limits: list[DeviceArray]) -> list[DeviceArray]:
        """For each limit, the power of the position's paths that stay under it."""
        sums = [dr.zeros(mi.Float, dr.width(lane)) for _ in limits]
        for part in parts:
            first = places(part, index, 0)

            def add(
                path: DeviceArray, sums: list[DeviceArray], part: Traced = part,
                first: list[DeviceArray] = first,
            ) -> tuple[DeviceArray, ...]:  # fmt: skip
                own = power(part, [k + path for k in first])
                more = [dr.select(own < k, s + own, s) for k, s in zip(limits, sums, strict=True)]
                return dr.gather(mi.UInt32, part[0].links, 4 * path + 1), more

            state = (dr.gather(mi.UInt32, part[0].last, position), sums)
            _, sums = dr.while_loop(state, lambda path, _: path != NONE, add)
        return sums

    spare = below([mi.Float(dr.inf)])[0] * opaque(mi.Float, share)
    limits, limit = [spare * each for each in LIMITS], mi.Float(0)
    for tried, dropped in zip(limits, below(limits), strict=True):
        limit = dr.maximum(limit, dr.select(dropped <= spare, tried, 0))
    dr.eval(limit)

    for part in parts:
        both = dr.arange(mi.UInt32, part[0].count * sets)
        path = both // n_sets
        own = both - path * n_sets
        at, user = places(part, own, path), dr.gather(mi.UInt32, part[0].links, 4 * path)
        weak = power(part, at) < dr.gather(mi.Float, limit, user * n_sets + own)
        dr.eval(weak)
        for k in at:
            dr.scatter(part[1].gain, mi.Vector2f(0), k, weak)
