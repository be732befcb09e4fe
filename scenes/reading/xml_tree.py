"""One XML file as a tree, within limits and in any encoding; and a tree as text again."""

import re
from pathlib import Path
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from riskbeam.errors import InputError
from riskbeam.tables.text import decode

MOST_BYTES = 200_000_000  # of all XML files together, and again of all parameters filled in
MOST_NESTING = 64
LINE = "{line}"  # an attribute that no file can have: where its element was written
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", '"': "&quot;", "\n": " ", "\r": " ", "$": "\\$"}
)
_SPECIAL = re.compile('[&<"\n\r$]')


def parse_tree(data: bytes, path: Path) -> Element:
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
        attributes[LINE] = str(parser.CurrentLineNumber)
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
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"{path} is not valid XML: {error}; mend it or export it again") from None
    return builder.close()


def as_text(element: Element) -> str:
    """Line k + 1 holds the k-th element of `element.iter()`. No `$` is a parameter any more."""
    pairs = ""
    for key, value in element.items():
        if key != LINE and not key.startswith("xmlns"):
            pairs += f' {key}="{value.translate(_ESCAPES) if _SPECIAL.search(value) else value}"'
    children = "".join(["\n" + as_text(child) for child in element])
    return f"<{element.tag}{pairs}>{children}</{element.tag}>"
