"""Running the server, from its socket to Ctrl-C."""

import asyncio
import os
import secrets
import socket
import tempfile
import threading
import webbrowser
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import uvicorn

from sojourn._errors import ModelError
from sojourn._serve.document import Draft
from sojourn._serve.guard import Guard
from sojourn._serve.routes import application
from sojourn._serve.studio import Studio

_LOOPBACK = "127.0.0.1"
_GLANCE = 0.1  # seconds


def run(draft: Draft, port: int, *, opens_browser: bool) -> None:
    """The server has a thread of its own, since the caller's may have an event loop, as in a notebook."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
        raise ModelError(f"cannot listen on port {port}: {reason}; port 0 takes any") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or small replies wait 40 ms
    token, is_over = secrets.token_urlsafe(24), threading.Event()
    address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/{token}/"
    with listener, tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as thread:
        serving = thread.submit(asyncio.run, _serve(draft, listener, token, scratch, is_over))
        try:
            with suppress(KeyboardInterrupt):
                print(address, flush=True)
                if opens_browser:  # some browsers do not return until they are closed
                    threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
                while not wait(
                    [serving], _GLANCE
                ).done:  # an untimed wait ignores Ctrl-C on Windows
                    pass
        finally:
            is_over.set()
        serving.result()


async def _serve(
    draft: Draft, listener: socket.socket, token: str, scratch: str, is_over: threading.Event
) -> None:
    studio = Studio(draft, scratch)
    config = uvicorn.Config(
        Guard(application(studio, token), token, listener.getsockname()[1]),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    working, serving = map(asyncio.create_task, (studio.run(), server.serve([listener])))
    while not (is_over.is_set() or working.done() or serving.done()):
        await asyncio.sleep(_GLANCE)
    server.should_exit = True
    working.cancel()
    with suppress(asyncio.CancelledError):
        await working
    await serving
