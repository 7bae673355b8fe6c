"""Trained models, through the stock calls and tools/predict.py."""

import json
import runpy
import shutil
import sys

import numpy as np
import pytest
import torch
from mmengine.config import Config
from mmengine.registry import MODELS
from mmengine.runner import Runner
from mmengine.runner.checkpoint import CheckpointLoader
from PIL import Image
from pycocotools.coco import COCO
from support import (
    CAT,
    DOG,
    ROOT,
    decode,
    iou,
    make_voc,
    picture,
    read_mask,
    run,
    save_turned,
    snapshot,
    write,
)

from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.structures import Instance

PREDICT = ROOT / "tools/predict.py"
NEW = picture(9)  # no model has seen it
RTMDET = """
_base_ = "mmdet::rtmdet/rtmdet-ins_tiny_8xb32-300e_coco.py"
model = dict(test_cfg=dict(score_thr=0.0, max_per_img=2))
_base_.test_dataloader.dataset.pipeline[1].scale = (64, 64)
_base_.test_dataloader.dataset.pipeline[2].size = (64, 64)
"""


def trained(name, folder, changes):
    """Trains on true masks. The config that comes back has the hook, as a user's would."""
    config = Config.fromfile(ROOT / f"configs/a2gnn/{name}.py")
    config.custom_hooks[0].update(data=str(folder / "voc"), out=str(folder / "labels"))
    config.merge_from_dict(changes | {"randomness.seed": 0, "log_level": "ERROR"})
    config.test_pipeline[1].scale = config.test_dataloader.dataset.pipeline[1].scale = (128, 96)
    config.dump(path := folder / f"{name}.py")
    config.merge_from_dict(dict(custom_hooks=[], work_dir=str(folder / name)))
    config.val_cfg = config.val_dataloader = config.val_evaluator = None
    Runner.from_cfg(config).train()
    return path, folder / name / f"iter_{config.train_cfg.max_iters}.pth"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    make_voc(folder / "voc", train=0, val=4)
    write(folder / "new.png", NEW[0])
    return folder


@pytest.fixture(scope="module")
def segmentor(folder):
    for index in range(4):
        write(folder / f"cats/im{index}.png", png_bytes((picture(index)[1] == CAT).astype("u1")))
    steps = ["LoadImageFromFile", "LoadAnnotations", "PackSegInputs"]
    changes = {
        "model.data_preprocessor.size": (96, 128),
        "model.backbone.out_indices": (0,),
        "model.decode_head": dict(in_channels=[24], in_index=[0], num_classes=2, out_channels=1),
        "model.decode_head.threshold": 0.5,
        "model.decode_head.loss_decode.use_sigmoid": True,
        "train_dataloader.batch_size": 1,
        "train_dataloader.dataset": dict(
            _delete_=True,
            type="BaseSegDataset",
            metainfo=dict(classes=["background", "cat"]),
            data_prefix=dict(img_path=f"{folder}/voc/JPEGImages", seg_map_path=f"{folder}/cats"),
            pipeline=[dict(type=step) for step in steps],
        ),
        "train_cfg.max_iters": 30,
    }
    return trained("voc_box_laptop", folder, changes)


@pytest.fixture(scope="module")
def detector(folder):
    images = [dict(id=i, file_name=f"im{i}.jpg", width=128, height=96) for i in range(4)]
    annotations = [
        dict(id=20 * i + label, image_id=i, category_id=label, bbox=[x0, y0, x1 - x0, y1 - y0])
        | Instance.of(picture(i)[1] == label).to_coco((96, 128))
        for i in range(4)
        for label, (x0, y0, x1, y1) in picture(i)[2].items()
    ]
    categories = [dict(id=CAT, name="cat"), dict(id=DOG, name="dog")]
    truth = dict(images=images, annotations=annotations, categories=categories)
    steps = dict(type="LoadImageFromFile"), dict(type="LoadAnnotations", with_mask=True)
    changes = {
        "model.backbone.out_indices": (0, 1),
        "model.neck.in_channels": [24, 48],
        "model.rpn_head.anchor_generator.scales": [8],
        "model.roi_head.bbox_head.num_classes": 2,
        "model.roi_head.mask_head": dict(num_classes=2, num_convs=1),
        "model.train_cfg.rcnn.sampler.num": 16,
        "model.test_cfg.rpn.max_per_img": 30,
        "train_dataloader.batch_size": 1,
        "train_dataloader.dataset": dict(
            ann_file=str(write(folder / "truth.json", truth)),
            data_prefix=dict(img=f"{folder}/voc/JPEGImages"),
            metainfo=dict(classes=["cat", "dog"]),
            pipeline=[*steps, dict(type="PackDetInputs")],
        ),
        "param_scheduler": [dict(type="OneCycleLR", eta_max=5e-3, by_epoch=False)],
        "train_cfg.max_iters": 80,
    }
    return trained("voc_box_mask_rcnn_laptop", folder, changes)


