"""Finding the files that a scene names, whichever system saved it."""

import hashlib
import os
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path


def find_file(folder: Path, name: str) -> Path | None:
    """Tries the name as written, then with Windows' slashes and blindness to case."""
    for spelling in (name, name.replace("\\", "/")):
        with suppress(OSError, ValueError):
            # Through UTF-8 bytes, so that a locale without these letters still finds the file.
            path = folder / os.fsdecode(spelling.encode("utf-8", "surrogateescape"))
            if path.is_file():
                return path
    path = folder
    for part in name.replace("\\", "/").split("/"):
        if part in ("", ".", ".."):
            path = path / (part or "/" * (path is folder))
            continue
        try:
            matches = [entry for entry in path.iterdir() if loose(entry.name) == loose(part)]
        except OSError:
            return None
        if len(matches) != 1:
            return None
        path = matches[0]
    return path if path.is_file() else None


@dataclass(frozen=True, eq=False)
class MeshFile:
    """Read once, so that a result belongs to these bytes whatever is saved there later."""

    path: Path
    data: bytes = field(repr=False)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


def readable(name: str) -> str:
    """A name from the file system as text, in any locale."""
    try:
        data = os.fsencode(name)
    except UnicodeEncodeError:
        return name
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def loose(name: str) -> str:
    return unicodedata.normalize("NFC", readable(name)).casefold()
