"""The field that a wedge diffracts, by the uniform theory in the form that Sionna gives it."""

from collections.abc import Callable

from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.diffraction.edges import Edge

Jones = list[DeviceArray]  # a field's two complex components
Reflection = Callable[[DeviceArray], list[DeviceArray]]  # cosine to TE and TM


def rotate(turn: DeviceArray, field: Jones) -> Jones:
    return [field[0] * turn[k, 0] + field[1] * turn[k, 1] for k in range(2)]


def edge_basis(edge: Edge, direction: DeviceArray) -> DeviceArray:
    """The first basis vector of an arriving field; that of a leaving one is its opposite."""
    return dr.normalize(dr.cross(direction, edge.along))


class Bend:
    """All that a path's geometry decides about its diffraction."""

    def __init__(
        self, edge: Edge, arriving: DeviceArray, leaving: DeviceArray, before: DeviceArray,
        after: DeviceArray, wavelength: DeviceArray,
    ) -> None:  # fmt: skip
        """`before` and `after` are the path's lengths on either side of the edge."""
        came, goes = edge.across(-arriving), edge.across(leaving)
        exterior, sine = dr.two_pi - edge.interior, dr.norm(came)
        incidence, angle = dr.atan2(dr.abs(came.y), came.x), dr.atan2(goes.y, goes.x)
        angle = dr.select(angle < -edge.interior / 2, angle + dr.two_pi, angle)
        wavenumber, n = dr.two_pi / wavelength, exterior / dr.pi
        distance = wavenumber * before * after / (before + after) * sine * sine

        def term(turned: DeviceArray) -> DeviceArray:
            """It has a pole, which the transition function tames, at a shadow's boundary."""
            nearest = dr.round((dr.pi + turned) / (2 * exterior))
            closeness = 2 * dr.square(dr.cos(exterior * nearest - turned / 2))
            half = (dr.pi + turned) / (2 * n)
            return rt.utils.cot_times_f_utd(half, distance * closeness, n, distance)

        scale = mi.Complex2f(-1, 1) / (4 * n * dr.sqrt(dr.pi * wavenumber) * sine)
        self._lit = scale * (term(angle - incidence) - term(-angle - incidence))
        self._other = scale * (term(incidence - angle) - term(angle + incidence))
        self._other_hidden = exterior > dr.pi + incidence
        self._faces = [_Face(edge, arriving, each) for each in (edge.normal, edge.other_normal)]

    def on(self, reflection: Reflection) -> Callable[[Jones], Jones]:
        """What the wedge does to a field, where its faces reflect like this."""
        lit, other = (face.on(reflection) for face in self._faces)

        def diffract(field: Jones) -> Jones:
            parts = zip(lit(field), other(field), field, strict=True)
            return [
                self._lit * a + self._other * dr.select(self._other_hidden, -whole, b)
                for a, b, whole in parts
            ]

        return diffract


class _Face:
    """A reflection in one face, from the edge's basis to the edge's basis."""

    def __init__(self, edge: Edge, arriving: DeviceArray, normal: DeviceArray) -> None:
        height = dr.dot(arriving, normal)
        mirrored = arriving - 2 * height * normal
        transverse = rt.utils.transverse_basis_from_normal(arriving, normal)
        self._cosine = dr.abs(height)
        self._into = rt.utils.jones_matrix_rotator(arriving, edge_basis(edge, arriving), transverse)
        self._out = rt.utils.jones_matrix_rotator(mirrored, transverse, -edge_basis(edge, mirrored))

    def on(self, reflection: Reflection) -> Callable[[Jones], Jones]:
        te, tm = reflection(dr.maximum(self._cosine, 1e-6))  # 0 / 0 for a wall of air

        def reflect(field: Jones) -> Jones:
            turned = rotate(self._into, field)
            return rotate(self._out, [te * turned[0], tm * turned[1]])

        return reflect
