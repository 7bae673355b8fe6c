"""The fast ops on boxes' masks, each against a slow and obvious one."""

from types import SimpleNamespace

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from mmseg_a2gnn.models.a2gnn.graph import sample_box
from mmseg_a2gnn.models.seeds.prior.views import boxes_in_view, view_box
from mmseg_a2gnn.ops.mask_overlap import class_probabilities, most_probable_box

SHAPE = 12, 15
seeds = st.integers(0, 2**32 - 1)


def random_boxes(rng, count):
    low = rng.integers(0, 8, (count, 2))
    return np.hstack([low, low + rng.integers(1, 5, (count, 2))])


@given(seeds)
def test_each_pixel_goes_to_the_surest_box(seed):
    rng = np.random.default_rng(seed)
    boxes, labels, planes = random_boxes(rng, 4), rng.integers(1, 3, 4), np.zeros((4, *SHAPE), "f")
    masks = [rng.uniform(0.01, 1, (y1 - y0, x1 - x0)).astype("f") for x0, y0, x1, y1 in boxes]
    for plane, (x0, y0, x1, y1), mask in zip(planes, boxes, masks, strict=True):
        plane[y0:y1, x0:x1] = mask
    owner, claim = most_probable_box(boxes, masks, SHAPE)
    assert np.array_equal(owner, np.where(planes.any(0), planes.argmax(0), -1))
    assert np.array_equal(claim, planes.max(0))
    scene = SimpleNamespace(boxes=boxes, box_labels=labels, classes=range(3), shape=SHAPE)
    probs = class_probabilities(scene, masks)
    assert np.allclose(probs.sum(0), 1, atol=1e-5) and np.allclose(probs[0], 1 - claim)
    assert np.array_equal((probs[1:].argmax(0) + 1)[owner >= 0], labels[owner][owner >= 0])


@given(seeds)
def test_a_box_is_sampled_at_the_centres_of_its_cells(seed):
    rng = np.random.default_rng(seed)
    maps, box = rng.random((*SHAPE, 1), "f"), random_boxes(rng, 1)[0] * 9.3
    graph = SimpleNamespace(shape=SHAPE, stride=8)
    ours = sample_box(torch.from_numpy(maps).flatten(0, 1), graph, box, (5, 7)).view(5, 7)
    y, x = np.linspace(box[1], box[3], 11)[1::2], np.linspace(box[0], box[2], 15)[1::2]
    at = np.array(np.meshgrid(y, x, indexing="ij")) / 8 - 0.5
    assert np.allclose(ours, map_coordinates(maps[..., 0], at, order=1, mode="nearest"), atol=1e-5)


@given(seeds)
def test_a_turned_view_is_the_view_of_the_turned_image(seed):
    rng = np.random.default_rng(seed)
    image, boxes = rng.integers(0, 256, (*SHAPE, 3), np.uint8), random_boxes(rng, 3) + 0.0
    boxes += np.tile(rng.uniform(0, 0.9, (3, 2)), 2)  # no cell's centre on an edge
    boxes[:, 2:] += rng.uniform(0, 0.1, (3, 2))
    x0, y0, x1, y1 = boxes.T
    turned = np.column_stack([y0, SHAPE[1] - x1, y1, SHAPE[1] - x0])
    ours = view_box(image, boxes[0], boxes, 32).turned(flip=True, transpose=True)
    theirs = view_box(image[:, ::-1].swapaxes(0, 1).copy(), turned[0], turned, 32)
    assert np.allclose(ours.hints, theirs.hints, atol=1e-4)


@given(seeds)
def test_a_view_needs_only_the_boxes_near_it(seed):
    rng = np.random.default_rng(seed)
    image, boxes = np.zeros((*SHAPE, 3), np.uint8), random_boxes(rng, 6) + rng.random((6, 1))
    for box, near in zip(boxes, boxes_in_view(boxes), strict=True):
        few, every = (view_box(image, box, others, 128) for others in (boxes[near], boxes))
        assert np.array_equal(few.hints, every.hints)
