"""What every engine is set up from, and what it can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from riskbeam.arrays import Floats, Numbers
from riskbeam.scenes.backend import rt
from riskbeam.simulate.engine.channels import Channels, MaterialSets, PathBatch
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
    rays: int | None = None  # None leaves it to the engine
    indoor: bool = False  # so that each position has many paths


@dataclass(frozen=True)
class Source:
    transmitter: "rt.Transmitter"
    position: Floats  # in the world's frame; Sionna holds it only in float32
    arrays: "tuple[rt.AntennaArray, rt.AntennaArray] | None" = None  # tx, rx; None: the scene's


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
