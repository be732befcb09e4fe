"""Settings as people type them: TOML files, `key=value` overrides, and back to TOML."""

import json
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from riskbeam.assignments import Assignments, Changes
from riskbeam.errors import InputError, nearest_hint, require_readable_version
from riskbeam.settings.experiment import FORMAT_VERSION, Settings
from riskbeam.settings.site import MaterialSettings
from riskbeam.tables.text import decode, read_bytes

MOST_BYTES = 1_000_000
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')(?:\.(?:[\w-]+|"[^"]*"|'[^']*'))*"""
_SHAPES = {"position": "[x, y, z]", "offsets": "1 to 64 of [x, y]", "split": "three shares"}

# What a value that is set takes from the file, because both could not stand: TOML cannot unset.
_REPLACES = {
    "users.distance": ("x", "y", "area"),
    "users.x": ("distance", "sector_deg", "area"),
    "users.area": ("x", "y", "distance", "sector_deg"),
    "base_station.azimuth_deg": ("bearing_deg",),
    "base_station.bearing_deg": ("azimuth_deg",),
    "base_station.pattern": (
        "horizontal_beamwidth_deg",
        "vertical_beamwidth_deg",
        "gain_dbi",
        "front_to_back_db",
    ),
    "base_station.horizontal_beamwidth_deg": ("pattern",),
    "beams.file": ("patterns",),
    "beams.patterns": ("file",),
    "users.floor": ("ground",),
    "users.ground": ("floor",),
    "materials.itu": ("permittivity", "conductivity"),
    "materials.permittivity": ("itu",),
}
_NEEDED_BY = {  # likewise, for one that is switched off
    "tracing.diffraction": ("edge_diffraction", "diffraction_lit_region"),
    "link.bandwidth_hz": ("power_dbm",),
    "users.distance": ("sector_deg",),
}

UNSET = "unset"  # as a value, returns a setting to its default

Tree = dict[str, Any]


def read_tree(path: Path) -> Tree:
    text = decode(read_bytes(path, MOST_BYTES), path).text
    # Text copied from a web page brings no-break spaces, which TOML allows only in strings.
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda found: found[1] or " ", text)
    try:
        tree = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply to be an experiment") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in plain quotes, write decimals with a "
            "point, and write paths with / or in single quotes"
        ) from None
    require_readable_version(tree.pop("format_version", 1), FORMAT_VERSION, path)
    return tree


def overridden(tree: Tree, assignments: Iterable[str]) -> Tree:
    """Each assignment is one or more `key=value`, with spaces between."""
    given: dict[tuple[str, ...], Any] = {}
    for assignment in assignments:
        for part in _separate(assignment):
            match = re.fullmatch(rf"({_KEY})\s*=\s*(.+)", part, re.DOTALL)
            if not match:
                raise InputError(f"--set {part}: write it as key=value, such as risk.alpha=0.1")
            keys = [key.strip("\"'") for key in re.findall(r"""[\w-]+|"[^"]*"|'[^']*'""", match[1])]
            value = None if match[2].strip() == UNSET else parse_value(match[2])
            tree, given[tuple(keys)] = _with(tree, keys, value), value
    for (*section, key), value in given.items():
        off = value is None or value is False or (value == 0 and key == "bandwidth_hz")
        for other in (_NEEDED_BY if off else _REPLACES).get(f"{''.join(section[:1])}.{key}", ()):
            if (*section, other) not in given:
                tree = _with(tree, [*section, other], None)
    return tree


def parse_value(text: str) -> Any:
    """A TOML value, or else the bare word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def _separate(assignment: str) -> Iterator[str]:
    start = depth = 0
    for token in re.finditer(rf"""\s+(?={_KEY}\s*=)|"[^"]*"|'[^']*'|[][{{}}]""", assignment):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0].isspace() and not depth and token.start():
            yield assignment[start : token.start()].strip()
            start = token.end()
    if assignment[start:].strip():
        yield assignment[start:].strip()


