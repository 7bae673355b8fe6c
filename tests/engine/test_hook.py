"""Stock set-ups under the hook: what reaches the model, or the refusal."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from hook_setups import (
    CLASSES,
    FILES,
    LOAD,
    PACK,
    SEG_STEPS,
    assert_arrives,
    concat,
    det,
    hook,
    items,
    loader,
    mask_of,
    runner_for,
    seg,
    truth,
    validation,
)
from mmdet.datasets.transforms import LoadAnnotations
from mmengine.config import Config
from mmengine.hooks import Hook
from mmengine.registry import DATASETS, init_default_scope
from mmengine.runner import FlexibleRunner, Runner
from PIL import Image
from support import CAT, iou, write

from mmseg_a2gnn import InputError


def renumber(results):
    return results | dict(gt_seg_map=results["gt_seg_map"].clip(0, 1))


def steps(*first):
    return dict(pipeline=[*first, PACK])


class LoadBoth(LoadAnnotations):
    """A user's own step, which the hook leaves as it is."""


WITH_SEG = dict(img="images", seg="out/masks")
HUMAN = seg(images="human", masks="human")
RESIZE, FLIP = dict(type="Resize", scale=(32, 32)), dict(type="RandomFlip", prob=0.1)
TRAINS = None
SETUPS = {
    "any suffix, subfolders, a photo without boxes": (seg(), {}, TRAINS),
    "label_map": (seg("PascalVOCDataset", ann_file="all.txt"), {}, TRAINS),
    "own suffixes": (seg(img_suffix=".tif", seg_map_suffix="_manual1.png"), {}, TRAINS),
    "data_root": (seg(data_root="images", images="", masks="../out/masks"), {}, TRAINS),
    "two lists": (concat(seg(ann_file="ab.txt"), seg(ann_file="cd.txt")), {}, TRAINS),
    "human masks too": (
        concat(HUMAN, dict(type="RepeatDataset", times=2, dataset=seg())),
        {},
        TRAINS,
    ),
    "mixing": (
        dict(type="MultiImageMixDataset", dataset=seg(pipeline=SEG_STEPS[:2]), pipeline=[PACK]),
        {},
        TRAINS,
    ),
    "FlexibleRunner": (seg(), dict(kind=FlexibleRunner), TRAINS),
    "instances": (det(filter_cfg=dict(filter_empty_gt=True, min_size=32)), {}, TRAINS),
    "poly2mask": (det(loading=dict(poly2mask=False)), {}, TRAINS),
    "balanced": (dict(type="ClassBalancedDataset", oversample_thr=2, dataset=det()), {}, TRAINS),
    "reduces zero by default": (
        seg("LoveDADataset", metainfo=dict(classes=["background", "building", "road"])),
        {},
        "train_dataloader.dataset.reduce_zero_label",
    ),
    "reduces zero in the transform": (
        seg(**steps(LOAD, dict(type="LoadAnnotations", reduce_zero_label=True))),
        {},
        "LoadAnnotations fails.*reduce_zero_label",
    ),
    "classes that VOC lacks": (
        seg("PascalVOCDataset", ann_file="all.txt", metainfo=dict(classes=["background", "yak"])),
        {},
        "dataset.type` to .BaseSegDataset",
    ),
    "class order": (seg(metainfo=dict(classes=["background", "dog", "cat"])), {}, "order differs"),
    "reads other masks": (HUMAN, {}, "reads nothing in.*dataset.data_prefix.seg_map_path"),
    "reads the boxes": (det(ann_file="boxes.json"), {}, "reads nothing in"),
    "reads a stage": (seg(masks="out/stages/seeds"), {}, "seg_map_path` is out/stages"),
    "other photos of the same names": (seg(images="other"), {}, "data_prefix.img_path` leads"),
    "other photos for instances": (det(images="other"), {}, "data_prefix.img` leads"),
    "a part of the photos": (seg(images="images/day 1"), {}, "2 labelled images would not"),
    "a short list": (seg(ann_file="ab.txt"), dict(hooks=[hook(split="all.txt")]), "ann_file`, ab"),
    "a long list": (seg(ann_file="all.txt"), dict(hooks=[hook(split="ab.txt")]), "names 2 images"),
    "min_size": (det(filter_cfg=dict(min_size=50)), {}, "filter_cfg"),
    "no masks loaded": (det(loading=dict(with_mask=False)), {}, "with_mask=True"),
    "no annotations loaded": (seg(**steps(LOAD)), {}, "does not load both"),
    "resized first": (seg(**steps(LOAD, RESIZE, SEG_STEPS[1])), {}, "moves the pixels"),
    "flipped first": (seg(**steps(LOAD, FLIP, SEG_STEPS[1])), {}, "moves the pixels"),
    "EXIF ignored": (
        seg(**steps(dict(LOAD, color_type="color_ignore_orientation"), SEG_STEPS[1])),
        {},
        "EXIF",
    ),
    "semantic masks as colours": (
        det(
            data_prefix=WITH_SEG,
            loading=dict(type=LoadBoth, with_seg=True),
        ),
        {},
        "LoadBoth does not read the semantic masks as class indices",
    ),
    "renumbered": (seg(**steps(*SEG_STEPS[:2], renumber)), {}, "class 2 go into"),
    "unlike parts": (concat(seg(), HUMAN | dict(reduce_zero_label=True)), {}, "meta information"),
    "ignore_index": (seg(), dict(head=dict(ignore_index=0)), "decode_head.ignore_index is 0"),
    "one channel": (seg(), dict(head=dict(out_channels=1)), "decode_head.out_channels is 1"),
    "order of the validation file": (
        det(),
        validation(det(ann_file="reversed.json"), type="CocoMetric"),
        "class order differs.*val_dataloader.dataset.ann_file",
    ),
    "order of the metric's file": (
        det(),
        validation(det(ann_file="boxes.json"), type="CocoMetric", ann_file="reversed.json"),
        "class order differs.*val_evaluator.ann_file",
    ),
    "human masks of other classes": (
        concat(seg(), HUMAN | dict(metainfo=dict(classes=["sky", "dog"])), ignore_keys="classes"),
        {},
        "class order differs.*datasets.1",
    ),
    "a human file without cats": (concat(det(), det(ann_file="dogs.json")), {}, r"lacks.*\['cat"),
}


