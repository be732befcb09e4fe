"""`twin.h5`: the corrections that `twin.toml` names as `scene.twin`."""

import hashlib
import io
import json
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
from pydantic import TypeAdapter

from riskbeam.arrays import Floats
from riskbeam.errors import InputError, require_file, require_readable_version
from riskbeam.formats.hdf5_reading import plain
from riskbeam.formats.hdf5_writing import Tables, create_frame
from riskbeam.formats.records import Format, Json
from riskbeam.tables.text import read_bytes
from riskbeam.twins.fitted_rows import FittedRows
from riskbeam.twins.kriging import Kernel, Kriging
from riskbeam.twins.twin import Twin, TwinValues

FORMAT = Format("riskbeam-twin", 2)
_KRIGED = {"xy": "m", "cell": "1 (index)", "residual_db": "dB", "noise": "dB^2", "shadow_db": "dB"}


def twin_bytes(twin: Twin) -> bytes:
    tables: Tables = {"rows/xy": (twin.rows.xy, "m"), "rows/marks": (twin.rows.marks, "dB")}
    attributes: Json = {"values": asdict(twin.values), "drives": twin.rows.drives}
    for name, kriging in (("levels", twin.levels), ("beams", twin.beams)):
        if kriging:
            attributes[f"kernel_of_{name}"] = asdict(kriging.kernel)
            tables |= {f"{name}/{k}": (getattr(kriging, k), unit) for k, unit in _KRIGED.items()}
    data = io.BytesIO()
    with h5py.File(data, "w") as file:
        create_frame(file, FORMAT, {}, attributes, tables)
    return data.getvalue()


def read_twin(path: Path) -> Twin:
    require_file("scene.twin", path)
    data = read_bytes(path)
    try:
        with h5py.File(io.BytesIO(data)) as file:
            if plain(file.attrs["format"]) != FORMAT.name:
                raise ValueError(FORMAT.name)
            require_readable_version(plain(file.attrs["format_version"]), FORMAT.version, path)
            values = TypeAdapter(TwinValues).validate_json(file.attrs["values"])
            masts = np.reshape([each.position[:2] for each in values.cells], (-1, 2))
            drives = tuple(json.loads(file.attrs["drives"]))
            return Twin(
                values,
                _kriging(file, "levels", masts),
                _kriging(file, "beams", masts) if "beams" in file else None,
                FittedRows(file["rows/xy"][()], file["rows/marks"][()], drives),
                hashlib.sha256(data).hexdigest(),
            )
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        raise InputError(
            f"scene.twin {path} is damaged, or `riskbeam fit` did not write it; restore it, or fit "
            "again"
        ) from None


def _kriging(file: h5py.File, name: str, masts: Floats) -> Kriging:
    kernel = Kernel(**json.loads(file.attrs[f"kernel_of_{name}"]))
    columns = {each: file[name][each][()] for each in _KRIGED if each in file[name]}
    if not kernel.shaded_db:  # version 1 has neither
        columns.setdefault("shadow_db", np.zeros(len(file[name]["xy"])))
    return Kriging(kernel, masts, **columns)
