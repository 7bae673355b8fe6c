"""Each object has its own state, and only a person's objects outlive a new labelling."""

import json
import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CAT, DOG, decode, make_voc, picture, read_instances, read_mask, voc_xml, write

from mmseg_a2gnn.output.changes import Change, change_object
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.output.records import entry_objects, mask_record
from mmseg_a2gnn.output.states import object_states, summed_up
from mmseg_a2gnn.structures import Instance

BIRD = 3
OTHERWISE = "--config", "box_coarse", "--cfg-options", "propagation=None"  # it draws other masks


@pytest.fixture
def label(a2gnn, tmp_path):
    root = make_voc(tmp_path / "voc", 2, 0)

    def again(*flags):
        return a2gnn("label", root, "--out", tmp_path / "out", "--config", "box_fast", *flags).err

    again()
    return again


@pytest.fixture
def folder(label, tmp_path):
    return OutputFolder(tmp_path / "out")


def states(folder, image="im0"):
    return [state for *_, state in object_states(folder.entry(image))]


def annotations(folder):
    return [a for a in read_instances(folder.path)["annotations"] if a["image_id"] == 1]


def change(folder, *changes, image="im0"):
    entry, mask = folder.entry(image), folder.read_mask(image).copy()
    for each in changes:
        entry = change_object(entry, mask, each, True)
    folder.save_mask(summed_up(entry), mask)
    folder.write_summaries(folder.manifest())


def holed(label, seed=0):
    region = picture(seed)[1] == label
    y, x = np.argwhere(region).mean(0).astype(int)
    region[y - 9 : y + 9, x - 6 : x + 6] = False
    return region


def test_an_import_marks_only_what_it_changed_and_the_rest_is_labelled_again(
    a2gnn, label, folder, tmp_path
):
    dog = annotations(folder)[1]
    a2gnn("export", folder.path, "--format", "labelme", "--to", tmp_path / "fix")
    data = json.loads((path := tmp_path / "fix/im0.json").read_text())
    data["shapes"][0]["points"] = [[20, 30], [50, 30], [35, 60]]
    a2gnn("import", folder.path, write(path, data).parent)
    assert (states(folder), states(folder, "im1")) == (["corrected", "model"], ["approved"] * 2)
    cat, approved = annotations(folder)[0], read_mask(folder.path, "im1")
    assert (cat["state"], cat["corrected"], cat["score"]) == ("corrected", True, 1)
    assert annotations(folder)[1] == dog

    label(*OTHERWISE)
    assert annotations(folder)[0] == cat
    assert annotations(folder)[1]["segmentation"] != dog["segmentation"]
    assert np.array_equal(read_mask(folder.path, "im1"), approved)
    for each in annotations(folder):
        region = read_mask(folder.path, "im0") == each["category_id"]
        assert np.array_equal(decode(each["segmentation"]), region)


def test_moved_added_and_rejected_objects_outlive_runs_and_teach_once(label, folder):
    region, bird = Instance.of(holed(CAT)), Instance.of(holed(DOG))
    moved = Change(0, "corrected", region, DOG, region.bbox)
    change(folder, moved, Change(1, "rejected"), Change(None, "corrected", bird, BIRD))
    expected = annotations(folder)
    assert [(a["category_id"], a["bbox"]) for a in expected] == [
        (DOG, list(region.bbox)),
        (BIRD, list(bird.bbox)),
    ]
    assert "Labelled 2 images" in label()
    assert folder.manifest()["lessons"]["objects"] == 2
    assert annotations(folder) == expected
    assert np.array_equal(read_mask(folder.path, "im0"), holed(CAT) * DOG + holed(DOG) * BIRD)
    assert "Labelled 0 images" in label()
    folder.mask_path("im0").unlink()
    label()
    assert states(folder) == ["model", "model"]


def test_a_fix_follows_its_box_through_changes_of_the_input(label, folder, tmp_path):
    change(folder, Change(0, "corrected", Instance.of(holed(CAT))))
    (x0, y0, x1, y1), dog = picture(0)[2].values()
    boxes = [("dog", *dog), ("cat", x0 - 2, y0, x1, y1 + 1)]
    for kept, expected in (boxes, "lost"), (boxes[:1], ""):
        write(tmp_path / "voc/Annotations/im0.xml", voc_xml(kept, filename=""))
        assert ("lost their boxes" in label()) == (not expected)
        assert states(folder) == ["model", "corrected"]
        assert np.array_equal(read_mask(folder.path, "im0") == CAT, holed(CAT))


def test_a_released_correction_stays_whole_with_its_marks(label, folder):
    before = folder.entry("im0")
    change(folder, Change(0, "corrected", Instance.of(holed(CAT))))
    entry = {key: value for key, value in folder.entry("im0").items() if key != "kept"}
    entry["instances"] = [
        dict(segmentation=each["segmentation"], area=each["area"], score=1.0)
        for each in entry["instances"]
    ]
    replaced = [box | mask for box, mask in entry_objects(before)]
    entry["original"] = dict(instances=replaced, pixels=before["pixels"], given=False)
    write(folder.entry_path("im0"), entry)
    mask = folder.mask_path("im0").read_bytes()
    assert "Labelled 1 images" in label(*OTHERWISE)
    assert folder.mask_path("im0").read_bytes() == mask
    assert [a["corrected"] for a in annotations(folder)] == [True, True]
    assert states(folder) == ["corrected", "model"]


@pytest.mark.parametrize("last", ["masks/im0.png", "images/im0.json", "instances.json"])
def test_a_save_that_is_killed_is_whole_or_not_there(label, folder, last):
    if not (child := os.fork()):
        sys.addaudithook(lambda e, a: e == "os.rename" and str(a[1]).endswith(last) and os._exit(9))
        folder.save_object("im0", 0, Instance.of(holed(CAT)))
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    label()
    saved = not last.endswith("png")
    assert states(folder) == ["corrected" if saved else "model", "model"]
    assert np.array_equal(decode(annotations(folder)[0]["segmentation"]), holed(CAT)) == saved
    assert folder.entry("im0").get("kept") != "image"


spans = st.tuples(st.integers(0, 11), st.integers(1, 8)).map(lambda s: slice(s[0], min(sum(s), 12)))
regions = st.tuples(spans, spans).map(Instance.at)


@given(st.lists(st.tuples(st.integers(0, 2), regions, st.integers(1, 3)), max_size=6))
def test_any_changes_keep_mask_and_objects_alike_and_can_be_taken_back(steps):
    first = np.repeat([[1, 0, 2, 3]], 12, 0).repeat(3, 1).astype(np.uint8)
    start = dict(
        width=12,
        height=12,
        boxes=[dict(label=label, bbox=[0, 0, 12, 12], id=None) for label in (1, 2, 3)],
        instances=[mask_record(Instance.of(first == c), (12, 12), 0.5) for c in (1, 2, 3)],
        added=[],
        crowds=[],
    )
    entry, mask = start, first.copy()
    for index, region, label in steps:
        entry = change_object(entry, mask, Change(index, "corrected", region, label), True)
        planes = [box["label"] * decode(m["segmentation"]) for box, m in entry_objects(entry)]
        assert np.array_equal(sum(planes), mask)
        assert np.array_equal(planes[index] > 0, region.crop(np.s_[0:12, 0:12]))
    for index in range(3):
        entry = change_object(entry, mask, Change(index, "model"), True)
    assert entry == start
    assert np.array_equal(mask, first)
