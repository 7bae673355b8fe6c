from types import SimpleNamespace

import pytest
import torch
from mmengine.structures import PixelData
from mmseg.structures import SegDataSample

from mmseg_a2gnn.evaluation.metrics import DenseCRFMetric
from mmseg_a2gnn.segmentors.multi_scale import LogitsTTAModel


def merged(*views):
    module = torch.nn.Module()
    module.test_step, module.out_channels = None, len(views[0])
    module.decode_head = SimpleNamespace(threshold=0.3)
    samples = [SegDataSample(metainfo=dict(img_path="a.jpg")) for _ in views]
    for sample, view in zip(samples, views, strict=True):
        sample.seg_logits = PixelData(data=torch.tensor(view)[:, None])
    return LogitsTTAModel(module).merge_preds([samples])[0]


def test_one_channel_is_averaged_and_cut_at_the_heads_threshold():
    sample = merged([[0.0, 0.1, 0.6]], [[0.1, 0.4, 0.1]])
    assert sample.seg_logits.data.flatten().tolist() == pytest.approx([0.05, 0.25, 0.35])
    assert sample.pred_sem_seg.data.flatten().tolist() == [0, 0, 1]
    probabilities = DenseCRFMetric([])._probabilities(sample.seg_logits.data)
    assert probabilities.argmax(0).flatten().tolist() == [0, 0, 1]


def test_several_channels_keep_the_mean_of_their_softmax():
    sample = merged([[50.0], [0.0]], [[0.0], [0.0]])
    assert sample.seg_logits.data.softmax(0).flatten().tolist() == pytest.approx([0.75, 0.25])
