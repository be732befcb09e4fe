"""What both engines take and return."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from riskbeam.scenes.backend import rt


@dataclass(frozen=True)
class MaterialSets:
    """Several values for each material of a scene, in the order of `scene_materials`."""

    permittivity: NDArray[np.float32]  # (sets, materials), relative
    conductivity: NDArray[np.float32]  # (sets, materials), S/m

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
    """One row for each path, sorted by position. Angles are Sionna's, in radians."""

    position: NDArray[np.intp]  # (paths,) index into the positions
    gain: NDArray[np.complex64]  # (paths, [sets,] rx antennas, tx antennas), as `Paths.a`
    delay: NDArray[np.float32]  # (paths,) seconds
    theta_t: NDArray[np.float32]
    phi_t: NDArray[np.float32]
    theta_r: NDArray[np.float32]
    phi_r: NDArray[np.float32]
    interactions: NDArray[np.uint32]  # (paths,) reflections and refractions; 0 is line of sight


@dataclass(frozen=True)
class Channels:
    channel: NDArray[np.complex64]  # (n, [sets,] rx antennas, tx antennas)
    path_count: NDArray[np.int32]  # (n,) under the first material set
    line_of_sight: NDArray[np.bool_]  # (n,)
    paths: Paths | None = None


@dataclass(frozen=True)
class PathBatch:
    """All paths of some positions, for one antenna pattern at each end and one receiving antenna.

    A path adds `amplitude * steering * exp(-2j pi f delay)` to the channel at an offset f from
    the carrier. The paths of `rows[k]` are `starts[k]:starts[k + 1]`.
    """

    rows: NDArray[np.intp]  # (m,) indices into the positions
    starts: NDArray[np.intp]  # (m + 1,)
    amplitude: NDArray[np.complex64]  # (paths, sets), with the carrier's phase
    steering: NDArray[np.complex64]  # (paths, tx antennas), of modulus 1
    delay: NDArray[np.float32]  # (paths,) seconds
    line_of_sight: NDArray[np.bool_]  # (m,)


class Engine(Protocol):
    def prepare(self, positions: NDArray[Any]) -> None:
        """Does once what later calls near these positions would each do. Changes no result."""

    def __call__(self, positions: NDArray[Any], materials: MaterialSets) -> Channels: ...

    def path_batches(self, positions: NDArray[Any], materials: MaterialSets) -> Iterator[PathBatch]:
        """In bounded memory and in any order. A position that is in no batch has no path."""


def scene_materials(scene: "rt.Scene") -> list[Any]:
    """The materials that the scene's objects use, by name."""
    used = {item.radio_material.name: item.radio_material for item in scene.objects.values()}
    return [used[name] for name in sorted(used)]
