import json
import shutil
import sys
import zipfile

from support import A2GNN, ROOT, read_instances, run, write


def test_check_prints_json_and_needs_no_torch(labelled):
    done = run(sys.executable, "-X", "importtime", *A2GNN[1:], "check", labelled[0], "--json")
    image = json.loads(done.stdout)["images"][0]
    assert (image["id"], image["width"], image["height"]) == ("im0", 128, 96)
    assert [box["class"] for box in image["boxes"]] == ["cat", "dog"]
    assert "torch" not in done.stderr
    assert " mmengine" not in done.stderr


def test_check_groups_problems_and_sets_the_status(a2gnn, copied):
    root = copied[0]
    (root / "JPEGImages/im0.jpg").unlink()
    write(root / "Annotations/im1.xml", "<annotation>")
    printed = a2gnn("check", root, status=2).out
    assert "error: missing image (1)" in printed
    assert "error: unreadable file (1)" in printed
    assert ["cat", "4", "4"] in [line.split() for line in printed.splitlines()]
    a2gnn("check", root, "--skip-bad")
    assert "does not exist" in a2gnn("check", root / "nowhere", status=2).err


def test_the_demo_runs_from_a_wheel_without_mmcv(tmp_path):
    ignore = shutil.ignore_patterns(".*", "*.egg-info", "work_dirs", "data", "build", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=ignore)
    run(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "-w",
        tmp_path,
        source,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")
    assert (site / "mmseg_a2gnn/.mim/model-index.yml").is_file()
    script = """
import sys
sys.modules.update(mmcv=None, mmseg=None, mmdet=None)
from mmseg_a2gnn.cli.main import main
from mmseg_a2gnn.labeling.recipes import recipe_folder
assert ".mim" in recipe_folder().parts
sys.exit(main(sys.argv[1:]))
"""
    run(sys.executable, write(site / "demo.py", script), "demo", "--out", out := tmp_path / "out")
    annotations = read_instances(out)["annotations"]
    assert len(annotations) == 8
    assert all(0.1 < a["area"] / (a["bbox"][2] * a["bbox"][3]) < 0.99 for a in annotations)
    assert (out / "report/index.html").is_file()
    assert json.loads((out / "manifest.json").read_bytes())["problems"] == []


def test_a_missing_compiler_is_named(tmp_path):
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    for name in "setup.cfg", "setup.py":
        shutil.copy(ROOT / name, tmp_path)
    assert (
        "build-essential" in run(tmp_path / "tools/quickstart.sh", status=1, CXX="absent++").stderr
    )
