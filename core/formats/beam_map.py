"""`beam_map.json`, written and opened with NumPy alone."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from riskbeam.beams.lookup import BeamMap, Cells
from riskbeam.errors import InputError
from riskbeam.formats.folder import BEAM_MAP, read_record

FORMAT = "riskbeam-beam-map"
FORMAT_VERSION = 1


def as_record(beam_map: BeamMap) -> dict[str, Any]:
    cells, book = beam_map._cells, beam_map.codebook
    column, row = cells.columns_and_rows.T.tolist()
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "certified": beam_map.certified,
        "upper_bound": beam_map.upper_bound,
        "target": beam_map.target,
        "origin": beam_map.origin,
        "low": cells.low,
        "high": cells.high,
        "cell": cells.size,
        "cells": {"column": column, "row": row, "beam": beam_map._beams.tolist()},
        "codebook": None if book is None else np.stack([book.real, book.imag], -1).tolist(),
    }


def open_beam_map(path: str | os.PathLike[str], *, allow_uncertified: bool = False) -> BeamMap:
    """Opens `beam_map.json`, or the one in a folder of results."""
    path = Path(path)
    path = path / BEAM_MAP if path.is_dir() else path
    if not path.exists():
        raise InputError(f"{path} does not exist; `riskbeam calibrate` or `measured` makes it")
    record = read_record(path, FORMAT, FORMAT_VERSION)
    try:
        beam_map = _from_record(record)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is damaged ({error!r}); move it and calibrate again") from None
    if not (beam_map.certified or allow_uncertified):
        raise InputError(
            f"{path} is not certified: its bound {beam_map.upper_bound:.3f} is above the target "
            f"{beam_map.target:g}. Follow the advice in its report, or insist with "
            "--allow-uncertified (in Python, allow_uncertified=True)"
        )
    return beam_map


def _from_record(record: dict[str, Any]) -> BeamMap:
    table = [record["cells"][name] for name in ("column", "row", "beam")]
    column, row, beam = np.array(table, np.int64)
    keys = (column << 32) | row
    if not len(keys) or (np.diff(keys) <= 0).any() or not record["cell"] > 0:
        raise ValueError("its cells are missing or out of order")
    (x0, y0), (x1, y1), book = record["low"], record["high"], record["codebook"]
    return BeamMap(
        Cells((float(x0), float(y0)), (float(x1), float(y1)), record["cell"], keys),
        beam,
        None if book is None else np.array(book, np.float32).view(np.complex64)[..., 0],
        record["origin"] and tuple(record["origin"]),
        record["certified"] is True,
        float(record["upper_bound"]),
        float(record["target"]),
    )
