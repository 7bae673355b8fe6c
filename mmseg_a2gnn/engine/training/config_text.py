"""The text of ``DIR/config.py``, from a plan and the files in ``templates/``."""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ...data.images.stretching import ROBUST
from .holdout import Split
from .plan import BACKBONES, Plan

_FEW = 200  # images; so few gain more from being turned over than upright scenes lose


@dataclass
class Scoring:
    """The file of ``DIR/data`` for each of ``HeldOutMetric``'s arguments, and the key score."""

    boxes: str | None
    agreement: str | None
    truth: str | None
    best: str | None


def _text(value: str) -> str:
    """A Python string, in which mmengine finds none of its ``{{...}}`` to replace."""
    literal = json.dumps(value, ensure_ascii=False) if value.isprintable() else ascii(value)
    return literal.replace("{", r"\x7b")


def _template(name: str) -> str:
    return Path(__file__).with_name("templates").joinpath(f"{name}.txt").read_text("utf-8")


def _list(names: Sequence[str]) -> str:
    items = [_text(name) for name in names]
    if len(line := ", ".join(items)) < 88:
        return f"[{line}]"
    return "[\n" + textwrap.indent(",\n".join(items), "    ") + ",\n]"


def config_text(
    plan: Plan,
    split: Split,
    scoring: Scoring,
    classes: Sequence[str],
    folder: Path,
    weights: str | None,
    stretch: str,
) -> str:
    """``classes`` starts with the background, and ``weights`` is for ``ImageNetWeights``."""
    is_unusual = any(e.info.unusual or e.info.exif_unapplied for e in split.train + split.val)
    rule = "" if stretch == ROBUST else f', stretch="{stretch}"'
    loader = f'"LoadImageAsLabelled"{rule}' if is_unusual else '"LoadImageFromFile"'
    flips = '0.75, direction=["horizontal", "vertical", "diagonal"]'
    if not plan.is_detector:  # mmseg's flip knows no diagonal
        flips = '0.5),\n    dict(type="RandomFlip", prob=0.5, direction="vertical"'
    model = _template("detector" if plan.is_detector else "segmentor")
    if not plan.scale:
        model = re.sub(r"# Each zoom.*?\n]\n", "", model, count=1, flags=re.S)
    model = Template(model).substitute(
        _detector(plan) if plan.is_detector else _segmentor(plan),
        **_resizing(plan),
        depth=BACKBONES[plan.backbone][0],
        loader=f"dict(type={loader})",
        flips=flips if len(split.train) < _FEW and plan.scale else "0.5",
    )
    files = {
        name: f'data + "{file}"' if (file := getattr(scoring, name)) else None
        for name in ("boxes", "agreement", "truth")
    }
    # With mmengine's variable, the folder can be moved. It is pasted in without escapes.
    is_plain = _text(str(folder)) == f'"{folder}"'
    return Template(_template("config")).substitute(
        files,
        library="mmdet" if plan.is_detector else "mmseg",
        base="mask-rcnn_r50_fpn" if plan.is_detector else f"{plan.model}_r50-d8",
        work_dir='"{{fileDirname}}"' if is_plain else _text(str(folder)),
        classes=_list(classes[plan.is_detector :]),
        weights=weights
        and f'dict(\n    type="ImageNetWeights",\n    checkpoint={_text(weights)},\n)',
        iters=plan.iters,
        batch=plan.batch,
        sizes=_sizes(plan),
        model=model,
        workers=4 * plan.on_gpu,
        persistent=plan.on_gpu,
        origin=split.origin,
        lr=plan.lr,
        best=scoring.best and _text(scoring.best),
        stretch=rule,
    )


def _sizes(plan: Plan) -> str:
    if not plan.tiling:
        return f"crop = {plan.crop}  # whole photos are resized to fit a square of this side"
    return (
        f"scale = {float(plan.scale or 1)}  # the network's pixels to one of the image's\n"
        f"crop = {plan.crop}  # in the network's pixels\n"
        "# `a2gnn predict` cuts a larger image into such tiles, in the image's pixels.\n"
        f"tiling = dict(size={plan.tiling.size}, overlap={plan.tiling.overlap})"
    )


def _resizing(plan: Plan) -> dict[str, str]:
    if plan.scale:
        return dict(
            sizing='dict(type="RandomChoice", transforms=zooms)', resize="scale_factor=scale"
        )
    whole = "scale=(crop, crop)"
    sizing = f'dict(type="RandomResize", {whole}, ratio_range=(0.7, 1.3), keep_ratio=True)'
    if not plan.is_detector:
        sizing += ',\n    dict(type="RandomCrop", crop_size=crop)'
    return dict(sizing=sizing, resize=whole)


def _lines(**settings: Any) -> str:
    return "".join(f"\n        {name}={value}," for name, value in settings.items())


def _channels(plan: Plan) -> list[int]:
    """Of the backbone's four stages."""
    return [(64 if plan.backbone == "resnet18" else 256) << stage for stage in range(4)]


def _segmentor(plan: Plan) -> dict[str, Any]:
    *_, third, last = _channels(plan)
    # An output stride of 16 costs a third of the stock 8, and large objects lose little by it.
    is_coarse = not plan.on_gpu and plan.sides[1] >= 64
    rate = min(max(plan.crop // (16 if is_coarse else 8) // 5, 1), 12)
    return dict(
        backbone=_lines(strides=(1, 2, 2, 1), dilations=(1, 1, 1, 2)) * is_coarse,
        rates=f", dilations=(1, {rate}, {2 * rate}, {3 * rate})" * (plan.model == "deeplabv3"),
        last_channels=last,
        third_channels=third,
        head_channels=(width := last // 4 if plan.on_gpu else 128),
        auxiliary_channels=width // 2,
    )


def anchor_sides(plan: Plan) -> list[int]:
    """For each level of the pyramid, in the network's pixels. A CPU spares the unused levels."""
    small, _, large = plan.sides
    first = 4 * int(np.clip(round(small / 4), 2, 8))
    levels = 5 if plan.on_gpu else int(np.clip(math.ceil(math.log2(large / first)), 3, 5))
    return [first << level for level in range(levels)]


def most_objects(plan: Plan) -> int:
    """With room for a fuller image than any seen."""
    return max(math.ceil(plan.most_objects / 25) * 50, 100)


def _detector(plan: Plan) -> dict[str, Any]:
    anchors, long = anchor_sides(plan), round(float(np.clip(plan.elongation, 2, 8)))
    stages = min(len(anchors), 4)
    ratios = sorted({0.5, 1.0, 2.0} | ({round(1 / long, 2), float(long)} if long > 3 else set()))
    three = _lines(num_stages=3, strides=(1, 2, 2), dilations=(1, 1, 1), out_indices=(0, 1, 2))
    sampling = """
    train_cfg=dict(
        rpn_proposal=dict(nms_pre=200, max_per_img=100),
        rcnn=dict(sampler=dict(num=48, pos_fraction=0.5)),
    ),"""
    return dict(
        narrow="" if plan.on_gpu else ", made narrow for a CPU",
        width=256 if plan.on_gpu else 64,
        strides=[4 << level for level in range(len(anchors))],
        most_objects=most_objects(plan),
        backbone=_lines(frozen_stages=0) + three if stages == 3 else "",
        channels=_channels(plan)[:stages],
        anchor=anchors[0] // 4,
        ratios=ratios,
        sampling="" if plan.on_gpu else sampling,
        proposals=10 if plan.on_gpu else 4,
    )
