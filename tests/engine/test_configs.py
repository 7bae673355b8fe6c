"""Our configs and the hook, in the real Runner."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
import torch
from mmengine.config import Config
from mmengine.logging import MessageHub, MMLogger
from mmengine.registry import MODELS, DefaultScope, init_default_scope
from mmengine.runner import Runner
from support import (
    CAT,
    DOG,
    ROOT,
    assert_masks_fit,
    iou,
    make_voc,
    picture,
    read_mask,
    small_run,
    write,
)

from mmseg_a2gnn import InputError

CONFIGS = ROOT / "configs/a2gnn"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = make_voc(tmp_path_factory.mktemp("voc"))
    clicks = {}
    for index in range(4):
        mask, boxes = picture(index)[1:]
        write(root / f"Scribbles/im{index}.png", np.where(np.arange(96)[:, None] % 16, 255, mask))
        write(root / f"Saliency/im{index}.png", (mask > 0).astype(np.uint8) * 255)
        clicks[f"im{index}"] = [
            dict(x=(b[0] + b[2]) / 2, y=(b[1] + b[3]) / 2, cls=c) for c, b in boxes.items()
        ]
    write(root / "points.json", clicks)
    return root


@pytest.fixture
def load(root, tmp_path, monkeypatch):
    monkeypatch.setenv("VOC_ROOT", str(root))

    def configured(name, **changes):
        config = Config.fromfile(CONFIGS / f"{name}.py")
        config.merge_from_dict(small_run(config) | dict(work_dir=str(tmp_path)) | changes)
        return config

    return configured


def train(config):
    """Takes the config's steps, and returns the runner once the head has learned from them."""
    config.val_cfg = config.val_dataloader = config.val_evaluator = None
    config.default_hooks.checkpoint = None
    runner, before = Runner.from_cfg(config), []
    head = (
        runner.model.roi_head.bbox_head if "roi_head" in config.model else runner.model.decode_head
    )
    runner.optim_wrapper = runner.build_optim_wrapper(runner.optim_wrapper)
    runner.optim_wrapper.optimizer.register_step_pre_hook(
        lambda *_: before.extend(p.detach().clone() for p in head.parameters())
    )
    runner.train()
    assert np.isfinite(runner.message_hub.get_scalar("train/loss").current())
    assert any(not torch.equal(a, b) for a, b in zip(before, head.parameters(), strict=False))
    return runner


def unaugmented(runner):
    """The class masks that the training set loads, in order, before any augmentation."""
    dataset = runner.train_dataloader.dataset
    for index in range(len(dataset)):
        results, steps = dataset.get_data_info(index), iter(dataset.pipeline.transforms)
        while not results.keys() & {"gt_seg_map", "gt_masks"}:
            results = next(steps)(results)
        if "gt_masks" in results:
            labels = results["gt_bboxes_labels"][:, None, None] + 1
            yield (results["gt_masks"].masks * labels).max(0)
        else:
            yield results["gt_seg_map"]


def worst_iou(runner):
    masks = enumerate(unaugmented(runner))
    return min(iou(mask == c, picture(i)[1] == c) for i, mask in masks for c in (CAT, DOG))


@pytest.mark.parametrize(
    "name", ["", "_pspnet", "_deeplabv2", "_deeplabv2_res2net", "_tree_fcn", "_mask_rcnn"]
)
def test_each_model_takes_a_step_on_our_labels(load, root, name):
    config = load(f"voc_box{name}")
    assert config.model.backbone.depth == 101
    assert worst_iou(train(config)) > 0.9
    assert sorted(p.stem for p in root.glob("a2gnn/box/masks/*")) == ["im0", "im1", "im2", "im3"]


