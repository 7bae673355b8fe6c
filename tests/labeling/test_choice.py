"""Which recipe a run gets if it names none, and what happens when its models are out of reach."""

import json
import os
import shutil

import pytest
from small_hub import no_hub
from support import QUICK_FLAGS, make_voc, on_ranks, quick_recipes, snapshot, write

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.cli.main import main
from mmseg_a2gnn.labeling import choice
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.models import store
from mmseg_a2gnn.utils.dist import Team


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A VOC root, and in `made` what `a2gnn label` makes of it with `box_dino`."""
    root = tmp_path_factory.mktemp("choice")
    make_voc(root / "voc", train=1, val=1)
    with quick_recipes(root):
        command = ["label", str(root / "voc"), "--config", "box_dino"]
        assert main([*command, "--out", str(root / "made")]) == 0
        yield root


@pytest.fixture
def label(project, tmp_path, monkeypatch, a2gnn):
    """Labels into a folder of the working one, which has a copy of `made`. Returns the messages."""
    shutil.copytree(project / "made", tmp_path / "made")
    monkeypatch.chdir(tmp_path)
    return lambda out, *flags, **more: (
        a2gnn("label", project / "voc", "--out", out, *flags, **more).err
    )


def made_by(out, name, changes=None):
    with open(f"{out}/manifest.json", "rb") as stream:
        return json.load(stream)["recipe"] == json.loads(json.dumps(load_recipe(name, changes)))


def test_a_new_folder_gets_box_sam2_which_a_hook_must_name(label, project):
    assert "no model has seen a mask is --config box_dino" in label("new")
    assert made_by("new", "box_sam2")
    printed = label("new")
    assert "Going on with the recipe box_sam2" in printed and "Labelled 0 images" in printed
    with pytest.raises(InputError, match='name it: config="box_sam2".*another folder'):
        choice.choose_recipe(choice.Request(), "new", choice.HOOK, Team())
    hooks = choice.choose_recipe(choice.Request(), "other", choice.HOOK, Team())
    assert hooks.recipe == load_recipe("box_dino") and hooks.fallbacks == ("box",)


def test_without_sam_a_new_folder_gets_box_dino(label, monkeypatch, tmp_path):
    for name in "facebook/dinov2-small", "timm/resnet18.a1_in1k":
        store.copy_model(name, tmp_path / "models")
    with no_hub(monkeypatch, tmp_path):
        monkeypatch.setenv("A2GNN_MODELS", str(tmp_path / "models"))
        assert "box_sam2 cannot be used, so this run uses box_dino" in label("new")
    assert made_by("new", "box_dino")


def test_a_silent_hub_is_asked_once(monkeypatch, tmp_path):
    asked, ask = [], store._ask_hub
    monkeypatch.setattr(store, "PATIENCE", 0.2)
    monkeypatch.setattr(store, "_ask_hub", lambda *given: (asked.append(given), ask(*given))[1])
    with no_hub(monkeypatch, tmp_path, silent=True):
        wanted = choice.choose_recipe(choice.Request(), tmp_path / "new", choice.COMMAND, Team())
        assert choice.within_reach(wanted, Team()).recipe == load_recipe("box")
    assert len(asked) == 1


def test_a_folder_keeps_its_recipe(label, project):
    printed = label("made")
    assert "Going on with the recipe box_dino" in printed and "Labelled 0 images" in printed
    before = snapshot(out := PseudoLabeler().label_dataset(project / "voc", "made"))
    assert made_by("made", "box_dino")
    label("made", "--supervision", "box")
    assert snapshot(out) == before


def test_options_apply_to_a_folders_recipe_for_one_run(label):
    assert "for this run only" in label("made", "--cfg-options", "propagation=None", "graph=None")
    assert made_by("made", "box_dino", dict(propagation=None, graph=None))
    label("made")
    assert made_by("made", "box_dino")


def test_options_that_came_with_a_named_recipe_are_kept_with_it(label):
    label("out", "--config", "box_dino", "--cfg-options", "propagation=None")
    assert "Labelled 0 images" in label("out")
    assert made_by("out", "box_dino", dict(propagation=None))


def test_python_takes_options_that_only_the_folders_recipe_has(label, project):
    key = "seeds.backbone.source"
    options = {key: store.model_folder("timm/resnet18.a1_in1k")}
    labeler = PseudoLabeler(cfg_options=options)
    with pytest.raises(InputError, match="cannot be built|recipe has no"):
        labeler.label_dataset(project / "voc", "new")
    labeler.label_dataset(project / "voc", "made")
    assert made_by("made", "box_dino", options)


@pytest.mark.parametrize("name", ["manifest.json", "state/recipe.json"])
def test_a_damaged_file_does_not_change_a_folders_recipe(label, tmp_path, name):
    write(tmp_path / "made" / name, "{")
    assert "Labelled 0 images" in label("made")
    assert made_by("made", "box_dino")


def test_another_kind_of_label_does_not_replace_a_folders_recipe_unasked(label):
    assert "--config tag" in label("made", "--supervision", "tag", status=2)


def test_all_else_is_labelled_by_box_and_needs_no_model(label, project, monkeypatch, tmp_path):
    with no_hub(monkeypatch, tmp_path):
        printed = label("changed", "--cfg-options", "propagation=None")
        assert "Using the recipe box," in printed and "--config box_sam2" in printed
        assert made_by("changed", "box", dict(propagation=None)) and "warning" not in printed
        PseudoLabeler().label_dataset(project / "voc", "python")
        printed = label("python")
        assert "--config box_sam2" in printed and "Labelled 0 images" in printed
        assert "box_dino" not in label("made", "--config", "box_fast")
        label("made")
        assert made_by("python", "box") and made_by("made", "box")


def test_only_a_new_folder_with_no_recipe_named_falls_back(label, project, monkeypatch, tmp_path):
    before = snapshot(tmp_path / "made")
    with no_hub(monkeypatch, tmp_path):
        assert "warning: The recipe box_dino cannot be used" in label("new")
        assert made_by("new", "box")
        assert "`a2gnn models" in label("named", "--config", "box_dino", status=2)
        assert "`a2gnn models" in label("made", status=2)
        assert "`a2gnn models" in label("made", *QUICK_FLAGS, status=2)
        with pytest.raises(InputError, match="`a2gnn models"):
            PseudoLabeler().label_dataset(project / "voc", "made")
    assert snapshot(tmp_path / "made") == before and not os.path.exists("named")


@pytest.mark.parametrize("lacking, recipe", [(None, "box_sam2"), (0, "box"), (1, "box")])
def test_all_ranks_agree(label, project, tmp_path, lacking, recipe):
    def run(rank):
        command = ["label", str(project / "voc"), "--out", "out"]
        if rank != lacking:
            return main(command)
        with pytest.MonkeyPatch.context() as patch, no_hub(patch, tmp_path):
            return main(command)

    assert on_ranks(run) == [0, 0]
    assert made_by("out", recipe)
    assert "Labelled 0 images" in label("out")
