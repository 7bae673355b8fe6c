"""Each archive in tests/releases holds an input and the folder that a release made of it.

Add one for each new format version, and never remake an old one.
"""

import json
import shutil

import numpy as np
import pytest
import torch
from support import (
    CAT,
    DOG,
    QUICK,
    ROOT,
    assert_masks_fit,
    iou,
    make_voc,
    picture,
    read_mask,
    snapshot,
    write,
)

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.labeling.recipes import load_recipe, replaces
from mmseg_a2gnn.output.layout import FORMAT_VERSION
from mmseg_a2gnn.output.mask_files import png_bytes


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_folder_opens_whole(version, tmp_path, a2gnn):
    shutil.unpack_archive(ROOT / f"tests/releases/format_{version}.zip", tmp_path)
    root, out = tmp_path / "voc", tmp_path / "out"
    manifest, stored = json.loads((out / "manifest.json").read_text()), read_mask(out, "im0")
    assert json.loads(a2gnn("eval", out, root, "--json").out)["miou"]["final"] > 90

    image, truth, boxes = picture(7)
    mask = PseudoLabeler.from_output(out).label_image(image, list(boxes.values()), list(boxes)).mask
    assert min(iou(mask == label, truth == label) for label in (CAT, DOG)) > 0.9

    written = (out / "masks/im0.png").stat().st_mtime_ns
    PseudoLabeler(manifest["recipe"]).label_dataset(root, out)
    assert (out / "masks/im0.png").stat().st_mtime_ns == written
    assert np.array_equal(read_mask(out, "im0"), stored)

    (out / "masks/im0.png").unlink()  # made again, with the stages that the release trained
    PseudoLabeler(manifest["recipe"]).label_dataset(root, out)
    assert_masks_fit(out, [0])


def test_a_released_recipe_keeps_its_masks_and_the_new_default_its_corrections(tmp_path):
    shutil.unpack_archive(ROOT / "tests/releases/format_1.zip", tmp_path)
    root, out = tmp_path / "voc", tmp_path / "out"
    _, _, boxes = picture(0)
    image, stored = read_image(root / "JPEGImages/im0.jpg"), read_mask(out, "im0")
    again = PseudoLabeler.from_output(out).label_image(image, list(boxes.values()), list(boxes))
    assert iou(again.mask > 0, stored > 0) > 0.995  # processors round differently

    stored[:9, :9] = CAT
    write(out / "masks/im0.png", png_bytes(stored))
    PseudoLabeler(cfg_options=QUICK).label_dataset(root, out)
    assert stored_recipe(out)["seeds"]["type"] == "PixelPrior"
    assert np.array_equal(read_mask(out, "im0"), stored)
    assert iou(read_mask(out, "im1") > 0, picture(1)[1] > 0) > 0.9


def stored_recipe(out):
    return json.loads((out / "manifest.json").read_text())["recipe"]


def test_the_earlier_default_goes_on_under_update_and_in_a_read_only_folder(tmp_path, monkeypatch):
    root = make_voc(tmp_path / "voc", 1, 0)
    out = PseudoLabeler("box_coarse").label_dataset(root, tmp_path / "out")
    assert_masks_fit(out, [0])
    before = snapshot(out)
    PseudoLabeler().label_dataset(root, out, update=True)
    monkeypatch.setattr("os.access", lambda path, _: path != out)  # root may write anywhere
    PseudoLabeler().label_dataset(root, out)
    assert snapshot(out) == before


@pytest.mark.parametrize("kind", ["box", "scribble", "point", "tag"])
def test_a_released_default_still_builds_and_gives_way_to_its_own_successor_only(kind):
    stored = json.loads((ROOT / "tests/releases/defaults_0.1.0.json").read_text())[kind]
    assert Pipeline(stored, torch.device("cpu"), 0, amp=False).graph is not None
    assert replaces(load_recipe(kind), stored)
    assert not replaces(load_recipe(f"{kind}_paper_small"), stored)
    assert not replaces(load_recipe(kind), stored | dict(max_side=320))
