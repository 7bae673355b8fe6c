"""Errors that get a message and no traceback."""


class InputError(ValueError):
    """Bad data, options or files. The message names the place and the remedy."""


class ModelOutOfReach(InputError):
    """A hub model is not on this machine, and cannot be fetched."""


class RankError(RuntimeError):
    """Another process of a distributed run has failed."""


class Unreadable(Exception):
    """A fault in one file or entry. The message gives the place and the remedy."""

    def __init__(self, message: str, kind: str = "unreadable file") -> None:
        super().__init__(message)
        self.kind = kind
