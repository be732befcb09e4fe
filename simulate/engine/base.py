"""What every engine is set up from, and what it can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from riskbeam.arrays import Floats, Numbers
from riskbeam.scenes.backend import rt
from riskbeam.simulate.engine.channels import Carrier, Channels, Departures, MaterialSets, PathBatch
from riskbeam.simulate.engine.world import World


@dataclass(frozen=True)
class Effects:
    """As in Sionna's `PathSolver`."""

    max_depth: int
    refraction: bool
    diffraction: bool = False
    edge_diffraction: bool = False
    diffraction_lit_region: bool = True
    diffuse_reflection: bool = False
    prune: float = 0.0  # the share of a position's power that the fast engine may drop
    rays: int | None = None  # None leaves it to the engine
    seed: int = 0  # of the fast engine's diffuse phases
    indoor: bool = False  # so that each position has many paths


@dataclass(frozen=True)
class Source:
    transmitter: "rt.Transmitter"
    position: Floats  # in the world's frame; Sionna holds it only in float32
    arrays: "tuple[rt.AntennaArray, rt.AntennaArray] | None" = None  # tx, rx; None: the scene's


def planar_array(
    rows: int = 1, columns: int = 1, pattern: str = "iso", polarization: str = "V"
) -> "rt.PlanarArray":
    """By default, a user's antenna."""
    return rt.PlanarArray(
        num_rows=rows, num_cols=columns, pattern=pattern, polarization=polarization
    )


class Engine(ABC):
    """The paths from one source, with synthetic arrays. Positions are in the world's frame."""

    def __init__(self, world: World, source: Source, effects: Effects) -> None:
        self.world, self.source, self.effects = world, source, effects

    @property
    def arrays(self) -> "tuple[rt.AntennaArray, rt.AntennaArray]":
        return self.source.arrays or (self.world.scene.tx_array, self.world.scene.rx_array)

    def prepare(self, positions: Numbers) -> None:  # noqa: B027
        """Does once what later calls near these positions would each do. Changes no result."""

    @abstractmethod
    def __call__(self, positions: Numbers, materials: MaterialSets) -> Channels: ...

    @abstractmethod
    def path_batches(self, positions: Numbers, materials: MaterialSets) -> Iterator[PathBatch]:
        """In bounded memory and in any order. A position that is in no batch has no path."""

    @abstractmethod
    def departures(self, positions: Numbers, carriers: Sequence[Carrier]) -> Iterator[Departures]:
        """In bounded memory and in any order. Each position comes once for each carrier."""

    @cached_property
    def _unaimed(self) -> Source:
        """The source of `departures`."""
        transmitter = rt.Transmitter("mast", self.source.transmitter.position)
        return Source(
            transmitter, self.source.position, (planar_array(polarization="VH"), self.arrays[1])
        )
