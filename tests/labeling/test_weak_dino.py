"""Scribbles, clicks and tags on the hub's real weights, and the objects that clicks give."""

import json
import shutil
from collections import Counter

import numpy as np
import pytest
from PIL import Image
from support import CAT, DOG, iou, on_ranks, picture, read_mask, write
from weak_data import label, make_weak_data

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling.click_objects import clicked_objects
from mmseg_a2gnn.labeling.pipeline import build_part
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.labeling.scenes import make_scene
from mmseg_a2gnn.models.backbones.hub import DINOv2
from mmseg_a2gnn.models.sam2.predictor import Sam2Predictor
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.structures import Instance, Sample, Seeds
from mmseg_a2gnn.structures.samples import Stroke

BRIEF = {"seeds.train.min_steps": 30, "graph.train.min_steps": 20}
NO_GRAPH = {"seeds.train.min_steps": 30, "propagation": None}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return make_weak_data(tmp_path_factory.mktemp("weak"))


def counting(patch):
    """How often each encoder is given one of the pictures."""
    calls, dino, sam = Counter(), DINOv2.forward, Sam2Predictor.encode

    def forward(self, x):
        calls["dino"] += x.shape[2] > 32
        return dino(self, x)

    patch.setattr(DINOv2, "forward", forward)
    patch.setattr(Sam2Predictor, "encode", lambda *a: calls.update(sam=1) or sam(*a))
    return calls


