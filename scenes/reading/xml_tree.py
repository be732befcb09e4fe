"""A Mitsuba XML file as one tree: within limits, with includes and `$parameters` filled in."""

import hashlib
import re
from pathlib import Path
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from riskbeam.errors import InputError
from riskbeam.scenes.reading.files import find_file, readable
from riskbeam.tables.text import decode, read_bytes

MOST_BYTES = 200_000_000  # of all XML files together, and again of all parameters filled in
MOST_NESTING = 64
MOST_INCLUDES = 10_000
FOLDER = "{folder}"  # an attribute that no file can have: where its element was written


class XmlReader:
    def __init__(self) -> None:
        self.digests: dict[str, str] = {}
        self._parameters: dict[str, str] = {}
        self._bytes = self._filled = self._includes = 0

    def read(self, path: Path, name: str, within: tuple[Path, ...] = ()) -> Element:
        if path.resolve() in within:
            chain = " > ".join(each.name for each in (*within, path))
            raise InputError(f"{path} includes itself ({chain}); remove that <include>")
        data = read_bytes(path, MOST_BYTES)
        self._bytes, self._includes = self._bytes + len(data), self._includes + 1
        if self._bytes > MOST_BYTES or self._includes > MOST_INCLUDES or len(within) > MOST_NESTING:
            raise InputError(
                f"{path}: the scene's includes pass the limit of {MOST_INCLUDES:,} files, "
                f"{MOST_NESTING} deep, {MOST_BYTES // 10**6} MB in all; export it as one file"
            )
        self.digests[name] = hashlib.sha256(data).hexdigest()
        root = _parse(data, path)
        self._expand(root, path, (*within, path.resolve()))
        return root

    def _expand(self, parent: Element, path: Path, within: tuple[Path, ...]) -> None:
        children: list[Element] = []
        for child in parent:
            for key, value in child.attrib.items():
                if "$" in value:
                    child.set(key, re.sub(r"\$(\w+)", lambda found: self._fill(found, path), value))
            if child.tag == "default":
                self._parameters.setdefault(child.get("name", ""), child.get("value", ""))
            elif child.tag == "include":
                name = child.get("filename", "")
                target = find_file(path.parent, name) or find_file(within[0].parent, name)
                if not target:
                    raise InputError(f"{path} includes {name}, which is missing; copy it there")
                root = self.read(target, readable(name), within)
                children += list(root) if root.tag == "scene" else [root]
            else:
                if child.tag == "shape" or child.tag == "path":
                    child.set(FOLDER, str(path.parent))
                if len(child):
                    self._expand(child, path, within)
                children.append(child)
        parent[:] = children

    def _fill(self, found: re.Match[str], path: Path) -> str:
        value = self._parameters.get(found[1], found[0])
        self._filled += len(value)
        if self._filled > MOST_BYTES:
            raise InputError(
                f"{path}: its $parameters grow past {MOST_BYTES // 10**6} MB; inline them"
            )
        return value


def _parse(data: bytes, path: Path) -> Element:
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    encoding = declared[1].decode().lower() if declared else None
    # A declaration that can be read as ASCII is not in UTF-16, whatever it claims.
    text, _ = decode(data, path, None if (encoding or "").startswith("utf") else encoding)
    parser, builder, depth = expat.ParserCreate("utf-8"), TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MOST_NESTING:
            raise InputError(f"{path} nests deeper than the limit of {MOST_NESTING}; flatten it")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def entity(name: str, *_: object) -> NoReturn:
        raise InputError(f"{path} declares the entity {name}, and the limit is none; write it out")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = entity
    try:
        parser.Parse((text.lstrip() if "<?xml" in text[:200] else text).encode(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not valid XML: {error}; mend it or export it again") from None
    return builder.close()
