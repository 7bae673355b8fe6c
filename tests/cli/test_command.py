import csv
import json
import re
import shlex
import shutil
import sys
import zipfile

import pytest
from manual import blocks
from support import A2GNN, ROOT, make_voc, picture, read_instances, run, write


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


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A script that runs the command from an unpacked wheel, without mmcv."""
    tmp_path = tmp_path_factory.mktemp("wheel")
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
    return write(site / "demo.py", script)


def test_the_demo_runs_from_a_wheel_without_mmcv(installed, tmp_path):
    run(sys.executable, installed, "demo", "--out", out := tmp_path / "out")
    annotations = read_instances(out)["annotations"]
    assert len(annotations) == 8
    assert all(0.1 < a["area"] / (a["bbox"][2] * a["bbox"][3]) < 0.99 for a in annotations)
    assert (out / "report/index.html").is_file()
    assert json.loads((out / "manifest.json").read_bytes())["problems"] == []


def test_the_page_on_extending_from_a_wheel(installed, tmp_path, monkeypatch):
    root = make_voc(tmp_path / "voc", 1, 0)
    write(root / "SegmentationClass/im0.png", picture(0)[1])
    monkeypatch.chdir(tmp_path)
    program = ["import os, sys", "sys.path.append(os.getcwd())"]
    for kind, text, file in blocks(ROOT / "docs/extending.md"):
        text = re.sub("DATA|TRUTH", "voc", text).replace("chelsea", "im0")
        if file == "my_recipe.py":  # shortened, and with a say in these small boxes
            text += "graph = dict(train=dict(min_steps=2, epochs=1))\npropagation['small_box'] = 1"
        if file:
            write(tmp_path / file, text)
        elif kind == "bash":
            program.append(f"assert main({shlex.split(text)[1:]}) == 0")
        elif kind == "python":
            program.append(text)
    program.append("assert [i['area'] for i in instances] == [800, 1200] and 'points' in arrays")
    script = installed.read_text().replace("sys.exit(main(sys.argv[1:]))", "\n".join(program))
    printed = run(sys.executable, write(installed.with_name("extend.py"), script)).stdout
    assert (tmp_path / "ablation/table.md").read_text() in printed
    with open(tmp_path / "ablation/table.csv") as table:
        assert [float(row["miou"]) > 85 for row in csv.DictReader(table)] == [True, True]
    assert (tmp_path / "pictures/im0.png").is_file()


def test_a_missing_compiler_is_named(tmp_path):
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    for name in "setup.cfg", "setup.py":
        shutil.copy(ROOT / name, tmp_path)
    assert (
        "build-essential" in run(tmp_path / "tools/quickstart.sh", status=1, CXX="absent++").stderr
    )
