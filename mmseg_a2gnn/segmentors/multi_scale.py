"""Multi-scale testing that keeps its probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from mmengine.registry import MODELS
from mmengine.structures import PixelData
from mmseg.models.segmentors import SegTTAModel


@MODELS.register_module()
class LogitsTTAModel(SegTTAModel):
    """mmseg's leaves the last scale's logits in the result; the CRF needs those of all scales.

    With ``out_channels=1``, mmseg's ``seg_logits`` are probabilities already. They stay so here,
    where mmseg's own merge takes a second sigmoid, which lifts every pixel above one half.
    """

    def merge_preds(self, data_samples_list: Sequence[Sequence[Any]]) -> list[Any]:
        merged = super().merge_preds(data_samples_list)
        for sample, views in zip(merged, data_samples_list, strict=True):
            scores = torch.stack([view.seg_logits.data for view in views])
            if scores.shape[1] == 1:
                mean = scores.mean(0)
                found = mean > self.module.decode_head.threshold
                sample.pred_sem_seg = PixelData(data=found.to(mean))
                sample.seg_logits = PixelData(data=mean)
            else:
                sample.seg_logits = PixelData(data=scores.softmax(1).mean(0).clamp(min=1e-8).log())
        return merged