@pytest.mark.parametrize("name", SETUPS)
def test_each_image_reaches_the_model_with_its_mask_or_the_run_is_refused(here, name):
    dataset, changes, refusal = SETUPS[name]
    if refusal:
        with pytest.raises(InputError, match=refusal):
            runner_for(dataset, **changes).train_dataloader  # noqa: B018
        assert not (here / "out").exists()
    else:
        (here / "labelled").rename("out")
        seen = runner_for(dataset, **changes).train().seen
        assert_arrives(seen)
        assert any(s.img_path == "human/h.jpg" for _, s in seen) == (name == "human masks too")


def test_a_head_with_one_channel_learns_one_class_with_a_sigmoid(here):
    boxes = json.loads(Path("boxes.json").read_text())
    cats = [box for box in boxes["annotations"] if box["category_id"] == CAT]
    write(here / "boxes.json", boxes | dict(annotations=cats, categories=boxes["categories"][:1]))
    dataset, head = seg(metainfo=dict(classes=CLASSES[:2])), dict(num_classes=2, out_channels=1)
    with pytest.raises(InputError, match="use_sigmoid=True"):
        runner_for(dataset, head).train()
    head.update(loss_decode=dict(type="CrossEntropyLoss", use_sigmoid=True))
    seen = runner_for(dataset, head).train().seen
    assert iou(mask_of(seen[0][1]) == 1, truth("a.jpg") == 1) > 0.8


def test_what_is_left_out_on_purpose_is_said(here, capsys):
    (here / "labelled").rename("out")
    assert_arrives(runner_for(seg(indices=2)).train().seen, FILES[:2])
    printed = capsys.readouterr().out
    assert "indices` keeps only 2 of 4" in printed
    assert "leaves out 1 images without labels, such as images/no boxes.jpg" in printed


def test_lists_under_a_wrapper_choose_what_is_labelled(here):
    lists = [seg(ann_file=str(write(here / f"{name}.lst", name))) for name in "ac"]
    assert_arrives(runner_for(concat(*lists)).train().seen, FILES[::2])
    assert sorted(path.stem for path in here.glob("out/masks/*")) == ["a", "c"]


