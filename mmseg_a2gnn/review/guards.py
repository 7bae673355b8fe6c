"""What keeps other people and other web pages away from a server on the user's machine."""

from __future__ import annotations

import re
import secrets
from collections.abc import Callable, Iterable
from typing import Any

from werkzeug.wrappers import Response

Application = Callable[[Any, Any], Iterable[bytes]]
MOST_REQUEST_BYTES = 16 << 20
# Any port will do, since an SSH tunnel may change it. Another name may be a rebound DNS record.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("Referrer-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
]


def guarded(application: Application, token: str) -> Application:
    """Serves ``application`` under ``/TOKEN/``, so that the page's every request has the token."""

    def serve(environ: Any, start_response: Any) -> Iterable[bytes]:
        def start(status: str, headers: list[Any], *fault: Any) -> Any:
            return start_response(status, headers + _HEADERS, *fault)

        host, path = environ.get("HTTP_HOST", ""), environ.get("PATH_INFO", "")
        given, slash, rest = path[1:].partition("/")
        if not _OWN_HOST.fullmatch(host):
            refusal = "This page is served only to 127.0.0.1 and localhost."
        elif environ.get("HTTP_ORIGIN", f"http://{host}") != f"http://{host}":
            refusal = "Other pages may not use this server."
        elif not (secrets.compare_digest(given.encode(), token.encode()) and slash):
            refusal = "Open the whole address that `a2gnn review` printed. It is new at each start."
        else:
            return application(environ | dict(SCRIPT_NAME=f"/{token}", PATH_INFO=f"/{rest}"), start)
        return Response(refusal, 403)(environ, start)

    return serve
