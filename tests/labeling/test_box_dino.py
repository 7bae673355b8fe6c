"""All that works with `box` works with `box_dino`, on the hub's real weights."""

import shutil

import numpy as np
import pytest
from support import (
    CAT,
    DOG,
    QUICK,
    assert_masks_fit,
    iou,
    make_voc,
    on_ranks,
    picture,
    read_mask,
    snapshot,
    write,
)

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.engine.transforms import BoxToSeed
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.models.training import trainer


def label(root, out):
    return PseudoLabeler("box_dino", cfg_options=QUICK).label_dataset(root, out)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    root = make_voc(tmp_path_factory.mktemp("dino") / "voc", train=2, val=1)
    return root, label(root, root.parent / "out")


def test_a_stopped_run_goes_on_with_no_recipe_named(made, tmp_path, monkeypatch, a2gnn):
    root, whole = made
    save, call = trainer.checkpoints.save, Pipeline.__call__

    def stop_in_training(path, state):
        save(path, state)
        if "unfinished" in path.parts:
            raise KeyboardInterrupt

    def stop_in_labelling(self, scene):
        if any(tmp_path.glob("masks/*")):
            raise KeyboardInterrupt
        return call(self, scene)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trainer, "SAVE_EVERY", -1)
        patch.setattr(trainer.checkpoints, "save", stop_in_training)
        label(root, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "__call__", stop_in_labelling)
        a2gnn("label", root, "--out", tmp_path, status=130)
    assert "Labelled 2 images and kept 1" in a2gnn("label", root, "--out", tmp_path).err
    assert snapshot(tmp_path) == snapshot(whole)


def test_update_labels_only_the_changed_image(made, tmp_path, a2gnn):
    root, out = (shutil.copytree(path, tmp_path / path.name) for path in made)
    trained = snapshot(out / "state/trained")
    write(root / "JPEGImages/im1.jpg", picture(1)[0] // 2 * 2)
    assert "Labelled 1 images and kept 2" in a2gnn("label", root, "--out", out, "--update").err
    assert snapshot(out / "state/trained") == trained
    assert_masks_fit(out, range(3))


def test_two_ranks_share_the_work(made, tmp_path):
    assert on_ranks(lambda _: label(made[0], tmp_path)) == [tmp_path] * 2
    assert_masks_fit(tmp_path, range(3))


def test_one_array_is_labelled_before_and_after_training(made):
    image, truth, boxes = picture(2)
    given = image, list(boxes.values()), list(boxes)
    fresh = PseudoLabeler("box_dino").label_image(*given).mask
    assert min(iou(fresh == label, truth == label) for label in (CAT, DOG)) > 0.9
    trained = PseudoLabeler.from_output(made[1]).label_image(*given).mask
    assert (trained == read_mask(made[1], "im2")).mean() > 0.99


def test_box_to_seed():
    image, truth, boxes = picture(0)
    sample = dict(img=image[..., ::-1], gt_bboxes=np.array(list(boxes.values())))
    seeds = BoxToSeed("box_dino")(sample | dict(gt_bboxes_labels=[CAT - 1, DOG - 1]))["gt_seg_map"]
    assert min(iou(seeds == label, truth == label) for label in (CAT, DOG)) > 0.8
