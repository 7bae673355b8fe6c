"""The backbone's quick way, against torch's own."""

import copy

import pytest
import torch
from support import assert_close

from mmseg_a2gnn.models.backbones import fused
from mmseg_a2gnn.models.backbones.efficientnet_lite import EfficientNetLite

IMAGES = torch.randn(2, 3, 67, 90, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("output_stride", [16, 32])
def test_the_maps_are_torchs_own_even_after_new_weights_or_a_copy(output_stride):
    slow, quick = (EfficientNetLite(output_stride=output_stride, fused=f) for f in (False, True))
    for _ in range(2):
        for backbone in quick, copy.deepcopy(quick):
            for ours, theirs in zip(backbone(IMAGES), slow(IMAGES), strict=True):
                assert_close(ours, theirs.numpy())
        for weight in slow.parameters():
            weight.mul_(0.9)
        quick.load_state_dict(slow.state_dict())


def test_a_gradient_reaches_the_images():
    slopes = []
    for quick in False, True:
        images = IMAGES.clone().requires_grad_()
        EfficientNetLite(fused=quick)(images)[0].square().sum().backward()
        slopes.append(images.grad)
    assert slopes[0].any() and torch.equal(*slopes)


def test_a_torch_without_the_private_calls_takes_its_own_way(monkeypatch):
    monkeypatch.setattr(torch.ops, "mkldnn", object())
    monkeypatch.setattr(fused, "_works", fused._works.__wrapped__)
    assert torch.equal(*(EfficientNetLite(fused=quick)(IMAGES)[-1] for quick in (False, True)))


@pytest.mark.parametrize("quick", [False, True])
def test_the_first_maps_alone_are_the_same_maps(quick):
    backbone = EfficientNetLite(out_indices=(1, 2, 3, 4), fused=quick)
    first, every = backbone(IMAGES, 2), backbone(IMAGES)
    assert len(first) == 2 and all(map(torch.equal, first, every))
