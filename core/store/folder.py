"""A folder of results: one writer at a time, whole files only, and never another's file."""

import hashlib
import json
import os
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from riskbeam.errors import LOCKING, InputError, without_locks
from riskbeam.formats.records import Json

DATASET = "dataset.h5"
CERTIFICATE = "certificate.json"
BEAM_MAP = "beam_map.json"
SUMMARY = "summary.json"
REPORT = "report.html"


class ResultFolder:
    """`.riskbeam/written.json` lists the digests of what riskbeam wrote here."""

    def __init__(self, path: Path, chosen_by: str | None = "--out") -> None:
        """`chosen_by` is the flag with which the command could take another folder."""
        self.path, self._or = path, f", or choose another {chosen_by}" * bool(chosen_by)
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
                f"cannot use {self.path} for results: {error.strerror}; mend that{self._or}"
            ) from None
        lock, holder = FileLock(self.private / "lock"), self.private / "holder"
        try:
            lock.acquire(blocking=False)
        except Timeout:
            who = holder.read_text("utf-8") if holder.exists() else "another run"
            raise InputError(
                f"{self.path} is in use by {who}; wait for it or stop it{self._or}"
            ) from None
        except OSError as error:
            if not (unlockable := without_locks(self.path, error)):
                raise
            if os.environ.get(LOCKING) not in ("FALSE", "0"):
                raise unlockable from None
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
        digests = self._written().get(name, [])
        return bool(digests) and path.is_file() and digest(path) in digests

    def digest(self, name: str) -> str:
        """Of a file as it was last written, without reading it."""
        return self._written()[name][0]

    def lists(self, name: str) -> bool:
        """Whether riskbeam noted a digest of such a file."""
        return name in self._written()

    def require_free(self, *names: str) -> None:
        for name in names:
            if os.path.lexists(self.path / name) and not self.wrote(name):
                raise self.in_the_way(name)

    def in_the_way(self, name: str) -> InputError:
        return InputError(
            f"{self.path / name} is in the way: riskbeam did not write it, or it was changed "
            f"since. Move it{self._or}"
        )

    def write(self, name: str, content: bytes | str) -> Path:
        data = content.encode("utf-8", "replace") if isinstance(content, str) else content
        return self.put(name, self._temporary("writing", data))

    def put(self, name: str, temporary: Path) -> Path:
        """Gives a finished file in `private` its name."""
        self.require_free(name)
        path, written = self.path / name, self._written()
        # Both digests count until the next write: a kill may come between the two renames.
        written[name] = [digest(temporary), *([digest(path)] if path.exists() else [])]
        self._list(written)
        path.parent.mkdir(parents=True, exist_ok=True)
        put_in_place(temporary, path)
        return path

    def write_all(self, files: Mapping[str, bytes | str]) -> None:
        for name, content in files.items():
            self.write(name, content)

    def write_json(self, name: str, record: Json, indent: int | None = 2) -> Path:
        return self.write(name, json.dumps(record, indent=indent, allow_nan=False) + "\n")

    def remove(self, *names: str) -> None:
        """Removes those that riskbeam wrote."""
        for name in filter(self.wrote, names):
            (self.path / name).unlink()

    def listed(self) -> list[str]:
        return list(self._written())

    def forget(self, *names: str) -> None:
        """Removes them, with the folders that this leaves empty, and takes them off the list."""
        self.remove(*names)
        gone = {name for name in names if not (self.path / name).exists()}
        for folder in sorted({k for name in gone for k in Path(name).parents[:-1]}, reverse=True):
            with suppress(OSError):
                (self.path / folder).rmdir()
        self._list({name: each for name, each in self._written().items() if name not in gone})

    def noted(self, name: str) -> list[Json]:
        """The recipe of a result that has no room for one in itself, if it was noted."""
        with suppress(OSError, ValueError, TypeError):
            return [dict(json.loads((self.private / f"{name}.json").read_bytes()))]
        return []

    def note(self, name: str, recipe: Json) -> None:
        self._temporary(f"{name}.json", json.dumps(recipe).encode())

    def _written(self) -> dict[str, list[str]]:
        return next(iter(self.noted("written")), {})

    def _list(self, written: dict[str, list[str]]) -> None:
        listing = self._temporary("listing", json.dumps(written, indent=1).encode())
        put_in_place(listing, self._manifest)

    def _temporary(self, name: str, data: bytes) -> Path:
        self.private.mkdir(parents=True, exist_ok=True)
        (self.private / name).write_bytes(data)
        return self.private / name


def results_folder(out: str | os.PathLike[str] | None, name: str) -> ResultFolder:
    return ResultFolder(Path(out).expanduser() if out is not None else Path("results", name))


def figure_files(*names: str) -> list[str]:
    return [f"figures/{name}.{kind}" for name in names for kind in ("pdf", "png")]


def put_in_place(temporary: Path, path: Path) -> None:
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())
    temporary.replace(path)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
