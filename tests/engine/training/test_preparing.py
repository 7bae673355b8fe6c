"""What `a2gnn train --write-only` holds out, chooses, writes and refuses."""

import json
import shutil
import sys

import numpy as np
import pytest
from drawn_sets import drawn, label_set, listed, sources, write_set
from mmengine.config import Config
from PIL import Image
from support import snapshot, write

from mmseg_a2gnn import InputError, PseudoLabeler, train
from mmseg_a2gnn.output.changes import Change, change_object
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.output.states import summed_up
from mmseg_a2gnn.structures import Instance


@pytest.fixture
def work(tmp_path):
    return tmp_path / "work"


@pytest.fixture
def prepare(a2gnn, work):
    """Returns the config, and what the command said."""

    def command(out, model, *options):
        said = a2gnn("train", out, "--model", model, "--work-dir", work, "--write-only", *options)
        assert said.out == f"{work / 'config.py'}\n"
        return Config.fromfile(work / "config.py"), said.err

    return command


def some_of(truth, names, path):
    data = json.loads(truth.read_text())
    images = [image for image in data["images"] if image["file_name"] in names]
    ids = [image["id"] for image in images]
    own = [each for each in data["annotations"] if each["image_id"] in ids]
    return write(path, data | dict(images=images, annotations=own))


def test_a_tenth_is_held_out_and_names_stay_text(prepare, twelve, work):
    config, said = prepare(twelve, "mask_rcnn")
    held = sources(work, "val")
    assert len(held) == 2 and len(held | sources(work, "train")) == 12
    assert len(sources(work, "train")) == 10
    assert set((work / "data/held_out.txt").read_text().split()) == held
    assert config.classes == (twelve / "classes.txt").read_text("utf-8").splitlines()[1:]
    assert "sized for a CPU" in said and "only by their agreement" in said
    assert config.val_evaluator.truth is None

    gpu, said = prepare(twelve, "pspnet", "--plan-for", "gpu")
    assert sources(work, "val") == held
    assert gpu.model.backbone.depth == 50 and gpu.iters > config.iters and "CPU" not in said


def test_own_splits_are_kept_and_copies_of_held_out_photos_do_not_train(prepare, tmp_path, work):
    seeds = {"train/a": 0, "train/b": 1, "train/copy": 2, "valid/c": 2, "test/d": 3}
    out = label_set(tmp_path, {f"{name}.png": drawn(seed) for name, seed in seeds.items()})
    assert "2 images, such as" in prepare(out, "deeplabv3")[1]
    assert (sources(work, "train"), sources(work, "val")) == ({"a", "b"}, {"c"})


def test_val_names_the_held_out_images(prepare, twelve, tmp_path, work):
    truth = twelve.parent / "set/truth.json"
    few = some_of(truth, ["im3.png", "im4.png", "im5.png"], tmp_path / "few.json")
    config, _ = prepare(twelve, "deeplabv3", "--val", few)
    assert sources(work, "truth") == {"im3", "im4", "im5"} == sources(work, "val")
    assert len(sources(work, "train")) == 9
    assert config.custom_hooks[0].best is None  # six objects are too few to choose by
    mask = np.array(Image.open(work / "data" / listed(work, "truth")["images"][0]["mask"]))
    assert Instance.of(mask == 2).iou(drawn(3)[1][1][1]) == 1

    prepare(twelve, "mask_rcnn", "--val", truth)  # of all images
    assert (len(sources(work, "train")), len(sources(work, "truth"))) == (10, 2)

    names = (twelve / "classes.txt").read_text("utf-8").splitlines()[1:]
    other = write_set(tmp_path / "other", {"new.png": drawn(20)}, names)
    config, _ = prepare(twelve, "mask_rcnn", "--val", other)
    assert (len(sources(work, "train")), sources(work, "truth")) == (12, {"new"})
    assert config.val_evaluator.agreement is None

    strangers = write_set(tmp_path / "strangers", {"new.png": drawn(20)}, ["ant", "bee"])
    with pytest.raises(InputError, match="shows no object of the labels' classes"):
        train(twelve, "deeplabv3", work, val=strangers, write_only=True)


def test_approved_and_corrected_objects_are_truth(prepare, twelve, tmp_path, work, monkeypatch):
    folder = OutputFolder(shutil.copytree(twelve, tmp_path / "out"))
    prepare(folder.path, "mask_rcnn")
    first, second = sorted(sources(work, "val"))
    square = Instance.at((slice(20, 30), slice(12, 22)))
    for image, change in (
        (first, Change(0, "corrected", square)),
        (second, Change(0, "approved")),
        (second, Change(1, "rejected", Instance())),
    ):
        mask = folder.read_mask(image).copy()
        folder.save_mask(summed_up(change_object(folder.entry(image), mask, change, True)), mask)

    monkeypatch.setattr("mmseg_a2gnn.engine.training.prepare._ENOUGH_TO_CHOOSE", 1)
    assert prepare(folder.path, "mask_rcnn")[0].custom_hooks[0].best == "true_mask_AP"
    truth = listed(work, "truth")
    names = {image["id"]: image["source"] for image in truth["images"]}
    found = {(names[a["image_id"]], a["category_id"]): a for a in truth["annotations"]}
    ignored = {key: each["iscrowd"] for key, each in found.items()}
    assert ignored == {(first, 1): 0, (first, 2): 1, (second, 1): 0}
    assert Instance.from_rle(found[first, 1]["segmentation"]).iou(square) == 1

    prepare(folder.path, "deeplabv3")
    masks = {
        i["source"]: Image.open(work / "data" / i["mask"]) for i in listed(work, "truth")["images"]
    }
    assert np.unique(masks[first]).tolist() == [0, 1, 255]
    assert np.unique(masks[second]).tolist() == [0, 1]


