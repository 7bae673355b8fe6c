"""Whole runs of `a2gnn train` and `a2gnn predict`, on models that an edit has made tiny."""

import json
import runpy
import sys

import numpy as np
import pytest
import torch
from drawn_sets import drawn, listed
from mmdet.models import ResNet
from mmengine.registry import METRICS
from mmseg.models import ResNetV1c
from safetensors.torch import load_file
from support import ROOT, read_mask, write

import mmseg_a2gnn
from mmseg_a2gnn import InputError
from mmseg_a2gnn.engine.checkpoints import read_checkpoint
from mmseg_a2gnn.engine.training.hook import TrainingReportHook
from mmseg_a2gnn.models.store import model_folder
from mmseg_a2gnn.structures import Instance

TINY = """
model["backbone"].update(stem_channels=8, base_channels=2)
model["decode_head"].update(in_channels=16, channels=16)
model["auxiliary_head"].update(in_channels=8, channels=4)
optim_wrapper["optimizer"]["lr"] = 0.02
default_hooks["checkpoint"]["interval"] = 25
custom_hooks[0]["best"] = "true_mIoU"
"""
HUB = "timm/resnet18.a1_in1k"


def scores(work):
    return json.loads((work / "scores.json").read_text())


def run_test_script(monkeypatch, *args):
    monkeypatch.setattr(sys, "argv", ["test.py", *map(str, args)])
    monkeypatch.setenv("LOCAL_RANK", "0")
    runpy.run_path(str(ROOT / "tools/test.py"), run_name="__main__")


def test_a_segmentor_learns_through_stops_and_predicts_in_tiles(
    a2gnn, twelve, tmp_path, monkeypatch, capsys
):
    work, truth = tmp_path / "work", twelve.parent / "set/truth.json"
    options = "--model", "deeplabv3", "--weights", "none", "--val", truth
    command = "train", twelve, *options, "--work-dir", work, "--iters", 50
    a2gnn(*command, "--write-only")
    edited = write(work / "config.py", (work / "config.py").read_text("utf-8") + TINY).read_bytes()

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:  # as the last validation begins
        patch.setattr(TrainingReportHook, "before_val_epoch", stop)
        a2gnn(*command, status=130)
    assert "no best*.pth yet" in a2gnn("predict", work, truth, "--out", tmp_path, status=2).err
    assert "Resuming at iteration 50" in a2gnn(*command).err
    assert "has finished" in (done := a2gnn(*command)).err
    assert all(words in done.out for words in ("true mIoU", "box mAP", "agreement", "index.html"))
    assert (work / "config.py").read_bytes() == edited

    work = work.rename(tmp_path / "moved")
    write(work / "iter_60.pth", (work / "iter_50.pth").read_bytes()[:9000])
    said = a2gnn("train", twelve, *options, "--work-dir", work, "--iters", 75).err
    assert "iter_60.pth is damaged" in said and "Resuming at iteration 50" in said
    rates = read_checkpoint(str(work / "iter_75.pth"))["message_hub"]["log_scalars"]["train/lr"]
    assert rates.data[0][50] == pytest.approx(0.01 * 25 / 75, rel=0.05)
    history = scores(work)
    assert [row["iter"] for row in history["scores"]] == [50, 75]
    best = max(history["scores"], key=lambda row: row["true_mIoU"])
    assert [path.name for path in work.glob("best*.pth")] == [f"best_iter_{best['iter']}.pth"]
    assert best["true_mIoU"] > 80 and best["box_mAP"] > 30
    page = (work / "index.html").read_text("utf-8")
    assert "&lt;b&gt;狗" in page and "<b>狗" not in page and page.count("<img") == 4

    checkpoint = next(work.glob("best*.pth"))
    run_test_script(monkeypatch, work / "config.py", checkpoint, "--out", tmp_path / "tested")
    assert f"true_mIoU: {best['true_mIoU']:.4f}" in capsys.readouterr().out
    assert len(list((tmp_path / "tested").glob("*.png"))) == 2

    image, objects = drawn(30, repeats=(2, 3))
    photo, out = write(tmp_path / "large.png", image), tmp_path / "predictions"
    assert "in tiles" in a2gnn("predict", work, photo, "--out", out).err
    mask = read_mask(out, "large")
    assert min((mask[o.window][o.pixels] == label).mean() for label, o in objects) > 0.7
    assert (mask > 0).sum() < 1.3 * sum(region.area for _, region in objects)
    doubled = write(tmp_path / "doubled.png", drawn(30)[0].repeat(4, 0).repeat(4, 1))
    mmseg_a2gnn.predict(work, doubled, out, tile=0)
    assert Instance.of(read_mask(out, "doubled")[::4, ::4] == 1).iou(objects[0][1]) > 0.7


