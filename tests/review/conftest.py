"""Output folders whose masks are known, made without running a network, and servers on them."""

import numpy as np
import pytest
from reviewing import FLAWED, NAMES, PHOTOS, Server
from support import coco_json, picture, read_dataset, write

from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.output.records import input_fingerprint
from mmseg_a2gnn.structures import Instance, PseudoLabel
from mmseg_a2gnn.structures.boxes import box_window, corners


@pytest.fixture
def folder_with(labelled, tmp_path):
    """Gives every image of ``data`` this mask, and each box its class's pixels inside it."""

    def make(data, mask, instances=True):
        dataset, folder = read_dataset(data), OutputFolder(tmp_path / "out")
        manifest = OutputFolder(labelled[1]).manifest()
        manifest["recipe"]["instances"] = manifest["recipe"]["instances"] if instances else None
        manifest.update(
            classes=dataset.classes,
            category_ids=[dataset.category_ids[i] for i in range(1, len(dataset.classes))],
            images={sample.id: input_fingerprint(sample) for sample in dataset.samples},
        )
        del manifest["input"]
        for sample in dataset.samples:
            windows = [box_window(box, mask.shape) for box in corners(sample.boxes)]
            parts = [
                Instance.at(window, mask[window] == box.label).to_coco(mask.shape)
                | dict(score=box.label / 4)
                for box, window in zip(sample.boxes, windows, strict=True)
            ]
            label = PseudoLabel(np.array(mask), parts * instances, 0.5)
            folder.save_label(sample, read_image(sample.path), label, manifest["key"])
        folder.write_manifest(manifest)
        folder.write_summaries(manifest)
        return folder.path

    return make


@pytest.fixture
def flawed(folder_with, tmp_path):
    """Makes a folder of two like photos. The first object of each has a bad mask."""

    def make(instances=True):
        image, _, boxes = picture(0)
        annotations = [
            dict(image_id=number, category_id=label, bbox=[x0, y0, x1 - x0, y1 - y0])
            for number in (1, 2)
            for label, (x0, y0, x1, y1) in enumerate(boxes.values(), 1)
        ]
        for name in PHOTOS:
            write(tmp_path / f"data/{name}.png", image)
        photos = [f"{name}.png" for name in PHOTOS]
        write(tmp_path / "data/boxes.json", coco_json(annotations, enumerate(NAMES, 1), photos))
        return folder_with(tmp_path / "data", FLAWED, instances)

    return make


@pytest.fixture
def serve(tmp_path):
    """Starts `a2gnn review`. Without ``sam``, no weights are in reach."""
    servers = []

    def start(out, sam=False):
        nowhere = str(tmp_path / "no_models")
        offline = dict(HF_HUB_OFFLINE="1", HF_HUB_CACHE=nowhere, XDG_CACHE_HOME=nowhere)
        servers.append(Server(out, {} if sam else offline | dict(A2GNN_MODELS="")))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()
