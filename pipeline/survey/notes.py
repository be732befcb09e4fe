"""What a survey leaves in the private folder, and in the cache. No verdict needs any of it."""

import os
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError
from riskbeam.formats.records import Json
from riskbeam.settings.toml_files import read_tree
from riskbeam.store.cache import cache_path
from riskbeam.store.folder import ResultFolder
from riskbeam.store.staleness import changes

PLAN, SCENE, SWEEPS = "survey_plan.npz", "survey_scene", "survey_sweeps"


def keep_buildings(folder: ResultFolder, corners: Numbers, heights: Numbers) -> None:
    np.savez_compressed(folder.private / PLAN, corners=corners, heights=heights.astype(np.float32))


def kept_buildings(folder: ResultFolder) -> tuple[Numbers, Numbers] | None:
    damage = (OSError, KeyError, ValueError, EOFError, BadZipFile)
    with suppress(*damage), np.load(folder.private / PLAN) as kept:
        return kept["corners"], kept["heights"]
    return None


def note_walked(draw: str) -> None:
    if path := cache_path(f"walked/{draw}"):
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()


def was_walked(draw: str) -> bool:
    """In any folder of this user's."""
    return bool((path := cache_path(f"walked/{draw}")) and os.access(path, os.F_OK))


def note_sweeps(survey: Path, first: Json) -> None:
    note_walked(first["draw"])
    with suppress(OSError):  # the folder may be another's
        ResultFolder(survey).note(SWEEPS, first)


def noted_sweeps(survey: Path) -> Json:
    return next(iter(ResultFolder(survey).noted(SWEEPS)), {})


def note_scene(folder: ResultFolder, path: Path) -> None:
    noted: Json = {}
    if path.suffix.lower() == ".toml":
        noted = {"path": os.path.relpath(path.resolve(), folder.path.resolve())}
        noted |= {"terms": _stated_terms(path)}
    folder.note(SCENE, noted)


def changed_terms(folder: ResultFolder) -> list[str]:
    """A warning, if the experiment file has other terms than at the draw."""
    with suppress(InputError, OSError, LookupError, TypeError, AttributeError):
        noted = folder.noted(SCENE)[0]
        path = (folder.path.resolve() / noted["path"]).resolve()
        if changed := changes(noted["terms"], _stated_terms(path)):
            return [
                f"in {path}, {changed} after the draw. That has no effect: the terms of the draw "
                "count. For new terms, draw a new survey"
            ]
    return []


def _stated_terms(path: Path) -> Json:
    tree = read_tree(path)
    stated = {f"acceptance.{key}": each for key, each in tree.get("acceptance", {}).items()}
    return stated | {"risk.delta": tree.get("risk", {}).get("delta")}
