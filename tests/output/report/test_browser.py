"""The report in a real browser, opened from disk."""

from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from support import CAT, QUICK_FLAGS, coco_json, iou, picture, write

from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.output.report.page import write_report

NAMES = ["<b>x</b>", "</script><i>y</i>"]


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    yield page
    page.close()
    assert not faults


def test_names_stay_text_and_the_keyboard_reaches_the_stages(a2gnn, page, tmp_path):
    images = ["a #1 %20?.jpg", "b.jpg"]
    for seed, name in enumerate(images):
        write(tmp_path / name, picture(seed)[0])
    entries = [dict(bbox=[10, 20, 50, 60]), dict(image_id=2, category_id=2, bbox=[70, 20, 99, 60])]
    path = write(tmp_path / "a.json", coco_json(entries, enumerate(NAMES, 1), images))
    page.goto("file://" + a2gnn("label", path, "--out", tmp_path / "out", *QUICK_FLAGS).out.strip())

    expect(page.locator("#filter option")).to_have_text(["All", *NAMES])
    expect(page.locator("#problems")).to_contain_text("box outside (1)")
    expect(page.locator("tbody tr")).to_have_count(2)
    expect(page.locator("b, i")).to_have_count(0)
    page.locator("#filter").select_option(label=NAMES[0])
    expect(page.locator(".card")).to_have_count(1)
    page.locator("h1").click()
    page.keyboard.press("ArrowRight")
    page.keyboard.press("Enter")
    captions = ["Photo", "Seeds", "After A²GNN", "Final mask"]
    expect(page.locator("figcaption")).to_have_text(captions)
    page.wait_for_function("[...document.images].every((image) => image.naturalWidth > 0)")
    shown = page.locator("figure").last.locator("img").last.evaluate("(image) => image.src")
    mask = np.array(Image.open(url2pathname(urlparse(shown).path)))
    assert iou(mask == 1, picture(0)[1] == CAT) > 0.9
    page.keyboard.press("Escape")
    expect(page.locator(".card")).to_be_focused()


def test_ten_thousand_images_come_a_page_at_a_time_worst_first(page, labelled, tmp_path):
    folder = OutputFolder(labelled[1])
    entry = folder.entry("im0")
    entries = (entry | dict(id=f"n{i}", score=1 - i / 10_000) for i in range(10_000))
    write_report(tmp_path / "index.html", folder.manifest(), entries)
    page.goto((tmp_path / "index.html").as_uri())
    expect(page.locator(".card")).to_have_count(48)
    expect(page.locator(".card").first).to_contain_text("n9999")
    page.locator("#next").press("Enter")
    expect(page.locator("#position")).to_have_text("49 to 96 of 10000")
