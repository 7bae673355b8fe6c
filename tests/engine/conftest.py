import shutil
from pathlib import Path

import numpy as np
import pytest
from hook_setups import FILES, SEEDS_ONLY, SIZE, truth
from mmdet.utils import register_all_modules as register_mmdet
from mmengine.runner import Runner
from mmseg.utils import register_all_modules as register_mmseg
from PIL import Image
from support import CAT, DOG, coco_json, picture, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.output.mask_files import png_bytes


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    """Photos of every kind with their boxes and labels, one without, and one with a human mask."""
    register_mmseg(False), register_mmdet(False)
    root, boxes = tmp_path_factory.mktemp("project"), []
    for index, name in enumerate(FILES):
        image, _, corners = picture(index, SIZE)
        write(root / "images" / name, image)
        for label, (x0, y0, x1, y1) in corners.items():
            bbox = [x0, y0, x1 - x0, y1 - y0]
            boxes.append(dict(image_id=index + 1, category_id=label, bbox=bbox, area=1))
        write(root / "other" / name, picture(index + 9, SIZE)[0])
    (exif := Image.Exif())[274] = 6
    Image.fromarray(np.rot90(image)).save(root / "images" / name, exif=exif, quality=95)
    write(root / "images/no boxes.jpg", image)
    write(root / "human/h.jpg", picture(0, SIZE)[0])
    write(root / "human/h.png", png_bytes(truth("a.jpg").astype(np.uint8)))
    for file, order in ("boxes", 1), ("reversed", -1):
        categories = [(CAT, "cat"), (DOG, "dog")][::order]
        write(root / f"{file}.json", coco_json(boxes, categories, FILES, SIZE[::-1]))
    write(root / "dogs.json", coco_json([], [(DOG, "dog")]))
    for file, ids in dict(
        all="a\nb\nday 1/c\nd.v2", ab="a\nb", cd="\ufeffc\r\n\r\nd.v2.jpeg"
    ).items():
        write(root / f"{file}.txt", ids)
    labeler = PseudoLabeler(cfg_options=SEEDS_ONLY)
    labeler.label_dataset(root / "boxes.json", root / "labelled", images=root / "images")
    return root


@pytest.fixture
def here(project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(project, tmp_path / "project"))
    monkeypatch.setattr("gc.collect", lambda: 0)  # mmengine's call is most of a data set's time
    monkeypatch.setattr(Runner, "_log_env", lambda *_: None)
    return Path.cwd()
