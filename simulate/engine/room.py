"""Refusing a result that memory cannot hold, before the system kills the process."""

from riskbeam.errors import InputError
from riskbeam.memory import free_memory
from riskbeam.simulate.engine.channels import Paths

_CURE = "pass fewer positions at a time, or stream them to a file with `riskbeam channels`"


def require_room(what: str, size: float) -> None:
    if size > 1e8 and size > (free := free_memory()):
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB of memory are "
            f"free; {_CURE}"
        )


class PathRoom:
    """How many paths there are shows only while tracing, so their room is checked as they come."""

    def __init__(self, positions: int) -> None:
        self._positions, self._size = positions, 0

    def take(self, paths: Paths) -> None:
        """Sorting them at the end needs two more copies."""
        self._size += sum(column.nbytes for column in vars(paths).values())
        require_room(f"the paths of only some of the {self._positions:,} positions", 2 * self._size)
