"""The package reads from top to bottom, as docs/architecture.md says."""

import ast
import graphlib
from importlib.util import resolve_name

import pytest
from support import ROOT

# Each may import only those before it.
LAYERS = [
    "utils", "structures", "ops", "data", "models", "seeds", "parts", "output", "labeling",
    "evaluation", "export", "review", "segmentors", "engine", "plugin", "cli", "__main__",
]  # fmt: skip
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "mmseg_a2gnn").rglob("*.py")
}


def imported(text, package):
    """Our modules that ``text`` imports, also inside functions and for type checking alone."""
    names = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            inside = [f"{base}.{alias.name}" for alias in node.names]
            names |= {name if name in FILES else base for name in inside}
    return names & FILES.keys()


IMPORTS = {
    name: imported(path.read_text("utf-8"), ".".join(path.parent.relative_to(ROOT).parts))
    for name, path in FILES.items()
}


@pytest.mark.parametrize(
    "line", ["from .. import cli", "from ..cli import absent", "import mmseg_a2gnn.cli"]
)
def test_every_form_of_import_is_seen(line):
    assert imported(f"def late():\n    {line}", "mmseg_a2gnn.ops") == {"mmseg_a2gnn.cli"}


def test_imports_point_one_way():
    def rank(name):
        # The package's own __init__ gathers all that is exported.
        return LAYERS.index(name.split(".")[1]) if "." in name else LAYERS.index("plugin")

    assert [(a, b) for a, others in IMPORTS.items() for b in others if rank(b) > rank(a)] == []


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(FILES)
