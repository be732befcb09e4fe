"""The fast engine for anyone with a Sionna scene."""

import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.scenes.backend import rt
from riskbeam.scenes.geometry import aligned_zeros
from riskbeam.simulate.engine import arguments
from riskbeam.simulate.engine.base import Effects, Source
from riskbeam.simulate.engine.channels import Channels, MaterialSets
from riskbeam.simulate.engine.fast import FastEngine
from riskbeam.simulate.engine.fields.link import Receivers, Tones
from riskbeam.simulate.engine.fields.listing import sorted_paths
from riskbeam.simulate.engine.impulses import ImpulseRecipe
from riskbeam.simulate.engine.memory_limit import require_memory
from riskbeam.simulate.engine.world import World

MOST_DEPTH, MOST_PRUNED = 10, 0.1
FARTHEST = 1e5  # metres from the scene; float32 resolves 8 mm there
NOTICEABLE = 0.01  # radians of phase, which is an error of about -50 dB
ZERO = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class _Request:
    positions: Floats
    materials: MaterialSets
    has_sets: bool
    receivers: Receivers
    tones: Tones


class Tracer:
    """Searches a scene for paths once, and then gives channels at any positions quickly.

    The scene needs `tx_array`, `rx_array` and a transmitter, and is left as it is. Each call
    sees it as it then is; moving a transmitter or an object costs a new search.

    transmitter: a name, where the scene has several; a list of names adds an axis for them.
    max_depth, refraction, diffraction, edge_diffraction, diffraction_lit_region,
        diffuse_reflection: as in Sionna's `PathSolver`, with its defaults.
    seed: of the diffuse paths' phases. It changes no path's power.
    prune: drops each position's weakest paths, while they carry at most this share of its power.
    rays: how many search for paths; 4 million by default.
    origin: where the scene's own (0, 0, 0) lies among the positions, such as on a map.
        Transmitters stay in the scene's frame.
    """

    def __init__(
        self,
        scene: "rt.Scene",
        transmitter: str | Sequence[str] | None = None,
        *,
        max_depth: int = 3,
        refraction: bool = True,
        diffraction: bool = False,
        edge_diffraction: bool = False,
        diffraction_lit_region: bool = True,
        diffuse_reflection: bool = False,
        seed: int = 0,
        prune: float = 0.0,
        rays: int | None = None,
        origin: ArrayLike = ZERO,
        **others: object,
    ) -> None:
        arguments.refuse_others(others, list(inspect.signature(trace).parameters))
        arguments.require_supported(scene)
        self._scene, self._origin = scene, arguments.points("origin", origin, 1)[0]
        self._names = arguments.transmitter_names(scene, transmitter)
        self._several = arguments.is_several(transmitter)
        self._effects = Effects(
            arguments.whole("max_depth", max_depth, 0, MOST_DEPTH),
            arguments.switch("refraction", refraction),
            arguments.switch("diffraction", diffraction),
            arguments.switch("edge_diffraction", edge_diffraction),
            arguments.switch("diffraction_lit_region", diffraction_lit_region),
            arguments.switch("diffuse_reflection", diffuse_reflection),
            arguments.share("prune", prune, MOST_PRUNED),
            seed=arguments.whole("seed", seed, 0, 2**53),
            rays=arguments.whole("rays", rays, 1000, 10**9) if rays else None,
        )
        self._world: World | None = None
        self._known: dict[tuple[float, ...], FastEngine] = {}
        self._once = False  # then it searches nothing ahead, and no result keeps its tables alive

    def prepare(self, positions: ArrayLike) -> None:
        """Searches for all these positions in one go, where they will come in many calls."""
        users = arguments.points("positions", positions)
        for engine, _ in self._masts(users):
            engine.prepare(users)

    def __call__(
        self,
        positions: ArrayLike,
        materials: arguments.Materials | None = None,
        *,
        frequencies: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        times: ArrayLike | None = None,
        rx_orientation: ArrayLike = ZERO,
        paths: bool = False,
    ) -> Channels:
        """Channels (n, [transmitters,] [sets,] rx antennas, tx antennas, [times,] [frequencies])
        at (n, 3) positions, as from `Paths.cfr(normalize_delays=False)`.

        materials: sets of {material name: (relative permittivity, conductivity)}. What a set
            leaves out keeps the scene's value.
        frequencies: offsets from the carrier, in Hz.
        velocity, rx_orientation: (3,) or (n, 3), in m/s and in Sionna's angles.
        times: instants in seconds, at which each path has turned by its Doppler shift.
        paths: also list each path.
        """
        arguments.require_supported(self._scene)
        users = arguments.points("positions", positions)
        receivers = Receivers(
            arguments.points("rx_orientation", rx_orientation, len(users)),
            arguments.points("velocity", ZERO if velocity is None else velocity, len(users)),
        )
        tones = Tones(arguments.axis("times", times), arguments.axis("frequencies", frequencies))
        carrier = self._scene.frequency[0]
        if tones.frequencies is not None and np.abs(tones.frequencies).max() > carrier / 2:
            raise InputError(
                f"frequencies reach {np.abs(tones.frequencies).max():g} Hz, but are offsets from "
                f"the carrier of {carrier:g} Hz; subtract scene.frequency"
            )
        sets = arguments.material_sets(self._scene, materials)
        request = _Request(users, sets, materials is not None, receivers, tones)
        return self._answer(request, paths, partial(self._answer, request))

    def _answer(
        self, request: _Request, paths: bool, again: Callable[[bool], Channels] | None = None
    ) -> Channels:
        scene, users, tones = self._scene, request.positions, request.tones
        antennas = (scene.rx_array.num_ant, scene.tx_array.num_ant)
        shape = (len(users), len(self._names), len(request.materials), *antennas, *tones.shape)
        require_memory(f"channels of {math.prod(shape):,} values", 8 * math.prod(shape))
        channel, traced = aligned_zeros(shape, np.complex64), dict[int, Channels]()
        for engine, sources in self._masts(users):
            if not self._once:
                engine.prepare(users, ahead=True)
            known = engine.overlap
            found = engine.together(
                list(sources.values()), users, request.materials, paths, request.receivers, tones,
                [channel[:, k] for k in sources],
            )  # fmt: skip
            traced |= zip(sources, found, strict=True)
            if engine.overlap and not known and again:  # `cir` only repeats a call
                warnings.warn(engine.overlap.warning(scene), stacklevel=3 + self._once)
        if self._once:
            self._known = {}

        results = [traced[k] for k in range(len(traced))]
        senders = slice(None) if self._several else 0
        sets = slice(None) if request.has_sets else 0
        listed = [
            replace(
                each.paths, transmitter=each.paths.transmitter + k, gain=each.paths.gain[:, sets]
            )
            for k, each in enumerate(results)
            if each.paths
        ]
        return Channels(
            channel[:, senders, sets],
            np.stack([each.path_count for each in results], axis=1)[:, senders],
            np.stack([each.line_of_sight for each in results], axis=1)[:, senders],
            sorted_paths(listed) if len(listed) > 1 else next(iter(listed), None),
            ImpulseRecipe(scene.frequency[0], tones.times, None if paths else again),
        )

    def _masts(self, users: Floats) -> list[tuple[FastEngine, dict[int, Source]]]:
        """An engine for each place, with the transmitters there by their numbers. It is the one
        from before, unless something has moved."""
        scene = self._scene
        senders = [scene.transmitters[k] for k in arguments.transmitter_names(scene, self._names)]
        places = [arguments.transmitter_place(each) for each in senders]
        if not (self._world and self._world.is_current()):
            self._world, self._known = World.of(scene, self._origin), {}
            _warn_of_rounding(self._world, 5 + self._once)
        world = self._world
        if _is_far(world, users):
            raise InputError(
                f"positions must be within {FARTHEST / 1000:g} km of the scene, which lies around "
                f"{world.origin.tolist()}; give them in its coordinates"
            )
        for each, place in zip(senders, places, strict=True):
            if _is_far(world, place + self._origin) and not _is_far(world, place):
                raise InputError(
                    f"the transmitter {each.name} seems to be placed on the map, but belongs in "
                    "the scene's own frame; subtract origin from its position"
                )
        masts: dict[tuple[float, ...], dict[int, Source]] = {}
        for k, (each, place) in enumerate(zip(senders, places, strict=True)):
            masts.setdefault(tuple(place), {})[k] = Source(each, place + self._origin)
        self._known = {
            place: self._known.get(place) or FastEngine(world, sources[min(sources)], self._effects)
            for place, sources in masts.items()
        }
        return [(self._known[place], sources) for place, sources in masts.items()]


