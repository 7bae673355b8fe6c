"""What `import mmseg_a2gnn` does, in a new process.

Here mmengine is imported first. tests/engine/prediction has the other order.
"""

import re
import sys

from support import ROOT, run, write

REGISTERED = [
    match.groups()
    for path in (ROOT / "mmseg_a2gnn").rglob("*.py")
    for match in re.finditer(
        r"@(\w+)\.register_module\(\)\n(?:@.*\n)*(?:class|def) (\w+)", path.read_text("utf-8")
    )
]


def test_a_registry_finds_every_part_whatever_the_program_is_called(tmp_path):
    assert len(REGISTERED) > 30
    script = f"""
import sys, mmengine
had_torch = "torch" in sys.modules  # mmengine 0.10.6 imports it
import mmseg_a2gnn
assert ("torch" in sys.modules) == had_torch
import mmseg.registry, mmdet.registry
for registry, name in {REGISTERED}:
    for library in mmseg, mmdet:
        found = getattr(library.registry, registry)
        found._imported = True  # spares importing the library's own parts
        assert found.get(name).__module__.startswith("mmseg_a2gnn."), name
assert mmseg.registry.MODELS.get("NoSuchPart") is None
"""
    run(sys.executable, write(tmp_path / "a2gnn.py", script))
