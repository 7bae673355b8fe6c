"""Segmentation masks from boxes, scribbles, clicks or tags.

After this is imported, mmseg and mmdet configs can name the plugin's parts, and the stock calls
can load its checkpoints. The import itself is quick: torch and mmengine wait until they are needed.
"""

from typing import TYPE_CHECKING, Any

from . import plugin
from .errors import InputError

if TYPE_CHECKING:
    from .labeling.labeler import PseudoLabeler

__version__ = "0.1.0"
__all__ = ["InputError", "PseudoLabeler"]

plugin.install()


def __getattr__(name: str) -> Any:
    if name != "PseudoLabeler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    plugin.register_parts()
    from .labeling.labeler import PseudoLabeler

    return PseudoLabeler


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
