"""A station's antenna as Sionna takes it, and what it makes of the paths from its mast."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from riskbeam.antennas.cuts import DOWN, LEFT, STEP, Cuts
from riskbeam.arrays import Complexes, Numbers
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.base import planar_array
from riskbeam.simulate.engine.channels import Departures
from riskbeam.simulate.engine.device import floats, opaque, put, row, rows_of, vectors, xyz
from riskbeam.stations import Station

Pattern = Callable[[DeviceArray, DeviceArray], DeviceArray]  # theta and phi to a complex field


def station_array(station: Station) -> "rt.AntennaArray":
    cuts, tilt = station.cuts, station.electrical_tilt_deg
    array = planar_array(station.rows, station.columns, "iso" if cuts else station.pattern)
    if not (cuts or tilt):
        return array
    pattern = _of_cuts(cuts) if cuts else array.antenna_pattern.v_pattern
    if tilt is not None:
        pattern = _lowered(pattern, tilt - (cuts.tilt_deg if cuts else 0))
    polarized = rt.antenna_pattern.PolarizedAntennaPattern(v_pattern=pattern, polarization="V")
    return rt.AntennaArray(polarized, array.normalized_positions)


def _of_cuts(cuts: Cuts) -> Pattern:
    horizontal, front, back = (floats(k) for k in (cuts.horizontal, cuts.front, cuts.back))
    gain, least, most = opaque(mi.Vector3f, (cuts.gain_dbi, *cuts.limits))

    def at(table: DeviceArray, angles: Numbers, degrees: DeviceArray) -> DeviceArray:
        place = dr.clip((degrees - float(angles[0])) / STEP, 0, len(angles) - 1)
        before = dr.minimum(mi.UInt32(place), len(angles) - 2)  # even for NaN
        ends = (dr.gather(mi.Float, table, before + k) for k in range(2))
        return dr.lerp(*ends, place - mi.Float(before))

    def pattern(theta: DeviceArray, phi: DeviceArray) -> DeviceArray:
        left = dr.rad2deg(phi - dr.two_pi * dr.round(phi * dr.inv_two_pi))
        down, behind = dr.rad2deg(theta) - 90, dr.square(dr.minimum(dr.cos(phi), 0))
        vertical = dr.lerp(at(front, DOWN, down), at(back, DOWN, down), behind)
        loss = dr.clip(at(horizontal, LEFT, left) + vertical, least, most)
        return mi.Complex2f(dr.exp((gain - loss) * float(np.log(10) / 20)), 0)

    return pattern


def _lowered(pattern: Pattern, degrees: float) -> Pattern:
    """An electrical tilt lowers the lobe all round, where a mechanical one lifts the back."""
    shift = opaque(mi.Float, np.radians(degrees))
    return lambda theta, phi: pattern(dr.clip(theta - shift, 0, dr.pi), phi)


class PathTables:
    """The paths of a mast on the device, for all its antennas."""

    def __init__(self, paths: Departures) -> None:
        self.count = len(paths.delay)
        self.departure = vectors(paths.departure)
        self.field = floats(np.ascontiguousarray(paths.field).view(np.float32))


class Sent(NamedTuple):
    """Each path as one element of an array sends it."""

    paths: int
    table: DeviceArray  # rows (x, y, z, power): its direction in the array's frame
    fields: DeviceArray

    @property
    def rows(self) -> Numbers:
        return rows_of(self.table, self.paths)

    @property
    def amplitude(self) -> Complexes:
        return self.fields.numpy()[: 2 * self.paths].view(np.complex64)


class AimedAntenna:
    def __init__(self, station: Station) -> None:
        array = station_array(station)
        (self._pattern,) = array.antenna_pattern.patterns
        self.offsets = 2 * np.pi * array.positions(1.0).numpy().T  # in radians of phase
        facing = np.radians([station.azimuth_deg, station.downtilt_deg, 0])
        self._to_world = rt.utils.rotation_matrix(opaque(mi.Point3f, facing))
        dr.make_opaque(self._to_world)

    def sent(self, paths: PathTables) -> Sent:
        lane = dr.arange(mi.UInt32, max(paths.count, 2))  # a single lane would be a constant
        direction, field = xyz(row(paths.departure, lane)), row(paths.field, lane)
        own = self._to_world.T @ direction
        angles = rt.utils.theta_phi_from_unit_vec(own)
        theta, phi = _polarizations(*rt.utils.theta_phi_from_unit_vec(direction))
        amplitude = mi.Complex2f(0)
        for part, axis in zip(self._pattern(*angles), _polarizations(*angles), strict=True):
            turned = self._to_world @ axis
            amplitude += part * (
                mi.Complex2f(field.x, field.y) * dr.dot(turned, theta)
                + mi.Complex2f(field.z, field.w) * dr.dot(turned, phi)
            )
        table, fields = (dr.empty(mi.Float, k * dr.width(lane) + 16) for k in (4, 2))
        put(table, mi.Vector4f(*own, dr.squared_norm(amplitude)), lane)
        put(fields, mi.Vector2f(amplitude.real, amplitude.imag), lane)
        dr.eval(table, fields)
        return Sent(paths.count, table, fields)


def _polarizations(theta: DeviceArray, phi: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
    return rt.utils.theta_hat(theta, phi), rt.utils.phi_hat(phi)


def angles_deg(directions: Numbers) -> tuple[Numbers, Numbers]:
    """To the left of the boresight and above it, from (n, 3) in the array's frame."""
    x, y, z = directions[:, :3].T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
