"""Given masks and corrections in a run: what is written, what is done again, and what is said."""

import json

import numpy as np
import pytest
from support import (
    CAT,
    DOG,
    QUICK,
    QUICK_FLAGS,
    assert_masks_fit,
    coco_json,
    decode,
    picture,
    read_dataset,
    read_instances,
    read_mask,
    rle_of,
    snapshot,
    write,
)

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.output.corrections import correction_of
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.structures import Instance


@pytest.fixture
def label(a2gnn, copied):
    root, out = copied
    return lambda *more, status=0: (
        a2gnn("label", root, "--out", out, *more, *QUICK_FLAGS, status=status).err
    )


def holed(mask, label):
    """With a hole in one object, which no model would draw."""
    y, x = np.argwhere(mask == label).mean(0).astype(int)
    mask = mask.copy()
    mask[y - 9 : y + 9, x - 6 : x + 6] = 0
    return mask


def test_one_mask_is_written_as_drawn_and_changes_nothing_else(label, copied, tmp_path):
    out, cat = copied[1], holed(picture(1)[1], CAT) == CAT
    before, dog = snapshot(out / "masks"), read_mask(out, "im1") == DOG
    few = coco_json([dict(segmentation=rle_of(cat))], images=["im1.jpg"])
    printed = label("--masks", write(tmp_path / "few.json", few))
    assert "Labelled 1 images" in printed
    assert "too little to learn from" in printed
    assert np.array_equal(read_mask(out, "im1"), cat * CAT + dog * DOG)
    assert_masks_fit(out, [0, 2])
    (marked,) = [each for each in read_instances(out)["annotations"] if each.get("given")]
    assert np.array_equal(decode(marked["segmentation"]), cat)
    page = (out / "report/index.html").read_text()
    assert '"drawn":"some"' in page
    assert "too little to learn from" in page

    assert "Labelled 0 images" in label("--masks", tmp_path / "few.json")
    assert "which this run writes" in label("--masks", out / "instances.json", status=2)
    assert "now have none" in label()
    assert snapshot(out / "masks") == before


def test_update_writes_a_class_map_whole_and_leaves_the_teaching_for_later(label, copied, tmp_path):
    out, mask = copied[1], holed(picture(1)[1], DOG)
    mask[:2], mask[-3:, :3] = 255, CAT
    stages = json.loads((out / "manifest.json").read_text())["stages"]
    printed = label("--masks", write(tmp_path / "few/im1.png", png_bytes(mask)).parent, "--update")
    assert "Labelled 1 images" in printed
    assert "Run without --update" in printed
    assert np.array_equal(read_mask(out, "im1"), mask)
    assert json.loads((out / "manifest.json").read_text())["stages"] == stages


def test_a_bad_mask_stops_the_run_before_any_work(a2gnn, labelled, tmp_path):
    masks = write(tmp_path / "few/im1.png", picture(1)[1][:50]).parent
    printed = a2gnn(
        "label", labelled[0], "--out", tmp_path / "out", "--masks", masks, *QUICK_FLAGS, status=2
    )
    assert "im1.png" in printed.err
    assert not (tmp_path / "out").exists()


def test_only_the_object_that_a_correction_touched_teaches(label, copied):
    root, out = copied
    write(out / "masks/im1.png", png_bytes(holed(read_mask(out, "im1"), DOG)))
    assert "Labelled 0 images" in label()
    folder, sample = OutputFolder(out), read_dataset(root).samples[1]
    entry = folder.entry("im1")
    as_released = {key: value for key, value in entry.items() if key != "original"}
    assert as_released != entry
    for each in entry, as_released:
        objects = correction_of(folder, sample, each).objects
        assert [(drawn.label, drawn.teaches) for drawn in objects] == [(CAT, False), (DOG, True)]


def test_seeds_that_cannot_learn_pass_the_masks_to_the_affinity_cnn(labelled, tmp_path, capsys):
    masks = write(tmp_path / "few/im1.png", holed(picture(1)[1], CAT)).parent
    labeler = PseudoLabeler(
        load_recipe("box_coarse", QUICK) | dict(seeds=dict(type="GrabCutSeeds"))
    )
    split, learned = write(tmp_path / "ids.txt", "im1"), []
    for name, given in ("plain", None), ("taught", masks):
        out = labeler.label_dataset(labelled[0], tmp_path / name, split=split, masks=given)
        learned.append(next(out.glob("state/trained/graph-*.pt")).read_bytes())
    assert "taught only the affinity CNN" in capsys.readouterr().err
    assert learned[0] != learned[1]


def test_reviewed_objects_teach_with_their_own_boxes_beside_given_masks(label, copied, tmp_path):
    folder, cat = OutputFolder(out := copied[1]), holed(picture(1)[1], CAT) == CAT
    few = coco_json([dict(segmentation=rle_of(cat))], images=["im1.jpg"])
    flags = "--masks", write(tmp_path / "few.json", few)
    label(*flags)
    dog = holed(picture(1)[1], DOG) == DOG
    with folder.locked():
        folder.save_object("im1", 1, Instance())
        folder.save_object("im1", None, Instance.of(dog), 3)
    assert "Labelled 6 images" in label(*flags)
    assert folder.manifest()["lessons"]["objects"] == 2
    assert np.array_equal(read_mask(out, "im1"), cat * CAT + dog * 3)
