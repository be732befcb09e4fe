"""A folder of results: one writer at a time, whole files only, and never another's file."""

import hashlib
import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from riskbeam.errors import InputError, require_readable_version

DATASET = "dataset.h5"
CERTIFICATE = "certificate.json"
BEAM_MAP = "beam_map.json"


class ResultFolder:
    """`.riskbeam/written.json` lists the digests of what riskbeam wrote here."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.private = path / ".riskbeam"
        self._manifest = self.private / "written.json"

    @contextmanager
    def held(self) -> Iterator["ResultFolder"]:
        """The operating system frees the lock, however its holder ends."""
        from filelock import FileLock, Timeout  # slow to import, and readers need none

        try:
            self.private.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot use {self.path} for results: {error.strerror}; choose another --out"
            ) from None
        lock, holder = FileLock(self.private / "lock"), self.private / "holder"
        try:
            lock.acquire(blocking=False)
        except Timeout:
            who = holder.read_text("utf-8") if holder.exists() else "another run"
            raise InputError(
                f"{self.path} is in use by {who}; wait for it, stop it, or choose another --out"
            ) from None
        try:
            since = time.strftime("%Y-%m-%d %H:%M:%S")
            who = f"process {os.getpid()} on {socket.gethostname()} since {since}"
            holder.write_text(who, "utf-8")
            yield self
        finally:
            holder.unlink(missing_ok=True)
            lock.release()

    def wrote(self, name: str) -> bool:
        """Whether the file is there, as riskbeam wrote it."""
        path = self.path / name
        return path.is_file() and _digest(path.read_bytes()) in self._written().get(name, [])

    def require_free(self, *names: str) -> None:
        for name in names:
            if os.path.lexists(self.path / name) and not self.wrote(name):
                raise foreign_file(self.path / name)

    def write(self, name: str, content: bytes | str) -> Path:
        data = content.encode("utf-8", "replace") if isinstance(content, str) else content
        self.require_free(name)
        written = self._written()
        # Both digests count until the next write: a kill may come between the two renames.
        before = [_digest((self.path / name).read_bytes())] if self.wrote(name) else []
        written[name] = [_digest(data), *before]
        self._replace(self._manifest, json.dumps(written, indent=1).encode())
        self._replace(self.path / name, data)
        return self.path / name

    def write_json(self, name: str, record: dict[str, Any], indent: int | None = 2) -> Path:
        return self.write(name, json.dumps(record, indent=indent, allow_nan=False) + "\n")

    def remove(self, *names: str) -> None:
        """Removes those that riskbeam wrote."""
        for name in filter(self.wrote, names):
            (self.path / name).unlink()

    def _written(self) -> dict[str, list[str]]:
        with suppress(OSError, ValueError):
            return dict(json.loads(self._manifest.read_bytes()))
        return {}

    def _replace(self, path: Path, data: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.private.mkdir(exist_ok=True)
        temporary = self.private / "writing"
        temporary.write_bytes(data)
        put_in_place(temporary, path)


def put_in_place(temporary: Path, path: Path) -> None:
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())
    temporary.replace(path)


def foreign_file(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way: riskbeam did not write it, or it was changed since. "
        "Move it, or choose another --out"
    )


def read_record(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """A JSON file that riskbeam wrote with `"format": kind`."""
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.get("format") != kind:
        raise InputError(f"{path} is damaged or is no {kind} file; move it and calibrate again")
    require_readable_version(record.get("format_version"), newest, path)
    return record


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
