"""The checks on what a user hands to `trace` and `Tracer`."""

import numbers
from collections.abc import Mapping, Sequence, Sized

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Floats
from riskbeam.errors import InputError, nearest_hint
from riskbeam.scenes.backend import dr, rt
from riskbeam.simulate.engine.channels import PERFECT, MaterialSets, scene_materials

Materials = Sequence[Mapping[str, tuple[float, float]]]

# `PathSolver`'s other switches: the one value that the engine has, and what the other would mean.
_FIXED = {
    "synthetic_array": (True, "tracing each antenna on its own"),
    "los": (True, "leaving out the line of sight"),
    "specular_reflection": (True, "leaving out reflections"),
}
_OTHERWISE = {
    "samples_per_src": "it is called rays here, and the default is usually enough",
    "max_num_paths_per_src": "leave it out: no path is ever dropped for want of room",
}


def refuse_others(given: Mapping[str, object], known: Sequence[str]) -> None:
    for name, value in given.items():
        if name in _OTHERWISE:
            raise InputError(f"{name} belongs to Sionna's PathSolver; {_OTHERWISE[name]}")
        if name in known:
            raise TypeError(
                f"{name} belongs to the call, as in Tracer(scene)(positions, {name}=...)"
            )
        if name not in _FIXED:
            raise TypeError(f"there is no argument {name!r}; {nearest_hint(name, known)}")
        fixed, effect = _FIXED[name]
        if value != fixed:
            raise InputError(
                f"{name}={value!r} asks for {effect}, which the fast engine lacks; use "
                f"sionna.rt.PathSolver()(scene, {name}={value!r})"
            )


def require_supported(scene: "rt.Scene") -> None:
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


def whole(name: str, value: object, low: int, high: int) -> int:
    if not (isinstance(value, numbers.Real) and low <= float(value) <= high and value % 1 == 0):
        raise InputError(f"{name} is {value!r}, but must be a whole number from {low} to {high:,}")
    return int(float(value))


def share(name: str, value: object, high: float) -> float:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= high):
        raise InputError(f"{name} is {value!r}, but must be a share from 0 to {high:g}")
    return float(value)


def switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} is {value!r}, but must be True or False")
    return bool(value)


def points(name: str, given: ArrayLike, count: int | None = None) -> Floats:
    """(n, 3). With `count`, there must be so many, or one for all."""
    values = np.atleast_2d(_numbers(name, given))
    if values.ndim != 2 or values.shape[1] != 3:
        raise InputError(f"{name} has shape {values.shape}, but must be (n, 3)")
    if count is not None and len(values) not in (1, count):
        raise InputError(f"{name} has {len(values):,} rows, but must be (3,) or ({count}, 3)")
    return values


def axis(name: str, given: ArrayLike | None) -> Floats | None:
    values = None if given is None else np.atleast_1d(_numbers(name, given))
    if values is not None and (values.ndim != 1 or not len(values)):
        raise InputError(f"{name} has shape {values.shape}, but must list one number or more")
    return values


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.asarray(_plain(given))
        if values.dtype.kind == "c":
            raise TypeError
        values = values.astype(float)  # a copy, which the caller cannot change later
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite")
    return values


def _plain(given: object) -> object:
    """Dr.Jit keeps points as (3, n), and a single one as (3, 1); here they come last."""
    if dr.is_array_v(given) and not dr.is_tensor_v(given):
        values = np.array(given).T
        return values[0] if dr.is_jit_v(given) and len(values) == 1 else values
    if isinstance(given, list | tuple) and len(given) and not isinstance(given[0], numbers.Real):
        return [_plain(each) for each in given]
    return given


def transmitter_names(scene: "rt.Scene", given: str | Sequence[str] | None) -> list[str]:
    known = scene.transmitters
    if not known:
        raise InputError("the scene has no transmitter; add one with scene.add(Transmitter(...))")
    if given is None and len(known) == 1:
        return list(known)
    names = list(given) if is_several(given) and given is not None else [given]
    if not names or not all(isinstance(name, str) and name in known for name in names):
        raise InputError(
            f"transmitter is {given!r}, but must be one of {', '.join(known)}, or a list of them"
        )
    return [str(name) for name in names]


def transmitter_place(transmitter: "rt.Transmitter") -> Floats:
    """Sionna takes NaN for any of these."""
    place, *_ = (
        _numbers(f"the {part} of the transmitter {transmitter.name}", getattr(transmitter, part))
        for part in ("position", "orientation", "velocity")
    )
    return place.ravel()


def is_several(transmitter: object) -> bool:
    return hasattr(transmitter, "__len__") and not isinstance(transmitter, str)


def material_sets(scene: "rt.Scene", given: Materials | None) -> MaterialSets:
    if given is None:
        return MaterialSets.of(scene)
    if not (isinstance(given, Sized) and len(given) and all(isinstance(s, Mapping) for s in given)):
        raise InputError("materials must be a list of {name: (permittivity, conductivity)}")
    names, own = [each.name for each in scene_materials(scene)], MaterialSets.of(scene)
    values = np.repeat([own.permittivity, own.conductivity], len(given), axis=1)
    for k, changes in enumerate(given):
        for name, pair in changes.items():
            if name not in names:
                hint = nearest_hint(name, names) if names else "the scene has none"
                raise InputError(f"materials[{k}] names {name!r}, which no object uses; {hint}")
            value = _numbers(f"materials[{k}][{name!r}]", pair).ravel()
            if len(value) != 2 or value[0] < 1 or value[1] < 0:
                raise InputError(
                    f"materials[{k}][{name!r}] is {pair!r}, but must be (permittivity of 1 or "
                    "more, conductivity of 0 or more)"
                )
            values[:, k, names.index(name)] = np.minimum(value, PERFECT)
    return MaterialSets(*values)