@pytest.fixture
def predict(capsys):
    """Runs the script in this process, and returns what it said."""

    def command(*args, status=0):
        returned = runpy.run_path(str(PREDICT))["main"](list(map(str, args)))
        said = capsys.readouterr().err
        assert returned == status, said
        return said

    return command


def test_a_new_process_uses_both_models_in_every_way(segmentor, detector, folder, tmp_path):
    script = """
import runpy, sys
import mmseg_a2gnn
import numpy as np
from mmdet.apis import DetInferencer, inference_detector, init_detector
from mmseg.apis import MMSegInferencer, inference_model, init_model

tool, photo, out, *paths = sys.argv[1:]
seg, det = paths[:2], paths[2:]
found = inference_detector(init_detector(*det, device="cpu"), photo).pred_instances
inferred = DetInferencer(*det, device="cpu")(photo, return_datasamples=True)["predictions"][0]
np.savez(
    out + "/stock.npz",
    init_detector=found.masks[found.labels == 0][0],
    DetInferencer=inferred.pred_instances.masks[inferred.pred_instances.labels == 0][0],
    init_model=inference_model(init_model(*seg, device="cpu"), photo).pred_sem_seg.data[0],
    MMSegInferencer=MMSegInferencer(*seg, device="cpu")(photo)["predictions"],
)
for name, model in ("seg", seg), ("det", det):
    assert runpy.run_path(tool)["main"]([*model, photo, "--out", f"{out}/{name}"]) == 0
"""
    run(sys.executable, "-c", script, PREDICT, folder / "new.png", tmp_path, *segmentor, *detector)
    masks = dict(np.load(tmp_path / "stock.npz"))
    for name in "seg", "det":
        masks[name] = read_mask(tmp_path / name, "new")
        assert Image.open(tmp_path / name / "overlays/new.jpg").size == (128, 96)
    for name, mask in masks.items():
        assert iou(mask == 1, NEW[1] == CAT) > 0.6, name
    assert np.array_equal(masks["seg"], masks["init_model"])
    assert iou(masks["det"] == 2, NEW[1] == DOG) > 0.6
    assert (tmp_path / "det/classes.txt").read_text() == "background\ncat\ndog\n"
    assert not (folder / "labels").exists()


@pytest.mark.parametrize("library", ["mmseg", "mmdet"])
@pytest.mark.parametrize(
    "step, meta, rule",
    [
        ("LoadImageAsLabelled", dict(a2gnn_loader=True, a2gnn_stretch="robust"), "robust"),
        ("LoadImageAsLabelled", {}, "max"),
        ("LoadImageFromFile", dict(a2gnn_loader=True, a2gnn_stretch="robust"), "robust"),
        ("LoadImageFromFile", dict(a2gnn_loader=True), "max"),
    ],
)
def test_every_way_scales_a_deep_image_by_the_checkpoints_rule(
    request, predict, tmp_path, library, step, meta, rule
):
    from mmdet.apis import DetInferencer, inference_detector, init_detector
    from mmseg.apis import MMSegInferencer, inference_model, init_model

    fixture, inferencer, init, infer = dict(
        mmseg=("segmentor", MMSegInferencer, init_model, inference_model),
        mmdet=("detector", DetInferencer, init_detector, inference_detector),
    )[library]
    source, weights = request.getfixturevalue(fixture)
    config, saved = Config.fromfile(source), CheckpointLoader.load_checkpoint(str(weights))
    config.test_pipeline[0].type = config.test_dataloader.dataset.pipeline[0].type = step
    model = str(tmp_path / "config.py"), str(tmp_path / "model.pth")
    config.dump(model[0])
    torch.save(dict(state_dict=saved["state_dict"], meta=saved["meta"] | meta), model[1])
    values = 29000 + NEW[0][..., 0].astype(np.uint16)
    Image.fromarray(values).save(photo := tmp_path / "thermal.png")
    pixels, inputs = read_image(photo, rule), []

    def record(module, args):
        if type(module).__name__.endswith(("DataPreProcessor", "DataPreprocessor")):
            inputs.append(args[0]["inputs"][0].permute(1, 2, 0).numpy())

    with torch.nn.modules.module.register_module_forward_pre_hook(record):
        predict(*model, photo, "--out", tmp_path / "out")
        inferencer(*model, device="cpu")([str(photo), values, pixels])
        infer(built := init(*model, device="cpu"), str(photo))
        infer(built, pixels)
    assert [np.array_equal(image, pixels) for image in inputs] == [True] * 6


