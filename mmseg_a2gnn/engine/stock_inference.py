"""Lets mmseg's and mmdet's own inference calls load images as the checkpoint was trained to."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..data.images.stretching import MAX
from .dataset_tree import first_pipeline
from .loading import ImageLoading, LoadImageAsLabelled, is_our_loader


def model_config(config: Any, checkpoint: Mapping[str, Any]) -> Any:
    """The config from which ``inference_model`` and ``inference_detector`` should build steps."""
    changed = copy.deepcopy(config)
    pipelines = [changed.get("test_pipeline") or [], first_pipeline(changed.get("test_dataloader"))]
    ImageLoading.of_checkpoint(checkpoint).apply(pipelines)
    loaders = [step for steps in pipelines for step in steps if is_our_loader(step)]
    for step in loaders:
        # For an array they change the step's type alone, to one that takes no `stretch`.
        by_max = step.pop("stretch", None) == MAX
        step["type"] = (
            partial(LoadImageAsLabelled, stretch=MAX) if by_max else "LoadImageAsLabelled"
        )
    return changed if loaders else config


def inferencer_pipeline(
    build: Callable[[Any], Any], config: Any, checkpoint: Mapping[str, Any] | None
) -> Any:
    """``build(config)``, which knows only ``LoadImageFromFile``, with our loader if it is due."""
    steps = copy.deepcopy(first_pipeline(config.get("test_dataloader")))
    if checkpoint:
        ImageLoading.of_checkpoint(checkpoint).apply(steps)
    if (index := next((i for i, step in enumerate(steps) if is_our_loader(step)), None)) is None:
        return build(config)
    loader = LoadImageAsLabelled(**{k: v for k, v in steps[index].items() if k != "type"})
    first_pipeline(config.get("test_dataloader"))[index] = dict(type="LoadImageFromFile")
    pipeline = build(config)
    for step in pipeline.transforms:
        if hasattr(step, "from_file"):  # their InferencerLoader
            step.from_file, step.from_ndarray = loader, loader.from_array
    return pipeline
