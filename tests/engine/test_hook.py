"""Stock set-ups under the hook: what reaches the model, or the refusal."""

import copy
import json
import shutil
import uuid
from pathlib import Path

import numpy as np
import pytest
import torch
from mmdet.utils import register_all_modules as register_mmdet
from mmengine.config import Config
from mmengine.hooks import Hook
from mmengine.model import BaseModel
from mmengine.registry import DATASETS, MODELS, init_default_scope
from mmengine.runner import FlexibleRunner, Runner
from mmseg.utils import register_all_modules as register_mmseg
from PIL import Image
from support import CAT, DOG, coco_json, iou, on_ranks, picture, read_mask, snapshot, write

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.output.mask_files import png_bytes

SIZE = 48, 64
CLASSES = ["background", "cat", "dog"]
SEEDS_ONLY = dict(propagation=None, crf=None)
FILES = ["a.jpg", "b.JPG", "day 1/c.png", "day 1/deep/er/d.v2.jpeg"]  # the last has an EXIF turn
LOAD, PACK = dict(type="LoadImageFromFile"), dict(type="PackSegInputs")
SEG_STEPS = [LOAD, dict(type="LoadAnnotations"), PACK]


def truth(name):
    mask = picture(FILES.index(name), SIZE)[1]
    return (mask == CAT) + 2 * (mask == DOG)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Photos of every kind with their boxes and labels, one without, and one with a human mask."""
    register_mmseg(False), register_mmdet(False)
    root, boxes = tmp_path_factory.mktemp("project"), []
    for index, name in enumerate(FILES):
        image, _, corners = picture(index, SIZE)
        write(root / "images" / name, image)
        for label, (x0, y0, x1, y1) in corners.items():
            bbox = [x0, y0, x1 - x0, y1 - y0]
            boxes.append(dict(image_id=index + 1, category_id=label, bbox=bbox, area=1))
        write(root / "other" / name, picture(index + 9, SIZE)[0])
    (exif := Image.Exif())[274] = 6
    Image.fromarray(np.rot90(image)).save(root / "images" / name, exif=exif, quality=95)
    write(root / "images/no boxes.jpg", image)
    write(root / "human/h.jpg", picture(0, SIZE)[0])
    write(root / "human/h.png", png_bytes(truth("a.jpg").astype(np.uint8)))
    for file, order in ("boxes", 1), ("reversed", -1):
        categories = [(CAT, "cat"), (DOG, "dog")][::order]
        write(root / f"{file}.json", coco_json(boxes, categories, FILES, SIZE[::-1]))
    write(root / "dogs.json", coco_json([], [(DOG, "dog")]))
    for file, ids in dict(
        all="a\nb\nday 1/c\nd.v2", ab="a\nb", cd="\ufeffc\r\n\r\nd.v2.jpeg"
    ).items():
        write(root / f"{file}.txt", ids)
    labeler = PseudoLabeler(cfg_options=SEEDS_ONLY)
    labeler.label_dataset(root / "boxes.json", root / "labelled", images=root / "images")
    return root


@pytest.fixture
def here(project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(project, tmp_path / "project"))
    monkeypatch.setattr("gc.collect", lambda: 0)  # mmengine's call is most of a data set's time
    return Path.cwd()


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


@pytest.fixture(autouse=True)
def no_survey_of_the_machine(monkeypatch):
    monkeypatch.setattr(Runner, "_log_env", lambda *_: None)


def mask_of(sample):
    if "gt_sem_seg" in sample:
        return sample.gt_sem_seg.data[0].numpy()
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


def renumber(results):
    return results | dict(gt_seg_map=results["gt_seg_map"].clip(0, 1))


def steps(*first):
    return dict(pipeline=[*first, PACK])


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


@pytest.mark.parametrize("kind", [seg, det])
def test_no_other_job_command_or_editor_changes_a_jobs_labels(here, a2gnn, kind):
    first = runner_for(kind(), hooks=[hook(split="ab.txt")]).train_dataloader.dataset
    began = [mask_of(sample) for _, sample in items(first)]
    second = runner_for(kind(), hooks=[hook(split="cd.txt", seed=1)]).train_dataloader.dataset
    assert len(list(here.glob("out/masks/*"))) == 4

    with open("out/masks/c.png", "r+b") as stream:  # in place, as a hard link would show
        stream.write(png_bytes(np.zeros(SIZE, np.uint8)))
    options = ["--cfg-options", "propagation=None", "--split", "cd.txt", "--images", "images"]
    a2gnn("label", "boxes.json", "--out", "out", *options)
    assert not (here / "out/masks/a.png").exists()
    assert not read_mask(here / "out", "c").any()
    assert np.array_equal([mask_of(sample) for _, sample in items(first)], began)
    assert_arrives(items(first), FILES[:2])
    assert_arrives(items(second), FILES[2:])


def test_a_resumed_job_keeps_its_labels_and_a_new_one_takes_corrections(here, capsys):
    (here / "labelled").rename("out")
    saving = dict(default_hooks=dict(checkpoint=dict(type="CheckpointHook", interval=1)))
    runner_for(seg(), **saving).train()
    write(here / "out/masks/a.png", np.full((*SIZE, 3), (0, 128, 0), np.uint8))  # all dog, as RGB
    (here / "work").rename("moved")
    again = dict(resume=True, load_from="moved/epoch_1.pth")
    again.update(train_cfg=dict(by_epoch=True, max_epochs=2))
    assert_arrives(runner_for(seg(), **again).train().seen)
    assert (mask_of(runner_for(seg()).train().seen[0][1]) == 2).all()

    shutil.rmtree("moved/a2gnn_labels")
    assert runner_for(seg(), **again).train_loop
    assert "no longer in" in capsys.readouterr().out


def test_a_resumed_job_keeps_its_labels_and_a_new_one_takes_given_masks(here):
    (here / "labelled").rename("out")
    saving = dict(default_hooks=dict(checkpoint=dict(type="CheckpointHook", interval=1)))
    runner_for(seg(), **saving).train()
    drawn = truth("a.jpg").astype(np.uint8)
    drawn[:2] = 255
    write(here / "few/a.png", png_bytes(drawn))
    taught = dict(hooks=[hook(masks="few")])
    assert np.array_equal(mask_of(runner_for(seg(), **taught).train().seen[0][1]), drawn)
    again = dict(resume=True, train_cfg=dict(by_epoch=True, max_epochs=2), **taught)
    seen = runner_for(seg(), load_from="work/epoch_1.pth", **again).train().seen
    assert_arrives(seen)
    assert 255 not in mask_of(seen[0][1])


def test_a_read_only_folder_is_used_as_it_is(here, monkeypatch):
    (here / "labelled").rename("out")
    with Image.open("out/masks/a.png") as mask:
        mask.convert("RGB").save("out/masks/a.png")
    before = snapshot(here / "out")
    monkeypatch.setattr("os.access", lambda path, _: Path(path).name != "out")  # root may write
    assert_arrives(runner_for(seg()).train().seen)
    assert snapshot(here / "out") == before


def test_each_rank_gets_every_mask_though_its_work_dir_is_its_own(here):
    def job(rank):
        assert_arrives(items(runner_for(seg(), work_dir=f"node{rank}").train_dataloader.dataset))

    assert on_ranks(job) == [None, None]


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
