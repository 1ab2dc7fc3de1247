"""The spans in one JSON document of OTLP, Jaeger or Zipkin v2.

Lists of spans stay undecoded until their turn, so memory does not grow with their attributes.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import nan
from sys import intern
from typing import Any

from msgspec import Raw, Struct, field
from msgspec.json import Decoder

from sojourn._fit.traces.spans import (
    CLIENT,
    HOST_KEYS,
    PEER_KEYS,
    SERVER,
    SYSTEM_KEYS,
    Span,
    identifier,
    kind_of,
)

DEEPEST_WRAPPING = 8

_THRESHOLD = re.compile(r"(?:^|,)\s*ot=(?:[^,;]*;)*th:([0-9a-f]{1,14})\s*(?:[;,]|$)")


class _OtlpValue(Struct, rename="camel", gc=False):
    string_value: Any = None


class _Attribute(Struct, gc=False):
    key: str = ""
    value: _OtlpValue | None = None


class _Resource(Struct):
    attributes: list[_Attribute] | None = None


class _ScopeSpans(Struct):
    spans: list[Raw] | None = None


class _ResourceSpans(Struct, rename="camel"):
    resource: _Resource | None = None
    scope_spans: list[_ScopeSpans] | None = None
    instrumentation_library_spans: list[_ScopeSpans] | None = None
    """The name of `scope_spans` before OTLP 1.0."""


class _Status(Struct, gc=False):
    code: Any = None


class _OtlpSpan(Struct, rename="camel", gc=False):
    trace_id: str
    span_id: str
    parent_span_id: str | None = None
    name: str | None = None
    kind: int | str | None = None
    start_time_unix_nano: int | None = None
    end_time_unix_nano: int | None = None
    trace_state: str | None = None
    status: _Status | None = None
    attributes: list[_Attribute] | None = None


class _Tag(Struct, gc=False):
    key: str = ""
    value: Any = None


class _Process(Struct, rename="camel", gc=False):
    """Zipkin's endpoint, too."""

    service_name: str | None = None


class _JaegerReference(Struct, rename="camel", gc=False):
    span: str = field(name="spanID")
    trace: str | None = field(name="traceID", default=None)
    ref_type: str | None = None


class _JaegerSpan(Struct, rename="camel", gc=False):
    trace: str = field(name="traceID")
    id: str = field(name="spanID")
    parent: str | None = field(name="parentSpanID", default=None)
    process_id: str | None = field(name="processID", default=None)
    process: _Process | None = None
    operation_name: str | None = None
    references: list[_JaegerReference] | None = None
    start_time: float | None = None
    duration: float | None = None
    tags: list[_Tag] | None = None


class _ZipkinSpan(Struct, rename="camel", gc=False):
    trace_id: str
    id: str
    parent_id: str | None = None
    name: str | None = None
    kind: str | None = None
    timestamp: float | None = None
    duration: float | None = None
    shared: bool | None = None
    local_endpoint: _Process | None = None
    remote_endpoint: _Process | None = None
    tags: dict[str, Any] | None = None


class _Envelope(Struct, rename="camel"):
    """The keys by which each format is known. An empty `Raw` is an absent key."""

    resource_spans: list[_ResourceSpans] | None = None
    batches: list[_ResourceSpans] | None = None
    """Tempo's name for `resource_spans`."""
    spans: list[Raw] | None = None
    processes: dict[str, _Process] | None = None
    jaeger_id: Raw = field(name="spanID", default=Raw())
    trace_id: Raw = Raw()
    id: Raw = Raw()
    binary_annotations: Raw = Raw()
    # What the query services wrap their answers in.
    data: Raw = Raw()
    result: Raw = Raw()
    trace: Raw = Raw()


# Not strict, since OTLP writes its 64-bit numbers as strings.
_document = Decoder(_Envelope | list[Raw] | str | float | bool | None).decode
_otlp_span = Decoder(_OtlpSpan, strict=False).decode
_jaeger_span = Decoder(_JaegerSpan, strict=False).decode
_zipkin_span = Decoder(_ZipkinSpan, strict=False).decode


def spans_in(text: Raw | memoryview, depth: int = 0) -> Iterator[Span]:
    """There are none in JSON of another kind. ValueError if it is malformed."""
    found = _document(text) if text and depth <= DEEPEST_WRAPPING else None
    if isinstance(found, list):
        for item in found:
            yield from spans_in(item, depth + 1)
    elif not isinstance(found, _Envelope):
        return
    elif resources := found.resource_spans or found.batches:
        for resource in resources:
            yield from _otlp(resource)
    elif found.spans:
        yield from (_jaeger(span, found.processes or {}) for span in found.spans)
    elif found.jaeger_id:
        yield _jaeger(text, {})
    elif found.binary_annotations:
        raise ValueError("these are Zipkin v1 spans; export them from /api/v2/traces")
    elif found.trace_id and found.id:
        yield _zipkin(text)
    else:
        yield from spans_in(found.data or found.result or found.trace, depth + 1)


