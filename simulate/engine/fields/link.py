"""The two ends of a link, and the instants and frequencies at which it is wanted."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.errors import InputError
from riskbeam.scenes.backend import dr, mi, rt
from riskbeam.simulate.engine.channels import scene_materials
from riskbeam.simulate.engine.device import opaque
from riskbeam.simulate.engine.specular.voxels import Triple

MOST_TURNS = 1e5  # of a path's phase; float32 resolves 0.05 radians there


class Link:
    """The carrier and the antennas. A port is one pair of a receiving and a sending antenna."""

    def __init__(
        self,
        scene: "rt.Scene",
        transmitter: "rt.Transmitter",
        source: Triple,
        tx: "rt.AntennaArray",
        rx: "rt.AntennaArray",
        frequency: float | None = None,
    ) -> None:
        """By default at the scene's frequency."""
        self.frequency = opaque(mi.Float, frequency or scene.frequency[0])
        wavelength = speed_of_light / mi.Float(frequency) if frequency else scene.wavelength
        self.wavelength = opaque(mi.Float, wavelength[0])
        self.source = opaque(mi.Point3f, source)
        self.velocity = opaque(mi.Vector3f, transmitter.velocity.numpy().ravel())
        self.tx_to_world = rt.utils.rotation_matrix(transmitter.orientation)
        dr.make_opaque(self.tx_to_world)
        self.tx_patterns = tx.antenna_pattern.patterns
        self.rx_patterns = rx.antenna_pattern.patterns
        self.pairs = len(self.rx_patterns) * len(self.tx_patterns)
        # Element offsets in radians of phase, (elements, 3): in the world, and on the receiver.
        self.tx_offsets = 2 * np.pi * (self.tx_to_world @ tx.positions(1.0)).numpy().T
        self.rx_offsets = 2 * np.pi * rx.positions(1.0).numpy().T
        self.elements = len(self.rx_offsets) * len(self.tx_offsets)
        self.antennas = rx.num_ant, tx.num_ant
        materials = scene_materials(scene)
        self.thickness = np.array([material.thickness[0] for material in materials])
        self.scattering = np.array([material.scattering_coefficient[0] for material in materials])
        self.cross_polarized = np.array([material.xpd_coefficient[0] for material in materials])
        self.scattering_patterns = [material.scattering_pattern for material in materials]
        self.specular_share = np.sqrt(1 - self.scattering**2)

    def antennas_last(self, values: Numbers) -> Numbers:
        """(n, sets, pattern pairs, element pairs, ...) as (n, sets, rx, tx, ...), in Sionna's
        order."""
        before, after = values.shape[:2], values.shape[4:]
        sizes = map(len, (self.rx_patterns, self.tx_patterns, self.rx_offsets, self.tx_offsets))
        split = values.reshape(*before, *sizes, *after).swapaxes(3, 4)
        return split.reshape(*before, *self.antennas, *after)


@dataclass(frozen=True)
class Receivers:
    """Each array is (n, 3), or (1, 3) for all alike."""

    orientation: Floats  # Sionna's angles, in radians
    velocity: Floats  # m/s

    def __getitem__(self, rows: Indices) -> "Receivers":
        parts = (self.orientation, self.velocity)
        return Receivers(*(each if len(each) == 1 else each[rows] for each in parts))


@dataclass(frozen=True)
class Tones:
    """Where one is None, the channel has no axis for it."""

    times: Floats | None = None  # seconds
    frequencies: Floats | None = None  # offsets from the carrier, in Hz

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each) for each in (self.times, self.frequencies) if each is not None)

    def require_resolved(self, doppler: Numbers) -> None:
        if not np.isfinite(doppler).all():
            raise InputError("a Doppler shift is not a finite number; check the velocities")
        latest = 0.0 if self.times is None else np.abs(self.times).max()
        if (turns := latest * float(np.abs(doppler).max())) > MOST_TURNS:
            raise InputError(
                f"times reach {latest:g} s, when a path has turned {turns:,.0f} times and its "
                "phase is lost to rounding; count them from when the users are at these positions"
            )

    def pairs(self) -> Floats:
        """(tones, 2): every instant with every frequency."""
        axes = [np.zeros(1) if each is None else each for each in (self.times, self.frequencies)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


AT_REST = Receivers(np.zeros((1, 3)), np.zeros((1, 3)))
CARRIER = Tones()
