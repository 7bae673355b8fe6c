"""Work that is saved, and that must not change the masks."""

import numpy as np
import pytest
import torch
from support import QUICK, assert_masks_fit, iou, picture, snapshot
from weak_data import label, make_weak_data

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling import run
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.labeling.stage_cache import Memo
from mmseg_a2gnn.models.seeds.dense.model import DecoderSeeds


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
