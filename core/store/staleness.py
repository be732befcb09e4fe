"""What a result was made from, so that a later run can tell whether it is stale, and why."""

import hashlib
import itertools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.progress import Reporter
from riskbeam.settings.toml_files import toml_value
from riskbeam.store.folder import DATASET, ResultFolder, digest, foreign_file

if TYPE_CHECKING:
    from riskbeam.formats.dataset import Dataset

Recipe = dict[str, Any]  # settings by dotted key, and digests by FILE + name
FILE = "file:"
AS_READ = "read:"  # starts a digest of numbers; those of earlier releases were of computed ones


def digest_of_numbers(*read: ArrayLike | None) -> str:
    """Only of numbers as they were read. The last bit of a power or a sine that was worked out
    depends on the processor, so a folder would go stale by being moved."""
    digest = hashlib.sha256()
    for each in read:
        values = np.nan_to_num(np.array(() if each is None else each, "<f8") + 0.0, nan=np.inf)
        digest.update(repr(values.shape).encode() + values.tobytes())
    return AS_READ + digest.hexdigest()


def changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    """The differences in words, or None. A key that one side lacks counts as unset."""
    found = []
    for key in dict.fromkeys([*now, *before]):
        old, new = before.get(key), now.get(key)
        if old != new and key.startswith(FILE):
            how = "changed" if old and new else "is new" if new else "is gone"
            found.append(f"{key.removeprefix(FILE)} {how}")
        elif old != new:
            found.append(f"{key} changed from {_shown(old)} to {_shown(new)}")
    more = f", and {len(found) - 3} more changes" if len(found) > 3 else ""
    return "; ".join(found[:3]) + more or None


def _shown(value: Any) -> str:
    return "unset" if value is None else toml_value(value)


def file_digest(name: str, path: str | None) -> Recipe:
    """For a file that counts by its content, not by where it lies."""
    if path is None or not Path(path).is_file():
        return {}
    return {FILE + name: digest(Path(path))}


def why_make_dataset(
    folder: ResultFolder, recipe: Recipe, amended: Callable[["Dataset"], Recipe] = lambda _: {}
) -> str | None:
    """None if the folder's dataset is current. Refuses to replace what riskbeam did not make."""
    from riskbeam.formats.dataset import open_dataset

    path = folder.path / DATASET
    if not (path.exists() or path.is_symlink()):
        return "there is none yet"
    if not path.is_file():
        raise foreign_file(path)
    with open_dataset(path) as dataset:
        recipes = dataset.attribute("recipes")
        if not recipes:
            raise foreign_file(path)
        recipes = [each | amended(dataset) for each in recipes]
        reason = min((changes(each, recipe) for each in recipes), key=lambda text: len(text or ""))
        if reason and not folder.lists(DATASET) and dataset.has_additions():
            raise foreign_file(path)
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
