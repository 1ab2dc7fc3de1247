"""Writing HTML elements. Attributes are escaped here; content must be HTML already."""

import html
import json

from sojourn._page.html import escape
from sojourn._report import markup

_VOID = ("input", "hr")


def attributes(**values: object) -> str:
    """`data_x` is written `data-x`, and `class_` as `class`. None and False are left out."""
    return "".join(
        f' {name.rstrip("_").replace("_", "-")}="{"" if value is True else html.escape(str(value))}"'
        for name, value in values.items()
        if value is not None and value is not False
    )


def tag(element: str, /, *content: str, **values: object) -> str:
    start = f"<{element}{attributes(**values)}>"
    return start if element in _VOID else f"{start}{''.join(content)}</{element}>"


def order(action: str, **arguments: object) -> str:
    """What a control sends to the server: an action of `Studio`, with its arguments."""
    return json.dumps({"action": action, **arguments})


def button(words: str, sends: str, **values: object) -> str:
    return tag("button", escape(words), type="button", data_sends=sends, **values)


def section(title: str, content: str) -> str:
    return content and tag("h2", escape(title)) + content


def sentences(message: str) -> str:
    """An error's lines as paragraphs."""
    lines = f"{message[:1].upper()}{message[1:]}".splitlines()
    return "".join(markup.text(line + "." * (line[-1:] not in ".?:")) for line in lines)
