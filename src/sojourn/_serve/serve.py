"""The public function. The server's libraries are loaded only when it is called."""

from numbers import Integral

from sojourn._errors import ModelError
from sojourn._formats.saving import FilePath
from sojourn._model.network import Network
from sojourn._words import shown


def serve(model: FilePath | Network | None = None, *, port: int = 0, browser: bool = True) -> None:
    """Show a page on which to change a model and watch the answer, until Ctrl-C.

    `model` is a network, or any file that `load` reads. The page is served to this machine only,
    on `port`, or with 0 on any that is free. Its address is printed, and opened in a `browser`.
    """
    from sojourn._serve import document, server

    if isinstance(port, bool) or not isinstance(port, Integral) or not 0 <= port < 2**16:
        raise ModelError(f"port must be a whole number from 0 to 65535, not {shown(port)}")
    server.run(document.first_draft(model), int(port), opens_browser=browser)
