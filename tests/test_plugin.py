"""What `import mmseg_a2gnn` does, in new processes."""

import re
import sys

import pytest
from support import ROOT, run, write

REGISTERED = [
    match.groups()
    for path in (ROOT / "mmseg_a2gnn").rglob("*.py")
    for match in re.finditer(
        r"@(\w+)\.register_module\(\)\n(?:@.*\n)*(?:class|def) (\w+)", path.read_text("utf-8")
    )
]


@pytest.mark.parametrize("first", ["mmseg_a2gnn", "mmengine"])
def test_a_registry_finds_every_part_whatever_the_program_is_called(tmp_path, first):
    assert len(REGISTERED) > 30
    # mmseg's heads take seconds to import, so only one order looks them up.
    names = [n for n in REGISTERED if first == "mmengine" or not re.search("Head$|TTA", n[1])]
    script = f"""
import sys, {first}, mmseg_a2gnn
assert "torch" not in sys.modules
import mmseg.registry, mmdet.registry
for registry, name in {names}:
    for library in mmseg, mmdet:
        found = getattr(library.registry, registry)
        found._imported = True  # spares importing the library's own parts
        assert found.get(name).__module__.startswith("mmseg_a2gnn."), name
assert mmseg.registry.MODELS.get("NoSuchPart") is None
"""
    run(sys.executable, write(tmp_path / "a2gnn.py", script))
