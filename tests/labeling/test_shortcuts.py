"""Work that is saved, and that must not change the masks."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from mmengine.registry import MODELS
from support import QUICK, assert_masks_fit, iou, picture, snapshot
from weak_data import label, make_weak_data

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling import run
from mmseg_a2gnn.labeling.memo import Memo
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.runtime.training import Trainer
from mmseg_a2gnn.seeds.dense.model import DecoderSeeds


def test_what_is_remembered_changes_no_byte(labelled, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "Memo", lambda folder, ids: Memo(folder, ids, room=0))
    out = PseudoLabeler(cfg_options=QUICK).label_dataset(labelled[0], tmp_path)
    assert snapshot(out) == snapshot(labelled[1])
    assert_masks_fit(out, range(6))


def test_the_decoders_backbone_sees_each_image_once(tmp_path, monkeypatch):
    seen, features = [], DecoderSeeds._features
    monkeypatch.setattr(DecoderSeeds, "_features", lambda *args: seen.append(1) or features(*args))
    data, options = make_weak_data(tmp_path), QUICK | {"seeds.size": 96, "seeds.rounds": 1}
    options |= {"seeds.train.min_steps": 20, "seeds.train.epochs": 1, "seeds.train.batch_size": 4}
    assert label(data, tmp_path / "kept", "scribble", options)[1] > 0.8
    assert len(seen) == 8
    monkeypatch.setattr(run, "Memo", lambda folder, ids: Memo(folder, ids, room=0))
    label(data, tmp_path / "again", "scribble", options)
    assert len(seen) == 8 + 3 * 8
    assert snapshot(tmp_path / "kept") == snapshot(tmp_path / "again")


def test_only_the_last_decoder_trains_in_full(tmp_path, monkeypatch):
    steps = {}

    def train(self, title, model, loss, cache, schedule, threads):
        steps[title] = schedule.steps(len(cache))

    monkeypatch.setattr(Trainer, "train", train)
    options = {"seeds.size": 32, "seeds.rounds": 3, "seeds.draft_share": 0.5, "propagation": None}
    options |= {"seeds.train.min_steps": 1, "seeds.train.epochs": 6, "seeds.train.batch_size": 8}
    label(make_weak_data(tmp_path), tmp_path / "out", "scribble", options)
    assert steps == {"decoder 1": 3, "decoder 2": 3, "decoder 3": 6}


@pytest.mark.parametrize("mirror", [False, True])
def test_only_the_last_map_goes_without_the_mirror_image(mirror):
    recipe = load_recipe("tag", {"seeds.size": 64, "seeds.cams.mirror": mirror})
    seeder, image = MODELS.build(recipe["seeds"]).eval(), picture(0, (64, 64))[0]
    plain, flipped = (seeder._features(SimpleNamespace(image=i)) for i in (image, image[:, ::-1]))
    assert [len(level) for level in plain] == [2, 2, 2, 1 + mirror]
    assert all(torch.equal(a[1], b[0]) for a, b in zip(plain[:3], flipped, strict=False))
    one, other = (seeder.cams.cached(maps)["top"] for maps in (plain, flipped))
    assert np.array_equal(one, other[:, ::-1]) == mirror


def test_box_fast_trains_nothing_and_fits(labelled, tmp_path, capsys):
    out = PseudoLabeler("box_fast").label_dataset(labelled[0], tmp_path)
    assert "affinity" not in capsys.readouterr().err
    assert_masks_fit(out, range(6))


@pytest.mark.parametrize("size, graphs", [((48, 64), 0), ((240, 320), 1)])
def test_no_graph_is_made_for_objects_too_small_for_it(labeler, monkeypatch, size, graphs):
    made, connect = [], Pipeline._connect
    monkeypatch.setattr(Pipeline, "_connect", lambda *args: made.append(1) or connect(*args))
    image, truth, boxes = picture(0, size)
    assert iou(labeler.label_image(image, list(boxes.values())).mask > 0, truth > 0) > 0.8
    assert len(made) == graphs


def test_one_image_takes_one_thread_and_gives_the_rest_back(labeler, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(Pipeline, "__call__", lambda *_: torch.get_num_threads())
    torch.set_num_threads(2)
    try:
        assert labeler.label_image(np.zeros((9, 9, 3), np.uint8)) == 1
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)
