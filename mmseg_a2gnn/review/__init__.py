"""Correcting an output folder: in the browser (``server.py``), or from an editor's files."""
