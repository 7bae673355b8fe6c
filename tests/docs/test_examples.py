"""Follows each page from top to bottom, on small copies of the demo's photos, with short training.

A `text` block after a command or a program must be what that printed.
"""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import skimage
from manual import PAGES, blocks, shown_as
from mmengine.config import Config
from mmengine.registry import DATASETS, MODELS
from PIL import Image
from support import QUICK, ROOT, picture, read_instances, read_mask, voc_xml, write

from mmseg_a2gnn.cli.main import build_parser, main
from mmseg_a2gnn.data.annotations.formats import detection as formats
from mmseg_a2gnn.labeling import choice, recipes

# These need outside data or weights, or have their own test: their commands are only parsed.
NEED_DATA = "extending.md", "benchmarks.md", "paper.md", "sam.md", "weak_labels.md"
# These install, open a window, need a cluster or a data set, or have tests of their own.
NOT_RUN = re.compile(
    r"(\w+=\S+ )+|pip |python -m venv|readers/|labelme |xdg-open |export |for |torchrun |\.venv/"
    r"|tools/(quickstart|run_tests)|.* (CONFIG|configs/a2gnn/voc_|benchmarks/)"
    r"|python tools/(make_reference|train_\w+_prior)|a2gnn review |ssh "
)
SHORT = QUICK | {"graph.train.min_steps": 1}
SMALL = """
_base_ = "as_printed.py"
model = dict(
    pretrained=None,
    data_preprocessor=dict(size=(64, 64)),
    backbone=dict(depth=18, stem_channels=4, base_channels=4),
    decode_head=dict(in_channels=32, channels=4),
    auxiliary_head=dict(in_channels=16, channels=4),
)
_base_.train_dataloader.dataset.pipeline[2].scale = (128, 96)
_base_.train_dataloader.dataset.pipeline[3].crop_size = (64, 64)
_base_.test_pipeline[1].scale = (128, 96)
train_dataloader = dict(batch_size=2, num_workers=0, persistent_workers=False)
train_cfg = dict(max_iters=1)
log_level = "ERROR"
"""


def make_project(root):
    """The files that the pages speak of."""
    coco = json.loads((ROOT / "mmseg_a2gnn/cli/demo_boxes.json").read_text())
    for entry in coco["images"]:
        photo = Image.open(Path(skimage.__file__).with_name("data") / entry["file_name"]).reduce(8)
        write(root / "DATA/images" / entry["file_name"], np.array(photo))
        entry["width"], entry["height"] = photo.size
    for entry in coco["annotations"]:
        entry["bbox"] = [value // 8 for value in entry["bbox"]]
    write(root / "DATA/boxes.json", coco)
    cat = coco["annotations"][-1] | dict(segmentation=[[0, 0, 40, 0, 49, 20, 30, 37, 0, 30]])
    for name in "my_masks.json", "TRUTH":
        write(root / name, coco | dict(images=coco["images"][-1:], annotations=[cat]))
    for name in "photo.jpg", "new.png", "more_photos/a.jpg", "data/mine/images/a.jpg":
        write(root / name, picture(0)[0])
    cat, dog = picture(0)[2].values()
    write(root / "data/mine/annotations/a.xml", voc_xml([("cat", *cat), ("dog", *dog)]))
    write(root / "classes.txt", "background\ncat\ndog\n")
    shutil.copytree(ROOT / "configs", root / "configs")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """The working folder, in which `box` has labelled OUT. The README starts without it."""
    root, load = tmp_path_factory.mktemp("manual"), choice.load_recipe
    make_project(root)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        patch.setattr(recipes, "recipe_folder", lambda: root / "configs/_base_/recipes")
        patch.setattr(choice, "load_recipe", lambda *given: load(load(*given), SHORT))
        # Laying out a config for the log takes longer than the step of training.
        patch.setattr("mmengine.config.config.FormatCode", lambda text, **_: (text, False))
        assert main(["label", "DATA", "--out", "OUT", "--config", "box"]) == 0
        shutil.copytree("OUT", "labelled")
        yield root


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        for command in re.sub(r"\[-.*?\]|(^| )#.*", "", line).split("&&"):
            if command := command.strip():
                yield command


def run_script(script, *args):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [script, *args])
        patch.setenv("LOCAL_RANK", "0")
        assert not runpy.run_path(str(ROOT / script))["main"]()


