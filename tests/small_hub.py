"""A stand-in for the Hugging Face hub on 127.0.0.1, and caches that start empty."""

import hashlib
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from huggingface_hub import constants, hf_hub_url


class Hub(ThreadingHTTPServer):
    """Serves ``models``, which maps an id to its commit and its files' bytes by name."""

    def __init__(self, models):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.models, self.requests = models, []

    def downloads(self):
        return [name for method, name in self.requests if method == "GET"]


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        name, _, rest = self.path[1:].partition("/resolve/")
        revision, _, file = rest.partition("/")
        commit, files = self.server.models.get(name, ("", {}))
        if file:
            self.server.requests.append((self.command, file))
        if revision not in (commit, "main") or file not in files:
            return self.send_error(404)
        self.send_response(200)
        self.send_header("X-Repo-Commit", commit)
        self.send_header("ETag", hashlib.sha256(files[file]).hexdigest())
        self.send_header("Content-Length", str(len(files[file])))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(files[file])

    do_GET = do_HEAD

    def log_message(self, *_):
        pass


def point_at(patch, port, root):
    """For this process and its children: the hub is at ``port``, and the caches under ``root``."""
    patch.setenv("XDG_CACHE_HOME", str(root / "cache"))
    patch.delenv("A2GNN_MODELS", raising=False)
    patch.delenv("HF_HUB_OFFLINE", raising=False)
    patch.setattr(constants, "HF_HUB_OFFLINE", False)
    for variable, constant, value in (
        ("HF_ENDPOINT", "ENDPOINT", f"http://127.0.0.1:{port}"),
        ("HF_HUB_CACHE", "HF_HUB_CACHE", str(root / "hub")),
    ):
        patch.setenv(variable, value)
        patch.setattr(constants, constant, value)
    template = constants.ENDPOINT + "/{repo_id}/resolve/{revision}/{filename}"
    patch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)  # it is fixed at import
    assert hf_hub_url("our/net", "config.json").startswith(f"http://127.0.0.1:{port}/")


@contextmanager
def serving(models, patch, root):
    with Hub(models) as hub:
        threading.Thread(target=hub.serve_forever, args=[0.01], daemon=True).start()
        point_at(patch, hub.server_port, root)
        try:
            yield hub
        finally:
            hub.shutdown()


@contextmanager
def no_hub(patch, root, silent=False):
    """Connections are refused, or with ``silent`` never answered."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if silent:
            port.listen()
        point_at(patch, port.getsockname()[1], root)
        yield
