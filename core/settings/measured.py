"""The settings of a drive test."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from riskbeam.settings.value_kinds import Number, OneOrMore, Section, ThreeShares, Whole, Word


def _marker(value: object) -> object:
    """A number in quotes is that number; `inf` and `nan` are words in a table."""
    try:
        number = float(value) if type(value) in (str, int, float) else None  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        number = None
    if number is None:
        return value
    return number if abs(number) < float("inf") else str(value)


Marker = Annotated[Number | str, BeforeValidator(_marker)]


class MeasuredSettings(Section):
    unit: Annotated[Literal["db", "dbm", "linear"] | None, Word] = None
    group: str | None = None
    neighbours: Whole = Field(default=16, ge=1, le=1024)
    split: ThreeShares = (0.4, 0.4, 0.2)
    decimal: Annotated[Literal["point", "comma"] | None, Word] = None
    blank_is_silent: bool = False
    not_heard: Annotated[tuple[Marker, ...], OneOrMore] = ()
    heard: Annotated[tuple[Number, ...], OneOrMore] = ()
    least_power: Number | None = None
    beams: Annotated[tuple[str, ...], OneOrMore] = ()
