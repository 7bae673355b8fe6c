"""Output folders whose masks are known, made without running a network."""

import numpy as np
import pytest
from support import read_dataset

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
        for sample in dataset.samples:
            windows = [box_window(box, mask.shape) for box in corners(sample.boxes)]
            parts = [
                Instance.at(window, mask[window] == box.label).to_coco(mask.shape) | dict(score=0.5)
                for box, window in zip(sample.boxes, windows, strict=True)
            ]
            label = PseudoLabel(np.array(mask), parts * instances, 0.5)
            folder.save_label(sample, read_image(sample.path), label, manifest["key"])
        folder.write_manifest(manifest)
        folder.write_summaries(manifest)
        return folder.path

    return make
