"""What makes a folder's masks stale, and what must not."""

import importlib
import json
from dataclasses import make_dataclass

import pytest
from mmengine.registry import MODELS, TASK_UTILS
from support import ROOT, make_voc, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.labeling.registries import defaults_of
from mmseg_a2gnn.models.refiners.instances import CocoInstanceConverter


@pytest.fixture
def relabels(tmp_path, capsys):
    """Whether a run with these changes to ``box_fast`` labels the folder's image again."""
    root = make_voc(tmp_path / "voc", 1, 0)

    def run(**parts):
        PseudoLabeler(load_recipe("box_fast") | parts).label_dataset(root, tmp_path / "out")
        return "Labelled 1 images" in capsys.readouterr().err

    return run


def test_a_later_key_relabels_nothing_and_a_changed_default_does(relabels, monkeypatch):
    def release(**defaults):
        fields = [(key, type(value), value) for key, value in defaults.items()]
        part = make_dataclass("Converter", fields, bases=(CocoInstanceConverter,))
        part.__module__ = CocoInstanceConverter.__module__
        monkeypatch.setitem(TASK_UTILS.module_dict, "CocoInstanceConverter", part)

    rule = load_recipe("box_fast")["instances"]
    assert "exclusive" not in rule and relabels()
    release(later=1)
    assert not relabels(instances=rule | dict(later=1))
    assert relabels(instances=rule | dict(later=2)) and relabels()
    release(exclusive=False)
    assert relabels() and not relabels()


def test_every_argument_of_every_part_has_its_first_default_on_record():
    """Add a new part as it is, and a new argument as `+NAME`, at the value that changes nothing."""
    table = json.loads((ROOT / "mmseg_a2gnn/output/released_defaults.json").read_text())
    parts = MODELS.module_dict | TASK_UTILS.module_dict
    ours = [
        name for name, part in parts.items() if part.__module__.startswith("mmseg_a2gnn.models")
    ]
    assert len(ours) > 20
    for name in *ours, "Schedule":
        assert set(defaults_of(name)) <= {key.lstrip("+") for key in table[name]}, name
    assert set(load_recipe()) <= {key.lstrip("+") for key in table["recipe"]}


def test_the_source_and_the_weights_of_a_users_part_count(relabels, tmp_path, monkeypatch):
    source = """
from mmengine.registry import TASK_UTILS
from . import helpers

@TASK_UTILS.register_module(force=True)
class OwnRule(TASK_UTILS.get("CocoInstanceConverter")):
    def __init__(self, members):
        super().__init__(lean=helpers.LEAN)
"""
    write(tmp_path / "own_rules/__init__.py", "")
    write(tmp_path / "own_rules/rule.py", source)
    write(tmp_path / "own_rules/helpers.py", "LEAN = 2")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("own_rules.rule")
    rule = dict(type="OwnRule", members=[dict(checkpoint=str(write(tmp_path / "w.pth", b"1")))])
    assert relabels(instances=rule) and not relabels(instances=rule)
    for name, text in (
        ("own_rules/rule.py", source + "#"),
        ("own_rules/helpers.py", "LEAN = 3"),
        ("w.pth", "2"),
    ):
        write(tmp_path / name, text)
        assert relabels(instances=rule), name
