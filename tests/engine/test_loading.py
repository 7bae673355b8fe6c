"""Deep and turned images: the model gets the pixels that were labelled, in training and after."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from hook_setups import (
    FILES,
    LOAD,
    SEG_STEPS,
    SIZE,
    assert_arrives,
    hook,
    items,
    loader,
    runner_for,
    seg,
)
from mmengine.registry import DATASETS, init_default_scope
from mmengine.runner.checkpoint import CheckpointLoader
from PIL import Image
from support import picture, save_turned, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data.images.reading import read_image

SAVING = dict(default_hooks=dict(checkpoint=dict(type="CheckpointHook", interval=1)))
AGAIN = dict(resume=True, train_cfg=dict(by_epoch=True, max_epochs=2))
NAMED = [dict(type="LoadImageAsLabelled"), *SEG_STEPS[1:]]
THERMAL = Path("images", FILES[2])


@pytest.fixture
def deep(here):
    Image.fromarray(29000 + picture(2, SIZE)[0][..., 0].astype(np.uint16)).save(THERMAL)
    return here


def rule_of(seen):
    """The rule by which the thermal image was scaled, and that it was by just one."""
    (image,) = [image for image, sample in seen if sample.img_path == str(THERMAL)]
    image = image.permute(1, 2, 0).numpy()
    (rule,) = [
        rule for rule in ("robust", "max") if np.array_equal(image, read_image(THERMAL, rule))
    ]
    return rule


def as_tested(checkpoint, steps=SEG_STEPS):
    test = dict(test_dataloader=loader(seg(ann_file="c.txt", images="images", pipeline=steps)))
    test["test_dataloader"]["dataset"].update(img_suffix=".png")
    test.update(test_cfg={}, test_evaluator=dict(type="DumpResults", out_file_path="r.pkl"))
    write(Path("c.txt"), "day 1/c")
    write(Path("out/masks/day 1/c.png"), Path("out/masks/c.png").read_bytes())
    (runner := runner_for(seg(), load_from=checkpoint, **test)).test()
    return runner.model.seen


def without(key, content):
    return {name: value for name, value in content.items() if name != key}


@pytest.mark.parametrize("steps", [SEG_STEPS, NAMED])
def test_a_new_job_stretches_robustly_and_an_old_checkpoint_keeps_its_rule(deep, steps):
    assert rule_of(runner_for(seg(pipeline=steps), **SAVING).train().seen) == "robust"
    saved = CheckpointLoader.load_checkpoint("work/epoch_1.pth")
    torch.save(dict(saved, meta=without("a2gnn_stretch", saved["meta"])), "work/old.pth")
    for name, rule in ("work/epoch_1.pth", "robust"), ("work/old.pth", "max"):
        resumed = runner_for(seg(pipeline=steps), load_from=name, **AGAIN, **SAVING)
        assert rule_of(resumed.train().seen) == rule
        assert rule_of(as_tested(name, steps)) == rule
        assert rule_of(as_tested("work/epoch_2.pth", steps)) == rule


def test_an_old_folder_keeps_its_rule(deep):
    (deep / "labelled").rename("out")
    manifest = json.loads(Path("out/manifest.json").read_text())
    write(deep / "out/manifest.json", without("stretch", manifest))
    assert rule_of(runner_for(seg(), **SAVING).train().seen) == "max"
    assert (
        rule_of(items(DATASETS.build(dict(type="A2GNNDataset", out="out", dataset=seg())))) == "max"
    )
    assert rule_of(as_tested("work/epoch_1.pth")) == "max"


def test_a_job_without_the_hook_records_the_rule_too(deep):
    assert runner_for(seg()).train_loop
    wrapped = dict(type="A2GNNDataset", out="out", dataset=seg())
    assert rule_of(runner_for(wrapped, custom_hooks=[], **SAVING).train().seen) == "robust"
    assert rule_of(as_tested("work/epoch_1.pth")) == "robust"


def test_a_turn_that_the_decoders_disagree_on_is_loaded_as_labelled_or_refused(here):
    # Labelling turns the first, which hides the second from a check of one image of each kind.
    save_turned(here / "images/a.jpg", picture(0, SIZE)[0][::-1, ::-1], 3, kind=3)
    save_turned(here / "images/b.JPG", picture(1, SIZE)[0], 3, kind=4)
    by_pillow = seg(pipeline=[dict(LOAD, imdecode_backend="pillow"), *SEG_STEPS[1:]])
    with pytest.raises(InputError, match="EXIF rotation of .*b.JPG"):
        runner_for(by_pillow).train()
    seen = runner_for(seg(), hooks=[hook()]).train().seen
    init_default_scope("mmseg")
    browsed = items(DATASETS.build(dict(type="A2GNNDataset", out="out", dataset=by_pillow)))
    for samples in seen, browsed:
        assert_arrives(
            [pair for pair in samples if "b.JPG" not in pair[1].img_path], FILES[:1] + FILES[2:]
        )
        image = samples[1][0].permute(1, 2, 0).numpy()[..., ::-1]
        assert np.array_equal(image, read_image(Path("images/b.JPG")))