@pytest.mark.parametrize("name", ["scribble", "point", "tag", "tag_saliency", "box_online_seeds"])
def test_a_stock_model_takes_a_step_on_each_kind_of_label(load, name):
    config = load(f"voc_{name}", **{"model.backbone.depth": 50})
    for hook in config.custom_hooks:
        hook.cfg_options = {
            "seeds.size": 64,
            "seeds.rounds": 1,
            "seeds.train.max_steps": 2,
            "propagation": None,
        }
    runner = train(config)
    masks = list(unaugmented(runner))
    assert all(np.isin(mask, (CAT, DOG)).mean() > 0.1 for mask in masks)
    for hook in config.custom_hooks:
        assert np.array_equal(masks, [read_mask(Path(hook.out), f"im{i}") for i in range(4)])
    # Two steps of learning are too few for clicks and tags to find an outline.
    if name in ("scribble", "box_online_seeds"):
        assert worst_iou(runner) > 0.8


def test_every_config_reads_what_its_hook_writes(monkeypatch):
    monkeypatch.setenv("A2GNN_LABELS", "/elsewhere")
    for path in CONFIGS.glob("[vc]oc*.py"):
        config = Config.fromfile(path)
        for hook in config.custom_hooks:
            assert hook.out.startswith("/elsewhere/")
            assert f'"{hook.out}/' in json.dumps(config.train_dataloader.dataset)


def test_the_run_is_as_it_would_be_without_the_hook(load, tmp_path):
    def state(config):
        runner = Runner.from_cfg(config)
        assert runner.train_loop
        assert MMLogger.get_current_instance() is runner.logger
        assert MessageHub.get_current_instance() is runner.message_hub
        scope = DefaultScope.get_current_instance().scope_name
        return scope, random.random(), np.random.rand(), float(torch.rand(()))

    masks = {"train_dataloader.dataset.data_prefix.seg_map_path": str(tmp_path / "out/masks")}
    config = load("voc_box_laptop", randomness=dict(seed=3), **masks)
    config.custom_hooks[0].out = str(tmp_path / "out")
    with_hook = state(config)
    assert_masks_fit(tmp_path / "out", range(4))
    config.custom_hooks = []
    assert state(config) == with_hook


@pytest.mark.parametrize(
    "name, changes, words",
    [
        ("laptop", {"model.decode_head.num_classes": 19}, "decode_head.num_classes is 19"),
        (
            "laptop",
            {"custom_hooks.0.classes": ["cat", "dog", "yak"]},
            r"Only the labels have \['yak'\]",
        ),
        ("mask_rcnn", {"model.roi_head.mask_head.num_classes": 80}, "mask_head.num_classes is 80"),
        ("mask_rcnn", {"custom_hooks.0.supervision": "tag"}, "tell no instances apart"),
    ],
)
def test_a_config_that_disagrees_is_refused_before_labelling(load, tmp_path, name, changes, words):
    config = load(f"voc_box_{name}", **changes, **{"custom_hooks.0.out": str(tmp_path / "out")})
    with pytest.raises(InputError, match=words):
        Runner.from_cfg(config).train()
    assert not (tmp_path / "out").exists()


def test_a_batch_with_every_pixel_ignored_gives_no_nan(load):
    from mmengine.structures import PixelData
    from mmseg.structures import SegDataSample

    init_default_scope("mmseg")
    sample = SegDataSample(gt_sem_seg=PixelData(data=torch.full((1, 32, 32), 255)))
    for name in "voc_box", "voc_box_pspnet", "voc_box_deeplabv2":
        head = MODELS.build(
            dict(load(name).model.decode_head, in_channels=8, norm_cfg=None, _scope_="mmseg")
        )
        loss = head.loss([torch.rand(2, 8, 4, 4)] * 4, [sample] * 2, None)["loss_ce"]
        assert loss.item() == 0


def test_resnet38_serves_a_stock_head(load):
    init_default_scope("mmseg")
    model = load("voc_box_pspnet").model
    model.backbone, model.auxiliary_head = dict(type="ResNet38"), None
    model.decode_head.update(in_channels=4096, in_index=2, channels=8, norm_cfg=None)
    assert MODELS.build(model)(torch.rand(1, 3, 32, 32)).shape == (1, 21, 4, 4)
