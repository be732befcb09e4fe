"""Opening HDF5 files, and why one cannot be read, also where the library would give zeros."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from riskbeam.errors import InputError, require_readable_version, without_locks
from riskbeam.formats.records import Format

DEEPEST_SOURCE = 8  # virtual arrays within virtual arrays


def open_hdf5(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if unlockable := without_locks(path, error):
            raise unlockable from None
        text = str(error)
        if "unable to lock" in text.lower() or "already open" in text:
            cause = "is open for writing in another program; close it there"
        elif isinstance(error, PermissionError):
            cause = "may not be read by this user; change its permissions"
        else:
            cause = "is truncated" if "truncated" in text else "is not a readable HDF5 file"
            cause += ", and may be damaged; restore it, or move it away to make a new one"
        raise InputError(f"{path} {cause}") from None


@contextmanager
def opening(path: Path, kind: Format, command: str, cure: str) -> Iterator[h5py.File]:
    """A file that `command` writes, which stays open unless the block fails. `cure` is for an
    HDF5 file of another kind."""
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the path, or run `riskbeam {command}`")
    file = open_hdf5(path)
    try:
        if str(plain(file.attrs.get("format"))) != kind.name:
            raise InputError(f"{path} is an HDF5 file, but {cure}")
        require_readable_version(plain(file.attrs.get("format_version")), kind.version, path)
        yield file
    except BaseException as error:
        file.close()
        if isinstance(error, OSError | KeyError | RuntimeError):
            raise InputError(f"{path} is damaged ({error}); restore it, or move it away") from None
        raise


def plain(value: Any) -> Any:
    """An attribute as Python has it, whichever program wrote it."""
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def require_target(group: h5py.Group, name: str, place: str) -> None:
    """Refuses a link that leads nowhere."""
    link = group.get(name, getlink=True)
    if isinstance(link, h5py.SoftLink | h5py.ExternalLink) and group.get(name) is None:
        target = f"{link.path} in {getattr(link, 'filename', 'the same file')}"
        raise InputError(f"{place} is a link to {target}, which is missing; put that back")


def require_values(array: h5py.Dataset, place: str, depth: int = 0) -> None:
    properties = array.id.get_create_plist()
    for k in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(k)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{place} is packed with the HDF5 filter {code} {name.decode('ascii', 'replace')}, "
                "which is not installed; name its folder in HDF5_PLUGIN_PATH, or repack with gzip"
            )
    if array.is_virtual:
        _require_sources(array, place, depth)
    elif array.external:
        for name, _, _ in array.external:
            if not Path(name).is_file():
                raise InputError(f"{place} keeps its values in {name}, which is missing")
    elif not _written(array):
        raise InputError(
            f"{place} was not written in full, and HDF5 would fill the gaps; write every row"
        )


def _written(array: h5py.Dataset) -> bool:
    if array.chunks is None:
        return array.id.get_storage_size() > 0
    counts = (math.ceil(n / chunk) for n, chunk in zip(array.shape, array.chunks, strict=True))
    return array.id.get_num_chunks() >= math.prod(counts)


def _require_sources(array: h5py.Dataset, place: str, depth: int) -> None:
    mapped, home = 0, Path(array.file.filename)
    for source in array.virtual_sources():
        missing = InputError(
            f"{place} is a virtual dataset whose source {source.dset_name} in {source.file_name} "
            "is missing or too small, and HDF5 would give zeros for it; put that back"
        )
        prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home.parent))
        folders = [*filter(None, prefixes.split(os.pathsep)), str(home.parent), "."]
        named = home.resolve() if source.file_name == "." else Path(source.file_name)
        places = [Path(folder, named) for folder in folders]
        places += [Path(folder, named.name) for folder in folders if named.is_absolute()]
        path = next(filter(Path.is_file, places), None)
        if path is None or depth > DEEPEST_SOURCE:
            raise missing
        with open_hdf5(path) as file:
            found, count = file.get(source.dset_name), source.vspace.get_select_npoints()
            if not isinstance(found, h5py.Dataset) or found.size < count:
                raise missing
            require_values(found, f"{place} (from {path})", depth + 1)
        mapped += count
    if mapped < array.size:
        raise InputError(f"{place} is a virtual dataset with no source for some of its values")
