"""Diffuse scattering against the stock solver, for users without line of sight.

python benchmarks/scattering.py outdoors
python benchmarks/scattering.py indoors SCENE.xml X,Y,Z     the station; users stand all over it
"""

import sys
from typing import NamedTuple

import numpy as np

from diffraction import SITES, cell, cell_users
from riskbeam.arrays import Floats, Numbers
from riskbeam.scenes.backend import mi, rt
from riskbeam.simulate import trace
from riskbeam.simulate.engine.base import planar_array
from riskbeam.simulate.engine.device import opaque
from timing import show

SEEDS, RAYS, COEFFICIENT = 6, 1_000_000, 0.4
DIFFUSE = rt.constants.InteractionType.DIFFUSE
AROUND = np.array([[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
KINDS = ("no scattering", "S", "reflections or walls, then S", "several S", "more after the last S")


class UserPaths(NamedTuple):
    power: Floats
    delay: Floats
    kinds: Numbers  # (paths, depth)

    @classmethod
    def mean(cls, runs: list["UserPaths"]) -> "UserPaths":
        power, *rest = map(np.concatenate, zip(*runs, strict=True))
        return cls(power / len(runs), *rest)

    def power_and_spread(self) -> tuple[float, float]:
        if not len(self.power):
            return 0.0, 0.0
        return self.power.sum(), np.cov(self.delay, aweights=self.power, ddof=0) ** 0.5

    def shares(self) -> Floats:
        """By `KINDS`."""
        scatters, count = (self.kinds == DIFFUSE).sum(axis=1), (self.kinds > 0).sum(axis=1)
        last = self.kinds[np.arange(len(count)), count - 1]
        kind = np.select([scatters == 0, last != DIFFUSE, scatters > 1, count > 1], [0, 4, 3, 2], 1)
        return np.bincount(kind, self.power, len(KINDS)) / self.power.sum()


def rough_scene(file: str, station: list[float], azimuth: float, pattern: str) -> "rt.Scene":
    scene = rt.load_scene(file)
    scene.tx_array, scene.rx_array = planar_array(pattern=pattern), planar_array()
    scene.add(rt.Transmitter("station", station, [np.radians(azimuth).item(), 0, 0]))
    for material in scene.radio_materials.values():
        material.scattering_coefficient = COEFFICIENT
    return scene


def fast_paths(scene: "rt.Scene", users: Floats, refraction: bool) -> list[UserPaths]:
    paths = trace(scene, users, diffuse_reflection=True, refraction=refraction, paths=True).paths
    columns = (np.abs(paths.gain.ravel().astype(complex)) ** 2, 1e9 * paths.delay, paths.kinds)
    return [UserPaths(*(each[paths.position == k] for each in columns)) for k in range(len(users))]


def stock_paths(scene: "rt.Scene", users: Floats, refraction: bool, seed: int) -> list[UserPaths]:
    solver, found = rt.PathSolver(), []
    for some in np.split(users, range(4, len(users), 4)):
        for k, user in enumerate(some):
            scene.add(rt.Receiver(f"user{k}", opaque(mi.Point3f, user)))
        paths = solver(
            scene, diffuse_reflection=True, refraction=refraction, seed=seed,
            samples_per_src=RAYS, max_num_paths_per_src=4 * RAYS,
        )  # fmt: skip
        a, tau = paths.cir(normalize_delays=False, out_type="numpy")
        for k in range(len(some)):
            power = np.abs(a[k, 0, 0, 0, :, 0].astype(complex)) ** 2
            kinds = paths.interactions.numpy()[:, k, 0].T if len(power) else np.zeros((0, 3), int)
            found.append(UserPaths(*(each[power > 0] for each in (power, 1e9 * tau[k, 0], kinds))))
            scene.remove(f"user{k}")
    return found


def gaps(ours: list[UserPaths], theirs: list[UserPaths]) -> str:
    """At the users whom the reference reaches."""
    (power, spread), (its_power, its_spread) = (
        np.transpose(
            [k.power_and_spread() for k, r in zip(each, theirs, strict=True) if len(r.power)]
        )
        for each in (ours, theirs)
    )
    db = 10 * np.log10(np.maximum(power / its_power, 1e-10))
    share = np.abs(spread - its_spread) / np.maximum(its_spread, 1e-9)
    return (
        f"{len(db)} users; power {np.median(np.abs(db)):.2f} dB (signed {np.median(db):+.2f}; nine "
        f"tenths within {np.quantile(np.abs(db), 0.9):.1f}), delay spread {np.median(share):.1%}"
    )


def compare(label: str, ours: list[UserPaths], runs: list[list[UserPaths]]) -> None:
    """`runs` has each user's."""
    mean, half = list(map(UserPaths.mean, runs)), SEEDS // 2
    dark = [k for k, each in enumerate(mean) if (each.kinds == DIFFUSE).any(axis=1).all()]
    for name, rows in ((label, range(len(mean))), ("  of them, with no specular path", dark)):
        if len(rows):
            show(name, gaps([ours[k] for k in rows], [mean[k] for k in rows]))
            halves = ([UserPaths.mean(runs[k][at : at + half]) for k in rows] for at in (0, half))
            show(f"    {half} stock runs against {half} others", gaps(*halves))
    for name, found in (("stock", mean), ("fast", ours)):
        shares = np.mean([each.shares() for each in found if len(each.power)], axis=0)
        show(f"  mean shares, {name}", "; ".join(map("{} {:.2%}".format, KINDS, shares)))


def hidden(scene: "rt.Scene", users: Floats, count: int) -> Floats:
    return users[~trace(scene, users, max_depth=0).line_of_sight][:count]


def left_out(scene: "rt.Scene", users: Floats, ours: list[UserPaths], refraction: bool) -> Floats:
    """For each user, the power of the paths that scatter once and then meet more, over the power
    that both solvers have. Traced from the user, they end by scattering."""
    station, antenna = scene.transmitters["station"], scene.tx_array
    place, facing = (each.numpy().ravel() for each in (station.position, station.orientation))
    scene.tx_array, scene.rx_array, found = scene.rx_array, antenna, []
    for user, own in zip(users, ours, strict=True):
        station.position = user.tolist()
        options = {"refraction": refraction, "rx_orientation": facing, "paths": True}
        paths = trace(scene, place, diffuse_reflection=True, **options).paths
        once = ((paths.kinds == DIFFUSE).sum(axis=1) == 1) & (paths.interactions > 1)
        found.append((np.abs(paths.gain[once]) ** 2.0).sum() / max(own.power.sum(), 1e-30))
    scene.tx_array, scene.rx_array, station.position = antenna, scene.tx_array, place.tolist()
    return np.array(found)


def show_left_out(ratios: Floats) -> None:
    low, median, high = 10 * np.log10(1 + np.quantile(ratios, [0.25, 0.5, 0.75]))
    result = f"{median:.1f} dB in the median; quartiles {low:.1f} and {high:.1f}"
    show("  what both leave out would add", result)


def outdoors() -> None:
    for hertz in (3.5e9, 28e9):
        ours, runs, ratios = [], [], []
        for position, azimuth, count in SITES:
            scene = rough_scene(rt.scene.munich, position, azimuth, "tr38901")
            scene.frequency = hertz
            users = hidden(scene, cell_users(cell(position, azimuth), 1000), count)
            ours += (own := fast_paths(scene, users, False))
            runs += zip(*(stock_paths(scene, users, False, k) for k in range(SEEDS)), strict=True)
            ratios += [*left_out(scene, users[:12], own[:12], False)]
        compare(f"three sites at {hertz / 1e9:g} GHz", ours, runs)
        show_left_out(np.array(ratios))


def indoors(file: str, station: str, count: str = "32") -> None:
    scene = rough_scene(file, [*map(float, station.split(","))], 0, "iso")
    low, high = (np.array(each) for each in (scene.mi_scene.bbox().min, scene.mi_scene.bbox().max))
    users = np.random.default_rng(0).uniform(low + 0.3, high - 0.3, (5000, 3))
    users[:, 2] = low[2] + 1.2
    # Nobody stands within a wall, or touches one.
    rays = mi.Ray3f(mi.Point3f(np.repeat(users, 4, 0).T), mi.Vector3f(np.tile(AROUND, (5000, 1)).T))
    free = scene.mi_scene.ray_intersect_preliminary(rays).t.numpy().reshape(-1, 4).min(axis=1) > 0.2
    users = hidden(scene, users[free], int(count))
    for hertz, refraction in ((3.5e9, False), (28e9, False), (3.5e9, True)):
        scene.frequency = hertz
        ours = fast_paths(scene, users, refraction)
        runs = [
            *zip(*(stock_paths(scene, users, refraction, k) for k in range(SEEDS)), strict=True)
        ]
        compare(f"at {hertz / 1e9:g} GHz" + ", with refraction" * refraction, ours, runs)
        show_left_out(left_out(scene, users[:12], ours[:12], refraction))


if __name__ == "__main__":
    parts = {"outdoors": outdoors, "indoors": indoors}
    parts[sys.argv[1]](*sys.argv[2:]) if parts.keys() & sys.argv[1:2] else sys.exit(__doc__)
