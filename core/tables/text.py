"""Users' text files, in whichever encoding they were saved."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

from riskbeam.errors import InputError
from riskbeam.progress import size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def reading(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def read_bytes(path: Path, most: int | None = None) -> bytes:
    with reading(path) as file:
        stated = path.stat().st_size
        data = b"" if most and stated > most else file.read(most and most + 1)
    if most and max(len(data), stated) > most:
        raise InputError(f"{path} is larger than the limit of {size(most)} for such a file")
    return data


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252"), error.start + 1


codecs.register_error("riskbeam.cp1252", _as_windows_1252)


class Text(NamedTuple):
    text: str  # with plain line ends
    guessed: bool  # some bytes were no UTF-8, and were taken as Windows-1252


def decode(data: bytes, place: object, declared: str | None = None) -> Text:
    """By its mark or its zero bytes; else as declared, or as UTF-8. Files that were pasted
    together can be partly Windows-1252, so that is tried byte by byte."""
    marked = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if not marked and 8 * max(even, odd) > len(data[:400]):
        marked = ["utf-16-le" if odd > even else "utf-16-be"]
    attempts = [(name, "strict") for name in marked or [declared or "utf-8", "utf-8"]]
    if marked in ([], ["utf-8-sig"]):
        attempts.append(("utf-8", "riskbeam.cp1252"))
    for encoding, errors in attempts:
        try:
            text = data.decode(encoding, errors).lstrip("\ufeff").removesuffix("\x1a")
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return Text(text.replace("\r\n", "\n").replace("\r", "\n"), errors != "strict")
    raise InputError(f"{place} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