@pytest.fixture(scope="module")
def clicked(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("clicked")
    with pytest.MonkeyPatch.context() as patch:
        calls = counting(patch)
        score = label(data, out, "point_sam2", BRIEF | {"crf.side": 224, "crf.fine_side": 224})[1]
    return out, score, calls


def objects_of(out, image):
    coco = json.loads((out / "instances.json").read_bytes())
    (number,) = (each["id"] for each in coco["images"] if each["file_name"] == f"{image}.png")
    return [each for each in coco["annotations"] if each["image_id"] == number]


def test_each_click_gives_an_object_boxed_by_its_mask(data, clicked):
    out, score, calls = clicked
    assert score > 0.85 and calls == dict(dino=8, sam=8)
    for index, truth in enumerate(data[2]):
        objects, mask = objects_of(out, f"im{index}"), read_mask(out, f"im{index}")
        assert sorted(each["category_id"] for each in objects) == sorted(set(truth.flat) - {0})
        for each in objects:
            region = Instance.from_rle(each["segmentation"])
            assert each["bbox"] == list(region.bbox) and 0.5 < each["score"] < 1
            assert np.array_equal(region.crop(np.s_[0:96, 0:128]), mask == each["category_id"])


def test_small_objects_get_a_finer_view_and_their_own_masks(monkeypatch):
    y, x = np.indices((192, 256))
    discs = [np.hypot(y - 90, x - centre) < 16 for centre in (100, 140)]
    image = np.full((192, 256, 3), 40, np.uint8)
    image[discs[0]], image[discs[1]] = (220, 60, 60), (220, 200, 60)
    sample = Sample("", None, 256, 192)
    sample.strokes = [Stroke(1, np.array([[at, 90.5]])) for at in (100.5, 140.5)]
    blob = ((abs(y - 90) < 26) & (abs(x - 120) < 46)).astype(np.uint8)  # one, and too fat
    guess = Seeds(0.1 + 0.8 * np.stack([1 - blob, blob]).astype(np.float32), blob, blob)
    recipe = load_recipe("point_sam2", {"crf.side": 224, "crf.fine_side": 448, "crf.crf": None})
    refiner, sides = build_part(recipe, "crf", 0), []
    encode = refiner.encode
    monkeypatch.setattr(refiner, "encode", lambda *a: sides.append(a[1]) or encode(*a))
    owners = refiner.refine(make_scene(sample, image, 640), guess).owners
    assert sides == [448] and all(iou(owners == i, disc) > 0.8 for i, disc in enumerate(discs))


def test_a_corrected_object_outlasts_a_new_labelling(data, clicked, tmp_path, a2gnn):
    out = shutil.copytree(clicked[0], tmp_path / "out")
    folder, before = OutputFolder(out), objects_of(out, "im5")
    drawn = Instance.from_rle(before[0]["segmentation"])
    drawn = drawn.where(np.indices(drawn.pixels.shape)[0] > 4)
    with folder.locked():
        folder.save_object("im5", 0, drawn)
    weak = "--supervision", "point", "--weak", data[1]["point"]
    a2gnn("label", data[0] / "data", *weak, "--out", out, "--update", "--force")
    first, second = objects_of(out, "im5")
    assert (first["state"], first["bbox"]) == ("corrected", list(drawn.bbox))
    assert first["area"] == drawn.area == (read_mask(out, "im5") == first["category_id"]).sum()
    assert second == before[1]
    a2gnn("export", out, "--format", "labelme", "--to", tmp_path / "shapes")
    assert len(json.loads(next(tmp_path.glob("shapes/**/im5.json")).read_bytes())["shapes"]) == 2


def test_mask_rcnn_is_prepared_from_clicks(clicked, tmp_path, a2gnn):
    flags = "--model", "mask_rcnn", "--work-dir", tmp_path, "--write-only"
    assert "no human boxes to score against" in a2gnn("train", clicked[0], *flags).err
    assert json.loads((tmp_path / "data/train.json").read_bytes())["annotations"]


def test_given_masks_stand_for_their_clicks_and_teach(data, tmp_path):
    for index in 4, 5, 6:
        write(tmp_path / f"masks/im{index}.png", data[2][index])
    masks, _ = label(
        data, out := tmp_path / "out", "point_dino", NO_GRAPH, masks=tmp_path / "masks"
    )
    assert np.array_equal(masks[4:7], data[2][4:7])
    areas = {each["category_id"]: each["area"] for each in objects_of(out, "im4")}
    assert areas == {c: (data[2][4] == c).sum() for c in (CAT, DOG)}
    assert json.loads(next(out.glob("state/trained/seeds*.json")).read_bytes())["strength"] > 0


def test_sam_draws_the_edges_of_scribbles(data, tmp_path, monkeypatch):
    calls = counting(monkeypatch)
    assert label(data, tmp_path, "scribble_sam2", NO_GRAPH | {"crf.side": 224})[1] > 0.8
    assert calls == dict(dino=8, sam=8)


def test_scribbles_need_no_stroke_on_the_background(data, tmp_path):
    root, weak, truths = data
    for path in weak["scribble"].iterdir():
        marks = np.array(Image.open(path))
        write(tmp_path / "objects" / path.name, np.where(marks, marks, np.uint8(255)))
    only = root, dict(scribble=tmp_path / "objects"), truths
    assert label(only, tmp_path / "out", "scribble_dino", NO_GRAPH)[1] > 0.7


def test_tags_with_saliency_on_two_ranks(data, tmp_path):
    def run(_):
        labeler = PseudoLabeler("tag_dino", cfg_options=NO_GRAPH)
        return labeler.label_dataset(data[0] / "data", tmp_path, saliency=data[0] / "saliency")

    on_ranks(run)
    masks = np.stack([read_mask(tmp_path, f"im{index}") for index in range(8)])
    assert iou(masks > 0, data[2] > 0) > 0.75  # eight images are too few to tell the classes apart


def test_touching_objects_part_and_a_far_speck_is_no_ones():
    y, x = np.indices((96, 128))
    discs = [np.hypot(y - 30, x - centre) < 12 for centre in (20, 42)]
    mask = (discs[0] | discs[1]).astype(np.uint8)
    mask[30:33, 56:58] = mask[85:90, 110:115] = 1  # a part that is cut off, and a speck
    sample = Sample("", None, 128, 96)
    sample.strokes = [Stroke(1, np.array([[at, 30.5]])) for at in (20.5, 42.5, 42.5)]
    scene = make_scene(sample, picture(0)[0], 640)
    guess = Seeds(np.stack([1 - mask, mask]).astype(np.float32), mask, mask)
    left, twin, right = (
        Instance.from_rle(each["segmentation"]) for each in clicked_objects(scene, guess, mask)
    )
    assert left.iou(Instance.of(discs[0])) > 0.9 and right.iou(Instance.of(discs[1])) > 0.9
    assert twin.area == 1 and right.corners[2] == 58 and not mask[80:].any()
