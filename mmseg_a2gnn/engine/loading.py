"""Changes to a pipeline's loading steps, where the stock ones would misread an image or mask."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from mmengine.registry import TRANSFORMS

from ..data.images.reading import read_image
from .dataset_tree import map_config, setting, type_name

#: In a checkpoint's ``meta``: true if its images were loaded by ``LoadImageAsLabelled``.
LOADER_KEY = "a2gnn_loader"


@TRANSFORMS.register_module()
class LoadImageAsLabelled:
    """``LoadImageFromFile``, but ``img`` is ``(H, W, 3)`` BGR of the pixels that labelling saw."""

    def __init__(self, to_float32: bool = False) -> None:
        self.to_float32 = to_float32

    def __call__(self, results: dict[str, Any]) -> dict[str, Any]:
        image = read_image(Path(results["img_path"]))[..., ::-1]
        image = np.ascontiguousarray(image, np.float32 if self.to_float32 else np.uint8)
        results.update(img=image, img_shape=image.shape[:2], ori_shape=image.shape[:2])
        return results


def _is_stock(step: Any) -> bool:
    """A loader with another ``color_type`` is the user's own choice of bands and depth."""
    return type_name(step) == "LoadImageFromFile" and setting(step, "color_type") in (None, "color")


def load_as_labelled(node: Any) -> None:
    """Swap the stock loaders of a data loader, data set or pipeline, be it a config or built."""
    if isinstance(node, list | tuple):
        for index, child in enumerate(node):
            if not _is_stock(child):
                load_as_labelled(child)
            elif isinstance(child, dict):
                to_float32 = bool(child.get("to_float32"))
                child.clear()
                child.update(type=LoadImageAsLabelled, to_float32=to_float32)
            elif isinstance(node, list):
                node[index] = LoadImageAsLabelled(child.to_float32)
    elif node is not None:
        for name in "dataset", "datasets", "pipeline", "transforms":
            load_as_labelled(setting(node, name))


def with_poly2mask(node: Any) -> Any:
    """``node`` with ``poly2mask`` on: without it, mmdet ignores every mask that is no polygon.

    A config is copied. Objects are changed in place.
    """

    def change(key: Any, value: Any) -> Any:
        if getattr(value, "poly2mask", True) is False:
            value.poly2mask = True
        for name in "dataset", "datasets", "pipeline", "transforms":
            if name in getattr(value, "__dict__", {}) and not isinstance(value, type):
                with_poly2mask(getattr(value, name))
        return True if key == "poly2mask" else value

    return map_config(node, change)
