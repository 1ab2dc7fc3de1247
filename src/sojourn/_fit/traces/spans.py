"""A span, whatever format it came in."""

from base64 import b64decode
from contextlib import suppress

from msgspec import Struct

SERVER, CLIENT, PRODUCER, CONSUMER = KINDS = ("server", "client", "producer", "consumer")
UNNAMED = "unknown"
PEER_KEYS = ("peer.service", "service.peer.name")
SYSTEM_KEYS = ("db.system.name", "db.system", "db.type")
HOST_KEYS = ("server.address", "net.peer.name", "peer.hostname")
"""The attributes that say what a client span calls: a service, a kind of database, and a machine."""

_LATEST = 1e17  # microseconds, some 3,000 years

_KINDS: dict[object, str] = {
    spelling: kind
    for number, kind in enumerate(KINDS, 2)  # as OTLP numbers them
    for spelling in (number, str(number), kind, f"span_kind_{kind}", f"spankind.{kind}")
}


class Span(Struct, gc=False):
    """Times are in microseconds, and NaN if they were not recorded."""

    trace: str
    id: str
    parent: str
    """Empty for a root."""
    service: str
    operation: str
    kind: str
    """One of `KINDS`, or empty."""
    start: float
    duration: float
    peer: str = ""
    """The service that a client span calls, if it says."""
    follows: bool = False
    """Whether its parent is declared not to wait for it."""
    host: str = ""
    """The machine that a client span calls, unless it names a service."""
    failed: bool = False
    share: float = 1.0
    """The declared chance that its trace was kept; NaN if it was kept by a limit on the rate."""

    @property
    def end(self) -> float:
        return self.start + self.duration

    @property
    def is_timed(self) -> bool:
        return 0 <= self.duration < _LATEST and abs(self.start) < _LATEST


def kind_of(written: object) -> str:
    return _KINDS.get(written.lower() if isinstance(written, str) else written, "")


def identifier(written: str | None) -> str:
    """Hexadecimal ids come in either case and with or without padding. All zeros mean none.

    Protobuf's own JSON has them in base64, where case counts, and 8 or 16 bytes end in `=`.
    """
    if written and written[-1] == "=":
        with suppress(ValueError):
            written = b64decode(written, b"-_").hex()
    return written.lower().lstrip("0") if written else ""
