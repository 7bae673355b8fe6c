"""``a2gnn review``."""

from __future__ import annotations

import threading
import webbrowser
from argparse import Namespace

from ..review.server import ReviewServer
from ..utils.console import say


def review(args: Namespace) -> None:
    server = ReviewServer(args.out, args.port)
    print(server.address, flush=True)
    say("Edits are saved as you make them. Press Ctrl-C to stop.")
    if not args.no_browser:  # some browsers return only when they are closed
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    server.run()
