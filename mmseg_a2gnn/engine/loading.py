"""Changes to a pipeline's loading steps, where the stock ones would misread an image or mask."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mmengine.logging import MessageHub
from mmengine.registry import TRANSFORMS

from ..data.arrays import checked_image
from ..data.images.reading import read_image
from ..data.images.stretching import MAX, ROBUST
from ..utils.errors import InputError
from .dataset_tree import map_config, setting, type_name

_LOADER_KEY, _STRETCH_KEY = "a2gnn_loader", "a2gnn_stretch"  # in a checkpoint
_PARTS = "dataset", "datasets", "pipeline", "transforms"


@TRANSFORMS.register_module()
class LoadImageAsLabelled:
    """``LoadImageFromFile``, but ``img`` is ``(H, W, 3)`` BGR of the pixels that labelling saw.

    Args:
        to_float32: Give float32 pixels, and not uint8.
        stretch: How deep images are scaled: ``robust``, the default, or ``max`` as up to version
            0.2. The hook's folder and a checkpoint overrule it with their own.
        backend_args: Must be None, as in the stock configs: only local files are read.
    """

    def __init__(
        self, to_float32: bool = False, stretch: str | None = None, backend_args: Any = None
    ) -> None:
        if stretch not in (None, ROBUST, MAX) or backend_args:
            raise InputError(
                f"LoadImageAsLabelled reads local files. Give it no `backend_args`, and `{ROBUST}` "
                f"or `{MAX}` as its `stretch`."
            )
        self.to_float32, self.stretch = to_float32, stretch
        # A runner saves this in its checkpoints, so one without our hook records the rule too.
        MessageHub.get_current_instance().update_info(_STRETCH_KEY, stretch or ROBUST)

    def __call__(self, results: dict[str, Any]) -> dict[str, Any]:
        image = read_image(Path(results["img_path"]), self.stretch or ROBUST)[..., ::-1]
        return self._with_image(results, image)

    def from_array(self, results: dict[str, Any]) -> dict[str, Any]:
        """As mmseg's ``LoadImageFromNDArray``: ``img`` is there already, grey or BGR."""
        results["img_path"] = None
        return self._with_image(results, checked_image(results["img"], self.stretch or ROBUST))

    def _with_image(self, results: dict[str, Any], image: np.ndarray) -> dict[str, Any]:
        image = np.ascontiguousarray(image, np.float32 if self.to_float32 else np.uint8)
        results.update(img=image, img_shape=image.shape[:2], ori_shape=image.shape[:2])
        return results


def is_our_loader(step: Any) -> bool:
    return type_name(step) == LoadImageAsLabelled.__name__


def _is_stock_loader(step: Any) -> bool:
    """A loader with another ``color_type`` is the user's own choice of bands and depth."""
    return type_name(step) == "LoadImageFromFile" and setting(step, "color_type") in (None, "color")


def _items(node: Any) -> Iterator[tuple[Any, int]]:
    """Each list and index under a data loader, data set or pipeline, be it a config or built."""
    if isinstance(node, list | tuple):
        for index in range(len(node)):
            yield node, index
            yield from _items(node[index])
    elif node is not None:
        for name in _PARTS:
            yield from _items(setting(node, name))


@dataclass(frozen=True)
class ImageLoading:
    """How a model's images are loaded, in training and ever after.

    Attributes:
        replaces: ``LoadImageAsLabelled`` takes the place of the stock loaders.
        stretch: Its rule for deep images. None where a checkpoint records none: then a loader
            keeps the rule that it was given, or else has that of version 0.2.
    """

    replaces: bool
    stretch: str | None

    @classmethod
    def of_checkpoint(cls, checkpoint: Mapping[str, Any]) -> ImageLoading:
        meta = checkpoint.get("meta") or {}
        if _LOADER_KEY in meta:
            return cls(bool(meta[_LOADER_KEY]), meta.get(_STRETCH_KEY))
        stretch = (checkpoint.get("message_hub") or {}).get("runtime_info", {}).get(_STRETCH_KEY)
        return cls(bool(stretch), stretch)

    def to_meta(self) -> dict[str, Any]:
        return {_LOADER_KEY: self.replaces, _STRETCH_KEY: self.stretch}

    def apply(self, node: Any) -> None:
        """Change, in place, the loaders of data loaders, data sets or pipelines."""
        for steps, index in _items(node):
            if not (
                is_our_loader(step := steps[index]) or self.replaces and _is_stock_loader(step)
            ):
                continue
            settings: dict[str, Any] = dict(
                to_float32=bool(setting(step, "to_float32")),
                stretch=self.stretch or setting(step, "stretch") or MAX,
            )
            if isinstance(step, dict):
                step.clear()
                step.update(type=LoadImageAsLabelled, **settings)
            elif isinstance(steps, list):
                steps[index] = LoadImageAsLabelled(**settings)


def reading_our_masks(node: Any) -> Any:
    """``node``, with mmdet's ``LoadAnnotations`` set to read masks as we store them.

    Without ``poly2mask`` it ignores every mask that is no polygon, and with OpenCV it reads a
    palette PNG as colours. A config is copied. Objects are changed in place.
    """

    def change(key: Any, value: Any) -> Any:
        if getattr(value, "poly2mask", True) is False:
            value.poly2mask = True
        for name in _PARTS:
            if name in getattr(value, "__dict__", {}) and not isinstance(value, type):
                reading_our_masks(getattr(value, name))
        return True if key == "poly2mask" else value

    node = map_config(node, change)
    for steps, index in _items(node):
        step = steps[index]
        if setting(step, "with_seg") and type_name(step) == "LoadAnnotations":
            settings = step if isinstance(step, dict) else vars(step)
            if settings.get("imdecode_backend", "cv2") == "cv2":
                settings["imdecode_backend"] = "pillow"
    return node
