"""Serving the review page to this machine alone.

A request passes ``guards.py``, and ``api.py`` answers it from a ``Workspace``. The page itself is
in ``page/``, and holds no rule about masks.
"""

from __future__ import annotations

import errno
import logging
import mimetypes
import secrets
import socket
import threading
from pathlib import Path

import waitress

from ..utils.errors import InputError
from .api import Api, application
from .guards import MOST_REQUEST_BYTES, guarded
from .workspace import Workspace


class ReviewServer:
    """Listens on the loopback address from when it is made. Port 0 is any that is free."""

    def __init__(self, out: str | Path, port: int = 0) -> None:
        self._api, token = Api(Workspace(out)), secrets.token_urlsafe(24)
        listener = _listen(port)
        self.address = f"http://127.0.0.1:{listener.getsockname()[1]}/{token}/"
        mimetypes.add_type("text/javascript", ".js")  # some systems' tables say plain text
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # pictures wait their turn
        self._server = waitress.create_server(
            guarded(application(self._api), token),
            sockets=[listener],
            threads=8,
            max_request_body_size=MOST_REQUEST_BYTES,
            max_request_header_size=1 << 16,
        )

    def run(self) -> None:
        """Until Ctrl-C."""
        warming = threading.Timer(2, self._api.workspace.warm_up)  # once the page has opened
        warming.daemon = True
        warming.start()
        try:
            self._server.run()
        finally:
            self._api.close()


def _listen(port: int) -> socket.socket:
    if not 0 <= port < 1 << 16:
        raise InputError(f"--port is {port}. Name one from 1024 to 65535, or leave it out.")
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        fault = "is taken" if error.errno == errno.EADDRINUSE else f"cannot be used ({error})"
        raise InputError(
            f"Port {port} {fault}. Name another with --port, or leave it out."
        ) from error
