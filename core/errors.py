"""The errors that a user can mend."""

import difflib
import errno
import os
from collections.abc import Collection, Iterable
from pathlib import Path

LOCKING = "HDF5_USE_FILE_LOCKING"  # the variable that turns locks off, ours as well as HDF5's
_ENOTSUPP = 524  # which Linux lets out of some network file systems


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the cure."""


def nearest_hint(word: str, known: Iterable[str]) -> str:
    """A question that offers the known word most like `word`."""
    matches = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.0)
    return f"did you mean {matches[0]}?"


def first_few(names: Collection[str]) -> str:
    return ", ".join(list(names)[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)


def require_file(setting: str, path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{setting} {path} does not exist; paths count from the experiment file")


def require_readable_version(version: object, newest: int, place: object) -> None:
    """Refuses a stored file whose format this release does not know."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{place}: format_version is {version!r}, but must be a whole number")
    if version > newest:
        raise InputError(
            f"{place}: format_version {version} is newer than this riskbeam reads ({newest}); "
            "upgrade riskbeam"
        )


def without_locks(place: object, error: OSError) -> InputError | None:
    """If that is why a file cannot be locked, as on some network drives."""
    if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, _ENOTSUPP):
        return None
    return InputError(
        f"{place} is on a file system that cannot lock files ({os.strerror(error.errno)}); use a "
        f"local disk, or set {LOCKING}=FALSE and run one command at a time there"
    )
