"""What can be shown of a GPU without one."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from small_sam import save_small_sam
from support import (
    CAT,
    DOG,
    QUICK,
    assert_masks_fit,
    make_voc,
    picture,
    read_mask,
    run,
    shared,
    snapshot,
    write,
)

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling.recipes import recipe_folder
from mmseg_a2gnn.utils import workers


def test_every_recipe_runs_on_a_second_device(tmp_path):
    """The device computes on the CPU, but refuses to mix its tensors with the CPU's."""
    device = shared("tools/pretend_device.py")
    if not hasattr(torch.utils.backend_registration, "_setup_privateuseone_for_python_backend"):
        pytest.skip("this torch cannot make a device in Python")
    make_voc(tmp_path / "voc", 1, 0)
    _, truth, boxes = picture(0)
    marks, clicks = np.full(truth.shape, 255, np.uint8), ""
    marks[:4] = 0
    for label, (x0, y0, x1, y1) in boxes.items():
        marks[y0 + 6 : y1 - 6, (x0 + x1) // 2] = label
        clicks += f"im0,{(x0 + x1) / 2},{(y0 + y1) / 2},{label}\n"
    write(tmp_path / "scribble/im0.png", marks)
    write(tmp_path / "clicks.csv", clicks)
    save_small_sam(tmp_path / "sam.pth")

    script, out = Path(__file__).with_name("on_second_device.py"), tmp_path / "out"
    report = json.loads(run(sys.executable, script, device, tmp_path, out).stdout)
    for name in [path.stem for path in recipe_folder().glob("[!_]*.py")]:
        assert report["kernels"][name] > 1000, name
        # One step teaches little, so only boxes and the default scribbles give good masks.
        assert set() < set(read_mask(out / name, "im0").flat) - {0} <= {CAT, DOG}, name
        # SAM's weights are random here.
        if (name.startswith("box") and name != "box_sam") or name == "scribble":
            assert_masks_fit(out / name, [0], floor=0.7)
    slopes, processes = zip(*report["slopes"], strict=True)
    assert slopes == (0, 2, 4, 6, 8) and len(set(processes)) > 1


def test_cpu_workers_beside_a_gpu_write_the_same_bytes(labelled, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(workers, "_can_fork", lambda: False)
    out = PseudoLabeler(cfg_options=QUICK, workers=2).label_dataset(labelled[0], tmp_path)
    assert "using one worker" not in capsys.readouterr().err
    assert snapshot(out) == snapshot(labelled[1])
    assert_masks_fit(out, range(6))
