"""The review page in a real browser, against the command's own server."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect
from reviewing import FLAWED, NAMES, PHOTOS, TRUTH, X0, X1, Y0, Y1, User, X, Y
from support import CAT, decode, iou, make_voc, picture, read_instances, read_mask, snapshot

from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.structures import Instance

FIRST = PHOTOS[0]
expect.set_options(timeout=120_000)  # models load, on a machine that may be busy


@pytest.fixture
def visit(browser):
    pages, faults = [], []

    def open_page(server):
        pages.append(page := browser.new_page(viewport=dict(width=1280, height=720)))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(server.address) or faults.append(r.url))
        page.goto(server.address)
        expect(page.locator(".card").first).to_be_visible()
        return User(page)

    yield open_page
    for page in pages:
        page.close()
    assert not faults


def objects(out, image=1):
    return [a for a in read_instances(out)["annotations"] if a["image_id"] == image]


def states(out):
    return [a.get("state") for a in read_instances(out)["annotations"]]


def test_the_queue_filters_approves_and_shows_names_as_text(flawed, serve, visit):
    user = visit(serve(out := flawed()))
    user[".card p:first-of-type"].to_have_text([f"{NAMES[0]}0.25"] * 2 + [f"{NAMES[1]}0.50"] * 2)
    user[".card .quiet"].to_have_text(PHOTOS * 2)
    user["b, .card .name *"].to_have_count(0)
    user.pictures_shown()
    user.press("a", "x")
    user["#counts"].to_have_text("1 approved0 fixed1 rejected2 left")
    assert states(out) == ["approved", None, None]
    user.press("Control+z")
    assert states(out) == ["approved", None, None, None]

    user.page.locator("#by-class").select_option(label=NAMES[1])
    user[".card"].to_have_count(2)
    user.press("/", "B", "Enter")
    user[".card"].to_have_count(1)
    user.pictures_shown()
    user.press("Shift+A")
    assert states(out) == ["approved", None, None, "approved"]
    user.press("r")
    user["#nothing"].to_be_visible()
    user.page.locator("#by-state").select_option("approved")
    user[".card"].to_have_count(1)
    user.press("u")
    assert objects(out, 2)[1]["score"] == 0.5

    user.press("?")
    user["dialog"].to_contain_text("Approve the screen")
    user.press("Escape", "l")
    user["dialog code"].to_contain_text(f"a2gnn label DATA --out {out}")


def test_each_tool_without_sam(flawed, serve, visit, tmp_path):
    user, data = visit(serve(out := flawed())), snapshot(tmp_path / "data")
    untouched = objects(out)[1]

    def mask():
        labels = read_mask(out, FIRST)
        planes = [a["category_id"] * decode(a["segmentation"]) for a in objects(out)]
        assert np.array_equal(sum(planes), labels)
        return labels

    user.press("Enter")
    user["#hint"].to_contain_text("Clicks are off")
    user.press("f")
    assert mask()[Y + 7, X] == 1 and mask().sum() == FLAWED.sum() + 16
    user.press("d")
    assert mask()[Y0, X0] == 0 and mask().sum() == FLAWED.sum() + 12
    assert objects(out)[1] == untouched
    cleaned = mask()

    user.press("w", "b", "]", "]")
    user.drag((X, Y + 3), (100, Y + 3))  # over the neighbour
    assert (mask()[Y + 3, X:100] == 1).all() and mask()[Y + 12, 95] == 2
    user.press("e", "]", "]")
    user.drag((64, Y + 3), (100, Y + 3))
    assert np.array_equal(mask()[:, 64:], FLAWED[:, 64:])  # it has its pixels back
    user.press(*["Control+z"] * 4)
    assert np.array_equal(mask(), FLAWED) and states(out) == [None] * 4
    user.press("Control+y", "Control+Shift+Z")
    assert np.array_equal(mask(), cleaned)

    user.page.locator("#choices button", has_text="Box prior").click(timeout=120_000)
    user.settle()
    assert iou(mask() == 1, TRUTH == 1) > 0.9
    user.page.locator("#class").select_option(label=NAMES[2])
    user.settle()
    assert iou(mask() == 3, TRUTH == 1) > 0.9
    user.press("u", "m")
    assert np.array_equal(mask(), FLAWED)
    user.drag((X1, Y1), (X1 + 2, Y1 + 3))
    assert objects(out)[0]["bbox"] == [X0, Y0, X1 - X0 + 2, Y1 - Y0 + 3]
    assert iou(mask() == 1, TRUTH == 1) > 0.85

    user.drag((95, Y), key="Shift")
    user["#class"].to_have_value("2")
    user.press("x", "w", "n")
    assert 2 not in mask()
    x, y, width, height = untouched["bbox"]
    user.drag((x, y), (x + width, y + height))
    assert objects(out)[1]["bbox"] == untouched["bbox"] and iou(mask() == 2, TRUTH == 2) > 0.9
    user.press("Control+z")
    assert len(objects(out)) == 1
    assert snapshot(tmp_path / "data") == data


def test_clicks_and_the_view(flawed, serve, visit):
    user = visit(serve(out := flawed(), sam=True))
    user.press("Enter")
    user["#hint"].to_contain_text("Click to add")
    user.drag((X + 0.5, Y - 9.5))
    added = read_mask(out, FIRST) == 1
    assert iou(added, TRUTH == 1) > 0.9 and added[FLAWED == 1].all()
    user.drag((X0 + 1.5, Y0 + 1.5), button="right")
    assert not read_mask(out, FIRST)[Y0 : Y0 + 2, X0 : X0 + 2].any()
    user.drag((X + 2.5, Y - 7.5), key="Alt")  # right beside the first, and against it
    mask = read_mask(out, FIRST)
    assert (mask[Y - 8, X + 2], mask[Y - 10, X], mask[Y0 + 1, X0 + 1]) == (0, 1, 0)

    view, shown = user.view(), user.page.locator("#canvas").screenshot()
    user.press("h")
    assert user.page.locator("#canvas").screenshot() != shown
    user.drag((X, Y), (X + 5, Y))
    assert user.view()["left"] == pytest.approx(view["left"] - 5, abs=0.2)
    user.press("+")
    assert user.view()["scale"] > view["scale"]
    assert np.array_equal(read_mask(out, FIRST), mask)
    user.press("a")
    user["#title"].to_have_text("2 of 4 · b")


def test_no_edit_is_lost_to_a_tab_a_run_or_a_restart(flawed, serve, visit, tmp_path):
    server = serve(out := flawed())
    user, other = visit(server), visit(server)
    user.press("Enter")
    other.press("Enter")
    user.press("f")
    filled = read_mask(out, FIRST)
    other.press("d")
    other["#toast"].to_contain_text("Another tab")
    other["#state"].to_have_text("Fixed")
    assert np.array_equal(read_mask(out, FIRST), filled)

    with OutputFolder(out).locked():
        user.press("d")
        user["#saved"].to_have_text("Not saved yet")
        assert np.array_equal(read_mask(out, FIRST), filled)
    user["#saved"].to_have_text("Saved")
    server.kill()
    user["#banner"].to_contain_text("The connection is lost")
    assert read_mask(out, FIRST).sum() == filled.sum() - 4

    (tmp_path / "data/b.png").unlink()
    user = visit(serve(out))
    user["#counts"].to_have_text("0 approved1 fixed3 left")
    user[".card .gap"].to_have_count(2)
    user.press("Enter")
    user["#fault"].to_contain_text("b.png is missing")


def test_without_objects_the_tools_paint_classes(flawed, serve, visit):
    user = visit(serve(out := flawed(instances=False)))
    user[".card"].to_have_count(2)
    before = snapshot(out / "masks"), OutputFolder(out).entry(FIRST)
    user.press("Enter", "b")
    user.page.locator("#class").select_option(label=NAMES[2])
    user.drag((5, Y + 3), (120, Y + 3))
    user.press("2")
    user["#class"].to_have_value("2")
    user.press("e")
    user.drag((95, Y + 12))
    mask = read_mask(out, FIRST)
    assert (mask[Y + 3, 5:120] == 3).all() and (mask[Y + 12, 95], mask[Y + 12, X]) == (0, 1)
    user["#counts"].to_have_text("0 approved1 fixed1 left")
    user.press("Control+z", "Control+z")
    assert (snapshot(out / "masks"), OutputFolder(out).entry(FIRST)) == before
    user.press("a")
    user["#counts"].to_have_text("1 approved0 fixed1 left")


def test_learning_and_exporting(a2gnn, serve, visit, tmp_path, monkeypatch):
    make_voc(tmp_path / "voc", 2, 1)
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir(tmp_path)
        a2gnn("label", "voc", "--split", "train", "--out", "out", "--config", "box_fast")
    folder, fixes = OutputFolder(out := tmp_path / "out"), {}
    user = visit(serve(out))
    for seed in 0, 1:
        fixes[seed] = picture(seed)[1] == CAT
        fixes[seed][40:52, 30:38] = False
        with folder.locked():
            folder.save_object(f"im{seed}", 0, Instance.of(fixes[seed]))
    user["#counts"].to_contain_text("2 fixed")
    user.press("l", "l")
    user["#banner"].to_contain_text("The model is learning")
    user["dialog"].to_contain_text("of the 2 masks that you have not reviewed changed")
    assert folder.manifest()["taught"] and len(folder.manifest()["images"]) == 2
    assert all(np.array_equal(read_mask(out, f"im{i}") == CAT, fix) for i, fix in fixes.items())

    user.press("Escape", "o", "c")
    user["dialog"].to_contain_text("Exported 2 images")
    (path,) = out.glob("exports/coco-*/annotations/instances_train.json")
    exported = json.loads(path.read_text())["annotations"]
    assert [each.get("state") for each in exported] == ["corrected", None] * 2
    user.page.keyboard.press("Escape")
    user.page.keyboard.type("oy")
    user["dialog"].to_contain_text("no val split")  # a warning, in the midst of a progress bar
    user["dialog"].to_contain_text(f"Exported 2 images to {out}/exports/yolo-")
