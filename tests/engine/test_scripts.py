"""Our scripts and the stock ones, as real processes."""

import importlib.util
import json
import re
import sys
from pathlib import Path

import pytest
from mmengine.config import Config
from PIL import Image
from support import (
    CAT,
    DOG,
    ROOT,
    assert_masks_fit,
    free_port,
    iou,
    make_voc,
    picture,
    read_mask,
    run,
    small_run,
    voc_xml,
    write,
)

TOOLS = ROOT / "tools"


def stock_script(package):
    return Path(importlib.util.find_spec(package).origin).parent / ".mim/tools/train.py"


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("VOC_ROOT", str(tmp_path / "voc"))
    monkeypatch.setenv("PYTHON", sys.executable)
    return make_voc(tmp_path / "voc")


def shortened(config, folder, changes, steps=1):
    config = Config.fromfile(config)
    config.merge_from_dict(
        small_run(config, steps) | dict(log_level="INFO", work_dir=str(folder)) | changes
    )
    config.dump(path := str(folder / "short.py"))
    return path


def test_the_template_under_mmsegs_own_script_with_workers_and_resume(root, tmp_path):
    text = (ROOT / "configs/a2gnn/custom_template.py").read_text()
    for ours, theirs in (
        ("annotations", "Annotations"),
        ("images", "JPEGImages"),
        ("a2gnn", "labels"),
    ):
        text = text.replace(f"data/mine/{ours}", str(root / theirs))
    config = Config.fromfile(write(tmp_path / "mine.py", text))
    options = {k: v for k, v in small_run(config).items() if not k.startswith(("val_", "test_"))}
    config.merge_from_dict(options | {"train_dataloader.num_workers": 2, "log_level": "INFO"})
    config.merge_from_dict({f"model.{head}_head.channels": 16 for head in ("decode", "auxiliary")})
    config.dump(path := str(tmp_path / "short.py"))
    command = sys.executable, stock_script("mmseg"), path, "--work-dir", tmp_path / "work"
    assert "Labelled 6 images" in (first := run(*command)).stderr
    assert "Scaling the original LR by 0.125" in first.stdout
    resumed = run(*command, "--resume", "--cfg-options", "train_cfg.max_iters=2")
    assert "Labelled 0 images" in resumed.stderr
    assert "resumed epoch: 0, iter: 1" in resumed.stdout
    assert (tmp_path / "work/iter_2.pth").exists()
    (frozen,) = tmp_path.glob("work/a2gnn_labels/*")
    for index in range(6):
        mask, truth = read_mask(frozen, f"im{index}"), picture(index)[1]
        assert min(iou(mask == 1, truth == CAT), iou(mask == 2, truth == DOG)) > 0.9


def test_two_processes_train_and_validate_and_testing_labels_nothing(root, tmp_path):
    path = shortened(
        ROOT / "configs/a2gnn/voc_box_laptop.py", tmp_path, {"train_cfg.val_interval": 2}, 2
    )
    trained = run(TOOLS / "dist_train.sh", path, 2, PORT=free_port())
    assert "over gloo" in trained.stderr
    assert "mIoU" in trained.stdout
    assert len(list(root.glob("a2gnn/box/masks/*"))) == 4
    (frozen,) = tmp_path.glob("a2gnn_labels/*")
    assert_masks_fit(frozen, range(4))  # rank 1 made im1 and im3

    (root / "a2gnn").rename(tmp_path / "moved")
    (root / "SegmentationClass").rename(tmp_path / "hidden")
    options = (
        "--tta",
        "--crf",
        "--show-dir",
        tmp_path / "shown",
        "--out",
        tmp_path / "server",
        "--cfg-options",
        "test_evaluator.format_only=True",
    )
    run(sys.executable, TOOLS / "test.py", path, tmp_path / "iter_2.pth", *options)
    assert Image.open(tmp_path / "server/im4.png").size == (128, 96)
    assert not (root / "a2gnn").exists()


def test_mask_rcnn_under_mmdets_own_script_and_on_a_batch_without_objects(root, tmp_path):
    run(sys.executable, TOOLS / "voc_instances_to_coco.py", root)
    for image in "im0", "im1":
        write(root / f"Annotations/{image}.xml", voc_xml([], filename=""))
    changes = {
        "model.backbone.depth": 18,
        "model.neck.in_channels": [64, 128, 256, 512],
        "train_dataloader.num_workers": 1,
        "train_dataloader.batch_size": 1,
        "train_dataloader.dataset.filter_cfg.filter_empty_gt": False,
        "train_cfg.val_interval": 9,
        "val_dataloader.dataset.pipeline.1.scale": (128, 96),
        "default_hooks.logger.interval": 1,
    }
    path = shortened(ROOT / "configs/a2gnn/voc_box_mask_rcnn.py", tmp_path, changes, 2)
    trained = run(sys.executable, stock_script("mmdet"), path).stdout
    assert "[1][4/4]" in trained
    assert_masks_fit(root / "a2gnn/box", [2, 3])
    assert any(float(loss) > 0 for loss in re.findall(r"loss_mask: (\S+)", trained))
    assert "nan" not in trained[trained.index("Epoch(train)") :].split("Saving")[0]

    prefix = f"test_evaluator.0.outfile_prefix={tmp_path}/server"
    tested = run(
        sys.executable,
        TOOLS / "test.py",
        path,
        tmp_path / "epoch_1.pth",
        "--crf",
        "--cfg-options",
        prefix,
    )
    assert "coco/segm_mAP" in tested.stdout
    assert "voc/mAPr_0.7" in tested.stdout
    assert "segmentation" in json.loads((tmp_path / "server.segm.json").read_text())[0]


def test_slurm_train_passes_its_arguments_as_they_are(root, tmp_path):
    write(tmp_path / "bin/srun", '#!/bin/sh\nprintf "%s\\n" "$@"').chmod(0o755)
    path = f"{tmp_path / 'bin'}:/usr/bin:/bin"
    words = run(
        TOOLS / "slurm_train.sh", "gpu", "my job", "a b.py", "--amp", GPUS=8, PATH=path
    ).stdout.splitlines()
    assert {"--job-name=my job", "--ntasks=8"} <= set(words)
    assert words[-4:] == ["--launcher", "slurm", "a b.py", "--amp"]
