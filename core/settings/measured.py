"""The settings of a drive test."""

from typing import Annotated, Literal

from pydantic import Field

from riskbeam.settings.value_kinds import (
    Section,
    ThreeShares,
    Whole,
    Word,
)


class Measured(Section):
    unit: Annotated[Literal["db", "dbm", "linear"] | None, Word] = None
    group: str | None = None
    neighbours: Whole = Field(default=16, ge=1, le=1024)
    split: ThreeShares = (0.4, 0.4, 0.2)
    decimal: Annotated[Literal["point", "comma"] | None, Word] = None
    blank_is_silent: bool = False
