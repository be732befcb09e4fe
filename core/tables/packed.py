"""Packed files: gzip, and the limit on what any small file may unpack to."""

import gzip
import io
import zlib
from pathlib import Path

from riskbeam.errors import InputError
from riskbeam.progress import size
from riskbeam.tables.table import MOST_BYTES

MOST_RATIO = 200  # tables of measurements pack by 3 to 30
ALWAYS_ALLOWED = 10_000_000  # bytes


def unpacking_limit(packed: int, most: int = MOST_BYTES) -> int:
    return min(max(MOST_RATIO * packed, ALWAYS_ALLOWED), most)


def too_large(path: Path, limit: int) -> InputError:
    return InputError(
        f"{path} unpacks to more than the limit of {size(limit)} for such a file of its size; "
        "if it is a real table, save it as plain CSV"
    )


def damaged(path: Path, kind: str, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:120] or type(error).__name__
    return InputError(f"{path} is a truncated or damaged {kind} ({cause}); copy or save it again")


def unpacked(path: Path, data: bytes, growing: bool = False) -> bytes:
    """If it is gzip. A file that is `growing` may end anywhere."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    limit, plain = unpacking_limit(len(data)), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while part := file.read1(1 << 20):
                plain.write(part)
                if plain.tell() > limit:
                    raise too_large(path, limit)
    except (EOFError, OSError, zlib.error) as error:
        if not (growing and isinstance(error, EOFError)):
            raise damaged(path, "gzip file", error) from None
    return plain.getvalue()
