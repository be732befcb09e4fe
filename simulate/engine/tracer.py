"""The fast engine for anyone with a Sionna scene."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskbeam.errors import InputError, nearest_hint
from riskbeam.scenes.backend import rt
from riskbeam.simulate.engine.channels import Channels, MaterialSets, scene_materials
from riskbeam.simulate.engine.fast import FastEngine

MOST_DEPTH = 10
FARTHEST = 1e5  # metres from the origin; float32 resolves 8 mm there


def trace(
    scene: "rt.Scene",
    positions: ArrayLike,
    materials: Sequence[Mapping[str, tuple[float, float]]] | None = None,
    *,
    transmitter: str | None = None,
    max_depth: int = 3,
    refraction: bool = True,
    rx_orientation: tuple[float, float, float] = (0.0, 0.0, 0.0),
    rays: int | None = None,
    paths: bool = False,
) -> Channels:
    """The channel from a transmitter of the scene to each of (n, 3) positions.

    It is what `PathSolver()(scene).cfr([0], normalize_delays=False)` gives, with the same
    defaults: line of sight, specular reflection and refraction, for synthetic arrays. The scene
    needs `tx_array`, `rx_array` and a transmitter, and is left as it is.

    materials: sets of {material name: (relative permittivity, conductivity)}. What a set leaves
        out keeps the scene's value. With sets, results gain an axis for them after the first.
    transmitter: its name, where the scene has several.
    rays: how many search for paths; 4 million by default.
    paths: also list each path's gain, delay and angles.
    """
    _require_supported(scene)
    sets = MaterialSets.of(scene) if materials is None else _material_sets(scene, materials)
    _require_whole("max_depth", max_depth, 0, MOST_DEPTH)
    _require_whole("rays", rays or 1000, 1000, 10**9)
    users = _points("positions", positions)
    engine = FastEngine(
        scene,
        _transmitter(scene, transmitter),
        max_depth=int(max_depth),
        refraction=bool(refraction),
        rays=rays and int(rays),
        rx_orientation=tuple(_points("rx_orientation", rx_orientation)[0].tolist()),
    )
    result = engine(users, sets, paths=paths)
    if materials is not None:
        return result
    listed = result.paths and replace(result.paths, gain=result.paths.gain[:, 0])
    return replace(result, channel=result.channel[:, 0], paths=listed)


def _require_supported(scene: Any) -> None:
    if not isinstance(scene, rt.Scene):
        raise InputError("scene must be a sionna.rt.Scene, as sionna.rt.load_scene returns it")
    for name in ("tx_array", "rx_array"):
        if getattr(scene, name) is None:
            raise InputError(f"scene.{name} is not set; give it a sionna.rt.PlanarArray")
    for material in scene_materials(scene):
        if type(material).eval is not rt.RadioMaterial.eval:
            raise InputError(
                f"the material {material.name} has physics of its own, which trace cannot follow; "
                "use RadioMaterial or ITURadioMaterial, or Sionna's PathSolver"
            )


def _require_whole(name: str, value: Any, low: int, high: int) -> None:
    if not (isinstance(value, numbers.Real) and low <= float(value) <= high and value % 1 == 0):
        raise InputError(f"{name} is {value!r}, but must be a whole number from {low} to {high:,}")


def _points(name: str, given: ArrayLike) -> NDArray[np.float32]:
    try:
        points = np.atleast_2d(np.asarray(given, np.float32))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, of shape (n, 3)") from None
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"{name} has shape {points.shape}, but must be (n, 3)")
    if not np.abs(points).max(initial=0) <= FARTHEST:
        raise InputError(f"{name} must be finite, and within {FARTHEST:g} of the origin")
    return points


def _transmitter(scene: "rt.Scene", name: str | None) -> "rt.Transmitter":
    known = scene.transmitters
    if not known:
        raise InputError("the scene has no transmitter; add one with scene.add(Transmitter(...))")
    if name is None and len(known) == 1:
        return next(iter(known.values()))
    if name not in known:
        raise InputError(f"transmitter is {name!r}, but must be one of {', '.join(known)}")
    return known[name]


def _material_sets(scene: "rt.Scene", given: Any) -> MaterialSets:
    if (
        isinstance(given, Mapping)
        or not len(given)
        or not all(isinstance(s, Mapping) for s in given)
    ):
        raise InputError("materials must be a list of {name: (permittivity, conductivity)}")
    names, own = [each.name for each in scene_materials(scene)], MaterialSets.of(scene)
    values = np.repeat([own.permittivity, own.conductivity], len(given), axis=1)
    for k, changes in enumerate(given):
        for name, pair in changes.items():
            if name not in names:
                hint = nearest_hint(name, names) if names else "the scene has none"
                raise InputError(f"materials[{k}] names {name!r}, which no object uses; {hint}")
            if np.shape(pair) != (2,) or not (1 <= pair[0] < math.inf and 0 <= pair[1] < math.inf):
                raise InputError(
                    f"materials[{k}][{name!r}] is {pair!r}, but must be (permittivity of 1 or "
                    "more, conductivity of 0 or more)"
                )
            values[:, k, names.index(name)] = pair
    return MaterialSets(*values)
