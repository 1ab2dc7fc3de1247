"""Pieces of messages: quoted values, lists, counts and "did you mean"."""

import difflib
import reprlib
import unicodedata
from collections.abc import Collection, Iterable
from itertools import islice

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 60
_brief.maxlevel = 2


def shown(value: object) -> str:
    """A user's value as a message quotes it, cut short if long."""
    if isinstance(value, str) and len(value) < _brief.maxstring:
        return repr(value)
    if isinstance(value, int) and value.bit_length() > 200:
        return "an enormous number"
    return "nothing" if value is None else _brief.repr(value)


def printable(text: str) -> str:
    """Text with control characters spelled out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def folded(text: str) -> str:
    """The form in which two spellings of a name are compared."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def listed(items: Iterable[str], last: str = "and", most: int = 8) -> str:
    """`a, b and c`, ending in a count when there are more than `most`."""
    words = list(items)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    """`1 server`, `2 servers`."""
    plural = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,} {noun}{plural}"


def suggestion(word: str, known: Collection[str]) -> str:
    """The mend for an unknown word: the nearest known ones, or else the choices."""
    spellings = {folded(name)[:100]: name for name in islice(known, 20_000)}
    near = difflib.get_close_matches(folded(word)[:100], spellings, n=2, cutoff=0.66)
    if near:
        return f"did you mean {listed((shown(spellings[name]) for name in near), 'or')}?"
    return f"choose from {listed(known, 'or', most=14)}" if known else "there are none"