def test_a_copy_of_the_photos_keeps_its_own_paths(here):
    (here / "labelled").rename("out")
    shutil.copytree("images", "original")
    assert_arrives(runner_for(seg(), hooks=[hook(images="original")]).train().seen)


def test_two_hooks_feed_one_wrapper(here):
    hooks = [hook(out=name, split=f"{name}.txt") for name in ("ab", "cd")]
    parts = [det(ann_file=f"{name}/instances.json") for name in ("ab", "cd")]
    assert_arrives(runner_for(concat(*parts), hooks=hooks).train().seen)


@pytest.mark.parametrize("wrap", [{}, dict(type="A2GNNDataset", out="out")])
def test_mmdet_gets_the_semantic_masks_as_indices(here, wrap):
    (here / "labelled").rename("out")
    dataset = det(data_prefix=WITH_SEG, loading=dict(with_seg=True))
    init_default_scope("mmdet")
    if wrap:
        seen = items(DATASETS.build(dict(wrap, dataset=dataset)))
    else:
        seen = runner_for(dataset).train().seen
    assert all(sample.gt_sem_seg.sem_seg.shape == (1, 48, 64) for _, sample in seen)
    assert_arrives(seen)


def test_the_advice_for_a_validation_hook_keeps_its_images_out_of_training(here):
    def runner(train, val, outs=("ab", "cd")):
        hooks = [
            hook(out=out, split=f"{ids}.txt") for out, ids in zip(outs, ("ab", "cd"), strict=True)
        ]
        scoring = validation(seg(masks=f"{val}/masks"), type="IoUMetric")
        return runner_for(seg(masks=f"{train}/masks"), hooks=hooks, **scoring)

    for setup, advice in (
        (("ab", "ab", ("ab", "ab")), "Give each a folder of its own"),
        (("ab", "ab"), "reads .*cd. If its images are for validation, point `val_dataloader"),
        (("other", "cd"), "a hook that labels the training images"),
    ):
        with pytest.raises(InputError, match=advice) as refusal:
            runner(*setup).train()
        assert "cd/masks" not in str(refusal.value)
    (advised := runner("ab", "cd")).train_loop  # noqa: B018
    assert_arrives(items(advised.train_dataloader.dataset), FILES[:2])
    assert_arrives(items(advised.val_dataloader.dataset), FILES[2:])


def test_labels_that_only_validation_reads_are_not_advised_for_training(here):
    scoring = validation(seg(), type="IoUMetric")
    with pytest.raises(InputError, match="add such a hook") as refusal:
        runner_for(HUMAN, hooks=[hook(split="cd.txt")], **scoring).train()
    assert "out/masks" not in str(refusal.value)


def test_two_hooks_must_number_the_classes_alike(here):
    turned = ["background", "dog", "cat"]
    hooks = [hook(split="ab.txt"), hook(out="val", split="cd.txt", classes=turned)]
    scoring = validation(seg(masks="val/masks", metainfo=dict(classes=turned)), type="IoUMetric")
    with pytest.raises(InputError, match="Give both hooks the same `classes`"):
        runner_for(seg(), hooks=hooks, **scoring).train()


def test_cudnn_tunes_for_training_but_not_for_labelling(here, monkeypatch):
    tuned = []
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", False)  # so that it is put back
    runner = runner_for(seg(), hooks=[hook(workers=1)], env_cfg=dict(cudnn_benchmark=True))
    with torch.nn.modules.module.register_module_forward_pre_hook(
        lambda *_: tuned.append(torch.backends.cudnn.benchmark)
    ):
        assert runner.train_loop
    assert (set(tuned), torch.backends.cudnn.benchmark) == ({False}, True)


def test_a_data_loader_that_is_an_object(here):
    (here / "labelled").rename("out")
    init_default_scope("mmseg")
    listed = Runner.build_dataloader(loader(concat(seg(ann_file="all.txt"))))
    assert_arrives(runner_for(seg(), train_dataloader=listed).train().seen)
    with pytest.raises(InputError, match="built with 2 images, but 4 have labels"):
        runner_for(seg(), train_dataloader=Runner.build_dataloader(loader(seg()))).train()


