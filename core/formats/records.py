"""The one place where typed results become JSON, and JSON becomes typed results."""

import json
from collections.abc import Mapping
from dataclasses import field, fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from riskbeam.errors import InputError, require_readable_version
from riskbeam.tables.text import read_bytes

Json: TypeAlias = dict[str, Any]
Value = TypeVar("Value")
_CURE = "move it and calibrate again"


class Format(NamedTuple):
    name: str
    version: int  # the newest


def optional(default: Value) -> Value:
    """A field that a file leaves out while it has this value."""
    return field(default=default, metadata={"optional": True})


def as_json(record: object, kind: Format, *, every_field: bool = False) -> Json:
    def plain(value: object) -> Any:
        if is_dataclass(value):
            return {
                each.name: plain(getattr(value, each.name))
                for each in fields(value)
                if not (each.metadata and getattr(value, each.name) == each.default)
                or (every_field and each.default is not None)
            }
        if isinstance(value, Mapping):
            return {key: plain(each) for key, each in value.items()}
        return [plain(each) for each in value] if isinstance(value, tuple) else value

    return {"format": kind.name, "format_version": kind.version, **plain(record)}


def parse_json(data: bytes, kind: Format, path: Path, cure: str = _CURE) -> Json:
    try:
        found = json.loads(data)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict) or found.get("format") != kind.name:
        raise InputError(f"{path} is damaged or is no {kind.name} file; {cure}")
    require_readable_version(found.get("format_version"), kind.version, path)
    return found


def read_typed(path: Path, kind: Format, cls: type[Value], cure: str = _CURE) -> Value:
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(cls).validate_python(parse_json(read_bytes(path), kind, path, cure))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged at {key}; {cure}") from None
