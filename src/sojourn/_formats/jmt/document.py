"""XML, read with entities and external references off."""

import codecs
import math
import re
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from sojourn._errors import ModelError, PlacedError
from sojourn._formats.source import Source
from sojourn._model.network import Network
from sojourn._model.schema.structure import DEEPEST
from sojourn._model.values.quantities import int_if_whole
from sojourn._words import shown

MOST_ELEMENTS = 1_000_000

Step = dict[str, Any]
"""The parameters' values at one step of a what-if analysis."""
MOST_VALUES = 1_000_000
NO_MIX = "a population mix needs two closed classes, and one of them named"

_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,30})")
_DECLARATION = re.compile(r"^(\s*)<\?xml[^>]*>")


class Document(TreeBuilder):
    """A tree that knows the line of each element."""

    def __init__(self, source: Source) -> None:
        from defusedxml import DefusedXmlException
        from defusedxml.ElementTree import DefusedXMLParser

        super().__init__()
        self.source, self._depth = source, 0
        self._lines: dict[Element, int] = {}
        parser = DefusedXMLParser(target=self, forbid_entities=True, forbid_external=True)
        self._expat = parser.parser
        try:
            parser.feed(_DECLARATION.sub(r"\1", _text(source)))
            self.root: Element = parser.close()
        except DefusedXmlException:
            raise source.fault(
                "entities and external references are not allowed", self._expat.CurrentLineNumber
            ) from None
        except ParseError as error:
            raise source.fault(
                f"this is not valid XML: {str(error).partition(': line')[0]}", error.position[0]
            ) from None

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        element = super().start(tag, attributes)
        self._lines[element], self._depth = self._expat.CurrentLineNumber, self._depth + 1
        if self._depth > DEEPEST or len(self._lines) > MOST_ELEMENTS:
            raise self.fault(
                element, f"this is past the limit of {DEEPEST} levels or {MOST_ELEMENTS:,} elements"
            )
        return element

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag)

    def fault(self, element: Element, problem: str) -> ModelError:
        return self.source.fault(problem, self._lines.get(element))

    def child(self, element: Element, path: str) -> Element:
        if (found := element.find(path)) is None:
            raise self.fault(
                element, f"<{element.tag}> has no <{path}>; is this a whole JMT model?"
            )
        return found

    def number(self, element: Element, text: str | None, what: str) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(text or "")):
                return value
        raise self.fault(element, f"{what} should be a number, not {shown(text)}")

    def count(self, element: Element, attribute: str, default: str | None = None) -> float:
        """An attribute's number, as an integer if it is whole."""
        return int_if_whole(self.number(element, element.get(attribute, default), attribute))

    def named(self, elements: list[Element], kind: str) -> dict[str, Element]:
        found = {}
        for element in elements:
            if not (name := element.get("name")) or name in found:
                raise self.fault(
                    element, f"each {kind} needs a name of its own, but this has {shown(name)}"
                )
            found[name] = element
        return found

    def network(self, data: dict[str, Any], sources: dict[str, dict[str, Element]]) -> Network:
        """`sources` has the element of each of the stations and classes."""
        try:
            return self.source.build(data)
        except PlacedError as error:
            section, name = (*map(str, error.place), "", "")[:2]
            raise self.fault(sources.get(section, {}).get(name, self.root), str(error)) from None


def _text(source: Source) -> str:
    """Editors save as UTF-8 and leave the declaration as it was, so that counts only otherwise."""
    if declared := _DECLARED.match(source.content):
        try:
            source.content.decode("utf-8")
        except UnicodeDecodeError:
            with suppress(LookupError, ValueError):
                if not codecs.lookup(declared[1].decode()).name.startswith("utf"):
                    return source.content.decode(declared[1].decode())
    return source.text()