def test_coco_results_can_have_the_users_ids(predict, detector, folder, tmp_path):
    photo, truth = folder / "voc/JPEGImages/im2.jpg", folder / "truth.json"
    predict(*detector, photo, "--out", tmp_path, "--ids", truth)
    results = COCO(tmp_path / "images.json").loadRes(str(tmp_path / "results.json"))
    for label, (x0, y0, x1, y1) in picture(2)[2].items():
        best = results.loadAnns(results.getAnnIds(imgIds=[2], catIds=[label]))[0]
        assert iou(decode(best["segmentation"]), picture(2)[1] == label) > 0.6
        assert best["bbox"] == pytest.approx([x0, y0, x1 - x0, y1 - y0], abs=15)
    said = predict(*detector, folder / "new.png", "--out", tmp_path, "--ids", truth, status=2)
    assert "has no entry" in said


def test_where_nothing_is_found_the_files_are_still_written(predict, detector, folder, tmp_path):
    strict = "--cfg-options", "model.test_cfg.rcnn.score_thr=1.1"
    predict(*detector, folder / "new.png", "--out", tmp_path, *strict)
    assert np.array_equal(read_mask(tmp_path, "new"), np.zeros((96, 128)))
    assert (tmp_path / "overlays/new.jpg").is_file()
    assert json.loads((tmp_path / "results.json").read_text()) == []


@pytest.mark.parametrize("kind", ["segmentor", "detector"])
def test_tiles_find_what_shrinking_loses(request, predict, tmp_path, kind):
    model = request.getfixturevalue(kind)
    image, truth = np.tile(NEW[0], (3, 3, 1)), np.tile(NEW[1], (3, 3))
    command = *model, write(tmp_path / "large.png", image), "--out", tmp_path / "out"
    assert "to 33% of its width" in (said := predict(*command))
    assert "pass --tile 128" in said
    shrunk = iou(read_mask(tmp_path / "out", "large") == 1, truth == CAT)
    resize = "--cfg-options", "test_dataloader.dataset.pipeline.1.scale=(128,128)"
    assert "shrinks" not in predict(*command, "--tile", 128, *resize)
    tiled = iou(read_mask(tmp_path / "out", "large") == 1, truth == CAT)
    assert tiled > max(0.6, shrunk)
    assert "32 pixels or more" in predict(*command, "--tile", 8, status=2)


def test_a_model_at_its_cap_of_objects_says_so(predict, detector, folder, tmp_path):
    capped = "--cfg-options", "model.test_cfg.rcnn.max_per_img=1"
    assert "max_per_img" in predict(*detector, folder / "new.png", "--out", tmp_path, *capped)


def test_rtmdet_masks_have_the_images_size(predict, tmp_path):
    config = Config.fromfile(write(tmp_path / "rtmdet.py", RTMDET))
    model = MODELS.build(dict(config.model, _scope_="mmdet"))
    torch.nn.init.constant_(model.bbox_head.rtm_reg[0].bias, 2)  # so that boxes have an area
    torch.save(model.state_dict(), tmp_path / "rtmdet.pth")
    photo = write(tmp_path / "odd.png", np.zeros((202, 311, 3), np.uint8))
    predict(tmp_path / "rtmdet.py", tmp_path / "rtmdet.pth", photo, "--out", tmp_path / "out")
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert [result["segmentation"]["size"] for result in results] == [[202, 311]] * 2


