"""The page's addresses. They are private, and may change with any release."""

import inspect
from importlib.resources import files
from string import Template
from typing import Any
from urllib.parse import quote

import msgspec
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route

from sojourn._errors import ModelError, SojournError
from sojourn._formats.examples import example
from sojourn._formats.source import LARGEST_FILE
from sojourn._serve.document import LONGEST_TEXT
from sojourn._serve.errands import Upload
from sojourn._serve.studio import ACTIONS, Studio
from sojourn._serve.tags import tag

_STATIC, _REPORT = files("sojourn._serve") / "static", files("sojourn._report")
_ASSETS = {name: _STATIC / name for name in ("page.css", "page.js", "charts.js", "morph.js")}
_ASSETS |= {name: _REPORT / name for name in ("report.css", "hover.js")}
_TYPES = {"css": "text/css", "js": "text/javascript"}


def application(studio: Studio, token: str) -> Starlette:
    async def page(_: Request) -> Response:
        options = "".join(tag("option", name) for name in example())
        template = Template((_STATIC / "page.html").read_text("utf-8"))
        return HTMLResponse(template.substitute(examples=options, largest=LARGEST_FILE >> 20))

    async def asset(request: Request) -> Response:
        if (name := request.path_params["name"]) == "vega.js":
            await studio.is_drawable.wait()
            return Response(studio.chart_library, media_type=_TYPES["js"])
        if name not in _ASSETS:
            return Response(status_code=404)
        return Response(_ASSETS[name].read_bytes(), media_type=_TYPES[name.rpartition(".")[2]])

    async def events(_: Request) -> Response:
        return StreamingResponse(studio.board.events(), media_type="text/event-stream")

    async def act(request: Request) -> Response:
        _carry_out(studio, await _body(request, 4 * LONGEST_TEXT))
        return reply()

    async def upload(request: Request) -> Response:
        name = request.query_params.get("name", "file").replace("\\", "/").rpartition("/")[2]
        given = Upload(name, await _body(request, LARGEST_FILE))
        studio.upload(given, is_forecast="forecast" in request.query_params)
        return reply()

    async def download(_: Request) -> Response:
        return _attachment(studio.outcome.download)

    async def model(_: Request) -> Response:
        return _attachment(Upload(studio.document.draft.name, studio.document.draft.text.encode()))

    async def refuse(_: Request, error: Exception) -> Response:
        return reply(str(error), 400)

    def reply(error: str | None = None, status: int = 200) -> Response:
        studio.refresh()
        return JSONResponse({"revision": studio.document.revision, "error": error}, status)

    routes = [
        Route("/", page),
        *(Route(f"/{each.__name__}", each) for each in (events, download, model)),
        *(Route(f"/{each.__name__}", each, methods=["POST"]) for each in (act, upload)),
        Route("/{name}", asset),
    ]
    return Starlette(
        routes=[Mount(f"/{token}", routes=routes)],
        exception_handlers={SojournError: refuse, ClientDisconnect: refuse},
    )


def _carry_out(studio: Studio, body: bytes) -> None:
    try:
        given = msgspec.json.decode(body, type=dict[str, Any])
        method = ACTIONS[str(given.pop("action"))]
        signature = inspect.signature(method)
        signature.bind(studio, **given)
        kinds = signature.parameters
        arguments = {key: msgspec.convert(it, kinds[key].annotation) for key, it in given.items()}
    except (msgspec.DecodeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise ModelError(f"the server does not understand this request: {error}") from None
    method(studio, **arguments)


async def _body(request: Request, limit: int) -> bytes:
    """It is refused unread if it says that it is too long, and else as soon as it proves so."""
    too_long = ModelError(f"this is past the limit of {limit >> 20} MB")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_long
    content = bytearray()
    async for chunk in request.stream():
        content += chunk
        if len(content) > limit:
            raise too_long
    return bytes(content)


def _attachment(file: Upload | None) -> Response:
    if file is None:
        return Response(status_code=404)
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(file.name, safe='')}"}
    return Response(file.content, headers=headers, media_type="application/octet-stream")
