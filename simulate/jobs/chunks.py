"""The pieces of a job, and where they are traced. Quick to import."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from riskbeam.errors import InputError
from riskbeam.progress import size

if TYPE_CHECKING:
    from riskbeam.arrays import Numbers
    from riskbeam.settings import TracingSettings

CHUNK_BYTES = 1 << 24
STOCK_CHUNK = 8  # fixed, because the stock solver's rounding depends on its batch
MOST_ROW_BYTES = 1 << 28

Arrays: TypeAlias = dict[str, "Numbers"]


class Chunk(NamedTuple):
    """Some rows of a group of arrays."""

    group: str
    start: int
    stop: int
    given: Any = None  # their places, where the job does not draw them

    @property
    def rows(self) -> int:
        return self.stop - self.start

    def cut(self, step: int) -> list["Chunk"]:
        starts = range(self.start, self.stop, step)
        return [Chunk(self.group, at, min(at + step, self.stop)) for at in starts]


@dataclass(frozen=True)
class Cluster:
    """With neither, chunks are traced in this process."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise InputError(
                "give --workers for a local cluster or --scheduler for yours, not both"
            )
        if (self.workers or self.scheduler) and not find_spec("distributed"):
            raise InputError('--workers and --scheduler need Dask: pip install ".[cluster]"')


def chunk_length(tracing: "TracingSettings", row_bytes: int, most: int, cure: str) -> int:
    if row_bytes > MOST_ROW_BYTES:
        raise InputError(
            f"a position takes {size(row_bytes)}, past the limit of {size(MOST_ROW_BYTES)}; {cure}"
        )
    if tracing.engine == "sionna":
        return STOCK_CHUNK
    usual = min(max(1, CHUNK_BYTES // row_bytes), most)
    return min(tracing.chunk or usual, MOST_ROW_BYTES // row_bytes)