def trace(
    scene: "rt.Scene",
    positions: ArrayLike,
    materials: arguments.Materials | None = None,
    *,
    transmitter: str | Sequence[str] | None = None,
    max_depth: int = 3,
    refraction: bool = True,
    diffraction: bool = False,
    edge_diffraction: bool = False,
    diffraction_lit_region: bool = True,
    diffuse_reflection: bool = False,
    seed: int = 0,
    prune: float = 0.0,
    rays: int | None = None,
    origin: ArrayLike = ZERO,
    frequencies: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    times: ArrayLike | None = None,
    rx_orientation: ArrayLike = ZERO,
    paths: bool = False,
    **others: object,
) -> Channels:
    """The channels at (n, 3) positions in one line: a `Tracer`, called once. See its arguments."""
    tracer = Tracer(
        scene,
        transmitter,
        max_depth=max_depth,
        refraction=refraction,
        diffraction=diffraction,
        edge_diffraction=edge_diffraction,
        diffraction_lit_region=diffraction_lit_region,
        diffuse_reflection=diffuse_reflection,
        seed=seed,
        prune=prune,
        rays=rays,
        origin=origin,
        **others,
    )
    tracer._once = True
    axes = {"frequencies": frequencies, "velocity": velocity, "times": times}
    return tracer(positions, materials, rx_orientation=rx_orientation, paths=paths, **axes)


def _is_far(world: World, positions: Floats) -> bool:
    return bool(np.abs(world.local(positions)).max(initial=0) > FARTHEST)


def _warn_of_rounding(world: World, stacklevel: int) -> None:
    farthest = np.abs(world.shift).max()
    step = float(np.spacing(np.float32(farthest)))
    if 2 * np.pi * step / world.scene.wavelength[0] > NOTICEABLE:
        warnings.warn(
            f"The scene lies {farthest / 1000:,.0f} km from its origin, where Sionna has rounded "
            f"its vertices and transmitters to {1000 * step:.2g} mm; unless they were exact, the "
            "phases are off. Load it with riskbeam.load_scene(origin=), and pass that origin here",
            stacklevel=stacklevel,
        )
