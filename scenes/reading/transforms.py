"""Mitsuba's `<transform>` element as a matrix."""

from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]


def matrix_of(transform: Element) -> Matrix:
    """4 x 4. Raises ValueError for a step that cannot be read."""
    matrix = np.eye(4)
    for step in transform:
        with np.errstate(invalid="ignore", divide="ignore"):
            matrix = _step(step) @ matrix
    if not np.isfinite(matrix).all():
        raise ValueError("a number is not finite, or an axis has no length")
    return matrix


def _step(step: Element) -> Matrix:
    matrix, kind = np.eye(4), step.tag.lower().replace("_", "")
    if kind == "translate":
        matrix[:3, 3] = _vector(step, 0)
    elif kind == "scale":
        matrix[:3, :3] = np.diag(_vector(step, 1))
    elif kind == "rotate":
        cross = np.cross(np.eye(3), _unit(_vector(step, 0)))
        angle = np.radians(float(step.get("angle", "")))
        matrix[:3, :3] += np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    elif kind == "matrix":
        values = _numbers(step.get("value", ""))
        side = 3 if len(values) == 9 else 4
        matrix[:side, :side] = values.reshape(side, side)
    elif kind == "lookat":
        origin, target = (_numbers(step.get(name, "")) for name in ("origin", "target"))
        forward = _unit(target - origin)
        left = _unit(np.cross(_numbers(step.get("up", "0 1 0")), forward))
        matrix[:3] = np.stack([left, np.cross(forward, left), forward, origin], axis=1)
    else:
        raise ValueError(f"<{step.tag}> is no step of a transform")
    return matrix


def _vector(step: Element, default: float) -> Matrix:
    if "value" in step.attrib:
        return np.broadcast_to(_numbers(step.attrib["value"]), 3)
    return np.array([float(step.get(axis, default)) for axis in "xyz"])


def _numbers(text: str) -> Matrix:
    return np.array(text.replace(",", " ").split(), float)


def _unit(vector: Matrix) -> Matrix:
    return vector / np.linalg.norm(vector)
