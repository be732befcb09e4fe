"""`riskbeam.load_scene`: a Sionna scene, read as the commands read it."""

import os
import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.errors import InputError
from riskbeam.scenes.backend import rt
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.checks import orientation_problems
from riskbeam.scenes.reading.materials import band_problems
from riskbeam.scenes.reading.model import load_model
from riskbeam.settings.toml_files import as_assignments

FAR = 8192.0  # metres from 0, beyond which float32 has steps of a millimetre


def load_scene(
    scene: str | os.PathLike[str],
    settings: Mapping[str, object] | None = None,
    *,
    origin: ArrayLike = (0.0, 0.0, 0.0),
) -> "rt.Scene":
    """As `sionna.rt.load_scene`, with the repairs that the commands make.

    scene: a Mitsuba XML file, a map, a TOML file or a bundled experiment's name.
    settings: as for `run`; those under `scene` and `materials` count.
    origin: the point of the file that becomes (0, 0, 0). Give `Tracer` the same.
    """
    place = np.asarray(origin)
    if place.shape != (3,) or place.dtype.kind not in "iuf" or not np.isfinite(place).all():
        raise InputError(f"origin is {origin!r}, but must be (x, y, z) in metres")
    experiment = open_experiment(scene, as_assignments(settings))
    model = load_model(experiment.scene_file, experiment.settings, experiment.place)
    problems = orientation_problems(model.geometry(), experiment.settings)
    experiment.refuse_any([*problems, *band_problems(model.materials, model.frequency)])
    for warning in model.warnings:
        warnings.warn(warning, stacklevel=2)
    if (farthest := np.abs(model.origin - place).max()) >= FAR:
        warnings.warn(
            f"The scene lies {farthest / 1000:,.0f} km from 0, where Sionna rounds its vertices. "
            f"To keep them, pass origin={model.origin.tolist()} here and to Tracer",
            stacklevel=2,
        )
    return model.sionna_scene(model.origin - place)
