"""Our SAM 2.1 against transformers', on the real weights."""

import numpy as np
import pytest
import torch
import transformers
from hypothesis import given
from hypothesis import strategies as st
from skimage.data import astronaut
from support import assert_close, iou

from mmseg_a2gnn import InputError
from mmseg_a2gnn.models.sam2.box_answers import answer_boxes
from mmseg_a2gnn.models.sam2.predictor import Sam2Predictor
from mmseg_a2gnn.models.sam2.windows import plan_windows
from mmseg_a2gnn.models.store import model_folder
from mmseg_a2gnn.ops.tensors import normalise

IMAGE, BOXES = astronaut()[::2, ::2], np.array([[10.0, 7, 182, 256], [140, 170, 252, 256]])


@pytest.fixture(scope="module")
def sam():
    return Sam2Predictor()


@torch.no_grad()
def test_each_kind_of_prompt_gives_what_transformers_gives(sam, monkeypatch):
    """At 256 pixels, for speed: attention windows are padded there as they are at 1,024."""
    config = transformers.Sam2Config.from_pretrained(
        folder := model_folder("facebook/sam2.1-hiera-tiny")
    )
    config.prompt_encoder_config.image_size = 256
    config.vision_config.backbone_feature_sizes = [[64, 64], [32, 32], [16, 16]]
    theirs = transformers.Sam2Model.from_pretrained(folder, config=config).eval()
    encoded = theirs.get_image_embeddings(normalise([IMAGE], torch.device("cpu")).contiguous())
    quick = sam.decode(sam.encode(IMAGE, 256), BOXES)[0]
    monkeypatch.setenv("A2GNN_FLOAT32", "1")
    embedding = sam.encode(IMAGE, 256)
    exact = sam.decode(embedding, BOXES)[0]
    assert iou(quick > 0, exact > 0) > 0.95 and (exact > 0).mean() > 0.1

    clicks = dict(points=np.array([[[110.0, 60], [200, 200]]]), labels=np.array([[1, 0]]))
    for prompts in dict(boxes=BOXES), clicks, dict(clicks, boxes=BOXES[:1], masks=exact[0]):
        given = {f"input_{k}": torch.tensor(v[None]) for k, v in prompts.items()}
        given = {k: v.float() if v.is_floating_point() else v for k, v in given.items()}
        wanted = theirs(image_embeddings=encoded, multimask_output=True, **given)
        logits, scores = sam.decode(embedding, multimask=True, **prompts)
        assert_close(torch.from_numpy(logits), wanted.pred_masks[0].numpy(), 1e-3)
        assert_close(torch.from_numpy(scores), wanted.iou_scores[0].numpy(), 1e-3)


def test_each_of_a_crowd_of_boxes_gets_its_own_disc(sam):
    y, x = np.mgrid[:150, :400] + 0.5
    corners = np.array([[10 + 42 * i, 20 + 60 * j] for i in range(9) for j in range(2)], float)
    discs = [np.hypot(x - left - 15, y - top - 15) < 15 for left, top in corners]
    image = np.where(np.any(discs, 0)[..., None], [220, 60, 40], 90).astype(np.uint8)
    answers = dict(answer_boxes(sam, image, np.hstack([corners, corners + 30]), 224))
    assert len(answers) == 18
    for answer in answers.values():
        assert iou(answer.logits[0] > 0, discs[0][20:50, 10:40]) > 0.9


@given(st.integers(1, 9000), st.integers(1, 9000), st.integers(0, 99))
def test_every_box_lies_whole_in_one_window_of_bounded_cost(height, width, seed):
    rng, size = np.random.default_rng(seed), np.array([width, height])
    sides = np.maximum(size * rng.random((30, 2)) ** 4, 1)
    low = (size - sides) * rng.random((30, 2))
    boxes = np.hstack([low, low + sides])
    windows = plan_windows(boxes, (height, width), 768)
    assert sorted(index for window in windows for index in window.boxes) == list(range(30))
    for window in windows:
        own, (rows, columns) = boxes[window.boxes] - window.origin, window.pixels
        reach = columns.stop - columns.start, rows.stop - rows.start
        assert (own >= 0).all() and (own[:, 2:] <= np.add(reach, 1e-6)).all()
        assert np.prod(window.shape) < 1.25 * 1024**2 and not np.mod(window.shape, 32).any()


def test_small_objects_in_a_large_image_share_windows_at_their_own_scale():
    corners = np.mgrid[100:6000:200, 100:6000:200].reshape(2, -1).T
    windows = plan_windows(np.hstack([corners, corners + 40.0]), (6000, 6000), 768)
    assert len(windows) <= 64
    assert all(w.shape[0] >= 0.8 * (w.pixels[0].stop - w.pixels[0].start) for w in windows)


def test_another_kind_of_model_is_named():
    with pytest.raises(InputError, match="config.json has no .* Name a model of the right kind"):
        Sam2Predictor("facebook/dinov2-small")
