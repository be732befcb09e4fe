"""Refusing a result that memory cannot hold, before the system kills the process."""

from riskbeam.errors import InputError
from riskbeam.memory import free_memory
from riskbeam.simulate.engine.channels import Paths

ALWAYS_ALLOWED = 1e8  # bytes
_CURE = "pass fewer positions at a time, or stream them to a file with `riskbeam channels`"


def require_memory(what: str, size: float) -> None:
    if size > ALWAYS_ALLOWED and size > (free := free_memory()):
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB of memory are "
            f"free; {_CURE}"
        )


class PathMemory:
    """The number of paths shows only while tracing, so their memory is checked as they come."""

    def __init__(self, positions: int) -> None:
        self._positions, self._size = positions, 0

    def take(self, paths: Paths, done: int) -> None:
        """`done` positions are traced. Sorting their paths at the end needs two more copies."""
        self._size += sum(column.nbytes for column in vars(paths).values())
        likely = 3 * self._size * self._positions / done
        # The positions so far may be richer in paths than the rest.
        if max(2 * self._size, likely / 4) > max(ALWAYS_ALLOWED, free_memory()):
            require_memory(f"the paths of {self._positions:,} positions, by an estimate,", likely)
