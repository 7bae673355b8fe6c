"""Small stock set-ups that train under the hook, and checks of what they are fed."""

import copy
import uuid
from pathlib import Path

import numpy as np
import torch
from mmengine.model import BaseModel
from mmengine.registry import MODELS
from mmengine.runner import Runner
from support import CAT, DOG, iou, picture

SIZE = 48, 64
CLASSES = ["background", "cat", "dog"]
SEEDS_ONLY = dict(propagation=None, crf=None)
FILES = ["a.jpg", "b.JPG", "day 1/c.png", "day 1/deep/er/d.v2.jpeg"]  # the last has an EXIF turn
LOAD, PACK = dict(type="LoadImageFromFile"), dict(type="PackSegInputs")
SEG_STEPS = [LOAD, dict(type="LoadAnnotations"), PACK]


def truth(name):
    mask = picture(FILES.index(name), SIZE)[1]
    return (mask == CAT) + 2 * (mask == DOG)


def seg(kind="BaseSegDataset", images="images", masks="out/masks", **more):
    prefix = dict(img_path=images, seg_map_path=masks)
    usual = dict(metainfo=dict(classes=CLASSES), data_prefix=prefix, pipeline=SEG_STEPS)
    return dict(usual, type=kind, **more)


def det(images="images", loading=(), **more):
    load = dict(dict(type="LoadAnnotations", with_bbox=True, with_mask=True), **dict(loading))
    usual = dict(ann_file="out/instances.json", metainfo=dict(classes=CLASSES[1:]))
    usual.update(data_prefix=dict(img=images), pipeline=[LOAD, load, dict(type="PackDetInputs")])
    return dict(usual, type="CocoDataset", **more)


def concat(*datasets, **more):
    return dict(type="ConcatDataset", datasets=list(datasets), **more)


def loader(dataset):
    return dict(dataset=dataset, batch_size=1, sampler=dict(type="DefaultSampler", shuffle=False))


def validation(dataset, **metric):
    return dict(val_dataloader=loader(dataset), val_cfg={}, val_evaluator=metric)


def hook(**changes):
    usual = dict(data="boxes.json", images="images", out="out", cfg_options=SEEDS_ONLY)
    return dict(usual, type="A2GNNPseudoLabelHook", **changes)


@MODELS.register_module(force=True)
class Recorder(BaseModel):
    """Keeps what a training step is given."""

    def __init__(self, head=None):
        super().__init__()
        self.weight, self.seen = torch.nn.Parameter(torch.ones(1)), []
        if head is not None:
            usual = dict(type="FCNHead", in_channels=1, channels=1, num_classes=3)
            self.decode_head = MODELS.build(usual | head)

    def forward(self, inputs, data_samples, mode):
        self.seen += zip(inputs, data_samples, strict=True)
        return dict(loss=self.weight.sum()) if mode == "loss" else data_samples


def runner_for(dataset, head=None, kind=Runner, hooks=None, **changes):
    detects = "CocoDataset" in repr(dataset)
    config = dict(
        model=dict(type="Recorder", head=None if detects else head or {}),
        default_scope="mmdet" if detects else "mmseg",
        train_dataloader=loader(dataset),
        train_cfg=dict(by_epoch=True, max_epochs=1),
        optim_wrapper=dict(optimizer=dict(type="SGD", lr=0.1)),
        custom_hooks=hooks or [hook()],
        default_hooks=dict(checkpoint=None),
        work_dir="work",
        experiment_name=uuid.uuid4().hex,  # mmengine keeps one scope and one logger for each name
        log_level="WARNING",
    )
    return kind(**copy.deepcopy(config) | changes)


def mask_of(sample):
    if "gt_sem_seg" in sample:
        return sample.gt_sem_seg.values()[0][0].numpy()  # mmseg and mmdet name it differently
    found = sample.gt_instances
    return (found.masks.to_ndarray() * (found.labels.numpy()[:, None, None] + 1)).max(0)


def assert_arrives(seen, names=FILES):
    """Each of these photos, under the user's path, with the mask that was made for it."""
    seen = [(image, sample) for image, sample in seen if sample.img_path != "human/h.jpg"]
    paths = [Path(sample.img_path).absolute() for _, sample in seen]
    assert set(paths) == {Path("images", name).absolute() for name in names}
    for path, (image, sample) in zip(paths, seen, strict=True):
        name, mask = path.relative_to(Path("images").absolute()).as_posix(), mask_of(sample)
        assert min(iou(mask == label, truth(name) == label) for label in (1, 2)) > 0.8
        upright = picture(FILES.index(name), SIZE)[0]
        assert np.abs(image.permute(1, 2, 0).numpy()[..., ::-1] - upright.astype(int)).mean() < 12


def items(dataset):
    return [(dataset[i]["inputs"], dataset[i]["data_samples"]) for i in range(len(dataset))]
