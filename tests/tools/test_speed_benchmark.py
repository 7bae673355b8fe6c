import runpy
from argparse import Namespace

from support import ROOT


def test_each_row_times_the_recipe_that_it_is_named_after(tmp_path, monkeypatch):
    # With no recipe named, the command would take the one with SAM in it.
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script = runpy.run_path(str(ROOT / "benchmarks/speed.py"))
    rows = "box", "box_fast", "scribble", "point", "tag"
    args = Namespace(data="voc", scribbles="s", clicks="c", plain=None, tuned=None, only=rows)
    runs = script["commands"](args, None, tmp_path)
    assert tuple(runs[row][runs[row].index("--config") + 1] for row in rows) == rows