def _with(tree: Any, keys: list[str], value: Any) -> Any:
    if not keys:
        return value
    table = tree if isinstance(tree, dict) else {"itu": tree} if isinstance(tree, str) else {}
    changed = {**table, keys[0]: _with(table.get(keys[0]), keys[1:], value)}
    return {key: each for key, each in changed.items() if key != keys[0] or each is not None}


def as_assignments(settings: Changes, prefix: str = "") -> list[str]:
    """Python's values by dotted key, or in nested tables, as `overridden` takes them."""
    if isinstance(settings, Assignments):
        return settings
    if not isinstance(settings, Mapping | None):
        raise InputError('settings must be a dict, such as {"risk.alpha": 0.1}')
    found = []
    for key, value in (settings or {}).items():
        if not isinstance(key, str) or not re.fullmatch(_KEY, key):
            raise InputError(f'settings has the key {key!r}; write it as "risk.alpha"')
        if isinstance(value, Mapping):
            found += as_assignments(value, f"{prefix}{key}.")
        else:
            found.append(f"{prefix}{key}={UNSET if value is None else toml_value(value)}")
    return found


def validated(tree: Tree, place: object) -> Settings:
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem, tree) for problem in error.errors())
        raise InputError(f"{place}: " + "\n  ".join(list(problems)[:10])) from None


def _explain(problem: Mapping[str, Any], tree: Tree) -> str:
    keys = [part for part in problem["loc"] if isinstance(part, str)]
    key = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a setting; {nearest_hint(key, _known_like(keys))}"
    cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] in ("missing", "too_long", "too_short"):
        cause = f"has the wrong number of entries; write {_SHAPES.get(keys[-1], 'two numbers')}"
    elif problem["type"] in ("model_type", "dict_type"):
        cause = f"should be a table of settings, as under [{key}]"
    elif problem["type"] == "tuple_type":
        cause = "should be a list in square brackets"
    value: Any = tree
    for part in keys:
        value = value.get(part) if isinstance(value, dict) else value
    if isinstance(value, dict):
        return f"{key} {cause}".strip()
    return f"{key} = {toml_value(value)[:80]} {cause}"


def _known_like(keys: list[str]) -> list[str]:
    if keys[0] == "materials":
        return [".".join([*keys[:2], name]) for name in MaterialSettings.model_fields]
    known = list(Settings().flat())
    elsewhere = [key for key in known if key.split(".")[-1] == keys[-1].lower()]
    beside = [key for key in known if len(keys) > 1 and key.startswith(f"{keys[0]}.")]
    top = list(Settings.model_fields)
    return [keys[0].lower()] if len(keys) == 1 and keys[0].lower() in top else (
        elsewhere or beside or top
    )  # fmt: skip


def toml_value(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value  # NumPy's
    if isinstance(value, dict):
        pairs = (f"{toml_key(k)} = {toml_value(v)}" for k, v in value.items() if v is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def as_toml(
    settings: Settings,
    parts: Iterable[str],
    comments: Mapping[str, str] = {},
    unset: Collection[str] = (),
) -> str:
    """The named parts as an experiment file. `comments`, and the lines to leave `unset`, go by
    dotted key."""
    tree = settings.model_dump(mode="json", exclude_none=True, include=set(parts))
    return tree_as_toml(tree, comments, unset)


def tree_as_toml(tree: Tree, comments: Mapping[str, str] = {}, unset: Collection[str] = ()) -> str:
    lines = [f"format_version = {FORMAT_VERSION}"]
    for name, table in tree.items():
        if not isinstance(table, dict):
            lines.append(f"{name} = {toml_value(table)}")
        elif table:
            lines += ["", f"[{name}]"]
            for key, value in table.items():
                line = "# " * (f"{name}.{key}" in unset) + f"{toml_key(key)} = {toml_value(value)}"
                comment = comments.get(f"{name}.{key}")
                lines.append(f"{line:<36} # {comment}" if comment else line)
    return "\n".join(lines) + "\n"