@pytest.mark.parametrize(
    "kind", ["color_type=color", "color_type=unchanged", "imdecode_backend=pillow"]
)
def test_masks_are_upright_under_any_exif_orientation(predict, segmentor, tmp_path, kind):
    turn = Image.Transpose
    stored = [turn.FLIP_LEFT_RIGHT, turn.ROTATE_180, turn.FLIP_TOP_BOTTOM, turn.TRANSPOSE]
    stored += [turn.ROTATE_90, turn.TRANSVERSE, turn.ROTATE_270]
    image, truth = (np.roll(array, 15, axis=0) for array in NEW[:2])  # off both centre lines
    for orientation, how in enumerate(stored, 2):
        (exif := Image.Exif())[274] = orientation
        Image.fromarray(image).transpose(how).save(tmp_path / f"{orientation}.JPG", exif=exif)
    save_turned(tmp_path / "9.jpg", image, 3, kind=4)  # not turned, as in labelling
    loader = f"test_dataloader.dataset.pipeline.0.{kind}"
    predict(*segmentor, tmp_path, "--out", tmp_path / "out", "--cfg-options", loader)
    for orientation in range(2, 10):
        assert iou(read_mask(tmp_path / "out", orientation) == 1, truth == CAT) > 0.7


def test_folders_with_shared_stems_and_a_second_run(predict, segmentor, tmp_path):
    write(tmp_path / "a/x.png", NEW[0])
    write(tmp_path / "b/deep/x.png", NEW[0][:, ::-1])
    write(tmp_path / "b/cut.jpg", b"\xff\xd8")
    out = tmp_path / "out"
    command = *segmentor, tmp_path, tmp_path / "a/x.png", "--out", out
    assert "cut.jpg: cannot be decoded" in predict(*command, status=2)
    assert not out.exists()
    for _ in range(2):
        assert "Predicted on 2 images" in predict(*command, "--skip-bad")
    assert iou(read_mask(out, "a__x") == 1, NEW[1] == CAT) > 0.7
    assert iou(read_mask(out, "b__deep__x")[:, ::-1] == 1, NEW[1] == CAT) > 0.7


def test_nothing_of_the_users_is_overwritten(predict, segmentor, folder, tmp_path):
    predict(*segmentor, folder / "new.png", "--out", tmp_path / "edited")
    shutil.copytree(tmp_path / "edited", tmp_path / "read")
    for name in "edited", "theirs":
        write(tmp_path / name / "masks/new.png", NEW[1])
    write(tmp_path / "labels/manifest.json", {})
    (tmp_path / "labels/state").mkdir()
    before = snapshot(tmp_path)
    for name, photo, words in (
        ("edited", folder / "new.png", "has been edited"),
        ("theirs", folder / "new.png", "not an earlier prediction"),
        ("read", tmp_path / "read/overlays/new.jpg", "is an input"),
        ("labels", folder / "new.png", "holds training labels"),
        ("labels/manifest.json", folder / "new.png", "not a folder"),
    ):
        assert words in predict(*segmentor, photo, "--out", tmp_path / name, status=2)
    assert snapshot(tmp_path) == before


def test_a_checkpoint_that_does_not_fit_is_refused(predict, segmentor, detector, folder, tmp_path):
    torch.save(dict(state_dict={}), tmp_path / "empty.pth")
    for checkpoint, words in (
        (detector[1], "does not fit"),
        (tmp_path / "empty.pth", "is missing"),
        (folder / "new.png", "is damaged"),
        (tmp_path / "absent.pth", "does not exist"),
    ):
        command = segmentor[0], checkpoint, folder / "new.png", "--out", tmp_path / "out"
        assert words in predict(*command, status=2)
    assert not (tmp_path / "out").exists()


def test_one_channel_survives_the_crf_and_several_scales(segmentor, folder, tmp_path, monkeypatch):
    config = Config.fromfile(segmentor[0])
    config.test_dataloader.dataset = config.train_dataloader.dataset | dict(indices=1)
    config.tta_pipeline[1].transforms[0] = config.tta_pipeline[1].transforms[0][2:4]
    config.tta_model.type = "mmseg.SegTTAModel"
    config.dump(path := tmp_path / "config.py")
    text = path.read_text()
    for flag in "--crf", "--tta":
        command = (
            path,
            segmentor[1],
            flag,
            "--crf",
            "--work-dir",
            tmp_path,
            "--out",
            tmp_path / flag,
        )
        monkeypatch.setattr(sys, "argv", ["test.py", *map(str, command)])
        monkeypatch.setenv("LOCAL_RANK", "0")
        runpy.run_path(str(ROOT / "tools/test.py"), run_name="__main__")
        mask = np.array(Image.open(tmp_path / flag / "im0.png"))
        assert iou(mask == 1, picture(0)[1] == CAT) > 0.85
    assert path.read_text() == text  # although it lies in the work folder
