"""SEAM trained without each of its losses, and scored on its maps alone."""

from functools import partial

import numpy as np
from _variants import Variants, arguments

from mmseg_a2gnn.models.seeds.cam.model import CamSeeds
from mmseg_a2gnn.ops.image import best_class
from mmseg_a2gnn.structures import Scene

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


def main() -> None:
    parser = arguments(__doc__, images=None)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    ablate_seam(Variants(args), args.seed)


if __name__ == "__main__":
    main()
