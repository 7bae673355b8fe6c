"""The paper's ablations, each as changes to a box recipe, beside the paper's figures.

With --seam, those of SEAM's losses, scored on its maps alone.
"""

import json
import re
import statistics
from functools import partial

import numpy as np
from _common import ROOT
from _variants import Variants, arguments

from mmseg_a2gnn.evaluation.ablation_rows import plan_rows
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.models.seeds.cam.model import CamSeeds
from mmseg_a2gnn.ops.image import best_class
from mmseg_a2gnn.structures import Scene
from mmseg_a2gnn.utils.files import fingerprint, write_atomic

SEAM_ROWS = {
    "all of SEAM's losses": (1, 1, 1),
    "without the one on the lowest scores": (0, 1, 1),
    "without the one between scales": (1, 0, 1),
    "without the one between raw and refined maps": (1, 1, 0),
    "classification alone: a plain CAM": (0, 0, 0),
}
_BACKGROUNDS = 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6


def cam_masks(seeder: CamSeeds, scene: Scene) -> dict[tuple[bool, float], np.ndarray]:
    """For raw and refined maps, at each score of the background."""
    found = {}
    for seeder.refined in False, True:
        cams = seeder.cams(scene)
        for level in _BACKGROUNDS:
            cams[0] = level
            found[seeder.refined, level] = scene.classes.astype(np.uint8)[best_class(cams)]
    return found


def ablate_seam(variants: Variants, seed: int) -> None:
    print("| mIoU, and the best fixed background | raw | refined |\n| --- | --- | --- |")
    for name, weights in SEAM_ROWS.items():
        changes = {} if all(weights) else {"seeds.model.loss_weights": weights}
        pipeline = variants.pipeline(changes, seed, train_graph=False)
        tables = variants.tables(pipeline, partial(cam_masks, pipeline.seeds))
        best = (max((tables[kind, b].miou(), b) for b in _BACKGROUNDS) for kind in (False, True))
        print(f"| {name} | {' | '.join(f'{miou:.1f} ({b})' for miou, b in best)} |", flush=True)


def miou(variants: Variants, changes: dict, seed: int) -> float:
    """Kept on disk, so that a stopped run goes on."""
    args, ids = variants.args, [sample.id for sample in variants.chosen]
    recipe = load_recipe(args.config, args.cfg_options | changes)
    path = args.work_dir / f"{fingerprint(recipe, seed, variants.inputs, ids)}.json"
    if not path.exists():
        pipeline = variants.pipeline(changes, seed)
        tables = variants.tables(pipeline, lambda scene: dict(final=pipeline(scene).mask))
        write_atomic(path, json.dumps(tables["final"].miou()))
    return json.loads(path.read_text())


def main() -> None:
    parser = arguments(__doc__, images=100)
    parser.add_argument("--seed", type=int, nargs="+", default=[0], help="several show the noise")
    parser.add_argument("--rows", default="", help="only those whose names match this pattern")
    parser.add_argument("--seam", action="store_true", help="ablate SEAM's losses instead")
    args = parser.parse_args()
    variants = Variants(args)
    if args.seam:
        return ablate_seam(variants, args.seed[0])
    print(f"| {len(variants.chosen)} images | ours | by seed | the paper's |\n{'| --- ' * 4}|")
    for name, changes, published in plan_rows(ROOT / "configs/ablations/paper.py", {}):
        if not re.search(args.rows, name):
            continue
        scores = [miou(variants, changes, seed) for seed in args.seed]
        each = ", ".join(f"{score:.1f}" for score in scores)
        print(
            f"| {name} | {statistics.mean(scores):.1f} | {each} | {published or ''} |", flush=True
        )


if __name__ == "__main__":
    main()
