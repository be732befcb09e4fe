"""What both engines take and return."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Complexes, Floats, Indices, Mask, Numbers, Singles
from riskbeam.errors import InputError
from riskbeam.scenes.backend import rt

PERFECT = 1e12  # a conductivity or permittivity; no higher one acts otherwise, but it overflows
_AS_IN_SIONNA = {"normalize_delays": False, "out_type": "numpy"}


@dataclass(frozen=True)
class MaterialSets:
    """Several values for each material of a scene, in the order of `scene_materials`."""

    permittivity: Singles  # (sets, materials), relative
    conductivity: Singles  # (sets, materials), S/m

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            object.__setattr__(self, name, np.minimum(values, PERFECT).astype(np.float32))

    @classmethod
    def of(cls, scene: "rt.Scene") -> "MaterialSets":
        """The one set that the scene has now."""
        materials = scene_materials(scene)
        return cls(
            np.array([[material.relative_permittivity[0] for material in materials]], np.float32),
            np.array([[material.conductivity[0] for material in materials]], np.float32),
        )

    def __len__(self) -> int:
        return len(self.permittivity)

    def __getitem__(self, sets: slice) -> "MaterialSets":
        return MaterialSets(self.permittivity[sets], self.conductivity[sets])

    def __add__(self, more: "MaterialSets") -> "MaterialSets":
        return MaterialSets(
            np.concatenate([self.permittivity, more.permittivity]),
            np.concatenate([self.conductivity, more.conductivity]),
        )


@dataclass(frozen=True)
class Paths:
    """One row for each path, sorted by position, transmitter and delay. Angles are Sionna's."""

    position: Indices  # (paths,) index into the positions
    gain: Complexes  # (paths, [sets,] rx antennas, tx antennas), as `Paths.a`
    delay: Singles  # (paths,) seconds
    theta_t: Singles
    phi_t: Singles
    theta_r: Singles
    phi_r: Singles
    interactions: NDArray[np.uint32]  # (paths,) how many; 0 is line of sight
    doppler: Singles  # (paths,) Hz
    transmitter: Indices  # (paths,) index into the transmitters asked for
    kinds: NDArray[np.uint32]  # (paths, depth) Sionna's `InteractionType`, padded with 0
    vertices: Floats  # (paths, depth, 3) from the transmitter on, padded with 0


Impulses = tuple[Complexes, Singles]  # `a` and `tau`


@dataclass(frozen=True)
class Channels:
    channel: Complexes  # (n, [transmitters,] [sets,] rx, tx, [times,] [frequencies])
    path_count: NDArray[np.int32]  # (n, [transmitters]) under the first material set
    line_of_sight: Mask  # (n, [transmitters])
    paths: Paths | None = None
    _impulses: Callable[["Channels", int | None], Impulses] | None = field(
        default=None, repr=False, compare=False
    )

    def cir(self, material_set: int | None = None, **others: object) -> Impulses:
        """`a, tau`, as from Sionna's `Paths.cir(normalize_delays=False, out_type="numpy")`.

        `a` is (n, rx antennas, transmitters, tx antennas, paths, times) and `tau` is
        (n, transmitters, paths), with -1 where there is no path. Of several material sets, say
        which one. Without `paths=True`, the positions are traced again for this.
        """
        for name, value in others.items():
            if name not in _AS_IN_SIONNA or value != _AS_IN_SIONNA[name]:
                raise InputError(
                    f"cir() does not take {name}={value!r}. It gives NumPy arrays with the true "
                    "delays, at the instants that were traced: trace(..., times=[...])"
                )
        if self._impulses is None:
            raise InputError("cir() needs a result as trace or a Tracer returned it")
        return self._impulses(self, material_set)


@dataclass(frozen=True)
class PathBatch:
    """All paths of some positions, for one antenna pattern at each end and one receiving antenna.

    A path adds `amplitude * steering * exp(-2j pi f delay)` to the channel at an offset f from
    the carrier. The paths of `rows[k]` are `starts[k]:starts[k + 1]`.
    """

    rows: Indices  # (m,) indices into the positions
    starts: Indices  # (m + 1,)
    amplitude: Complexes  # (paths, sets), with the carrier's phase
    steering: Complexes  # (paths, tx antennas); of modulus 1, but for measured beams
    delay: Singles  # (paths,) seconds
    line_of_sight: Mask  # (m,)
    diffuse: Mask | None = None  # (paths,) those whose phase is drawn, and whose powers add


class Route(IntEnum):
    DIRECT = 0
    SPECULAR = 1  # reflected or refracted
    BENT = 2  # diffracted, and nothing else
    OTHER = 3  # diffracted, and more
    DIFFUSE = 4
    OVER_ROOFS = 5
    BACKGROUND = 6  # of a twin


@dataclass(frozen=True)
class Carrier:
    frequency: float
    materials: MaterialSets  # at that frequency; the first set counts


@dataclass(frozen=True)
class Departures:
    """All paths of some positions at one carrier, for whatever antenna stands at the source.

    `field` is what a user's antenna gets from an isotropic one that is polarized along theta, and
    from one along phi. The paths of `rows[k]` are `starts[k]:starts[k + 1]`.
    """

    carrier: int  # an index into those asked for
    rows: Indices  # (m,) indices into the positions
    starts: Indices  # (m + 1,)
    line_of_sight: Mask  # (m,)
    field: Complexes  # (paths, 2), with the carrier's phase
    departure: Singles  # (paths, 3) unit vectors
    arrival: Singles  # (paths, 3) from the user
    delay: Singles  # (paths,) seconds
    route: NDArray[np.uint8]  # (paths,) each a `Route`

    @property
    def owner(self) -> Indices:
        """(paths,): the place in `rows` of each path's position."""
        return np.repeat(np.arange(len(self.rows)), np.diff(self.starts))

    def reached(self) -> "Departures":
        """Without the positions that have no path."""
        some = np.flatnonzero(np.diff(self.starts))
        starts, direct = np.append(self.starts[some], self.starts[-1]), self.line_of_sight[some]
        return replace(self, rows=self.rows[some], starts=starts, line_of_sight=direct)


def scene_materials(scene: "rt.Scene") -> list["rt.RadioMaterial"]:
    """The materials that the scene's objects use, by name."""
    used = {item.radio_material.name: item.radio_material for item in scene.objects.values()}
    return [used[name] for name in sorted(used)]


def carrier_phase(frequency: float, delay: Singles) -> Complexes:
    """exp(-2j pi f delay), with the phase rounded in float32 as Sionna and the kernels round it."""
    phase = np.float32(2 * np.pi) * np.float32(frequency) * delay
    return np.exp(-1j * phase.astype(float)).astype(np.complex64)


def phasors(phase: Singles) -> Complexes:
    """exp(1j phase), several times quicker."""
    values = np.empty(phase.shape, np.complex64)
    values.real, values.imag = np.cos(phase), np.sin(phase)
    return values


def require_finite(gains: Numbers) -> None:
    if not np.isfinite(gains).all():
        raise InputError(
            "a path's gain is not a finite number; check the scene's frequency, its materials' "
            "values and the antenna patterns"
        )
