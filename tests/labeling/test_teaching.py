"""Masks of some images improve the others, in a way that no model could guess: rings have holes."""

import json

import cv2
import numpy as np
import pytest
from support import QUICK, QUICK_FLAGS, coco_json, iou, read_mask, snapshot, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.output.folder import OutputFolder

COUNT, SIZE = 8, 64


def ring(index):
    """A red disc with a darker core: the image, the disc without its core, and both circles."""
    rng = np.random.default_rng(index)
    (x, y), radius = rng.integers(29, 35, 2).tolist(), int(rng.integers(20, 26))
    mask, image = np.zeros((SIZE, SIZE), np.uint8), np.full((SIZE, SIZE, 3), (70.0, 130, 70))
    for reach, colour, value in (radius, (220, 50, 40), 1), (radius * 6 // 10, (170, 40, 70), 0):
        cv2.circle(image, (x, y), reach, colour, -1)
        cv2.circle(mask, (x, y), reach, value, -1)
    return rng.normal(image, 5).clip(0, 255).astype(np.uint8), mask, (x, y, radius)


@pytest.fixture
def rings(tmp_path):
    names, boxes = [f"{index}.png" for index in range(COUNT)], []
    for index, name in enumerate(names):
        write(tmp_path / "data" / name, ring(index)[0])
        boxes.append(dict(image_id=index + 1, bbox=cv2.boundingRect(ring(index)[1])))
    return write(tmp_path / "data/boxes.json", coco_json(boxes, images=names, size=(SIZE, SIZE)))


def score(out, index):
    return iou(read_mask(out, index) == 1, ring(index)[1] == 1)


def test_label_export_edit_import_label_improves_an_untouched_image(a2gnn, rings, tmp_path):
    out, fix = tmp_path / "out", tmp_path / "fix"
    label = "label", rings, "--out", out, *QUICK_FLAGS
    a2gnn(*label)
    a2gnn("export", out, "--format", "labelme", "--to", fix, "--worst", 6)
    edited = {int(path.stem): path for path in fix.glob("[0-9].json")}
    for index, path in edited.items():
        data, (x, y, radius) = json.loads(path.read_text()), ring(index)[2]
        core = [[x + 0.5, y + 0.5], [x + 0.5 + radius * 6 // 10, y + 0.5]]
        data["shapes"].append(dict(label="background", points=core, shape_type="circle"))
        write(path, data)
    a2gnn("import", out, fix)
    before = {index: score(out, index) for index in range(COUNT)}

    printed = a2gnn(*label).err
    assert "Labelled 8 images" in printed  # the corrected objects stay, and not their images
    for index in range(COUNT):
        if index in edited:
            assert score(out, index) == before[index] > 0.8
        else:
            assert score(out, index) > max(before[index] + 0.1, 0.8)
    for text in printed, (out / "report/index.html").read_text():
        assert "on 6 of those images, each held back in turn" in text

    taught = snapshot(out)
    assert "Labelled 0 images" in a2gnn(*label).err
    assert snapshot(out) == taught


def test_masks_teach_the_decoder_of_scribbles(rings, tmp_path):
    for index in range(COUNT):
        marks, (_, mask, (x, y, radius)) = np.full((SIZE, SIZE), 255, np.uint8), ring(index)
        marks[:3], marks[-3:], marks[:, :3], marks[:, -3:] = 0, 0, 0, 0
        marks[y, x - radius + 3 : x - radius + 6] = 1
        write(tmp_path / f"marks/{index}.png", marks)
        if index < 6:
            write(tmp_path / f"masks/{index}.png", mask)
    small = {"seeds.size": 96, "seeds.rounds": 1, "seeds.train.min_steps": 80, "propagation": None}
    labeler = PseudoLabeler("scribble", cfg_options=QUICK | small | {"seeds.train.batch_size": 4})
    given = dict(weak=tmp_path / "marks", masks=tmp_path / "masks")
    folder = OutputFolder(labeler.label_dataset(rings, tmp_path / "out", **given))
    found = folder.findings("seeds", folder.manifest()["stages"]["seeds"])
    assert found["without_teaching"] < 70 < found["with_teaching"]
    assert score(folder.path, 0) == 1
    assert score(folder.path, 7) > 0.8
