"""`box_sam2` on the hub's real weights, with small windows for speed."""

from collections import Counter

import numpy as np
import pytest
import torch
from support import CAT, DOG, QUICK, assert_masks_fit, iou, make_voc, on_ranks, picture, read_mask

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.models.backbones.hub import DINOv2
from mmseg_a2gnn.models.sam2.predictor import Sam2Predictor

SMALL = QUICK | {"seeds.side": 224}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A VOC root, its output, and how often each encoder ran on an image."""
    root, calls = make_voc(tmp_path_factory.mktemp("sam2") / "voc", train=2, val=1), Counter()
    labeler = PseudoLabeler("box_sam2", cfg_options=SMALL)
    with pytest.MonkeyPatch.context() as patch:
        for part, name in (Sam2Predictor, "encode"), (DINOv2, "forward"):
            real = getattr(part, name)
            patch.setattr(part, name, lambda *a, f=real: (calls.update([type(a[0])]), f(*a))[1])
        return root, labeler.label_dataset(root, root.parent / "out"), calls


def test_each_encoder_sees_each_image_once(made):
    assert_masks_fit(made[1], range(3))
    assert made[2] == {Sam2Predictor: 3, DINOv2: 3}


def test_ranks_pool_their_evidence(made, tmp_path):
    def label(_):
        return PseudoLabeler("box_sam2", cfg_options=SMALL).label_dataset(made[0], tmp_path)

    assert on_ranks(label) == [tmp_path] * 2
    assert_masks_fit(tmp_path, range(3))
    alone, together = (
        torch.load(next(out.glob("state/trained/seeds-*.pt")), weights_only=True)
        for out in (made[1], tmp_path)
    )
    assert alone["class_signs"].abs().sum() > 0 and not any("sam." in name for name in alone)
    assert torch.allclose(alone["class_signs"], together["class_signs"], atol=1e-3)


def test_one_array_is_labelled_before_and_after_training(made):
    image, truth, boxes = picture(2)
    given, fresh = (
        (image, list(boxes.values()), list(boxes)),
        PseudoLabeler("box_sam2", cfg_options=SMALL),
    )
    mask = fresh.label_image(*given).mask
    assert min(iou(mask == label, truth == label) for label in (CAT, DOG)) > 0.9
    assert not fresh.label_image(image).mask.any()
    assert fresh.label_image(image[:9, :1], np.array([[0, 2, 1, 3]])).mask.sum() == 1
    trained = PseudoLabeler.from_output(made[1]).label_image(*given).mask
    assert (trained == read_mask(made[1], "im2")).mean() > 0.99
