"""The one rule for what is stale: a result stands while the recipe that it stores is today's."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.settings.toml_files import toml_value

Recipe = dict[str, Any]  # settings by dotted key, and digests by FILE + name
EDITION = 3  # of the tracing; it rises with each mend that moves users or changes their channels
FILE = "file:"
CODEBOOK = f"{FILE}the codebook"
AS_READ = "read:"  # starts a digest of numbers; those of earlier releases were of computed ones


def why_stale(stored: Sequence[Recipe], now: Recipe) -> str | None:
    """In words; None if one of the `stored` recipes, each of which gives the result, is today's."""
    reasons = [changes(each, now) for each in stored]
    return min(reasons, key=lambda text: len(text or ""), default="there is no earlier result")


def changes(before: Recipe, now: Recipe) -> str | None:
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
    text = "unset" if value is None else toml_value(value)
    return text if len(text) <= 200 else f"{text[:60]}..."


def digest_of_numbers(*read: ArrayLike | None) -> str:
    """Only of numbers as they were read. The last bit of a power or a sine that was worked out
    depends on the processor, so a folder would go stale by being moved."""
    digest = hashlib.sha256()
    for each in read:
        values = np.nan_to_num(np.array(() if each is None else each, "<f8") + 0.0, nan=np.inf)
        digest.update(repr(values.shape).encode() + values.tobytes())
    return AS_READ + digest.hexdigest()


@cache
def digest_of_code() -> str:
    """Of the installed riskbeam, which can change without its version."""
    files = sorted(Path(__file__).parents[1].rglob("*.*"))
    source = (path.read_bytes() for path in files if path.suffix in (".py", ".html", ".js"))
    return hashlib.sha256(b"".join(source)).hexdigest()


def digest_of_texts(texts: Sequence[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()
