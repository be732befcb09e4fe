"""An antenna's pattern from an MSI (Planet) file."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from riskbeam.antennas.cuts import DIPOLE_DBI, Cut, Cuts, joined_cuts, main_lobe
from riskbeam.errors import InputError
from riskbeam.tables.numbers import tidied
from riskbeam.tables.text import decode, read_bytes

SUFFIXES = (".msi", ".pln", ".txt")
MOST_BYTES = 1_000_000
GAINS_DBI = (-30.0, 60.0)
WIDEST_GAP = 30.0  # degrees between two points of a cut
CUTS = ("HORIZONTAL", "VERTICAL")

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_POINT = re.compile(rf"({_NUMBER})(?:\s*;\s*|,?\s+)({_NUMBER})[\s;,]*")
_POINT_WITH_COMMA = re.compile(r"([\d.+-]+),([\d.+-]+),*")
_KEYWORD = re.compile(r"([A-Za-z_]+)[\s:=;,]*(.*)")


def read_msi(path: Path) -> Cuts:
    data = read_bytes(path, MOST_BYTES)
    stated, points = _parts(path, decode(data, path).text)
    horizontal, vertical = _losses(path, [_cut(path, k, stated, points) for k in CUTS])
    vertical, tilt, warnings = _with_tilt(path, vertical, stated)
    both = np.concatenate([horizontal[1], vertical[1]])
    return Cuts(
        path.name,
        _gain_dbi(path, stated),
        *joined_cuts(horizontal, vertical),
        (float(both.min()), float(both.max())),
        tilt,
        _frequency(stated.get("FREQUENCY", "")),
        hashlib.sha256(data).hexdigest(),
        (*warnings, *_doubts(path, horizontal, vertical)),
    )


def _parts(path: Path, text: str) -> tuple[dict[str, str], dict[str, list[list[float]]]]:
    """What follows each keyword, and the points of each cut."""
    stated, points, cut = dict[str, str](), dict[str, list[list[float]]](), ""
    for number, line in enumerate(map(tidied, text.split("\n")), 1):
        if line.startswith(("#", "//", "!")) or not line.strip(";, \t"):
            continue
        found = len(line) < 100 and (_POINT.fullmatch(line) or _POINT_WITH_COMMA.fullmatch(line))
        if cut and found:
            points[cut].append([float(each.replace(",", ".")) for each in found.groups()])
        elif word := _KEYWORD.fullmatch(line):
            if (key := word[1].upper()) in points:
                raise InputError(f"{path}, line {number}: a second {key} cut; keep one pattern")
            stated.setdefault(key, word[2])
            if key in CUTS:
                cut, points[key] = key, []
        elif cut:
            raise InputError(
                f"{path}, line {number}: {line[:40]!r} is not an angle and a loss in dB; mend it"
            )
    return stated, points


def _cut(
    path: Path, name: str, stated: dict[str, str], points: dict[str, list[list[float]]]
) -> Cut:
    if not points.get(name):
        raise InputError(
            f"{path} has no {name} cut, so it is no MSI (Planet) file; export the pattern in "
            "that format"
        )
    angles, values = np.transpose(points[name])
    if (count := _first_number(stated[name])) and len(angles) < count:
        raise InputError(
            f"{path}: its {name} cut has {len(angles)} of {count:g} points; it may be cut short, "
            "so get the file again"
        )
    if not (np.abs(angles).max() <= 360 and np.abs(values).max() <= 1000):
        raise InputError(f"{path}: its {name} cut holds a number that is no angle or dB; mend it")
    angles, first = np.unique((angles % 360).round(6), return_index=True)
    if (gap := np.diff(angles, append=angles[0] + 360).max()) > WIDEST_GAP:
        raise InputError(
            f"{path}: its {name} cut has a gap of {gap:g} degrees, but must go all the way round; "
            "get the whole pattern"
        )
    return angles, values[first]


def _losses(path: Path, cuts: list[Cut]) -> list[Cut]:
    """The format wants dB below the peak, and some programs write them with a minus sign."""
    both = np.concatenate([values for _, values in cuts])
    if both.min() < -1 and both.max() > 1:
        raise InputError(
            f"{path}: its cuts run from {both.min():g} to {both.max():g}, but must be dB below "
            "the peak, from 0 upward; subtract each from the peak's gain"
        )
    return [(angles, -values if both.min() < -1 else values) for angles, values in cuts]


def _gain_dbi(path: Path, stated: dict[str, str]) -> float:
    key = next((k for k in ("GAIN", "GAIN_DBI", "GAIN_DBD") if k in stated), "GAIN")
    gain = _first_number(stated.get(key, ""))
    if gain is None or not GAINS_DBI[0] <= gain <= GAINS_DBI[1]:
        raise InputError(f"{path} states no gain that can be; add a line such as GAIN 17.5 dBi")
    unit = re.search("db[id]", (key + stated[key] + stated.get("GAIN_UNIT", "")).lower())
    return gain if unit and unit[0] == "dbi" else gain + DIPOLE_DBI


def _with_tilt(
    path: Path, vertical: Cut, stated: dict[str, str]
) -> tuple[Cut, float, tuple[str, ...]]:
    """The cut already holds the electrical tilt. The header only serves to check it."""
    lobe, width = main_lobe(vertical)
    said = _first_number(stated.get("ELECTRICAL_TILT") or stated.get("TILT", ""))
    slack = max(1.0, width / 8)
    if said is None or (said < 0 and abs(lobe + said) <= slack):  # some count down as negative
        return vertical, lobe, ()
    if abs(lobe - said) <= slack or not said:
        return vertical, said if abs(lobe - said) <= slack else lobe, ()
    differs = f"{path.name} states a tilt of {said:g} degrees, but its vertical cut points "
    if abs(lobe + said) <= slack:
        order = np.argsort(turned := -vertical[0] % 360)
        warning = differs + "as far up. Its angles are taken to count upward"
        return (turned[order], vertical[1][order]), said, (warning,)
    return vertical, lobe, (differs + f"{lobe:g} down. The cut counts; or give an electrical tilt",)


def _doubts(path: Path, horizontal: Cut, vertical: Cut) -> Iterator[str]:
    """Signs that the cuts are not counted as the format has it."""
    (lobe, width), (angles, losses) = main_lobe(vertical), horizontal
    ahead, deepest = np.abs((angles + 180) % 360 - 180) <= 60, max(losses.max(), vertical[1].max())
    if 0.5 < deepest <= 1:
        yield f"{path.name}: its cuts run from 0 to 1, but are read as dB below the peak"
    elif losses[ahead].min() > losses.min() + 3:
        yield f"{path.name} points away from its boresight; check that it gives dB of loss"
    elif lobe > 45 or lobe < -max(1.0, width / 8):
        yield (
            f"{path.name} points {abs(lobe):g} degrees {'down' if lobe > 0 else 'up'}; check that "
            "its vertical cut counts downward from the horizon"
        )


def _frequency(text: str) -> float | None:
    """The middle, if it gives a band."""
    numbers = [float(k.replace(",", ".")) for k in re.findall(r"\d+[.,]?\d*", text[:100])[:2]]
    if not numbers or not (middle := sum(numbers) / len(numbers)):
        return None
    return middle * (1e9 if middle < 100 else 1e6 if middle < 1e6 else 1)


def _first_number(text: str) -> float | None:
    found = re.search(_NUMBER, text[:100])
    return float(found[0].replace(",", ".")) if found else None
