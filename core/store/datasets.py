"""A folder's dataset: whether it is stale, and replacing it without losing the user's work."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path

from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.progress import Reporter
from riskbeam.store.folder import DATASET, ResultFolder
from riskbeam.store.staleness import Recipe, why_stale


def why_make_dataset(
    folder: ResultFolder, recipe: Recipe, amended: Callable[[Dataset], Recipe] = lambda _: {}
) -> str | None:
    """Refuses to replace what riskbeam did not make. `amended` completes the stored recipes."""
    path = folder.path / DATASET
    if not os.path.lexists(path):
        return why_stale([], recipe)
    if not path.is_file():
        raise folder.in_the_way(DATASET)
    with open_dataset(path) as dataset:
        if not (recipes := dataset.attribute("recipes")):
            raise folder.in_the_way(DATASET)
        reason = why_stale([each | amended(dataset) for each in recipes], recipe)
        if reason and not folder.lists(DATASET) and dataset.has_additions():
            raise folder.in_the_way(DATASET)
    if reason and folder.lists(DATASET):
        folder.require_free(DATASET)
    return reason


def put_dataset(folder: ResultFolder, finished: Path, reporter: Reporter) -> None:
    """Replaces the folder's dataset. One without a digest may have been changed, so it is kept."""
    path = folder.path / DATASET
    if path.exists() and not folder.wrote(DATASET):
        names = (path.with_name(f"dataset.earlier{k or ''}.h5") for k in itertools.count())
        kept = path.rename(next(name for name in names if not os.path.lexists(name)))
        reporter.warn(f"riskbeam cannot tell that {path} was unchanged, so it is kept as {kept}")
    folder.put(DATASET, finished)