def test_one_large_image_is_cut_up_and_keeps_its_resolution(prepare, tmp_path, work):
    image, objects = drawn(0, (96, 128), (1, 30))
    config, _ = prepare(label_set(tmp_path, {"scene.png": (image, objects)}), "mask_rcnn")
    assert config.scale == 1 and config.tiling.overlap >= max(o.bbox[2] for _, o in objects)
    pieces, held = listed(work, "train"), listed(work, "val")["images"]
    assert len(pieces["images"]) > 1
    assert max(p["left"] + p["width"] for p in pieces["images"]) == min(p["left"] for p in held)
    for piece in pieces["images"]:
        window = slice(0, 96), slice(piece["left"], piece["left"] + piece["width"])
        assert np.array_equal(Image.open(work / "data" / piece["file_name"]), image[window])
        true = [part for _, o in objects if (part := Instance.of(o.crop(window))).area]
        own = [a for a in pieces["annotations"] if a["image_id"] == piece["id"]]
        for each, part in zip(own, true, strict=True):
            assert each["bbox"][::2] == list(part.bbox[::2])
            assert part.area < 200 or Instance.from_rle(each["segmentation"]).iou(part) > 0.8


def test_a_crowd_of_small_objects_is_enlarged_and_not_capped(prepare, tmp_path):
    out = label_set(tmp_path, {f"{i}.png": drawn(i, (24, 32), (6, 9)) for i in range(2)})
    config, _ = prepare(out, "mask_rcnn")
    assert config.scale == 2 and config.model.test_cfg.rcnn.max_per_img > 108
    assert config.custom_hooks[0].best == "agreement_mask_AP"
    assert 16 <= 4 * config.model.rpn_head.anchor_generator.scales[0] <= 24


@pytest.mark.parametrize("model", ["mask_rcnn", "deeplabv3"])
def test_photos_of_any_size_are_resized_whole(prepare, tmp_path, model):
    sizes = [(48, 64), (48, 64), (600, 800), (600, 800)]
    out = label_set(tmp_path, {f"{i}.png": drawn(i, size) for i, size in enumerate(sizes)})
    config, said = prepare(out, model)
    assert "tiling" not in config and config.test_pipeline[1].scale == (320, 320)
    assert "to 40% of its width" in said and "--tile" in said


def test_labels_without_boxes_say_so(prepare, twelve, tmp_path):
    out = shutil.copytree(twelve, tmp_path / "out")
    manifest = json.loads((out / "manifest.json").read_text())
    manifest["recipe"]["supervision"] = "point"
    write(out / "manifest.json", manifest)
    config, said = prepare(out, "mask_rcnn")
    assert "no human boxes to score against" in said and config.val_evaluator.boxes is None
    manifest["recipe"]["instances"] = None
    write(out / "manifest.json", manifest)
    with pytest.raises(InputError, match="tell no objects apart"):
        train(out, "mask_rcnn", tmp_path / "other")


def test_bad_input_is_refused_and_nothing_of_the_users_is_replaced(
    prepare, twelve, tmp_path, work, monkeypatch
):
    write(tmp_path / "theirs/config.py", "mine = 1")
    assert "expect a weak model" in prepare(twelve, "deeplabv3", "--iters", 7)[1]
    write(work / "config.py", (work / "config.py").read_text("utf-8") + "mine = 1\n")
    changed = PseudoLabeler("box_fast").label_dataset(
        write_set(tmp_path / "set", {"a.png": drawn(0), "b.png": drawn(1)}), tmp_path / "changed"
    )
    write(tmp_path / "set/a.png", drawn(2)[0])
    before = snapshot(tmp_path / "theirs"), snapshot(work)
    for words, options in {
        "did not write": dict(work_dir=tmp_path / "theirs"),
        "holds the labels": dict(work_dir=twelve),
        "with --model deeplabv3, and not pspnet": dict(model="pspnet"),
        "Choose one of": dict(model="yolo"),
        "1 or more": dict(iters=0),
        "does not exist": dict(weights="weights/absent.pth"),
        "no manifest.json": dict(out=tmp_path / "set"),
        "has changed since": dict(out=changed, work_dir=tmp_path / "new"),
    }.items():
        with pytest.raises(InputError, match=words):
            train(**dict(out=twelve, model="deeplabv3", work_dir=work) | options, write_only=True)
    monkeypatch.setitem(sys.modules, "mmcv.ops", None)
    with pytest.raises(InputError, match="tools/build_mmcv.py"):
        train(twelve, "deeplabv3", work)
    assert (snapshot(tmp_path / "theirs"), snapshot(work)) == before
