"""The errors that a user can mend."""

import difflib
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the cure."""


def nearest_hint(word: str, known: Iterable[str]) -> str:
    """A question that offers the known word most like `word`."""
    matches = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.0)
    return f"did you mean {matches[0]}?"


def first_few(names: Collection[str]) -> str:
    return ", ".join(list(names)[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)


def require_readable_version(version: object, newest: int, place: object) -> None:
    """Refuses a stored file whose format this release does not know."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{place}: format_version is {version!r}, but must be a whole number")
    if version > newest:
        raise InputError(
            f"{place}: format_version {version} is newer than this riskbeam reads ({newest}); "
            "upgrade riskbeam"
        )
