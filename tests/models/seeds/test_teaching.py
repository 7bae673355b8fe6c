"""The rules of teaching, on a decoder of one number, and the check for hasty masks."""

import cv2
import numpy as np
import pytest
import torch
from support import on_ranks

from mmseg_a2gnn.models.seeds.finetune import FinetuneTask, finetune
from mmseg_a2gnn.models.seeds.prior.rough_masks import is_rough
from mmseg_a2gnn.models.training.trainer import Schedule, Trainer
from mmseg_a2gnn.utils.dist import Team, join_team


def taught(folder, wanted, team=None, stop_at=None):
    """Where a number that starts at 0 ends, if each image wants it somewhere, and the findings."""
    decoder, calls = torch.nn.Linear(1, 1, bias=False), []
    torch.nn.init.zeros_(decoder.weight)

    def loss(batch, rng, done):
        calls.append(done)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return sum((decoder.weight.sum() - example["wanted"]) ** 2 for example in batch)

    def score(example):
        return 1 - abs(decoder.weight.item() - example["wanted"]) / 2

    examples = [dict(source=index, wanted=value) for index, value in enumerate(wanted)]
    trainer = Trainer([], None, folder, team or Team(), 0, 1, False)
    schedule = Schedule(1, 4, 0.08, weight_decay=0, max_steps=100)
    finetune(decoder, FinetuneTask(examples, loss, score, schedule), trainer)
    return decoder.weight.item(), trainer.findings


@pytest.mark.parametrize("count, share", [(1, 0), (2, 0.25), (4, 0.5), (10, 1)])
def test_more_masks_move_the_decoder_further(tmp_path, count, share):
    value, findings = taught(tmp_path, [1.0] * count)
    assert value == pytest.approx(share, abs=0.03)
    assert ("with_teaching" in findings) == (count == 10)


def test_masks_that_contradict_each_other_teach_nothing(tmp_path):
    value, findings = taught(tmp_path, [1.0, -1.0] * 4)
    assert value == findings["strength"] == 0
    assert findings["with_teaching"] < findings["without_teaching"] == 50


@pytest.mark.parametrize("stop_at", [30, 70])
def test_stopped_teaching_goes_on_to_the_same_result(tmp_path, stop_at):
    wanted = np.linspace(0.5, 1, 8).tolist()
    with pytest.raises(KeyboardInterrupt):
        taught(tmp_path / "stopped", wanted, stop_at=stop_at)
    assert taught(tmp_path / "stopped", wanted) == taught(tmp_path / "whole", wanted)


def test_ranks_come_to_one_result(tmp_path):
    def job(rank):
        with join_team(torch.device("cpu")) as team:
            return taught(tmp_path, np.linspace(0.5, 1, 8).tolist(), team)

    first, second = on_ranks(job)
    assert first == second
    assert first[0] > 0.4


def test_hasty_outlines_are_told_from_a_careful_one():
    y, x = np.mgrid[:128, :128] - 63.5
    flower = np.hypot(x, y) < 40 + 8 * np.cos(8 * np.arctan2(y, x))
    crop = np.random.default_rng(0).normal(90, 6, (128, 128, 3)) + 80 * flower[..., None]
    wide = cv2.dilate(flower.astype(np.uint8), np.ones((11, 11))) > 0
    hasty = wide, np.roll(flower, (7, 7), (0, 1)), np.hypot(x, y) < 48, abs(x) + abs(y) < 48
    assert not is_rough(crop.astype(np.uint8), flower, flower)
    assert all(is_rough(crop.astype(np.uint8), mask, flower) for mask in hasty)