def test_one_step_of_a_detector_from_python_starts_from_the_hubs_weights(twelve, tmp_path):
    found = mmseg_a2gnn.train(str(twelve), "mask_rcnn", str(work := tmp_path / "work"), iters=1)
    assert list(found) == ["box_mAP", "agreement_mask_AP"]
    trained = read_checkpoint(str(work / "best_iter_1.pth"))["state_dict"]
    hub = load_file(model_folder(HUB) / "model.safetensors")
    for name in "conv1.weight", "layer3.1.conv2.weight":
        assert torch.allclose(trained[f"backbone.{name}"], hub[name], atol=1e-3)
    out = mmseg_a2gnn.predict(work, twelve.parent / "set/im0.png", tmp_path / "out")
    assert (out / "classes.txt").read_bytes() == (twelve / "classes.txt").read_bytes()
    assert (out / "results.json").exists() and (work / "index.html").exists()


def test_weights_that_do_not_fit_are_an_error(tmp_path):
    deeper = {f"backbone.{name}": tensor for name, tensor in ResNet(34).state_dict().items()}
    torch.save(dict(state_dict=deeper), path := tmp_path / "34.pth")
    ResNet(34, init_cfg=dict(type="ImageNetWeights", checkpoint=str(path))).init_weights()
    for kind, source, words in (
        (ResNetV1c, HUB, "stem.0.weight is missing"),
        (ResNet, path, "extra"),
    ):
        with pytest.raises(InputError, match=words):
            kind(depth=18, init_cfg=dict(type="ImageNetWeights", checkpoint=source)).init_weights()


def test_each_score_is_against_its_own_file(twelve, tmp_path):
    """The model gives the true masks, and 150 surer ones of the other class."""
    truth = twelve.parent / "set/truth.json"
    mmseg_a2gnn.train(twelve, "mask_rcnn", work := tmp_path / "work", val=truth, write_only=True)
    data = listed(work, "val")
    for each in data["annotations"]:
        each["segmentation"] = Instance.at((slice(0, 4), slice(0, 4))).to_rle((48, 64))
    files = dict(boxes=work / "data/val.json", truth=work / "data/truth.json")
    files["agreement"] = write(work / "data/poor.json", data)
    metric = METRICS.build(dict(type="HeldOutMetric", **files))
    for image in data["images"]:
        _, objects = drawn(int(image["source"][2:]))
        regions = [objects[0][1], *[Instance.at((slice(40, 48), slice(0, 8)))] * 150, objects[1][1]]
        found = dict(
            labels=torch.tensor([0] + [1] * 151),
            scores=torch.tensor([0.5] + [0.9] * 150 + [0.5]),
            bboxes=torch.tensor([region.corners for region in regions]),
            masks=torch.tensor(np.stack([r.crop((slice(0, 48), slice(0, 64))) for r in regions])),
        )
        metric.process(None, [dict(img_path=image["file_name"], pred_instances=found)])
    tables = metric.evaluate(2)["held_out/per_class"]
    assert [*tables["agreement_mask_AP"].values()] == [0, 0]
    for key in "true_mask_AP", "box_mAP":
        assert [*tables[key].values()] == pytest.approx([100, 100 / 151])


def test_a_test_of_the_template_says_what_it_lacks(tmp_path, monkeypatch, capsys):
    text = (ROOT / "configs/a2gnn/custom_template.py").read_text() + (
        'model["backbone"] = dict(depth=18, stem_channels=2, base_channels=2)\n'
        "model.update(decode_head=dict(in_channels=16, channels=4), auxiliary_head=None)\n"
    )
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        run_test_script(monkeypatch, write(tmp_path / "mine.py", text), "any.pth")
    assert "Point `test_dataloader.dataset` at" in capsys.readouterr().err
