"""What is kept in the user's cache folder from one run to the next. No result needs it."""

import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from riskbeam.store.staleness import digest_of_code

LIBRARIES = ("numpy", "scipy", "numba", "matplotlib")


def cache_path(name: str) -> Path | None:
    """None where there is no home."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return path if (path := Path(cache, "riskbeam", name)).is_absolute() else None


def cached_files(name: str, make: Callable[[], dict[str, bytes]]) -> dict[str, bytes]:
    """Files that no input shapes. They are made anew when riskbeam or a library changed, or the
    copy is damaged or cannot be kept."""
    if not (path := cache_path(f"{name}.zip")):
        return make()
    stamp = " ".join([digest_of_code(), *map(version, LIBRARIES)]).encode()
    with suppress(Exception), zipfile.ZipFile(path) as archive:  # damage raises many kinds
        if archive.comment == _label(stamp, archive):
            return {each: archive.read(each) for each in archive.namelist()}
    files, unfinished = make(), path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with zipfile.ZipFile(unfinished, "w") as archive:
                for each, content in files.items():
                    archive.writestr(each, content)
                archive.comment = _label(stamp, archive)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    return files


def _label(stamp: bytes, archive: zipfile.ZipFile) -> bytes:
    """A zip file's checksums cover its files' contents, but not the list of them."""
    return b" ".join([stamp, *(name.encode() for name in archive.namelist())])
