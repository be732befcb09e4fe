"""Whether files have changed, told from the file system's records and without reading them."""

import hashlib
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import riskbeam


def stamp_of(paths: Iterable[str]) -> str:
    """Any write changes a file's `ctime`, which no program can set back."""
    records = []
    for path in paths:
        try:
            found = os.stat(path)  # noqa: PTH116  (thousands of them, at every start)
            records.append(
                (path, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
            )
        except OSError:
            records.append((path, 0, 0, 0, 0))
    return hashlib.sha256(repr(records).encode()).hexdigest()


@cache
def code_stamp() -> str:
    """Of the installed riskbeam, which can change without its version."""
    files = Path(riskbeam.__file__).parent.rglob("*.*")
    return stamp_of(sorted(str(path) for path in files if path.suffix in (".py", ".html", ".toml")))
