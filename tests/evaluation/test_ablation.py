import csv
import json

import pytest
from support import QUICK_FLAGS, make_voc, picture, snapshot, write

from mmseg_a2gnn.evaluation.ablation_rows import plan_rows
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.models.a2gnn.affinity.builder import AffinityGraph
from mmseg_a2gnn.models.seeds.prior.priors import Prior
from mmseg_a2gnn.models.training.trainer import Trainer
from mmseg_a2gnn.utils.files import config_folder


@pytest.fixture
def ablate(a2gnn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_voc(tmp_path / "voc", 2, 0)
    for index in range(2):
        write(tmp_path / f"voc/SegmentationClass/im{index}.png", picture(index)[1])
    command = "ablate", "voc", "--truth", "voc", "--out", "dir", "--config", "box", *QUICK_FLAGS
    return lambda *flags, **more: a2gnn(*command, "propagation.small_box=1", *flags, **more)


def test_rows_share_what_they_can_and_score_as_plain_runs_do(ablate, a2gnn, tmp_path, monkeypatch):
    calls = []
    for part, name in (Prior, "forward"), (AffinityGraph, "levels"), (Trainer, "train"):
        real = getattr(part, name)
        monkeypatch.setattr(part, name, lambda *a, f=real, n=name: (calls.append(n), f(*a))[1])
    flags = "--vary", "propagation.weight=0,1", "--seeds", 2
    printed = ablate(*flags).out
    assert [calls.count(name) for name in ("forward", "levels", "train")] == [4, 2, 2]
    assert printed == (tmp_path / "dir/table.md").read_text() and "±" in printed
    assert ablate(*flags).out == printed and len(calls) == 8

    with open("dir/table.csv") as table:
        without, only = csv.DictReader(table)
    assert float(without["miou"]) > max(90, float(only["miou"]))
    options = *QUICK_FLAGS, "propagation.small_box=1", "propagation.weight=1"
    mious = []
    for seed in 0, 1:
        a2gnn("label", "voc", "--out", seed, "--seed", seed, "--config", "box", *options)
        mious.append(json.loads(a2gnn("eval", seed, "voc", "--json").out)["miou"]["final"])
    assert float(only["miou"]) == pytest.approx(sum(mious) / 2, abs=1e-3)
    (row,) = tmp_path.glob("dir/rows/*=1-*/seed1/masks")
    assert snapshot(row) == snapshot(tmp_path / "1/masks")


def test_faults_show_before_any_work(ablate, tmp_path):
    write(tmp_path / "rows.py", "rows = {'good': {}, 'bad': {'propagation.layer.type': 'Nope'}}")
    for flags, words in [
        (["--rows", "rows.py"], "In the row `bad`"),
        (["--rows", "absent.py"], "cannot be read"),
        (["--vary", "max_side"], "'max_side' is not KEY=VALUE"),
        (["--vary", "max_side=1,1"], "a value twice"),
        (["--seeds", 0], "1 or more"),
        (["--truth", "absent"], "absent"),
        (["--out", "voc"], "no ablation's folder"),
    ]:
        assert words in ablate(*flags, status=2).err
    assert not (tmp_path / "dir").exists()


def test_each_of_the_papers_rows_is_another_recipe():
    base = load_recipe("box_paper_dino")
    rows = plan_rows(config_folder() / "ablations/paper.py", {})
    assert len({json.dumps(load_recipe(base, row.options)) for row in rows}) == len(rows) == 20
