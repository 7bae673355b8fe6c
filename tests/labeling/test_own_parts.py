"""Parts that a user has written against an earlier release."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from mmengine.registry import TASK_UTILS
from support import iou, picture

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.seeds.base import Seeder, Seeds, paint_boxes, seeds_from_box_masks

Y, X = np.ogrid[-1:1:64j, -1:1:64j]
ELLIPSE = np.float32(X**2 + Y**2 <= 1)


def plain(scene, masks):
    labels = (probs := paint_boxes(scene, masks)).argmax(0).astype(np.uint8)
    return Seeds(probs, labels, labels)


MAKERS = dict(
    plain=plain,
    positional=lambda scene, masks: Seeds(*list(vars(plain(scene, masks)).values())[:3], masks),
    replaced=lambda scene, masks: replace(
        seeds_from_box_masks(scene, masks, 0.5), by_box=True, steadiness=np.array([0.5, 0.5])
    ),
)


@pytest.mark.parametrize("name", MAKERS)
def test_seeds_may_be_made_as_they_always_were(name):
    class Mine(Seeder):
        def forward(self, scene):
            return MAKERS[name](scene, [ELLIPSE] * len(scene.boxes))

    image, truth, boxes = picture(0, (240, 320))
    labeler = PseudoLabeler(cfg_options=dict(seeds=dict(type=Mine)))
    result = labeler.label_image(image, list(boxes.values()))
    assert iou(result.mask > 0, truth > 0) > 0.9
    assert result.refined == ([] if name == "plain" else [0, 1])
    assert (result.score <= 0.5) == (name == "replaced")


@pytest.mark.parametrize("name", ["A2GNN", "BlendedA2GNN", "BoxA2GNN"])
def test_a_subclass_may_bring_its_own_loss_and_keys(name):
    @dataclass
    class Inverted(TASK_UTILS.get(name)):
        sign: float = 1

        def seed_loss(self, logits, targets, second_stage):
            return super().seed_loss(self.sign * logits, targets, second_stage)

    image, _, boxes = picture(0, (240, 320))
    stock, same, other = (
        PseudoLabeler(cfg_options=dict(propagation=dict(part, hidden=8, steps=(9, 0))))
        .label_image(image, list(boxes.values()))
        .instances
        for part in (dict(type=name), dict(type=Inverted), dict(type=Inverted, sign=-1))
    )
    assert stock == same != other
