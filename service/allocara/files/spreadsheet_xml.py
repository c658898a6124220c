"""Reads the parts of an xlsx archive as XML, a piece at a time and in any namespace."""

import posixpath
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser
from zipfile import ZipFile

from defusedxml.ElementTree import iterparse

from allocara.errors import TooLarge

_PIECE = 1 << 16
# The most that is held at once: a row, a shared string, or a part that is read whole.
_HELD = 16 << 20
_SECTIONS = 100_000  # beside the one that is read, which is looked for after each piece
_FILLED_ROW = re.compile(rb"</(?:v|is)></c>(?:<c [^>]*/>)*</row>")


def items(archive: ZipFile, part: str, inside: str | None = None) -> Iterator[Element]:
    """The children of the part's root, or of the root's child with this name."""
    with archive.open(part) as file:  # entities could multiply the text
        next(iterparse(file, events=("start",), forbid_dtd=True))
    builder, held = TreeBuilder(), 0
    top = builder.start("top", {})  # a handle on the tree while it grows
    parser = XMLParser(target=builder)
    with archive.open(part) as file:
        while piece := file.read(_PIECE):
            parser.feed(piece)
            held += len(piece)
            parent = _parent(top, inside)
            if len(parent) > 1:  # the last may be unfinished
                done, held = parent[:-1], 0
                del parent[:-1]
                yield from done
            if held > _HELD or (len(top) and len(top[0]) > _SECTIONS):
                raise TooLarge("A row or another item of the workbook is too large.")
    parser.close()
    yield from _parent(top, inside)


def _parent(top: Element, inside: str | None) -> Element:
    found = top.find("*" if inside is None else f"*/{{*}}{inside}")
    return Element("") if found is None else found


def related(archive: ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the name of each part that this one refers to, by the reference's id."""
    folder, name = posixpath.split(part)
    return {
        link.attrib["Id"]: (
            link.attrib["Type"].rpartition("/")[2],
            posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in items(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    }


def fewest_filled_rows(archive: ZipFile, part: str) -> int:
    """Counted without parsing, which takes twenty times as long. It misses unusual XML."""
    count, rest = 0, b""
    with archive.open(part) as file:
        while piece := file.read(_PIECE << 4):
            whole, end, rest = (rest[-_PIECE:] + piece).rpartition(b"</row>")
            count += len(_FILLED_ROW.findall(whole + end))
    return count
