"""The spans in JSON files, each of one document or many."""

import mmap
import re
from collections.abc import Iterator

from msgspec import DecodeError, ValidationError

from sojourn._errors import ModelError
from sojourn._fit.data import FEW_SHARE
from sojourn._fit.files import File
from sojourn._fit.traces.formats import spans_in
from sojourn._fit.traces.spans import Span
from sojourn._words import counted, listed

MOST_SPANS = 5_000_000

_PADDING = re.compile(rb"(?:\xef\xbb\xbf)?[\s\0]*+")
# Within one document a comma would come between these, and a string holds no line break or bare quote.
_BOUNDARY = re.compile(rb'[}\]](?:[ \t\r\0]*+\n[\s\0]*+(?=[{\[])|(?=\[?\{"\w))')
_LINE = re.compile(rb"[^\s\0][^\n]*+")
_CHUNK = 2**24


def read_documents(files: list[File], notes: list[str]) -> list[Span]:
    """A few damaged documents are left out, as when a collector was stopped in mid-line."""
    reader, others = _SpanReader(), []
    for file in files:
        before = len(reader.spans)
        if file.start and file.utf8.stat().st_size:
            reader.read(file)
        if len(reader.spans) == before:
            others.append(file.name)
    if damaged := reader.damaged:
        more = f" (and {len(damaged) - 1:,} more)" if len(damaged) > 1 else ""
        if not reader.spans or len(damaged) > max(1, FEW_SHARE * reader.documents):
            raise ModelError(f"{damaged[0]}{more}")
        notes.append(f"Left out {counted(len(damaged), 'document')}: {damaged[0]}{more}.")
    if not reader.spans:
        raise ModelError(
            f"{files[0].name}: this cannot be fitted; it is JSON of another kind, or holds no spans. "
            "Traces are read as OTLP (with resourceSpans), Jaeger or Zipkin v2."
        )
    if others:
        notes.append(f"There are no spans in {listed(others, 'or', most=4)}.")
    return reader.spans


def check_count(name: str, spans: int) -> None:
    if spans > MOST_SPANS:
        raise ModelError(
            f"{name}: this is past the limit of {MOST_SPANS:,} spans; fit a shorter period"
        )


class _SpanReader:
    def __init__(self) -> None:
        self.spans: list[Span] = []
        self.documents = 0
        self.damaged: list[str] = []

    def read(self, file: File) -> None:
        with file.utf8.open("rb") as stream:  # the map outlives the stream, and goes with its views
            text = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        padding = _PADDING.match(text)
        first = padding.end() if padding else 0
        if not self._fault(file, memoryview(text)[first:]):
            self.documents += 1
            return
        line, counted_to = 1, 0
        for start, end in _documents(text, first):
            self.documents += 1
            if fault := self._fault(file, memoryview(text)[start:end]):
                cause, offset = fault
                line += _line_breaks(text, counted_to, start + offset)
                counted_to = start + offset
                self.damaged.append(f"{file.name}, line {line:,}: {cause}")
                if len(self.damaged) > 1000 + FEW_SHARE * self.documents:
                    return

    def _fault(self, file: File, document: memoryview) -> tuple[str, int] | None:
        """Take its spans, or else none of them, and say what is wrong at which byte."""
        before = len(self.spans)
        try:
            for span in spans_in(document):
                self.spans.append(span)
                if len(self.spans) > MOST_SPANS:
                    break
        except RecursionError:
            fault = "this JSON nests too deeply", 0
        except ValidationError as error:
            fault = f"a span cannot be read: {error!s:.200}", 0
        except DecodeError as error:
            fault = _malformed(str(error), len(document))
        except (ValueError, OverflowError) as error:
            fault = f"{error!s:.200}", 0
        else:
            check_count(file.name, len(self.spans))
            return None
        del self.spans[before:]
        return fault


def _malformed(message: str, length: int) -> tuple[str, int]:
    """msgspec gives the place only in words. If those change, the document's start stands for it."""
    if "truncated" in message:
        return "this JSON is cut short", length
    if place := re.search(r" \(byte (\d+)\)", message):
        return message[: place.start()], min(int(place[1]), length)
    return message, 0


def _documents(text: mmap.mmap, start: int) -> Iterator[tuple[int, int]]:
    """Where each starts and ends. Lines are tried first, so that a broken one spoils no other."""
    first = _LINE.search(text, start)
    if first and _BOUNDARY.match(text, start + len(first[0].rstrip()) - 1):
        pieces: Iterator[tuple[int, int]] = (line.span() for line in _LINE.finditer(text, start))
    else:
        pieces = iter([(start, len(text))])
    for begin, end in pieces:
        for boundary in _BOUNDARY.finditer(text, begin, end):
            yield begin, boundary.start() + 1
            begin = boundary.end()
        yield begin, end


def _line_breaks(text: mmap.mmap, start: int, end: int) -> int:
    return sum(text[i : min(i + _CHUNK, end)].count(b"\n") for i in range(start, end, _CHUNK))
