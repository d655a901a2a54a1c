"""XML within limits of size and nesting, with no entities and no namespaces."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.documents import MAX_NESTING

MAX_ELEMENTS = 2_000_000


@dataclass(slots=True)
class XmlElement:
    name: str
    line: int
    text: str = ""
    children: list["XmlElement"] = field(default_factory=list)

    def all(self, name: str) -> Iterator["XmlElement"]:
        """The elements of this name below this one, at any depth."""
        for child in self.children:
            if child.name == name:
                yield child
            else:
                yield from child.all(name)

    def value(self, name: str) -> str:
        """The text of the first element of this name below this one; empty if there is none."""
        return next((element.text for element in self.all(name)), "")


def parse_xml(text: str, source: str) -> XmlElement:
    """A document's root."""
    parser = expat.ParserCreate(namespace_separator=" ")
    top = XmlElement("", 0)
    # The elements that are open, each with the pieces of its text.
    path: list[tuple[XmlElement, list[str]]] = [(top, [])]
    count = 0

    def refuse(message: str) -> NoReturn:
        raise InputError([Problem(f"line {parser.CurrentLineNumber}", message)], source) from None

    def begin(name: str, _attributes: object) -> None:
        nonlocal count
        count += 1
        if len(path) > MAX_NESTING:
            refuse(f"nests deeper than the limit of {MAX_NESTING} levels")
        if count > MAX_ELEMENTS:
            refuse(f"has more than the limit of {MAX_ELEMENTS:,} elements")
        element = XmlElement(name.rpartition(" ")[2], parser.CurrentLineNumber)
        path[-1][0].children.append(element)
        path.append((element, []))

    def finish(_name: str) -> None:
        element, pieces = path.pop()
        element.text = "".join(pieces).strip()

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = begin, finish
    parser.CharacterDataHandler = lambda piece: path[-1][1].append(piece)
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "has a DOCTYPE, as a web page does and no price file does"
    )
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        refuse(f"not valid XML: {expat.ErrorString(error.code)}")
    return top.children[0]