def _otlp(resource: _ResourceSpans) -> Iterator[Span]:
    about = _attributes(resource.resource.attributes if resource.resource else None)
    service = _first(about, ["service.name"])
    for scope in resource.scope_spans or resource.instrumentation_library_spans or ():
        for span in map(_otlp_span, scope.spans or ()):
            kind, start = kind_of(span.kind), span.start_time_unix_nano or 0
            end = span.end_time_unix_nano or nan
            peer, host = _called(_attributes(span.attributes)) if kind == CLIENT else ("", "")
            yield Span(
                identifier(span.trace_id),
                identifier(span.span_id),
                identifier(span.parent_span_id),
                service,
                intern(span.name or ""),
                kind,
                # A start of 0 is unset, unless the clock itself starts there.
                start / 1000 if start or end < 1e15 else nan,
                (end - start) / 1000,
                peer,
                host=host,
                failed=span.status is not None
                and span.status.code in (2, "2", "STATUS_CODE_ERROR"),
                share=_share_kept(span.trace_state),
            )


def _jaeger(text: Raw | memoryview, processes: dict[str, _Process]) -> Span:
    span = _jaeger_span(text)
    trace, tags = identifier(span.trace), {tag.key: tag.value for tag in span.tags or ()}
    parent, follows = identifier(span.parent), False
    for reference in span.references or ():  # the first CHILD_OF in this trace, or else any in it
        if not reference.trace or identifier(reference.trace) == trace:
            if reference.ref_type != "FOLLOWS_FROM":
                parent, follows = identifier(reference.span), False
                break
            if not parent:
                parent, follows = identifier(reference.span), True
    kind = kind_of(str(tags.get("span.kind")))
    peer, host = _called(tags) if kind == CLIENT else ("", "")
    return Span(
        trace,
        identifier(span.id),
        parent,
        _name(span.process or processes.get(span.process_id or "")),
        intern(span.operation_name or ""),
        kind,
        nan if span.start_time is None else span.start_time,
        nan if span.duration is None else span.duration,
        peer,
        follows,
        host,
        tags.get("error") in (True, "true") or tags.get("otel.status_code") == "ERROR",
        _jaeger_share(tags),
    )


def _zipkin(text: Raw | memoryview) -> Span:
    span = _zipkin_span(text)
    kind = kind_of(span.kind) or (SERVER if span.shared else "")
    tags, remote = span.tags or {}, _name(span.remote_endpoint)
    # A span may come in parts, of which another has the kind.
    peer, host = ("", "") if kind not in (CLIENT, "") else (remote, "") if remote else _called(tags)
    return Span(
        identifier(span.trace_id),
        identifier(span.id),
        identifier(span.parent_id),
        _name(span.local_endpoint),
        intern(span.name or ""),
        kind,
        nan if span.timestamp is None else span.timestamp,
        nan if span.duration is None else span.duration,
        peer,
        host=host,
        failed="error" in tags,
    )


def _called(tags: dict[str, Any]) -> tuple[str, str]:
    """A span's peer and host."""
    if service := _first(tags, PEER_KEYS):
        return service, ""
    return _first(tags, SYSTEM_KEYS), _first(tags, HOST_KEYS)


def _share_kept(trace_state: object) -> float:
    """OpenTelemetry's `th` is the share rejected, as the digits after a hexadecimal point."""
    found = _THRESHOLD.search(trace_state[:512]) if isinstance(trace_state, str) else None
    return (16 ** len(found[1]) - int(found[1], 16)) / (1 << 4 * len(found[1])) if found else 1.0


def _jaeger_share(tags: dict[str, Any]) -> float:
    if (sampler := tags.get("sampler.type")) in ("ratelimiting", "lowerbound"):
        return nan
    with suppress(TypeError, ValueError):
        if (
            sampler == "probabilistic"
            and 1e-18 < (share := float(tags.get("sampler.param", 1))) <= 1
        ):
            return share
    return _share_kept(tags.get("w3c.tracestate"))


def _attributes(attributes: list[_Attribute] | None) -> dict[str, Any]:
    return {each.key: each.value.string_value for each in attributes or () if each.value}


def _first(values: dict[str, Any], keys: Iterable[str]) -> str:
    for key in keys:
        if (value := values.get(key)) and isinstance(value, str):
            return intern(value)
    return ""


def _name(process: _Process | None) -> str:
    return intern(process.service_name or "") if process else ""
