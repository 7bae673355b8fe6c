"""Shared stems, deep images, void regions and code pages, from the command to the model."""

import json
import shutil
import uuid

import numpy as np
import pytest
import tifffile
import torch
from mmengine.model import BaseModel
from mmengine.registry import MODELS
from mmengine.runner import Runner
from support import CAT, coco_json, iou, picture, read_instances, read_mask, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.structures import Instance

SIZE, SEEDS_ONLY = (48, 64), dict(propagation=None, crf=None)
SEEDS = {"day": 0, "night": 4}
NAME = "花瓶"


def scene(folder):
    """The picture, mirrored at night so that no mask fits the other image, and its object."""
    image, mask, _ = picture(SEEDS[folder], SIZE)
    step = 1 if folder == "day" else -1
    return image[:, ::step], mask[:, ::step] == CAT


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """``day/1.png`` and ``night/1.tif``, which has five bands of floats, labelled in ``out``."""
    root = tmp_path_factory.mktemp("project")
    for folder in SEEDS:
        image, mask = scene(folder)
        rows, columns = np.nonzero(mask)
        box = np.array([[columns.min(), rows.min()], [columns.max() + 1, rows.max() + 1]]).tolist()
        shapes = [
            dict(label=label, points=points, shape_type="rectangle")
            for label, points in [(NAME, box), ("__ignore__", [[30, 0], [34, 3]])]
        ]
        text = json.dumps(dict(shapes=shapes), ensure_ascii=False)
        write(root / "data" / folder / "1.json", text.encode("gbk"))
    write(root / "data/day/1.png", scene("day")[0])
    bands = np.dstack([image, image[..., :2]]).astype("f4") / 255
    bands[0, 0] = 1
    tifffile.imwrite(
        root / "data/night/1.tif", bands, photometric="minisblack", planarconfig="contig"
    )
    PseudoLabeler(cfg_options=SEEDS_ONLY).label_dataset(root / "data", root / "out", encoding="gbk")
    return root


def test_each_image_has_its_own_mask_and_void_is_no_object(project):
    for folder in SEEDS:
        mask = read_mask(project / "out", f"{folder}__1")
        assert iou(mask == 1, scene(folder)[1]) > 0.85 and (mask[:3, 30:34] == 255).all()
    assert [a["category_id"] for a in read_instances(project / "out")["annotations"]] == [1, 1]


@pytest.mark.parametrize("form", ["folders", "ids", "coco", "one folder"])
def test_eval_finds_each_mask(project, tmp_path, a2gnn, form):
    masks = {folder: scene(folder)[1].astype(np.uint8) for folder in SEEDS}
    for folder, mask in masks.items():
        name = f"{folder}__1.png" if form == "ids" else f"{folder}/1.png"
        write(tmp_path / name, png_bytes(mask))
    shapes = [
        dict(Instance.of(m).to_coco(SIZE), image_id=i) for i, m in enumerate(masks.values(), 1)
    ]
    coco = coco_json(shapes, [(1, NAME)], ["day/1.png", "night/1.tif"], SIZE[::-1])
    truth = {"coco": write(tmp_path / "t.json", coco), "one folder": tmp_path / "night"}
    figures = json.loads(a2gnn("eval", project / "out", truth.get(form, tmp_path), "--json").out)
    assert figures["images"] == 2 - (form == "one folder") and figures["iou"]["final"][NAME] > 85


@pytest.mark.parametrize("tool", ["labelme", "cvat"])
def test_export_and_import_keep_the_images_apart(project, tmp_path, a2gnn, tool):
    out = shutil.copytree(project / "out", tmp_path / "out")
    a2gnn("export", out, "--format", tool, "--to", tmp_path / "review")
    assert {"day__1.png", "night__1"} <= {
        name for path in (tmp_path / "review").rglob("*") for name in (path.name, path.stem)
    }
    a2gnn("import", out, tmp_path / "review")
    for image in "day__1", "night__1":
        assert np.array_equal(read_mask(out, image), read_mask(project / "out", image))


@MODELS.register_module(force=True)
class Witness(BaseModel):
    def __init__(self):
        super().__init__()
        self.weight, self.seen = torch.nn.Parameter(torch.ones(1)), []

    def forward(self, inputs, data_samples, mode):
        self.seen += zip(inputs, data_samples, strict=True)
        return dict(loss=self.weight.sum()) if mode == "loss" else data_samples


def test_the_hook_and_later_tests_load_images_as_labelling_did(project, tmp_path, monkeypatch):
    monkeypatch.setattr("gc.collect", lambda: 0)
    out = str(shutil.copytree(project / "out", tmp_path / "out"))
    dataset = dict(
        type="BaseSegDataset",
        img_suffix=".tif",
        metainfo=dict(classes=["background", NAME]),
        data_prefix=dict(img_path=str(project / "data"), seg_map_path=f"{out}/masks"),
        pipeline=[dict(type=t) for t in ("LoadImageFromFile", "LoadAnnotations", "PackSegInputs")],
    )
    unlabelled = dict(dataset, pipeline=dataset["pipeline"][::2])
    options = dict(data=str(project / "data"), out=out, encoding="gbk", cfg_options=SEEDS_ONLY)

    def runner(**more):
        loader = dict(batch_size=1, sampler=dict(type="DefaultSampler", shuffle=False))
        return Runner(
            model=dict(type="Witness"),
            default_scope="mmseg",
            train_dataloader=dict(loader, dataset=dataset),
            train_cfg=dict(by_epoch=True, max_epochs=1),
            optim_wrapper=dict(optimizer=dict(type="SGD", lr=0.1)),
            test_dataloader=dict(loader, dataset=unlabelled),
            test_cfg={},
            test_evaluator=[],
            custom_hooks=[dict(options, type="A2GNNPseudoLabelHook")],
            work_dir=str(tmp_path / "work"),
            experiment_name=uuid.uuid4().hex,
            log_level="WARNING",
            **more,
        )

    trained = runner().train().seen
    (tester := runner(load_from=str(tmp_path / "work/epoch_1.pth"))).test()
    for folder, (image, _) in zip([*SEEDS, "night"], trained + tester.model.seen, strict=True):
        path = next((project / "data" / folder).glob("1.[pt]*"))
        assert np.array_equal(image.permute(1, 2, 0).flip(2), read_image(path))
    for folder, (_, sample) in zip(SEEDS, trained, strict=True):
        assert iou(sample.gt_sem_seg.data[0].numpy() == 1, scene(folder)[1]) > 0.85