@DATASETS.register_module(force=True)
class OwnDataset(list):
    def __init__(self, folder):
        super().__init__(sorted(Path(folder).glob("*.png")))


def test_a_data_set_of_another_kind_gets_the_copy_and_a_warning(here, capsys):
    (here / "labelled").rename("out")
    files = runner_for(dict(type="OwnDataset", folder="out/masks")).train_dataloader.dataset
    assert "cannot check" in capsys.readouterr().out
    assert all(here / "work" in file.parents for file in files)
    assert iou(np.array(Image.open(files[0])) == 1, truth("a.jpg") == 1) > 0.8


@pytest.mark.parametrize("kind", [Runner, FlexibleRunner])
def test_testing_labels_nothing_though_a_hook_reads_the_iteration(here, kind):
    read = []

    class Visualiser(Hook):
        def after_test_iter(self, runner, **_):
            read.append(runner.iter)

    scoring = dict(type="DumpResults", out_file_path="results.pkl")
    test = dict(test_dataloader=loader(HUMAN), test_cfg={}, test_evaluator=scoring)
    runner = runner_for(seg(), kind=kind, hooks=[hook(), Visualiser()], resume=True, **test)
    runner.test()
    assert (read, (here / "out").exists()) == ([0], False)
    (here / "labelled").rename("out")
    assert_arrives(items(runner.train_dataloader.dataset))


def test_testing_refuses_a_file_in_another_class_order(here):
    torch.save(dict(state_dict={}, meta=dict(dataset_meta=dict(classes=CLASSES[1:]))), "a.pth")
    test = dict(test_dataloader=loader(det(ann_file="reversed.json")), test_cfg={})
    test.update(test_evaluator=dict(type="CocoMetric"), load_from="a.pth")
    with pytest.raises(InputError, match="class order differs"):
        runner_for(det(), **test).test()


def test_validation_on_our_labels_has_them_made_too(here):
    runner = runner_for(
        seg(ann_file="ab.txt"), **validation(seg(ann_file="cd.txt"), type="IoUMetric")
    )
    assert_arrives(items(runner.train_dataloader.dataset), FILES[:2])
    assert_arrives(items(runner.val_dataloader.dataset), FILES[2:])


@pytest.mark.parametrize("dataset, scope", [(seg(), "mmseg"), (det(), "mmdet")])
def test_a_tool_without_the_hook_reads_the_same_samples(here, dataset, scope):
    (here / "labelled").rename("out")
    init_default_scope(scope)
    wrapped = dict(type="A2GNNDataset", out="out", dataset=dataset)
    assert_arrives(items(DATASETS.build(wrapped)))
    assert_arrives(runner_for(wrapped).train().seen)


PURE = """
from mmcv.transforms import LoadImageFromFile
from mmengine.dataset import DefaultSampler, RepeatDataset
from mmseg.datasets import BaseSegDataset, LoadAnnotations, PackSegInputs
from mmseg_a2gnn.engine.hook import A2GNNPseudoLabelHook

default_scope = None
custom_hooks = [dict(type=A2GNNPseudoLabelHook, data="boxes.json", images="images", out="out",
                     cfg_options=dict(propagation=None, crf=None))]
steps = [dict(type=LoadImageFromFile), dict(type=LoadAnnotations), dict(type=PackSegInputs)]
inner = dict(type=BaseSegDataset, pipeline=steps,
             data_prefix=dict(img_path="images", seg_map_path="out/masks"))
train_dataloader = dict(batch_size=1, sampler=dict(type=DefaultSampler),
                        dataset=dict(type=RepeatDataset, times=1, dataset=inner))
experiment_name = "pure"
model, work_dir, log_level = dict(type="Recorder"), "work", "WARNING"
train_cfg = dict(by_epoch=True, max_epochs=1)
optim_wrapper = dict(optimizer=dict(type="SGD", lr=0.1))
"""


def test_a_config_in_pure_python(here):
    (here / "labelled").rename("out")
    config = Config.fromfile(write(here / "pure.py", PURE), lazy_import=True)
    assert_arrives(Runner.from_cfg(config).train().seen)
