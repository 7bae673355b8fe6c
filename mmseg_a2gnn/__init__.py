"""Segmentation masks from boxes, scribbles, clicks or tags.

After this is imported, mmseg and mmdet configs can name the plugin's parts, and the stock calls
can load its checkpoints. The import itself is quick: torch and mmengine wait until they are needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import plugin
from .utils.errors import InputError

if TYPE_CHECKING:
    from .engine.hook import A2GNNPseudoLabelHook
    from .engine.training.run import predict, train
    from .labeling.labeler import PseudoLabeler

__version__ = "0.3.0"
__all__ = ["A2GNNPseudoLabelHook", "InputError", "PseudoLabeler", "predict", "train"]
_LAZY = {
    "A2GNNPseudoLabelHook": ".engine.hook",
    "PseudoLabeler": ".labeling.labeler",
    "predict": ".engine.training.run",
    "train": ".engine.training.run",
}

plugin.install()


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    plugin.register_parts()
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
