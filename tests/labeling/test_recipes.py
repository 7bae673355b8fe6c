"""Every recipe, from end to end, on a few steps."""

import json
import re

import pytest
import torch
from mmseg.models.backbones import ResNet
from support import CAT, QUICK, ROOT, iou, picture, read_dataset, read_mask, write
from weak_data import label, make_weak_data

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.labeling.recipes import load_recipe, recipe_folder
from mmseg_a2gnn.labeling.scenes import full_marks

DECODER = QUICK | {
    "seeds.size": 128,
    "seeds.train.min_steps": 20,
    "seeds.train.epochs": 1,
    "seeds.train.batch_size": 4,
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return make_weak_data(tmp_path_factory.mktemp("weak"))


@pytest.mark.parametrize("recipe, floor", [("scribble", 0.9), ("point", 0.7)])
def test_marks_teach_and_the_trained_labeler_loads_again(data, tmp_path, recipe, floor):
    masks, score = label(data, tmp_path, recipe, DECODER)
    assert score > floor
    root, weak, _ = data
    marks = full_marks(
        read_dataset(root / "data", supervision=recipe, weak=weak[recipe]).samples[5]
    )
    again = PseudoLabeler.from_output(tmp_path).label_image(picture(5)[0], marks=marks)
    assert (again.mask == masks[5]).mean() > 0.99
    with pytest.raises(InputError, match="must learn first"):
        PseudoLabeler(recipe).label_image(picture(5)[0], marks=marks)


def test_saliency_sharpens_tags(data, tmp_path):
    plain = label(data, tmp_path / "plain", "tag", DECODER)[1]
    sharpened = label(data, tmp_path / "sharp", "tag", DECODER, saliency=data[0] / "saliency")[1]
    assert sharpened > max(plain, 0.8)


def test_the_prior_can_learn_from_the_users_boxes(data, tmp_path):
    options = {"seeds.train": dict(epochs=1, batch_size=8, lr=1e-3), "propagation": None}
    assert label(data, tmp_path, "box", options)[1] > 0.9


@pytest.mark.parametrize("index, floor", [(0, 0.9), (1, 0)], ids=["tuned prior", "ResNet"])
def test_the_recipes_in_the_docs(data, tmp_path, monkeypatch, index, floor):
    text = re.findall(r"```python\n(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.S)[index]
    recipe = write(tmp_path / "mine.py", text)
    monkeypatch.chdir(tmp_path)
    torch.save(ResNet(depth=50).state_dict(), "resnet50.pth")
    options = QUICK | {"seeds.train.max_steps": 2, "seeds.train.max_images": 1}
    out = PseudoLabeler(recipe, cfg_options=options).label_dataset(
        data[0] / "data", "out", split=write(tmp_path / "split.txt", "im5")
    )
    assert iou(read_mask(out, "im5") == CAT, data[2][5] == CAT) > floor


def test_only_box_recipes_use_weights_that_have_seen_boxes():
    for path in recipe_folder().glob("[!_]*.py"):
        recipe = load_recipe(path.stem)
        assert recipe["supervision"] == "box" or "a2gnn://" not in json.dumps(recipe)


@pytest.mark.parametrize(
    "arguments, words",
    [
        (dict(config="boxes"), "nor one of box, "),
        (dict(cfg_options={"propogation": None}), "no `propogation`"),
        (dict(cfg_options={"propagation.step": 3}), "`propagation` cannot be built.*step"),
        (dict(config="tag", supervision="box"), "for tag labels"),
        (dict(config="box_paper"), "seeds.model.backbone.pretrained: .* does not exist"),
        (dict(device="abacus"), "cannot be used"),
    ],
)
def test_faults_in_the_options_show_at_once(arguments, words):
    with pytest.raises(InputError, match=words):
        PseudoLabeler(**arguments)


def test_a_recipe_can_be_read_from_its_own_file_and_one_base():
    def bases(path):
        return re.findall(r'^_base_ = "(.*)"', path.read_text("utf-8"), re.M)

    pairs = [(p, p.parent / base) for p in recipe_folder().glob("*.py") for base in bases(p)]
    twins = [(p, base) for p, base in pairs if base.name == p.name.replace("sam2", "dino")]
    assert pairs and [p.name for p, base in pairs if bases(base) and (p, base) not in twins] == []
