"""`beam_map.json`, written and opened with NumPy alone."""

import hashlib
import os
import warnings
from pathlib import Path

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.beams.codebooks import Codebook
from riskbeam.beams.lookup import NO_BEAM, BeamMap, PixelGrid
from riskbeam.errors import InputError
from riskbeam.formats.records import Format, Json, parse_json
from riskbeam.geodesy import known_projection
from riskbeam.store.folder import BEAM_MAP
from riskbeam.tables.text import read_bytes

FORMAT = Format("riskbeam-beam-map", 4)
MOST_WEIGHTS = 1 << 17  # of a codebook that is written out in full, where it has factors


def beam_map_json(beam_map: BeamMap) -> Json:
    """In the oldest version that can hold it, so that older readers keep working."""
    pixels, book, lists = beam_map._pixels, beam_map._codebook, beam_map._lists
    column, row = pixels.columns_and_rows.T.tolist()
    newer: Json = {}
    if beam_map.most > 1:
        newer["most"] = beam_map.most
        beams = {"beams": [[k for k in each if k != NO_BEAM] for each in lists.tolist()]}
    else:
        beams = {"beam": lists[:, 0].tolist()}
    if book and len(book.factors) > 1 and len(book) * book.antennas > MOST_WEIGHTS:
        newer["codebook_factors"], book = [_pairs(each) for each in book.factors], None
    if beam_map._projection:
        newer["projection"] = beam_map._projection
    if beam_map.actions:
        newer["actions"] = beam_map.actions
    return {
        "format": FORMAT.name,
        "format_version": 4 if beam_map.actions else 3 if beam_map._projection else 1 + bool(newer),
        "certified": beam_map.certified,
        "upper_bound": beam_map.upper_bound,
        "target": beam_map.target,
        "origin": beam_map.origin,
        "low": pixels.low,
        "high": pixels.high,
        "cell": pixels.size,
        "cells": {"column": column, "row": row, **beams},
        "codebook": None if book is None else _pairs(book.weights),
        **newer,
        **({"failed_assumption": failed} if (failed := beam_map.failed_assumption) else {}),
    }


def _pairs(weights: Numbers) -> list[list[list[float]]]:
    return np.stack([weights.real, weights.imag], -1).tolist()


def open_beam_map(path: str | os.PathLike[str], *, allow_uncertified: bool = False) -> BeamMap:
    """Opens `beam_map.json`, or the one in a folder of results."""
    beam_map = read_beam_map(Path(path), allow_uncertified)[0]
    if beam_map.failed_assumption:
        warnings.warn(caveats(beam_map)[0], stacklevel=2)
    return beam_map


def caveats(beam_map: BeamMap) -> list[str]:
    """For whoever uses it."""
    failed = beam_map.failed_assumption
    why = f": its assumption of {failed} fails, as its report explains" * bool(failed)
    return [] if beam_map.certified else [f"this beam map is not certified{why}"]


def read_beam_map(path: Path, allow_uncertified: bool) -> tuple[BeamMap, str]:
    """With the digest of the file as it was read."""
    path = path / BEAM_MAP if path.is_dir() else path
    if not path.exists():
        raise InputError(f"{path} does not exist; `riskbeam calibrate` or `measured` makes it")
    beam_map = parse_beam_map(data := read_bytes(path), path)
    met = beam_map.failed_assumption and beam_map.upper_bound <= beam_map.target
    if not (beam_map.certified or met or allow_uncertified):
        raise InputError(
            f"{path} is not certified: its bound {beam_map.upper_bound:.3f} is above the target "
            f"{beam_map.target:g}. Follow the advice in its report, or insist with "
            "--allow-uncertified (in Python, allow_uncertified=True)"
        )
    return beam_map, hashlib.sha256(data).hexdigest()


def parse_beam_map(data: bytes, path: Path) -> BeamMap:
    stored = parse_json(data, FORMAT, path)
    try:
        return _from_json(stored)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is damaged ({error!r}); move it and calibrate again") from None


def _from_json(stored: Json) -> BeamMap:
    column, row = np.array([stored["cells"][name] for name in ("column", "row")], np.int64)
    keys, lists = (column << 32) | row, _lists(stored)
    if not 0 < len(keys) == len(lists) or (np.diff(keys) <= 0).any() or not stored["cell"] > 0:
        raise ValueError("its cells are missing or out of order")
    (x0, y0), (x1, y1) = stored["low"], stored["high"]
    factors = stored.get("codebook_factors") or [stored["codebook"]]
    weights = [np.array(each, float).view(complex)[..., 0] for each in factors if each]
    version, actions = stored["format_version"], None
    if version > 3:
        actions = tuple((str(cell), int(beam)) for cell, beam in stored["actions"])
        if lists.max() >= len(actions):
            raise ValueError("it names an action that it does not list")
    projected = version == 3 or (version > 3 and "projection" in stored)
    return BeamMap(
        PixelGrid((float(x0), float(y0)), (float(x1), float(y1)), stored["cell"], keys),
        lists,
        Codebook(tuple(weights)) if weights else None,
        stored["origin"] and tuple(stored["origin"]),
        stored["certified"] is True,
        float(stored["upper_bound"]),
        float(stored["target"]),
        stored.get("failed_assumption"),
        known_projection(stored["projection"]) if projected else None,
        actions,
    )


def _lists(stored: Json) -> Numbers:
    if "most" not in stored:
        return np.array(stored["cells"]["beam"], np.int64).reshape(-1, 1)
    most, given = stored["most"], stored["cells"]["beams"]
    if not all(0 < len(each) <= most <= 4096 for each in given):
        raise ValueError("a shortlist is empty or too long")
    return np.array([each + [NO_BEAM] * (most - len(each)) for each in given], np.int64)
