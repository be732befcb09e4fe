"""The `sionna` engine: the stock PathSolver, run again for every material set."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from riskbeam.arrays import Indices, Numbers, joined, slices
from riskbeam.scenes.backend import DeviceArray, mi, rt
from riskbeam.simulate.engine.base import Effects, Engine, Source
from riskbeam.simulate.engine.channels import (
    Carrier,
    Channels,
    Departures,
    MaterialSets,
    PathBatch,
    Route,
    scene_materials,
)
from riskbeam.simulate.engine.device import opaque
from riskbeam.simulate.engine.world import World

RAYS = 1_000_000
DIFFUSE_RAYS = 100_000  # every ray then makes paths of its own
NOT_ITS_OWN = ("prune", "rays", "seed", "indoor")
RECEIVERS = 4  # a call; with many more, the solver's hash table drops paths without a word


class StockEngine(Engine):
    """Takes over the scene's devices and materials, so give it a scene of its own."""

    def __init__(
        self, world: World, source: Source, effects: Effects, deterministic: bool = True
    ) -> None:
        super().__init__(world, source, effects)
        self._solver = rt.PathSolver(deterministic=deterministic)
        scatters = effects.diffuse_reflection
        crowded = effects.indoor or effects.diffraction or scatters or effects.max_depth > 3
        self.receivers = 1 if crowded else RECEIVERS
        rays = effects.rays or (DIFFUSE_RAYS if scatters else RAYS)
        self.options = {k: v for k, v in vars(effects).items() if k not in NOT_ITS_OWN}
        self.options["samples_per_src"] = rays
        self.options["max_num_paths_per_src"] = 1_000_000 + rays * effects.max_depth * scatters

    def __call__(self, positions: Numbers, materials: MaterialSets) -> Channels:
        n, (tx, rx) = len(positions), self.arrays
        channel = np.zeros((n, len(materials), rx.num_ant, tx.num_ant), np.complex64)
        count, direct = np.zeros(n, np.int32), np.zeros(n, bool)
        for rows in slices(n, self.receivers):
            for k in range(len(materials)):
                paths = self.paths(positions[rows], materials[k : k + 1])
                gains, _ = paths.cir(normalize_delays=False, out_type="numpy")
                # The repeatable solver can leave a slot empty, which shows as a path of NaN.
                channel[rows, k] = np.nansum(gains[:, :, 0, :, :, 0], axis=-1)
                if k == 0 and paths.tau.shape[-1]:
                    valid = paths.valid.numpy()[:, 0] & np.isfinite(gains[:, 0, 0, 0, :, 0])
                    straight = ~paths.interactions.numpy()[:, :, 0].any(axis=0)
                    count[rows], direct[rows] = valid.sum(axis=1), (valid & straight).any(axis=1)
        return Channels(channel, count, direct)

    def path_batches(self, positions: Numbers, materials: MaterialSets) -> Iterator[PathBatch]:
        """Each material set has paths of its own, with no amplitude under the other sets."""
        for some in slices(len(positions), self.receivers):
            rows = np.arange(some.start, some.stop)
            parts, direct = [], np.zeros(len(rows), bool)
            for k in range(len(materials)):
                paths = self.paths(positions[rows], materials[k : k + 1])
                gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
                user, slot = np.nonzero(np.abs(gains[:, 0, 0, 0, :, 0]) > 0)  # nor is it NaN
                gain = gains[user, 0, 0, :, slot, 0]
                amplitude = gain[:, :1] * (np.arange(len(materials)) == k)
                steering = np.exp(1j * (np.angle(gain) - np.angle(gain[:, :1])))
                parts.append((user, amplitude, steering, delays[user, 0, slot]))
                if len(user):
                    direct[user[~paths.interactions.numpy()[:, user, 0, slot].any(axis=0)]] = True
            user, *columns = joined(parts)
            order = np.argsort(user, kind="stable")
            amplitude, steering, delay = (column[order] for column in columns)
            starts = np.searchsorted(user[order], np.arange(len(rows) + 1))
            yield PathBatch(rows, starts, amplitude, steering, delay, direct)

    def departures(self, positions: Numbers, carriers: Sequence[Carrier]) -> Iterator[Departures]:
        scene, usual = self.world.scene, self.world.scene.frequency[0]
        for material in scene_materials(scene):  # each carrier brings its own values
            material.frequency_update_callback = None
        for (k, carrier), some in product(
            enumerate(carriers), slices(len(positions), self.receivers)
        ):
            scene.frequency = carrier.frequency
            try:
                paths = self.paths(positions[some], carrier.materials, self._unaimed)
                found = _departures(paths, k, np.arange(some.start, some.stop))
            finally:
                scene.frequency = usual
            yield found

    def paths(
        self, positions: Numbers, materials: MaterialSets, source: Source | None = None
    ) -> "rt.Paths":
        """One call of the solver, under the first material set."""
        scene, source = self.world.scene, source or self.source
        for k, material in enumerate(scene_materials(scene)):
            material.relative_permittivity = float(materials.permittivity[0, k])
            material.conductivity = float(materials.conductivity[0, k])
        for name in [*scene.receivers, *scene.transmitters]:
            scene.remove(name)
        scene.add(source.transmitter)
        scene.tx_array, scene.rx_array = source.arrays or self.arrays
        for k, position in enumerate((positions - self.world.scene_origin).tolist()):
            place = opaque(mi.Point3f, position)  # or each would get a kernel, cached on disk
            scene.add(rt.Receiver(f"user-{k}", place, color=(0.5, 0.5, 0.5)))
        return self._solver(scene, **self.options)


def _departures(paths: "rt.Paths", carrier: int, rows: Indices) -> Departures:
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    user, slot = np.nonzero(np.abs(gains[:, 0, 0, :, :, 0]).sum(axis=1) > 0)  # nor is it NaN

    def listed(tensor: DeviceArray) -> Numbers:
        values = tensor.numpy() if len(user) else np.zeros((*tensor.shape[:-1], 0), np.float32)
        return values[..., user, 0, slot]

    def toward(theta: Numbers, phi: Numbers) -> Numbers:
        return np.stack(
            [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], 1
        )

    kinds, known = listed(paths.interactions), rt.constants.InteractionType
    count, bent = (kinds != known.NONE).sum(axis=0), (kinds == known.DIFFRACTION).any(axis=0)
    route = np.select(
        [count == 0, bent & (count == 1), bent, (kinds == known.DIFFUSE).any(axis=0)],
        [Route.DIRECT, Route.BENT, Route.OTHER, Route.DIFFUSE],
        Route.SPECULAR,
    )
    return Departures(
        carrier,
        rows,
        np.searchsorted(user, np.arange(len(rows) + 1)),
        np.isin(np.arange(len(rows)), user[count == 0]),
        gains[user, 0, 0, :, slot, 0],
        toward(listed(paths.theta_t), listed(paths.phi_t)),
        toward(listed(paths.theta_r), listed(paths.phi_r)),
        delays[user, 0, slot],
        route.astype(np.uint8),
    )
