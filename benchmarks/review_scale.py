"""How `a2gnn review` does on 100,000 objects, and on one photo of 40 megapixels.

Both folders are made from OUT, which was labelled from boxes: its images are repeated, or laid side
by side. The times are those of the page in Chromium.
"""

from __future__ import annotations

import argparse
import itertools
import json
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from _common import A2GNN, spread
from PIL import Image
from playwright.sync_api import Page, sync_playwright

from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.output.records import entry_objects
from mmseg_a2gnn.structures import Box, Instance, PseudoLabel, Sample

SCROLL = """async () => {
  const gaps = [];
  for (let frame = 0, last = performance.now(); frame < 200; frame++) {
    document.getElementById("scroller").scrollTop += 40;
    await new Promise(requestAnimationFrame);
    gaps.push(-last + (last = performance.now()));
  }
  return gaps;
}"""


def repeated(source: OutputFolder, folder: OutputFolder, count: int = 100_000) -> None:
    manifest, images = source.manifest(), {}
    for each in folder.state / "images", folder.path / "masks":
        each.mkdir(parents=True)
    for entry in itertools.cycle(map(source.entry, manifest["images"])):
        images[name := f"copy{len(images)}"] = entry["inputs"]
        folder.entry_path(name).write_text(json.dumps(entry | dict(id=name, image_id=len(images))))
        folder.mask_path(name).symlink_to(source.mask_path(entry["id"]))
        if (count := count - len(entry["instances"])) <= 0:
            break
    folder.write_manifest(manifest | dict(images=images))


def mosaic(
    source: OutputFolder, folder: OutputFolder, size: tuple[int, int] = (5000, 8000)
) -> None:
    manifest, photo, mask = (
        source.manifest(),
        np.zeros((*size, 3), np.uint8),
        np.zeros(size, np.uint8),
    )
    sample, instances = Sample("mosaic", folder.path.with_suffix(".jpg"), *size[::-1]), []
    left = top = bottom = 0
    for entry in itertools.cycle(map(source.entry, manifest["images"])):
        left, top = (0, bottom) if left + entry["width"] > size[1] else (left, top)
        if (bottom := max(bottom, top + entry["height"])) > size[0]:
            break
        window = np.s_[top : top + entry["height"], left : left + entry["width"]]
        photo[window], mask[window] = read_image(Path(entry["path"])), source.read_mask(entry["id"])
        for box, own in entry_objects(entry):
            (x, y, width, height), region = box["bbox"], Instance.from_rle(own["segmentation"])
            sample.boxes.append(Box(box["label"], (x + left, y + top, width, height)))
            moved = Instance(region.pixels, region.left + left, region.top + top)
            instances.append(own | moved.to_coco(size))
        left += entry["width"]
    Image.fromarray(photo).save(sample.path, quality=92)
    folder.save_label(sample, photo, PseudoLabel(mask, instances, 0.5), manifest["key"])
    folder.write_manifest(manifest | dict(images=dict(mosaic=folder.entry("mosaic")["inputs"])))


@contextmanager
def timed(name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"  {name}: {time.perf_counter() - start:.2f} s", flush=True)


def use(page: Page, out: Path) -> None:
    def wait_for(selector: str) -> None:
        page.wait_for_function("(s) => document.querySelector(s)", arg=selector, timeout=120_000)

    def saved() -> None:
        page.wait_for_function("() => document.getElementById('saved').textContent === 'Saved'")

    command = [*A2GNN, "review", out, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            with timed("the server listens"):
                address = server.stdout.readline().decode()
            with timed("the queue shows"):
                page.goto(address)
                wait_for(".card")
            print("  a frame of scrolling, ms:", spread(page.evaluate(SCROLL)))
            page.keyboard.press("Enter")
            wait_for("#choices button")
            for _ in range(2):
                with timed("the editor shows the next object"):
                    page.keyboard.press("ArrowRight")
                    wait_for("#editor[aria-busy=false]")
            time.sleep(5)  # the user looks, and SAM is prepared
            page.keyboard.press("b")
            with timed("a stroke is answered"):
                page.mouse.click(400, 300)
                wait_for("#editor[aria-busy=false]")
            with timed("and then saved"):
                saved()
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", metavar="OUT")
    source = OutputFolder(parser.parse_args().out)
    makers: list[Callable[[OutputFolder, OutputFolder], None]] = [repeated, mosaic]
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for make in makers:
            make(source, folder := OutputFolder(Path(scratch, make.__name__)))
            folder.write_summaries(folder.manifest())
            print(make.__name__)
            use(browser.new_page(viewport=dict(width=1366, height=768)), folder.path)


if __name__ == "__main__":
    main()
