"""The paper's ablations, each as changes to a box recipe, beside the paper's figures."""

import argparse
import json
from functools import partial
from pathlib import Path

from mmengine.config import DictAction

from mmseg_a2gnn.annotations.dataset import read_dataset
from mmseg_a2gnn.evaluation.scores import Confusion
from mmseg_a2gnn.evaluation.truth import PngTruth
from mmseg_a2gnn.labeling.memo import SeedMemo
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.labeling.scenes import load_scene
from mmseg_a2gnn.runtime import checkpoints
from mmseg_a2gnn.runtime.compute import choose_device
from mmseg_a2gnn.runtime.files import fingerprint, write_atomic
from mmseg_a2gnn.runtime.team import Team
from mmseg_a2gnn.runtime.training import Trainer, balanced_sample
from mmseg_a2gnn.runtime.workers import default_workers, parallel_map
from mmseg_a2gnn.structures import Sample

NO_REG = {"propagation.regulariser": 0}
NO_MP = {"propagation.multi_point": 0}
NO_CHECK = {"propagation.consistency": None}
CE = NO_REG | NO_MP | NO_CHECK
WALK = {"propagation": dict(type="RandomWalk")}
NO_AR = {"graph.regulariser": 0}
DISTANCE = {"graph.edges": "features", "graph.train": None}
AFFINITY_M_F = {"seeds.fusion.affinity_labels": "M_F"}


def layer(kind: str = "AffinityAttention", **options: object) -> dict:
    return {"propagation.layer": dict(type=kind, **options)}


# Name, changes, and the paper's mIoU. A row that several of its tables share stands once.
ROWS = [
    ("Full A²GNN", {}, 78.8),
    ("SEAM, background from boxes", {"propagation": None, "seeds.fusion.labels": "M_I"}, 62.3),
    ("Random walk, L_Ac", WALK | NO_AR, 70.3),
    ("Random walk, L_Ac + L_Ar", WALK, 71.3),
    ("L_ce", CE, 73.8),
    ("L_ce + L_reg", NO_MP | NO_CHECK, 74.9),
    ("L_ce + L_mp", NO_REG | NO_CHECK, 75.9),
    ("L_ce + L_mp + check", NO_REG, 77.2),
    ("L_ce + L_reg + L_mp", NO_CHECK, 78.1),
    ("Superpixel nodes, feature distance", DISTANCE | {"graph.superpixels": 600}, 73.3),
    ("Cell nodes, feature distance", DISTANCE, 74.7),
    ("Attention by cosine alone", layer(beta=0), 73.1),
    ("Attention by edges alone", layer(cosine=False), 77.3),
    ("Affinity from M_F, L_Ac", AFFINITY_M_F | NO_AR, 74.5),
    ("Affinity from M_g, L_Ac", NO_AR, 71.7),
    ("Affinity from M_F, L_Ac + L_Ar", AFFINITY_M_F, 76.1),
    ("A²GNN taught by M_F", {"seeds.fusion.labels": "M_F"}, 73.2),
    ("GCN, L_ce", CE | layer("GCNLayer"), None),
    ("GAT, L_ce", CE | layer("GATLayer"), None),
    ("AGNN, L_ce", CE | layer(beta=0), 71.9),
]


def run_row(pipeline: Pipeline, every: list[Sample], chosen: list[Sample], work: Path) -> list:
    """The masks of ``chosen``. SEAM learns from ``every`` image.

    Each stage is stored under the settings that it depends on, so that rows share it.
    """
    recipe, load = pipeline.recipe, partial(load_scene, max_side=pipeline.max_side)
    workers = default_workers() if pipeline.device.type == "cpu" else 1
    fusion, ids = recipe["seeds"]["fusion"], [sample.id for sample in chosen]
    seam = fingerprint(
        [s.digest for s in every], pipeline.seed, pipeline.max_side, dict(recipe["seeds"], fusion=0)
    )
    keys = dict(seeds=seam, graph=fingerprint(seam, ids, dict(fusion, labels=0), recipe["graph"]))
    pipeline.memo = SeedMemo(work / fingerprint(seam, fusion), set(ids))
    for name, (module, fit) in pipeline.learners().items():
        if not (path := work / f"{keys[name]}.pt").exists():
            samples = every if name == "seeds" else chosen
            fit(Trainer(samples, load, work / keys[name], Team(), pipeline.seed, workers, False))
            checkpoints.save(path, checkpoints.learned_state(module))
        checkpoints.restore(module, path)
    return list(parallel_map(lambda sample: pipeline(load(sample)).mask, chosen, workers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split")
    parser.add_argument("--images", type=int, default=100)
    parser.add_argument("--config", default="box_paper_small")
    parser.add_argument("--cfg-options", nargs="+", action=DictAction, default={})
    parser.add_argument("--work-dir", type=Path, default="work_dirs/ablations")
    parser.add_argument("--seed", type=int, default=0, help="vary it to see the noise")
    parser.add_argument("--device")
    args = parser.parse_args()
    dataset = read_dataset(args.data, split=args.split)
    truth = PngTruth(args.data, dataset.classes)
    chosen = balanced_sample([s for s in dataset.samples if s.id in truth], args.images, 0)
    print(f"| {len(chosen)} images | ours | the paper's |\n| --- | --- | --- |")
    for name, changes, published in ROWS:
        recipe = load_recipe(args.config, args.cfg_options | changes)
        path = args.work_dir / f"{fingerprint(recipe, args.seed, [s.digest for s in chosen])}.json"
        if not path.exists():
            pipeline = Pipeline(recipe, choose_device(args.device), args.seed, amp=False)
            table = Confusion(truth.names, dataset.classes)
            masks = run_row(pipeline, dataset.samples, chosen, args.work_dir)
            for sample, mask in zip(chosen, masks, strict=True):
                table.add(truth.mask(sample.id), mask)
            write_atomic(path, json.dumps(table.miou()))
        print(f"| {name} | {json.loads(path.read_text()):.1f} | {published or ''} |", flush=True)


if __name__ == "__main__":
    main()
