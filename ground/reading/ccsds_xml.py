"""The elements of a CCSDS message in XML, with their lines."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from ground.errors import InputError
from ground.reading.text import TRUNCATED

CHUNK = 1 << 16  # characters that are parsed at a time, so that a long message is not held twice


class Tag(NamedTuple):
    """An element's start, or its end with the text that it holds."""

    line: int  # of the element's start
    name: str  # in upper case, without a namespace
    attributes: dict[str, str]  # by name in lower case
    value: str | None  # None at the start


def is_xml(text: str) -> bool:
    return text[:CHUNK].lstrip().startswith("<")


def tags(text: str) -> Iterator[Tag]:
    """Each start and each end, in the order of the text."""
    parser = expat.ParserCreate()
    body = text.lstrip()  # XML allows nothing before its declaration
    skipped = text.count("\n", 0, len(text) - len(body))
    found: list[Tag] = []
    unclosed: list[Tag] = []
    pieces: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        line, name = parser.CurrentLineNumber + skipped, name.rpartition(":")[2].upper()
        unclosed.append(
            Tag(line, name, {k.lower(): v.strip() for k, v in attributes.items()}, None)
        )
        found.append(unclosed[-1])
        pieces.clear()

    def end(_: str) -> None:
        found.append(Tag(*unclosed.pop()[:3], " ".join("".join(pieces).split())))
        pieces.clear()

    def refuse_doctype(*_: object) -> None:
        raise InputError("has a DOCTYPE, whose entities are not expanded; delete it")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = pieces.append, refuse_doctype
    for first in [*range(0, len(body), CHUNK), len(body)]:
        ended = first == len(body)
        try:
            parser.Parse(body[first : first + CHUNK], ended)
        except expat.ExpatError as error:
            broken = f"is broken ({expat.ErrorString(error.code)}); mend it or export it again"
            fault = f"stops before its closing tag, {TRUNCATED}" if ended else broken
            raise InputError(f"line {error.lineno + skipped}: the XML {fault}") from None
        yield from found
        found.clear()
