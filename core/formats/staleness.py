"""What a result was made from, so that a later run can tell whether it is stale, and why."""

from collections.abc import Mapping
from typing import Any

from riskbeam.formats.folder import DATASET, ResultFolder, foreign_file
from riskbeam.settings.toml_files import toml_value

Recipe = dict[str, Any]  # settings by dotted key, and digests by FILE + name
FILE = "file:"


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


def why_make_dataset(folder: ResultFolder, recipe: Recipe) -> str | None:
    """None if the folder's dataset is current. Refuses one that riskbeam could not make again."""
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
    reasons = [changes(stored, recipe) for stored in recipes]
    return min(reasons, key=lambda reason: len(reason or ""))