def train(config):
    """One step of a narrow model stands in for 20,000. Pages with the same config share it."""
    Path(config).replace("as_printed.py")
    settings = Config.fromfile(write(Path(config), SMALL))
    keys = "model", "custom_imports", "custom_hooks", "train_dataloader", "val_cfg"
    chosen, folder = repr([settings[key] for key in keys]), Path("work_dirs", Path(config).stem)
    if not (record := folder / "chosen.txt").exists() or record.read_text() != chosen:
        run_script("tools/train.py", config)
        (folder / "iter_1.pth").replace(folder / "iter_20000.pth")
        write(record, chosen)


def run_command(command):
    match shlex.split(command):
        case ["a2gnn", *_, "--help" | "--version"] as words:
            with pytest.raises(SystemExit, match="^0$"):
                main(words[1:])
        case ["a2gnn", "train", *args]:
            assert main(["train", *args, "--iters", "1"]) == 0, command
        case ["a2gnn", *args]:
            assert main(args) == 0, command
        case ["python", "tools/train.py", config]:
            train(config)
        case ["python", script, *args]:
            run_script(script, *args)
        case ["cp" | "ls", *_] as words:
            print(subprocess.check_output(words, text=True))
        case _:
            pytest.fail(f"Teach this test to run `{command}`, or add it to NOT_RUN.")


def follow(name, capsys, fresh=False):
    """Returns the variables that the page's programs made."""
    (page,) = (page for page in PAGES if page.name == name)
    for folder in "OUT", "fix", "predictions", *["model"] * (name != "predict.md"):
        shutil.rmtree(folder, ignore_errors=True)
    if not fresh:
        shutil.copytree("labelled", "OUT")
    variables, printed = {"__name__": "example"}, None
    for kind, text, file in blocks(page):
        if kind == "text" and printed:
            pattern = ".*".join(shown_as(" ".join(line.split())) for line in text.splitlines())
            assert re.search(pattern, printed), f"{name} shows:\n{text}\nbut got:\n{printed}"
        capsys.readouterr()
        if file:
            write(Path(file), text)
        elif text.startswith("Format("):
            assert eval(text, vars(formats)) in formats.FORMATS
        elif kind == "python" and name != "recipes.md":  # test_recipes.py runs that page's
            exec(text, variables)
        elif kind == "bash":
            for command in commands(text):
                if command.startswith("cp ") or not NOT_RUN.match(command):
                    run_command(command)
        output = capsys.readouterr()
        printed = " ".join((output.err + output.out).split())
    return variables


def assert_predicted(image, classes="background\ncat\ndog\n"):
    assert read_mask(Path("predictions"), image).shape == (96, 128)
    assert Path("predictions/classes.txt").read_text() == classes


def test_the_readme_leads_from_boxes_to_a_prediction(project, capsys):
    follow("README.md", capsys, fresh=True)
    objects = read_instances(project / "OUT")["annotations"]
    assert len(objects) == 8
    assert all(a["area"] > 0.1 * a["bbox"][2] * a["bbox"][3] for a in objects)
    assert_predicted("photo", Path("OUT/classes.txt").read_text())


def test_training_and_then_predicting(project, capsys):
    follow("training.md", capsys)
    assert_predicted("new")
    assert len(DATASETS.build(Config.fromfile("browse.py").train_dataloader.dataset)) == 1
    assert follow("predict.md", capsys)["mask"].shape == (96, 128)
    assert_predicted("a")


def test_the_new_seeds_and_recipe_draw_ellipses(project, capsys):
    try:
        follow("CONTRIBUTING.md", capsys)
    finally:
        with suppress(KeyError):
            del MODELS.module_dict["EllipseSeeds"]
    seeds = np.array(Image.open("ellipses/stages/seeds/chelsea.png"))[:37, :49]
    assert (seeds > 0).mean() == pytest.approx(np.pi / 4, abs=0.05)


FOLLOWED = "README.md", "CONTRIBUTING.md", "training.md", "predict.md"


@pytest.mark.parametrize("name", [p.name for p in PAGES if p.name not in FOLLOWED + NEED_DATA])
def test_the_other_pages(project, capsys, name):
    follow(name, capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_parses_and_names_real_scripts(page):
    for text in (text for kind, text, _ in blocks(page) if kind == "bash"):
        for name in re.findall(r"\b(?:tools|benchmarks|configs|tests)/[\w/]+\.(?:py|sh)", text):
            assert (ROOT / name).is_file()
        for command in commands(text):
            if command.startswith("a2gnn ") and not command.endswith(("--help", "--version")):
                build_parser().parse_args(shlex.split(command)[1:])
