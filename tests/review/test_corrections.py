import json

import numpy as np
import pytest
from support import (
    CAT,
    DOG,
    QUICK_FLAGS,
    assert_masks_fit,
    decode,
    read_instances,
    read_mask,
    snapshot,
    write,
)


@pytest.mark.parametrize("tool", ["labelme", "cvat"])
def test_untouched_polygons_change_no_pixel(a2gnn, copied, tmp_path, tool):
    out, target = copied[1], tmp_path / "export"
    before = read_instances(out)["annotations"]
    scores = {p.stem: json.loads(p.read_text())["score"] for p in out.glob("state/images/*")}
    a2gnn("export", out, "--format", tool, "--to", target, "--worst", 2)
    assert {p.stem for p in target.rglob("*.jpg")} == set(
        sorted(sorted(scores), key=scores.get)[:2]
    )
    assert "not empty" in a2gnn("export", out, "--format", tool, "--to", target, status=2).err
    a2gnn("import", out, target)
    after = read_instances(out)["annotations"]
    assert [a["segmentation"] for a in after] == [a["segmentation"] for a in before]
    assert sum(a.get("corrected", False) for a in after) == 4
    assert_masks_fit(out, range(6))


def test_edits_reach_the_mask_and_the_instances_and_outlive_a_new_run(a2gnn, copied, tmp_path):
    root, out = copied
    a2gnn("export", out, "--format", "labelme", "--to", tmp_path / "export")
    data = json.loads((path := tmp_path / "export/im0.json").read_text())
    assert {shape["label"] for shape in data["shapes"]} == {"cat", "dog"}
    data["shapes"] = [
        dict(
            label="cat", points=[[20, 30], [50, 30], [50, 60], [20, 60]]
        ),  # redrawn, with no group
        dict(label="bird", points=[[1, 1], [8, 8]], shape_type="rectangle"),  # new; the dog is gone
    ]
    assert "box 2 of im0 has no polygon" in a2gnn("import", out, write(path, data)).err
    expected = np.zeros((96, 128), np.uint8)
    expected[30:61, 20:51], expected[1:9, 1:9] = CAT, 3
    for _ in range(2):
        assert np.array_equal(read_mask(out, "im0"), expected)
        instances = [a for a in read_instances(out)["annotations"] if a["image_id"] == 1]
        assert [a["category_id"] for a in instances] == [CAT, 3]
        for instance in instances:
            assert np.array_equal(
                decode(instance["segmentation"]), expected == instance["category_id"]
            )
        a2gnn("label", root, "--out", out, *QUICK_FLAGS)

    data["shapes"][0]["label"] = "dog"
    a2gnn("import", out, write(path, data))
    assert DOG in read_mask(out, "im0")
    assert len(list(out.glob("replaced/im0.*.png"))) == 1


def test_one_bad_file_imports_nothing(a2gnn, copied, tmp_path):
    out = copied[1]
    a2gnn("export", out, "--format", "labelme", "--to", target := tmp_path / "export")
    write(target / "im5.json", (target / "im5.json").read_text().replace("cat", "kat"))
    before = snapshot(out)
    assert "im5.json: shapes[0]: 'kat'" in a2gnn("import", out, target, status=2).err
    assert snapshot(out) == before
