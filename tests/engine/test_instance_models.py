"""A step of each of mmdet's stock instance models on our labels, through its own pipeline."""

import os
import shutil

import numpy as np
import pytest
import torch
from mmcv.ops import roi_align
from mmengine.config import Config
from mmengine.hooks import Hook
from mmengine.hub import get_config
from mmengine.runner import Runner
from support import CAT, DOG, QUICK

from mmseg_a2gnn.data.classes import VOC_CLASSES
from mmseg_a2gnn.engine.dataset_tree import map_config
from mmseg_a2gnn.models.backbones.efficientnet_lite import EfficientNetLite

MODELS = {
    "rtmdet": "rtmdet/rtmdet-ins_tiny_8xb32-300e_coco.py",
    "mask2former": "mask2former/mask2former_r50_8xb2-lsj-50e_coco.py",
    "solov2": "solov2/solov2_r50_fpn_1x_coco.py",
    "condinst": "condinst/condinst_r50_fpn_ms-poly-90k_coco_instance.py",
    "yolact": "yolact/yolact_r50_1xb8-55e_coco.py",
    "cascade": "cascade_rcnn/cascade-mask-rcnn_r50_fpn_1x_coco.py",
    "ms_rcnn": "ms_rcnn/ms-rcnn_r50_fpn_1x_coco.py",
    "point_rend": "point_rend/point-rend_r50-caffe_fpn_ms-1x_coco.py",
}


def small(key, value):
    """Twenty classes, small images and few proposals."""
    if key in ("num_classes", "num_things_classes") and value == 80:
        return 20
    if key in ("scale", "scales", "img_scale", "crop_size", "size") and isinstance(value, int):
        return 128
    return dict(num=16, num_points=64, max_per_img=16, allowed_border=-1).get(key, value)


class Watcher(Hook):
    def __init__(self):
        self.steps = []

    def after_train_iter(self, runner, batch_idx, data_batch, outputs):
        self.steps.append((data_batch["data_samples"], outputs))


@pytest.mark.parametrize("name", MODELS)
def test_a_stock_instance_model_takes_a_step_on_our_masks(labelled, tmp_path, name):
    if name != "rtmdet" and not os.environ.get("A2GNN_ALL_MODELS"):
        pytest.skip("slow; set A2GNN_ALL_MODELS=1")
    root, out = labelled[0], shutil.copytree(labelled[1], tmp_path / "out")
    config = Config(map_config(get_config(f"mmdet::{MODELS[name]}").to_dict(), small))
    config.model.backbone.init_cfg = None
    if name == "mask2former":
        config.model.panoptic_head.loss_cls.class_weight = [1.0] * 20 + [0.1]
    config.train_dataloader.update(batch_size=2, num_workers=0, persistent_workers=False)
    config.train_dataloader.sampler = dict(type="DefaultSampler")  # some never end an epoch
    config.train_dataloader.dataset.update(
        data_root=None,
        ann_file=str(out / "instances.json"),
        data_prefix=dict(img=str(root / "JPEGImages")),
        metainfo=dict(classes=VOC_CLASSES),
        indices=2,
    )
    ours = dict(type="A2GNNPseudoLabelHook", data=str(root), out=str(out), cfg_options=QUICK)
    config.custom_hooks = [*config.get("custom_hooks", []), ours]
    config.train_cfg = dict(by_epoch=True, max_epochs=1)
    if name == "rtmdet":  # its second epoch has the pipeline of its last ones
        config.train_cfg.max_epochs, config.custom_hooks[1].switch_epoch = 2, 1
    config.val_cfg = config.val_dataloader = config.val_evaluator = None
    config.default_hooks.checkpoint = config.param_scheduler = None
    config.update(work_dir=str(tmp_path), experiment_name=name, log_level="WARNING")
    config.randomness = dict(seed=0)

    runner = Runner.from_cfg(config)
    runner.register_hook(watcher := Watcher())
    runner.train()
    assert len(watcher.steps) == config.train_cfg.max_epochs
    for samples, losses in watcher.steps:
        found = [sample.gt_instances for sample in samples]
        assert {label + 1 for f in found for label in f.labels.tolist()} == {CAT, DOG}
        assert all(len(sample.ignored_instances) == 0 for sample in samples)
        assert sum(f.masks.areas.sum() for f in found) > 200
        assert np.isfinite(losses["loss"].item())
        assert any(value > 0 for key, value in losses.items() if "mask" in key)


def test_mmcvs_ops_can_read_the_backbones_maps():
    maps = EfficientNetLite(out_indices=(0,))(torch.rand(1, 3, 32, 32))
    box = torch.tensor([[0.0, 1, 1, 6, 6]])
    assert torch.equal(roi_align(maps[0], box, 3), roi_align(maps[0].contiguous(), box, 3))
